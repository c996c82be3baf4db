"""Designs under limits: the prices against the relaxation, and against SciPy's SLSQP."""

from collections.abc import Callable
from dataclasses import replace
from functools import lru_cache
from typing import Any

import numpy as np
import pandas as pd
import scipy.optimize
from threadpoolctl import threadpool_limits

import isaclib as isac
from isaclib.solvers.problem import reduce
from isaclib.solvers.search.starts import first_start

from .programs import Program
from .race import timed

RUNNING, LOUD = isac.Scenario.paper(unit_norm=True), isac.Scenario.paper()
SCALE = 0.01  # of SLSQP's cost: the best of 1, 0.1, 0.01 and 0.002, and six times faster than 1


def _row(draws: int, ours: Callable[[], np.ndarray], rival: Callable[[], np.ndarray]) -> dict:
    """Compare two calls that return what they minimise, the rival's on the first draws only."""
    with threadpool_limits(1):
        (seconds, found), (slow, other) = timed(ours, 3), timed(rival)
    return {
        "default (ms)": 1e3 * seconds / draws,
        "times faster": slow / len(other) / (seconds / draws),
        "worse by": np.mean((found[: len(other)] - other) / np.abs(other)),
    }


def against_sdr(users: int, floor: float, draws: int = 200, few: int = 10) -> dict:
    """`minimize_crb` in a batch, against `method="sdr"` on `few` draws, compiled beforehand."""
    H = isac.rayleigh(16, users, draws, rng=0)
    isac.minimize_crb(RUNNING, H[-1], floor, method="sdr")
    return _row(
        draws,
        lambda: isac.minimize_crb(RUNNING, H, floor).crb_trace,
        lambda: isac.minimize_crb(RUNNING, H[:few], floor, method="sdr").crb_trace,
    )


def against_program(
    goal: str, users: int, floor: float, solver: str, draws: int = 200, few: int = 3
) -> dict:
    """The least "power", or the least "crb" of four stations, against a semidefinite program."""
    H, sheet = isac.rayleigh(16, users, draws, rng=0), dict[str, Any](min_sinr=floor)
    if goal == "power":
        scenario, sheet["accuracy"] = replace(LOUD, power=1e4), {"azimuth": np.radians(0.1)}
    else:
        groups = enumerate(np.split(np.eye(16), 4, axis=1), 1)
        scenario, sheet["limits"] = LOUD, [isac.Radiated(B, at_most=m) for m, B in groups]

    def ours() -> np.ndarray:
        if goal == "power":
            return isac.minimize_power(scenario, H, **sheet).power
        return isac.minimize_crb(scenario, H, **sheet).crb_trace

    program = Program(scenario, goal, solver=solver, **sheet)
    program(H[-1])  # compiles it
    return _row(draws, ours, lambda: np.array([program(h) for h in H[:few]]))


def slsqp(scenario: isac.Scenario, H: np.ndarray, degrees: float) -> float:
    """The sum rate that SLSQP reaches with the library's subspace, start and exact gradients."""
    problem = reduce(scenario, H[None, None], 1.0)[0].without_crb()
    row, start = problem.sensing.B[0] / np.radians(degrees), first_start(problem)

    @lru_cache(maxsize=1)  # SLSQP asks for the four parts one at a time
    def parts(key: bytes) -> tuple[float, np.ndarray, float, np.ndarray]:
        norm = np.linalg.norm(x := np.frombuffer(key))
        x = x / norm
        point = problem.at(X := x.view(complex).reshape(start.shape))
        y = point.inverse[0] @ row
        Q = problem.sensing.quadratic(np.outer(y, y) / (row @ y))
        slopes = [-problem.gradient(point), problem.feasible.add(0 * X, Q @ point.Y)]
        cost, slack = (
            (g - (g @ x) * x) * 2 / norm for g in (s.view(float).ravel() for s in slopes)
        )
        return -SCALE * point.objective[0], SCALE * cost, -np.log(row @ y), slack

    def part(i: int) -> Callable:
        return lambda x: parts(x.tobytes())[i]

    result = scipy.optimize.minimize(
        part(0),
        start.view(float).ravel(),
        jac=part(1),
        method="SLSQP",
        constraints={"type": "ineq", "fun": part(2), "jac": part(3)},
        options={"ftol": 1e-6 * SCALE, "maxiter": 2000},
    )
    return -result.fun / SCALE if parts(result.x.tobytes())[2] > -1e-5 else np.nan


def against_slsqp(users: int, degrees: float, draws: int = 200, few: int = 20) -> dict:
    """One climb of `maximize_rate` in a batch, against SLSQP on `few` draws."""
    H = isac.rayleigh(16, users, draws, rng=0)
    return _row(
        draws,
        lambda: -isac.maximize_rate(LOUD, H, degrees, starts=1).sum_rate,
        lambda: -np.array([slsqp(LOUD, h, degrees) for h in H[:few]]),
    )


def curve(points: int = 50) -> dict:
    """A trade-off curve in one call, against a loop over its weights."""
    H, deltas = isac.rayleigh(16, 4, rng=0), np.logspace(-3, 1, points)
    return _row(
        points,
        lambda: -isac.solve(RUNNING, H, deltas).objective,
        lambda: -np.array([isac.solve(RUNNING, H, delta).objective for delta in deltas]),
    )


def limits_race() -> pd.DataFrame:
    rows = {
        "minimize_crb, K=4, floor 10: SDR": against_sdr(4, 10.0),
        "minimize_crb, K=12, floor 1: SDR": against_sdr(12, 1.0, few=2),
        **{
            f"{name}, K={users}, floor {floor}: {solver}": against_program(
                goal, users, floor, solver
            )
            for name, goal in (("four stations", "crb"), ("minimize_power", "power"))
            for users, floor in ((4, 5), (12, 1))
            for solver in ("CLARABEL", "SCS")
        },
        "maximize_rate, K=4, 0.1°: SLSQP": against_slsqp(4, 0.1),
        "maximize_rate, K=12, 0.1°: SLSQP": against_slsqp(12, 0.1),
        "50 weights at once: a loop": curve(),
    }
    return pd.DataFrame.from_dict(rows, "index")
