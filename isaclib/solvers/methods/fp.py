"""Our version of fractional programming without a matrix inverse (Chapter 18).

The quadratic transform bounds the rates by a quadratic of curvature δHΣ₂Hᴴ. With λI in its place
the bound is lower still, and its peak is a projected gradient step, which Nesterov's momentum
speeds up. The tangent of -tr F⁻¹ is no bound, so λ grows wherever a step falls short of it.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..._types import Complex, Real
from ..feasible import inner
from ..loop import Method, keep
from ..problem import Point, Problem


class State(NamedTuple):
    X: Complex
    objective: Real
    done: np.ndarray
    before: Complex  # the beams a step earlier
    extra: Real  # the part of λ that covers tr F⁻¹
    streak: Real  # steps since the last that was refused


def peak(problem: Problem, X: Complex, point: Point, extra: Real) -> tuple[Complex, Real, Real]:
    """The peak of the bound that touches at X, its height above f(X), and ‖tangent gradient‖²."""
    feasible, gradient = problem.feasible, problem.gradient(point)
    G = problem.H * np.sqrt(point.weight * point.beta)[..., None, :]
    curvature = np.linalg.eigvalsh(G.conj().mT @ G)[..., -1].max(axis=1)
    shift = (curvature + extra + 1e-3 * point.scale)[:, None, None, None]
    trial = feasible.project(shift * X + gradient)
    tangent, move = gradient - feasible.dot(X, gradient) * X, trial - X
    return trial, inner(2 * gradient - shift * move, move).ravel(), inner(tangent, tangent).ravel()


@dataclass(frozen=True)
class FP(Method):
    """Done when the squared tangent gradient is below `tol`, relative to the objective's terms."""

    tol: float = 1e-9
    max_iterations: int = 20_000
    stop: str = "relative"

    def start(self, problem: Problem, X: Complex) -> State:
        zeros = np.zeros(len(X))
        return State(X, problem.at(X).objective, zeros > 0, X, zeros, zeros)

    def step(self, problem: Problem, state: State) -> State:
        """A step that would lose is refused, and the momentum starts again."""
        X, value, _, before, extra, streak = state
        momentum = np.maximum(streak - 1, 0) / (streak + 2)
        ahead = problem.feasible.project(X + momentum[:, None, None, None] * (X - before))
        point = problem.at(ahead)
        trial, promised, steepness = peak(problem, ahead, point, extra)
        new = problem.at(trial).objective

        accept, short = new > value, new < point.objective + promised / 2
        if self.stop == "absolute":
            done = accept & (new - value <= self.tol)
        else:
            small = self.tol * point.scale
            done = (steepness <= small * point.scale) & (point.objective >= value - small)
        done |= (streak == 0) & (promised < 1e-15 * point.scale)  # rounding hides whatever is left
        cap = 1e3 * inner(point.Q, point.Q).ravel() ** 0.5  # or a steep place's shift would linger
        extra = np.where(short, np.maximum(3 * extra, point.scale), np.minimum(0.9 * extra, cap))
        value, streak = np.where(accept, new, value), np.where(accept, streak + 1, 0)
        return State(keep(accept, trial, X), value, done, X, extra, streak)
