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
RIVALS = ("from MRT", "our start", "our subspace")  # the first two work on the full W
BUDGET = 60  # seconds for SciPy
GAP = 1e-6  # SciPy is stopped the moment that it is this near to the default


def case(
    antennas: int, users: int, bands: int, snr_db: float = 30, echo: float = 0.02
) -> tuple[isac.Scenario, np.ndarray]:
    scenario = isac.Scenario(
        isac.ula(antennas),
        isac.ula(16),
        [isac.Target(0.3, echo, range=80.0, velocity=10.0)],
        comm_noise=10 / 10 ** (snr_db / 10),
        snapshots=14,
        crb_weights=[1e3, 1, 1e-3, 0, 0],
        ofdm=CARRIER,
    )
    H = isac.multipath(antennas, users, rng=0, ofdm=CARRIER, bands=bands, delay_spread=1e-7)
    return scenario, H


def against_scipy(scenario: isac.Scenario, H: np.ndarray) -> dict[str, float]:
    """The default call against SciPy with the exact gradient, given more and more of our help."""
    with threadpool_limits(1):
        seconds, design = timed(lambda: isac.solve(scenario, H, DELTA), 3)
        scale, row = DELTA * design.sum_rate + design.crb_trace, {"default (s)": seconds}
        for name in RIVALS:
            referee = Referee(design.objective - GAP * scale, BUDGET)
            rival = Cost(scenario, H, DELTA, referee, subspace=name == "our subspace")
            if name == "from MRT":
                start = isac.mrt(rival.problem.H, 1.0) / rival.radius
                rival.start = np.ascontiguousarray(start).view(float).ravel()
            with suppress(Finished):
                scipy_lbfgs(rival)
            row[name] = referee.seconds() / seconds
            row[f"gap, {name}"] = (design.objective - referee.best) / scale
    return row


def ofdm_race() -> pd.DataFrame:
    """How many times longer SciPy takes. A faint target draws most of the power to a few bands."""
    sizes = [(16, 4, 30, 0.02), (16, 8, 30, 0.02), (64, 8, 30, 0.02)]
    sizes += [(16, 4, 10, 0.02), (16, 8, 10, 0.02), (16, 4, 30, 0.002), (16, 4, 10, 0.002)]
    rows = {
        f"Nt={n}, K={k}, {snr} dB, α={echo}": against_scipy(*case(n, k, 273, snr, echo))
        for n, k, snr, echo in sizes
    }
    return pd.DataFrame.from_dict(rows, "index")


def ofdm_growth() -> pd.DataFrame:
    """Seconds and the process's peak megabytes, for 64 antennas and 8 users."""
    rows = {bands: cost(partial(isac.solve, *case(64, 8, bands), DELTA)) for bands in (273, 3276)}
    return pd.DataFrame.from_dict(rows, "index", columns=["seconds", "peak (MB)"]) / [1, 1e6]
