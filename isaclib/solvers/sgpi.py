"""SCA-SGPI: Algorithm 1 of the paper, corrected, on all draws at once."""

import numpy as np

from .._types import Complex, Real
from .budget import inner
from .problem import Point, Problem, Run, keep


def surrogate(problem: Problem, point: Point) -> tuple[Complex, Complex]:
    """Return M and δHΣ₁. Up to a constant, the surrogate is tr(XᴴMX) + 2 Re tr(Xᴴ δHΣ₁)."""
    H = problem.H * problem.price[:, None, :]  # δH, with each user's weight
    eta = point.Z.diagonal(0, 1, 2).conj() / point.d  # the paper's ξ/(hᴴw), without its 0/0
    linear = np.zeros((*H.shape[:2], point.Z.shape[2]), complex)
    linear[:, :, : H.shape[2]] = H * eta.conj()[:, None, :]  # Σ₁ = diag(η*), and δ stays
    M = problem.budget.add_square(-(H * point.beta[:, None, :]) @ problem.Hh, point.Q)
    return M, linear


def power_iteration(
    problem: Problem, point: Point, X: Complex, extra: Real, steps: int, record: bool
) -> tuple[Complex, Real]:
    """Repeat X ← Π(δHΣ₁ + AX). Return X, and the surrogate: at both ends, or all along."""
    budget, (M, linear) = problem.budget, surrogate(problem, point)
    shift = extra - np.linalg.eigvalsh(M)[:, 0]  # the least λ that makes A ⪰ 0, plus the safeguard
    # Where M is a multiple of I and δ = 0, the least shift would leave nothing to project.
    shift += 1e-12 * np.abs(shift)
    if budget.per_antenna:  # M does not act on the unused power, so A is λI there
        shift = np.maximum(shift, extra + 1e-3 * point.scale)
    A = M + shift[:, None, None] * np.eye(M.shape[1])
    values = np.zeros((len(X), steps + 1))
    for step in range(steps + 1):
        if record or step in (0, steps):
            values[:, step] = inner(budget.sent(X), M @ X + 2 * linear).ravel()
        if step < steps:
            moved = linear + A @ X
            if budget.per_antenna:
                moved[..., -1] = shift[:, None] * X[..., -1]
            X = budget.project(moved)
    return X, values


def run(
    problem: Problem,
    X: Complex,
    tol: float = 1e-9,
    max_iterations: int = 5000,
    stop: str = "relative",
    inner_steps: int = 20,
    safeguard: bool = True,
    history: bool = False,
) -> Run:
    """Climb from X until an outer step changes the objective by less than `tol`."""
    result = Run(X.copy(), np.zeros(len(X), int), np.zeros(len(X), bool))
    active, extra = np.arange(len(X)), np.zeros(len(X))
    point = problem.at(X)
    outer, inners = [point.objective], []

    for iteration in range(1, max_iterations + 1):
        trial, values = power_iteration(problem, point, X, extra, inner_steps, history)
        new = problem.at(trial)
        change = new.objective - point.objective
        if stop == "absolute":
            done = np.abs(change) <= tol
        else:  # the surrogate must have settled too, or a leap across the peak would look like rest
            done = np.maximum(np.abs(change), values[:, -1] - values[:, 0]) <= tol * point.scale

        # The surrogate is tangent to the objective but not below it, so a step can overshoot.
        # Such a step is refused, and a larger shift makes the next one shorter.
        accept = (change >= 0) | (not safeguard)
        cap = 1e3 * inner(new.Q, new.Q).ravel() ** 0.5  # or a shift from a steep place would linger
        extra = np.where(accept, np.minimum(extra / 2, cap), np.maximum(4 * extra, point.scale))
        start = point.objective
        X = keep(accept, trial, X)
        point = Point(*(keep(accept, a, b) for a, b in zip(new, point, strict=True)))

        if history:  # a draw that has stopped repeats its last value
            outer.append(outer[-1].copy())
            outer[-1][active] = point.objective
            inners.append(np.repeat(outer[-1][:, None], inner_steps + 1, axis=1))
            inners[-1][active] = start[:, None] + values - values[:, :1]
        result.X[active], result.iterations[active], result.converged[active] = X, iteration, done
        if done.all():
            break
        if done.any():
            go = ~done
            active, extra, X, problem = active[go], extra[go], X[go], problem.take(go)
            point = Point(*(field[go] for field in point))

    if history:
        return result._replace(history=np.stack(outer, 1), inner_history=np.stack(inners, 1))
    return result
