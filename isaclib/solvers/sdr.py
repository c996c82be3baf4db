"""SCA-SDR, the paper's baseline: one semidefinite program a step, one draw at a time.

A rate is log(total power) - log(interference + noise). A step replaces the second logarithm by its
tangent, keeps the first and tr F⁻¹ exactly, solves for lifted beams, and recovers beams from them.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from .._linalg import outers, root
from .._types import Complex
from .lifted import Lifted, best_of, relax, require_small
from .problem import Point, Problem, Run
from .starts import first_start

Step = Callable[..., Lifted | None]


def step(problem: Problem, point: Point, near: Point, **options: Any) -> Lifted | None:
    """Maximise the bound that touches at `point`. `near` and the options are those of `relax`."""
    others = 1 - np.eye(problem.H.shape[2], problem.streams)
    tangent = np.einsum("kj,kab->jab", others * (problem.price / point.d).T, outers(problem.H[0]))
    total = near.d[0] * (1 + near.xi[0])
    return relax(problem, near, np.ones_like(others), total, tangent, **options)


def _promise(problem: Problem, lifted: Lifted) -> float:
    """The objective of lifted matrices, which beams reach if the matrices have rank one."""
    inverse = problem.sensing.inverse(root(lifted.X.sum(axis=0))[: problem.r])
    rates = np.log1p(lifted.sinr)
    return problem.price[0] @ rates - np.trace(problem.sensing.weight @ inverse)


def _one_draw(
    step: Step, problem: Problem, X: Complex, tol: float, limit: int, stop: str, stretch: bool
) -> tuple[Complex, list[float], bool]:
    """Run one draw from X (n, streams). Return the beams, each objective, and if it met `tol`."""
    point = problem.at(X[None])
    values, penalty = [point.objective[0]], 0.0
    memory: dict = {}

    for _ in range(limit):
        scale = point.scale[0]
        lifted = step(problem, point, point, rank=(penalty * scale, X), memory=memory)
        if lifted is None:  # beams far from the answer scale the program badly: try better ones
            near = problem.at(first_start(problem))
            lifted = step(problem, point, near, rank=(penalty * scale, X))
        if lifted is None:
            break
        # A penalty shortens the step, so that it pays to stretch it.
        trial, value = lifted.best(partial(best_of, problem), X if stretch or penalty else None)
        gain, small = value - values[-1], tol * (scale if stop == "relative" else 1)
        if gain > 0:
            X, point = trial, problem.at(trial[None])
        values.append(max(value, values[-1]))
        if gain > small:
            penalty /= 2
        elif _promise(problem, lifted) - values[-1] > max(small, 1e-5 * scale):
            # The matrices are better than any beams recovered from them: charge for their rank.
            penalty = max(4 * penalty, 0.01)
        else:
            return X, values, True
    return X, values, False


def climb(
    step: Step,
    problem: Problem,
    X: Complex,
    tol: float,
    max_iterations: int,
    stop: str,
    history: bool,
    stretch: bool = False,
) -> Run:
    """Repeat `step` on each draw in turn.

    A draw on which the convex solver fails keeps its best beams, and has not converged.
    """
    require_small(X.shape[1], problem.streams)
    runs = [
        _one_draw(step, problem.take(slice(i, i + 1)), start, tol, max_iterations, stop, stretch)
        for i, start in enumerate(X)
    ]
    beams, values, converged = zip(*runs, strict=True)
    steps = np.array([len(v) - 1 for v in values])
    padded = np.array([np.pad(v, (0, steps.max() + 1 - len(v)), "edge") for v in values])
    return Run(np.array(beams), steps, np.array(converged), padded if history else None)


def run(
    problem: Problem,
    X: Complex,
    tol: float = 1e-6,
    max_iterations: int = 500,
    stop: str = "relative",
    history: bool = False,
) -> Run:
    """Climb from X until a step gains less than `tol`."""
    return climb(step, problem, X, tol, max_iterations, stop, history)
