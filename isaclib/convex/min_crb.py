"""The least CRB that leaves each user the SINR it asks for, by semidefinite relaxation."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from .._types import Complex, Real
from ..scenario import Scenario
from ..solvers.feasible import project
from ..solvers.limits.kinds import sinr_limit
from ..solvers.limits.verdict import safe_beams
from ..solvers.loop import Method
from ..solvers.problem import Problem
from .lifted import best_of, relax, require_small
from .tangents import box_bound, box_mix

MARGIN = 1e-9  # every SINR is met with this much to spare, so that rounding cannot undo it


def _repair(problem: Problem, trials: Complex, safe: Complex, sinr: Real) -> tuple[Complex, float]:
    """The best beams that meet the demands on the way from any of `trials` to `safe`.

    Once each hₖᴴwₖ is made real and positive, the beams that meet them form a convex set.
    """
    trials = trials.copy()
    heard = (problem.Hh[0] @ trials).diagonal(0, 1, 2)
    trials[..., : len(sinr)] *= np.exp(-1j * np.angle(heard))[:, None]
    steps = np.append(0, 2 ** -np.arange(0.01, 30, 0.5))[:, None, None, None]
    trials = (trials + steps * (safe - trials)).reshape(-1, *safe.shape)
    trials = project(trials[trials.any(axis=(1, 2)), None])
    trials = trials[(problem.at(trials).xi >= sinr * (1 + MARGIN)).all(axis=(1, 2)), 0]
    return best_of(problem, np.concatenate([trials, safe[None]]))


def _minimize(problem: Problem, sinr: Real, start: Complex, safe: Complex) -> tuple:
    """For one draw: the beams, the programs solved, a floor under the CRB, and the prices."""
    X, value = _repair(problem, start, safe, sinr)
    aim = sinr * (1 + 1e-6)  # above the solver's tolerance, so that there is little to repair
    mix, bound, penalty, nu = box_mix(aim, problem.streams), np.inf, 0.0, 0 * sinr
    for solves in range(1, 101):  # noqa: B007
        near = problem.at(X[None, None] if np.isfinite(value) else start[None])
        even = problem.sensing.weight.trace()  # the CRB when the power is spread evenly
        if solves == 1 and near.scale > 30 * even:  # X leaves a direction dark, and scales badly
            near = near._replace(inverse=np.eye(len(near.inverse[0]))[None], scale=np.array([even]))
        rank = penalty * near.scale[0], X
        lifted = relax(problem, near, mix, 1 + aim, box=(1 + aim, 2 * (1 + aim)), rank=rank)
        if lifted is None:
            break
        bound, nu = min(bound, box_bound(problem, sinr, sinr, lifted), 0), lifted.nu
        trial, new = lifted.best(lambda T: _repair(problem, T, safe, sinr), X if penalty else None)
        gained = new > value + 1e-6 * near.scale[0]
        if new > value:
            X, value = trial, new
        # Where the relaxation is not tight, a charge for rank turns it into a local search.
        penalty = penalty / 2 if gained else max(4 * penalty, 0.01)
        if value > bound * (1 + 1e-4) or penalty > 100:
            break
    return X, solves, -bound, nu * sinr * problem.at(X[None, None]).d[0, 0]


class State(NamedTuple):
    X: Complex
    objective: Real
    done: np.ndarray
    iterations: np.ndarray
    floor: Real
    prices: Real


@dataclass(frozen=True)
class Relaxation(Method):
    """Solves at its start each draw whose floors can be met. The others keep their X."""

    batches = False

    def check(self, scenario: Scenario, users: int) -> None:
        require_small(scenario, "method='sdr'", users, users + scenario.sensing_streams)

    def start(self, problem: Problem, X: Complex) -> Any:
        rate, sinr = sinr_limit(problem), np.zeros((len(X), problem.H.shape[-1]))
        users = rate.users if rate else np.zeros(0, int)
        sinr[:, users] = rate.floor if rate else 0
        X, solves, prices = X.copy(), np.zeros(len(X), int), 0 * sinr
        floor = np.full(len(X), -np.inf)
        for i in range(len(X)):
            draw = problem.take(slice(i, i + 1))
            safe, share = safe_beams(draw)
            if share <= 1:
                X[i], solves[i], floor[i], prices[i] = _minimize(draw, sinr[i], X[i], safe[0, 0])
        return State(X, -floor, solves >= 0, solves, floor, prices[:, users])
