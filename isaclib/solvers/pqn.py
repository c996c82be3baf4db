"""Preconditioned quasi-Newton ascent on the sphere: the default solver.

SGPI models the curvature by one number, its shift. Here the model for beam j is
μI + δ Σ_{k≠j} βₖhₖhₖᴴ, the price of its power and of its interference, and L-BFGS learns the rest.
"""

from typing import NamedTuple

import numpy as np

from .._checks import Complex, Real
from ..rates import regularised_inverse
from .problem import Problem, Run, inner, keep, project

MEMORY = 8  # pairs of a step and its change in gradient that L-BFGS remembers
REFRESH = 1


class State(NamedTuple):
    """Where each draw stands."""

    X: Complex
    objective: Real
    scale: Real
    slope: Complex  # the gradient along the sphere
    mu: Real  # the gradient across it, which is the multiplier of the power constraint
    beta: Real


class Curvature(NamedTuple):
    """The inverse of the curvature model, in the factors of the Woodbury identity."""

    G: Complex  # H diag(√(δβ/μ))
    CGh: Complex  # CGᴴ, where C = (I + GᴴG)⁻¹
    own: Complex  # C, with each column divided by its diagonal entry
    mu: Real


def measure(problem: Problem, X: Complex) -> State:
    """Evaluate the objective and its slope."""
    point = problem.at(X)
    gradient = problem.gradient(X, point)
    mu = inner(X, gradient)
    return State(X, point.objective, point.scale, gradient - mu * X, mu, point.beta)


def curvature(problem: Problem, state: State) -> Curvature:
    """Factor the model. One K × K inverse serves all the beams."""
    mu = np.maximum(state.mu, 1e-12 * state.scale[:, None, None])
    G = problem.H * np.sqrt(problem.delta * state.beta[:, None, :] / mu)
    C = regularised_inverse(G)
    return Curvature(G, C @ G.conj().mT, C / C.diagonal(0, 1, 2)[:, None, :], mu)


def precondition(model: Curvature, slope: Complex) -> Complex:
    """Apply the inverse of each beam's model to its column of `slope`."""
    U = model.CGh @ slope
    U[:, :, : U.shape[1]] -= model.own * U.diagonal(0, 1, 2)[:, None, :]  # leave out its own user
    return (slope - model.G @ U) * (1 / model.mu)


def direction(model: Curvature, slope: Complex, memory: list[tuple]) -> Complex:
    """The two-loop recursion of L-BFGS, around the preconditioner."""
    q, weights = slope.reshape(len(slope), -1).view(float).copy(), []
    for s, y in reversed(memory):
        weights.append(np.vecdot(s, q, keepdims=True))
        q -= weights[-1] * y
    q = precondition(model, q.view(complex).reshape(slope.shape)).reshape(len(q), -1).view(float)
    for s, y in memory:
        q += (weights.pop() - np.vecdot(y, q, keepdims=True)) * s
    return q.view(complex).reshape(slope.shape)


def remember(old: State, new: State) -> tuple[Real, Real]:
    """The step s and the fall y in slope, scaled to s·y = 1; zeros if f did not bend downwards."""
    s = (new.X - old.X).reshape(len(old.X), -1).view(float)
    y = (old.slope - new.slope).reshape(len(s), -1).view(float)
    bend = np.vecdot(s, y, keepdims=True)
    factor = np.where(bend > 0, bend, np.inf) ** -0.5
    return factor * s, factor * y


def run(
    problem: Problem,
    X: Complex,
    tol: float = 1e-9,
    max_iterations: int = 5000,
    history: bool = False,
) -> Run:
    """Climb from X until the model predicts a relative gain below `tol`.

    Each pass tries one step on every draw. A draw whose objective would not rise stays put and
    tries a shorter step in the next pass, so none waits for another's line search.
    """
    result = Run(X.copy(), np.full(len(X), max_iterations), np.zeros(len(X), bool))
    active, length = np.arange(len(X)), np.ones((len(X), 1, 1))
    state = measure(problem, X)
    memory: list[tuple] = []
    record = [state.objective]

    for iteration in range(max_iterations + 1):
        if iteration % REFRESH == 0:
            model = curvature(problem, state)
        step = direction(model, state.slope, memory)
        gain = inner(state.slope, step)
        # A step cut to nothing means that rounding hides whatever gain is left.
        done = (np.abs(gain).ravel() <= tol * state.scale) | (length.ravel() < 1e-12)
        if iteration == max_iterations or done.all():
            result.X[active], result.converged[active] = state.X, done
            result.iterations[active] = iteration
            break
        if done.any():
            ended, go = active[done], np.flatnonzero(~done)
            result.X[ended], result.converged[ended] = state.X[done], True
            result.iterations[ended] = iteration
            active, length, step, gain = active[go], length[go], step[go], gain[go]
            problem, memory = problem.take(go), [(s[go], y[go]) for s, y in memory]
            state, model = State(*(a[go] for a in state)), Curvature(*(a[go] for a in model))

        length = np.minimum(length, inner(step, step) ** -0.5)  # turn by 45 degrees at most
        new = measure(problem, project(state.X + length * step))
        accept = new.objective > state.objective + 1e-4 * np.abs(length * gain).ravel()
        if not accept.all():
            new = State(*(keep(accept, a, b) for a, b in zip(new, state, strict=True)))
        memory = [*memory[1 - MEMORY :], remember(state, new)]
        state, length = new, np.where(accept[:, None, None], np.minimum(4 * length, 1), length / 4)
        if history:
            record.append(record[-1].copy())
            record[-1][active] = state.objective

    return result._replace(history=np.stack(record, 1)) if history else result
