"""Time to the same quality, for every solver, on one thread."""

import time
import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

import isaclib as isac
from isaclib.solvers.task import METHODS

from . import rivals
from .plain import PlainLoop

GAP = 1e-6
LIBRARY: dict[str, dict[str, Any]] = {
    "sgpi": {"method": "sgpi"},
    "sdr": {"method": "sdr"},
    "sdr, full": {"method": "sdr", "subspace": False},
    "fp": {"method": "fp"},
    "wmmse": {"method": "wmmse"},
}
ONE_DRAW: dict[str, Sequence[Callable[..., tuple[float, float]]]] = {
    "plain loop": [rivals.dense],
    "scipy": [partial(rivals.general, rivals.scipy_lbfgs)],
    "pymanopt": [partial(rivals.general, f) for f in (rivals.pymanopt_cg, rivals.pymanopt_trust)],
}
SOLVERS = ("pqn", "sgpi", *ONE_DRAW, "sdr", "sdr, full")  # Chapter 10's
ALL_SOLVERS = (*SOLVERS, "fp", "wmmse")  # with Chapter 18's


@dataclass
class Case:
    """The paper's scenario with unit-norm steering, at another size and P/σ²."""

    antennas: int = 16
    users: int = 4
    snr_db: float = 10
    draws: int = 1000
    delta: float = 0.01

    def __post_init__(self) -> None:
        self.scenario = replace(
            isac.Scenario.paper(unit_norm=True),
            tx=isac.ula(self.antennas, unit_norm=True),
            power=10 ** (self.snr_db / 10),
            snapshots=max(30, self.users),
        )
        self.H = isac.rayleigh(self.antennas, self.users, self.draws, rng=0)
        best = self.solve(tol=1e-13)
        self.best, self.scale = best.objective, self.delta * best.sum_rate + best.crb_trace

    def __str__(self) -> str:
        return f"Nt={self.antennas}, K={self.users}, {self.snr_db:g} dB"

    def solve(
        self, draws: Any = slice(None), starts: int | None = 1, **options: Any
    ) -> isac.Design:
        """One climb, as every rival gets, unless `starts=None` asks for the default's search."""
        with warnings.catch_warnings():  # a run that is cut short shows in its gap
            warnings.simplefilter("ignore", RuntimeWarning)
            return isac.solve(self.scenario, self.H[draws], self.delta, starts=starts, **options)

    def gaps(self, objective: Any) -> np.ndarray:
        """The gap on the first draws to the default solver at a very tight tolerance."""
        n = len(objective)
        return (self.best[:n] - objective) / self.scale[:n]


def timed(call: Callable[[], Any], repeats: int = 1) -> tuple[float, Any]:
    """The least wall time of some calls, and the result."""
    least = np.inf
    for _ in range(repeats):
        began = time.perf_counter()
        result = call()
        least = min(least, time.perf_counter() - began)
    return least, result


def _library(case: Case, budget: float, options: dict[str, Any]) -> tuple[float, np.ndarray]:
    """Tighten `tol` until the median draw is good enough, and time that run alone."""
    draws = min(case.draws, 100) if METHODS[options["method"]].batches else 1
    run = partial(case.solve, slice(draws), **options)
    run(max_iterations=1)  # compile
    one, three = (timed(partial(run, max_iterations=n, tol=0))[0] for n in (1, 3))
    limit = int(np.clip(5 * budget / max((three - one) / 2, three / 30), 3, 10**5))
    for tol in 10.0 ** -np.arange(5, 12):
        seconds, design = timed(partial(run, tol=tol, max_iterations=limit))
        if np.median(case.gaps(design.objective)) <= GAP or design.converged.mean() < 0.5:
            break
    return seconds / draws, design.objective


def _one_draw(case: Case, budget: float, rival: Callable, draws: int) -> tuple[float, np.ndarray]:
    runs: list[tuple[float, float]] = []
    for H, goal in zip(case.H[:draws], case.best - GAP * case.scale, strict=False):
        runs.append(rival(case.scenario, H, case.delta, goal, budget))
        if sum(seconds for seconds, _ in runs) > 3 * budget:
            break
    seconds, objective = np.transpose(runs)
    return seconds.mean(), objective


def race(
    case: Case, solvers: Sequence[str] = SOLVERS, budget: float = 1.0, draws: int = 30
) -> pd.DataFrame:
    """A row for each solver: seconds a draw, their ratio to the default's, and the median gap.

    A one-draw solver gets `budget` seconds on each of up to `draws` draws; a library method
    gets about five times that. Where `reached` is false it ran out of time or ended in a lower
    optimum, and its ratio is a lower bound. SDR and WMMSE have no row above their size limit.
    """
    rows = {}
    with threadpool_limits(1):
        for name in solvers:
            if name == "pqn":
                seconds, design = timed(case.solve, 3)
                runs = [(seconds / case.draws, design.objective)]
            elif name in ONE_DRAW:
                runs = [_one_draw(case, budget, rival, draws) for rival in ONE_DRAW[name]]
            else:
                try:
                    runs = [_library(case, budget, LIBRARY[name])]
                except ValueError as error:
                    if "limit" not in str(error):
                        raise
                    continue
            scored = [(seconds, np.median(case.gaps(found)), len(found)) for seconds, found in runs]
            rows[name] = min(scored, key=lambda run: (run[1] > GAP, run[0]))
    table = pd.DataFrame.from_dict(rows, orient="index", columns=["seconds", "gap", "draws"])
    return table.assign(ratio=table.seconds / table.seconds["pqn"], reached=table.gap <= GAP)


def search_cost(case: Case, repeats: int = 5) -> float:
    """The default's time, with its test of risk and its search, over that of one climb."""
    with threadpool_limits(1):
        times = [
            [timed(partial(case.solve, starts=n))[0] for n in (None, 1)] for _ in range(repeats)
        ]
    return float(np.divide(*np.min(times, axis=0)))


def headline(case: Case, few: int = 30, repeats: int = 7) -> pd.DataFrame:
    """The default, in a batch and a draw at a time, against the loop under the paper's rule."""
    loop = PlainLoop(case.scenario, case.delta)
    calls = {
        "plain loop, paper's rule": lambda: [loop.by_the_papers_rule(H) for H in case.H[:few]],
        "pqn, one draw at a time": lambda: [
            isac.solve(case.scenario, H, case.delta).objective for H in case.H[:few]
        ],
        "pqn, all draws at once": lambda: case.solve(starts=None).objective,
    }
    rows: dict[str, tuple[float, float]] = {}
    with threadpool_limits(1):
        for _ in range(repeats):  # in turns, so that a busy moment hurts none in particular
            for name, call in calls.items():
                seconds, objective = timed(call)
                row = seconds / len(objective), case.gaps(objective).mean()
                rows[name] = min(row, rows.get(name, row))
    table = pd.DataFrame.from_dict(rows, orient="index", columns=["seconds", "mean gap"])
    return table.assign(speedup=table.seconds.iloc[0] / table.seconds)
