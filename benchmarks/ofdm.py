"""A whole 5G carrier: the default against SciPy's L-BFGS, and its growth with the bands."""

from contextlib import suppress
from functools import partial

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

import isaclib as isac

from .race import timed
from .rivals import Cost, Finished, Referee, scipy_lbfgs
from .scaling import cost

CARRIER = isac.OFDM(3.5e9, 30e3, 3276, symbol_time=1e-3 / 28)
DELTA = 1e-3
BUDGET = 60  # seconds for SciPy
GAP = 1e-6  # SciPy is stopped the moment that it is this near to the default


def case(antennas: int, users: int, bands: int, echo: float = 0.02) -> tuple[isac.Scenario, np.ndarray]:
    target = isac.Target(0.3, echo, range=80.0, velocity=10.0)
    scenario = isac.Scenario(
        isac.ula(antennas),
        isac.ula(16),
        [target],
        snapshots=14,
        crb_weights=[1e3, 1, 1e-3, 0, 0],
        ofdm=CARRIER,
    )
    H = isac.multipath(antennas, users, rng=0, ofdm=CARRIER, bands=bands, delay_spread=1e-7)
    return scenario, H


def against_scipy(antennas: int, users: int, bands: int, echo: float = 0.02) -> dict[str, float]:
    """The default call, and SciPy from its start: on the full W, and in the library's subspace."""
    scenario, H = case(antennas, users, bands, echo)
    with threadpool_limits(1):
        seconds, design = timed(lambda: isac.solve(scenario, H, DELTA), 3)
        scale, row = DELTA * design.sum_rate + design.crb_trace, {"default (s)": seconds}
        for name, subspace in (("full W", False), ("subspace", True)):
            referee = Referee(design.objective - GAP * scale, BUDGET)
            with suppress(Finished):
                scipy_lbfgs(Cost(scenario, H, DELTA, referee, subspace))
            row[f"times faster, {name}"] = referee.seconds() / seconds
            row[f"gap, {name}"] = (design.objective - referee.best) / scale
    return row


def ofdm_race() -> pd.DataFrame:
    """A faint target draws most of the power to a few bands, which takes the default longest."""
    sizes = [(16, 4, 0.02), (16, 8, 0.02), (64, 8, 0.02), (16, 4, 0.002)]
    rows = {f"Nt={n}, K={k}, α={a}": against_scipy(n, k, 273, a) for n, k, a in sizes}
    return pd.DataFrame.from_dict(rows, "index")


def ofdm_growth() -> pd.DataFrame:
    """Seconds and the process's peak megabytes, for 64 antennas and 8 users."""
    rows = {bands: cost(partial(isac.solve, *case(64, 8, bands), DELTA)) for bands in (273, 3276)}
    return pd.DataFrame.from_dict(rows, "index", columns=["seconds", "peak (MB)"]) / [1, 1e6]
