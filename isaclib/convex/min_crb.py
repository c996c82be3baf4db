"""The least CRB that leaves each user the SINR it asks for, by semidefinite relaxation."""

import numpy as np

from .. import _checks as check
from .._types import Complex, Real
from ..solvers.budget import project
from ..solvers.lifted import best_of, relax, require_small
from ..solvers.limits import Limits
from ..solvers.problem import Problem, Run
from ..solvers.verdicts import safe_beams
from .bound import box_bound, box_mix

MARGIN = 1e-9  # every SINR is met with this much to spare, so that rounding cannot undo it


def _repair(problem: Problem, trials: Complex, safe: Complex, sinr: Real) -> tuple[Complex, float]:
    """The best beams that meet the demands on the way from any of `trials` to `safe`.

    Once each hₖᴴwₖ is made real and positive, the beams that meet them form a convex set.
    """
    trials = trials.copy()
    trials[..., : len(sinr)] *= np.exp(-1j * np.angle((problem.Hh @ trials).diagonal(0, 1, 2)))[
        :, None
    ]
    steps = np.append(0, 2 ** -np.arange(0.01, 30, 0.5))[:, None, None, None]
    trials = (trials + steps * (safe - trials)).reshape(-1, *safe.shape)
    trials = project(trials[trials.any(axis=(1, 2))])
    trials = trials[(problem.at(trials).xi >= sinr * (1 + MARGIN)).all(axis=1)]
    return best_of(problem, np.concatenate([trials, safe[None]]))


def _minimize(
    problem: Problem, sinr: Real, start: Complex, safe: Complex
) -> tuple[Complex, int, float]:
    """Return the beams for one draw, the programs solved, and a floor under the CRB, or 0."""
    X, value = _repair(problem, start, safe, sinr)
    aim = sinr * (1 + 1e-6)  # above the solver's tolerance, so that there is little to repair
    mix, bound, penalty = box_mix(aim, problem.streams), 0.0, 0.0
    for solves in range(1, 101):  # noqa: B007
        near = problem.at(X[None] if np.isfinite(value) else start)
        even = problem.sensing.weight.trace()  # the CRB when the power is spread evenly
        if solves == 1 and near.scale > 30 * even:  # X leaves a direction dark, and scales badly
            near = near._replace(inverse=np.eye(len(near.inverse[0]))[None], scale=np.array([even]))
        rank = penalty * near.scale[0], X
        lifted = relax(problem, near, mix, 1 + aim, box=(1 + aim, 2 * (1 + aim)), rank=rank)
        if lifted is None:
            break
        bound = min(bound, box_bound(problem, sinr, sinr, lifted))
        trial, new = lifted.best(lambda T: _repair(problem, T, safe, sinr), X if penalty else None)
        gained = new > value + 1e-6 * near.scale[0]
        if new > value:
            X, value = trial, new
        # Where the relaxation is not tight, a charge for rank turns it into a local search.
        penalty = penalty / 2 if gained else max(4 * penalty, 0.01)
        if value > bound * (1 + 1e-4) or penalty > 100:
            break
    return X, solves, -bound


def run(limits: Limits, problem: Problem, X: Complex) -> Run:
    """Solve each draw whose floors can be met. The others keep their start X."""
    require_small(X.shape[1], problem.streams)
    sinr = np.zeros(problem.H.shape[2])
    sinr[limits.users] = limits.sinr
    X, solves, floor = X.copy(), np.zeros(len(X), int), np.zeros(len(X))
    for i in range(len(X)):
        draw = problem.take(slice(i, i + 1))
        safe, share = safe_beams(draw, limits)
        if share <= 1:
            X[i], solves[i], floor[i] = _minimize(draw, sinr, X[i : i + 1], safe)
    if failed := np.count_nonzero((solves > 0) & (floor == 0)):
        check.warn(
            f"the convex solver failed on {failed} of {len(X)} draws, whose beams meet min_sinr "
            "but are not optimised: use the default method"
        )
    return Run(X, solves, floor > 0, floor=floor)
