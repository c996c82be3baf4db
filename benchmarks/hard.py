"""Channels with many local optima: the default's search, against SciPy given the same time."""

from contextlib import suppress
from dataclasses import replace

import numpy as np
import pandas as pd
import scipy.optimize
from threadpoolctl import threadpool_limits

import isaclib as isac
from isaclib.solvers.search import random_start

from .race import timed
from .rivals import Cost, Finished, Referee

DELTA = 0.01


def hard_cases(draws: int) -> dict[str, tuple[isac.Scenario, np.ndarray]]:
    running = isac.Scenario.paper(unit_norm=True)
    quiet = replace(running, comm_noise=0.01)
    return {
        "4 users near the target": (running, isac.rician(16, 4, draws, 2, azimuth=0.0, spread=0.1)),
        "4 users in line of sight": (quiet, isac.line_of_sight(16, 4, draws, 2)),
        "8 users in a sector": (
            quiet,
            isac.line_of_sight(16, 8, draws, 2, azimuth=0.0, spread=1.0),
        ),
        "16 users": (quiet, isac.rayleigh(16, 16, draws, 2)),
        "40 users": (replace(running, power=100.0, snapshots=64), isac.rayleigh(16, 40, draws, 2)),
    }


def scipy_restarts(scenario: isac.Scenario, H: np.ndarray, seconds: float) -> tuple[float, float]:
    """Time and objective of L-BFGS from the library's start, then its restarts while time lasts.

    The first climb is always allowed to finish.
    """
    referee, rng = Referee(np.inf, np.inf), np.random.default_rng(0)
    cost = Cost(scenario, H, DELTA, referee)
    start, best = cost.start, None
    with suppress(Finished):
        while best is None or referee.seconds() < seconds:
            run = scipy.optimize.minimize(cost, start, jac=True, method="L-BFGS-B", tol=1e-7)
            best, referee.budget = run if best is None or run.fun < best.fun else best, seconds
            start = random_start(cost.problem, cost.problem.weight, rng).view(float).ravel()
    return referee.seconds(), referee.best


def search_race(scenario: isac.Scenario, H: np.ndarray, starts: int = 32) -> pd.DataFrame:
    """Each method's time over the default's, and its gap to the best known from many `starts`."""
    runs = {}
    with threadpool_limits(1):
        for name, count in (("default", None), ("one climb", 1)):
            seconds, design = timed(lambda n=count: isac.solve(scenario, H, DELTA, starts=n), 2)
            runs[name] = seconds / len(H), design.objective
        seconds, found = np.transpose([scipy_restarts(scenario, h, runs["default"][0]) for h in H])
        runs["scipy"] = seconds.mean(), found
        many = isac.solve(scenario, H, DELTA, starts=starts, rng=0)
    best = np.max([many.objective, *(found for _, found in runs.values())], axis=0)
    rows = {}
    for name, (seconds, found) in runs.items():
        gaps = (best - found) / (DELTA * many.sum_rate + many.crb_trace)
        rows[name] = seconds / runs["default"][0], gaps.mean(), np.mean(gaps > 0.01)
    return pd.DataFrame.from_dict(rows, "index", columns=["time", "mean gap", "over 1% short"])
