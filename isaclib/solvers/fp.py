"""Our version of fractional programming without a matrix inverse, on all draws at once.

The quadratic transform bounds the rates by a quadratic of curvature δHΣ₂Hᴴ. With λI in its place
the bound is lower still, and its peak is a projected gradient step, which Nesterov's extrapolation
speeds up. The tangent of -tr F⁻¹ is no bound, so λ grows wherever a step falls short of it.
"""

import numpy as np

from .._types import Complex, Real
from .budget import inner
from .problem import Point, Problem, Run, keep


def step(problem: Problem, X: Complex, point: Point, extra: Real) -> tuple[Complex, Real, Real]:
    """The peak of the bound that touches at X, its height above f(X), and ‖slope‖² at X."""
    budget, gradient = problem.budget, problem.gradient(X, point)
    G = problem.H * np.sqrt(point.price * point.beta)[:, None, :]
    curvature = np.linalg.eigvalsh(G.conj().mT @ G)[:, -1]
    shift = (curvature + extra + 1e-3 * point.scale)[:, None, None]
    trial = budget.project(shift * X + gradient)
    slope, move = gradient - budget.dot(X, gradient) * X, trial - X
    return trial, inner(2 * gradient - shift * move, move).ravel(), inner(slope, slope).ravel()


def run(
    problem: Problem,
    X: Complex,
    tol: float = 1e-9,
    max_iterations: int = 20_000,
    stop: str = "relative",
    history: bool = False,
) -> Run:
    """Climb from X until the squared slope is below `tol`, relative to the objective's terms.

    With `stop="absolute"`, until a step gains at most `tol`. A step that would lose is refused,
    and the extrapolation starts again.
    """
    result = Run(X.copy(), np.zeros(len(X), int), np.zeros(len(X), bool))
    active, extra, streak = np.arange(len(X)), np.zeros(len(X)), np.zeros(len(X))
    before, value = X, problem.at(X).objective
    record = [value]

    for iteration in range(1, max_iterations + 1):
        momentum = np.maximum(streak - 1, 0) / (streak + 2)
        ahead = problem.budget.project(X + momentum[:, None, None] * (X - before))
        point = problem.at(ahead)
        trial, promised, slope = step(problem, ahead, point, extra)
        new = problem.at(trial).objective

        accept, short = new > value, new < point.objective + promised / 2
        if stop == "absolute":
            done = accept & (new - value <= tol)
        else:
            done = (slope <= tol * point.scale**2) & (point.objective >= value - tol * point.scale)
        done |= (streak == 0) & (promised < 1e-15 * point.scale)  # rounding hides whatever is left
        cap = 1e3 * inner(point.Q, point.Q).ravel() ** 0.5  # or a steep place's shift would linger
        extra = np.where(short, np.maximum(3 * extra, point.scale), np.minimum(0.9 * extra, cap))
        before, X, value = X, keep(accept, trial, X), np.where(accept, new, value)
        streak = np.where(accept, streak + 1, 0)

        if history:  # a draw that has stopped repeats its last value
            record.append(record[-1].copy())
            record[-1][active] = value
        if done.any() or iteration == max_iterations:
            result.X[active], result.converged[active] = X, done
            result.iterations[active] = iteration
            if done.all():
                break
            go = ~done
            active, extra, streak, value = active[go], extra[go], streak[go], value[go]
            before, X, problem = before[go], X[go], problem.take(go)

    return result._replace(history=np.stack(record, 1)) if history else result
