"""Preconditioned quasi-Newton ascent within the power budget: the default solver.

SGPI models the curvature by one number, its shift. Here `curvature` models most of it, and L-BFGS
learns the rest.
"""

from typing import NamedTuple

import numpy as np

from .._types import Complex, Real
from .budget import inner
from .curvature import Model, build_model
from .problem import Problem, Run, keep

MEMORY = 16  # pairs of a step and its change in slope that L-BFGS remembers
REFRESH = 4  # steps that share one model, which costs about as much as a step


class State(NamedTuple):
    """Where each draw stands."""

    X: Complex
    objective: Real
    scale: Real
    slope: Complex  # the gradient along the budget's boundary
    mu: Real  # the gradient across it, which is the price of the power
    xi: Real
    harm: Real  # δβₖ, the price of interference at each user
    Q: Complex


def measure(problem: Problem, X: Complex) -> State:
    """Evaluate the objective and its slope."""
    point = problem.at(X)
    gradient = problem.gradient(X, point)
    mu = problem.budget.dot(X, gradient)
    harm = problem.harm(point)
    return State(X, point.objective, point.scale, gradient - mu * X, mu, point.xi, harm, point.Q)


def direction(model: Model, slope: Complex, memory: list[tuple[Real, Real]]) -> Complex:
    """The two-loop recursion of L-BFGS, with the model in the middle."""
    step = slope.copy()
    flat, weights = _flat(step), []
    for s, y in reversed(memory):
        weights.append(np.vecdot(s, flat)[:, None])
        flat -= weights[-1] * y
    step = model.apply(step)
    if len(memory) == MEMORY:  # a hard problem: scale the model to fit the latest step
        y = memory[-1][1].view(complex).reshape(step.shape)
        misfit = inner(y, model.apply(y))
        step /= np.where(misfit > 0, misfit, 1)
    flat = _flat(step)
    for s, y in memory:
        flat += (weights.pop() - np.vecdot(y, flat)[:, None]) * s
    return step


def remember(old: State, new: State) -> tuple[Real, Real, np.ndarray]:
    """The step s and the fall y in slope, scaled to s·y = 1, and whether f bent downwards.

    Where it did not, s and y are zero, which L-BFGS passes over.
    """
    s, y = _flat(new.X - old.X), _flat(old.slope - new.slope)
    bend = np.vecdot(s, y)
    concave = bend > 0
    factor = np.where(concave, bend, np.inf) ** -0.5
    s *= factor[:, None]
    y *= factor[:, None]
    return s, y, concave


def _flat(A: Complex) -> Real:
    """A view of each draw as one real vector."""
    return A.reshape(len(A), -1).view(float)


def run(
    problem: Problem,
    X: Complex,
    tol: Real | float = 1e-8,
    max_iterations: int = 5000,
    history: bool = False,
) -> Run:
    """Climb from X until the model predicts a relative gain below `tol`.

    Each pass tries one step on every draw. A draw whose objective would not rise stays put and
    tries a shorter step in the next pass, so none waits for another's line search.
    """
    result = Run(X.copy(), np.zeros(len(X), int), np.zeros(len(X), bool))
    active, length, tol = np.arange(len(X)), np.ones(len(X)), np.full(len(X), tol)
    state = measure(problem, X)
    memory: list[tuple[Real, Real]] = []
    record = [state.objective]

    for iteration in range(max_iterations + 1):
        if iteration % REFRESH == 0:
            model = build_model(problem, state.X, *state[4:])
        step = direction(model, state.slope, memory)
        gain = np.abs(inner(state.slope, step).ravel())
        # Measure against δ·sum rate. When that is the small term, f is nearly flat in the ways of
        # sharing power among users, and the model underrates the gain by the same proportion.
        rate = (state.scale + state.objective) / 2
        done = gain <= tol[active] * (rate + 1e-3 * state.scale)
        done |= length * gain < 1e-17 * state.scale  # rounding hides whatever is left
        if (finished := np.count_nonzero(done)) or iteration == max_iterations:
            result.X[active], result.converged[active] = state.X, done
            result.iterations[active] = iteration
            if finished == len(done) or iteration == max_iterations:
                break
            go = np.flatnonzero(~done)
            active, length, step, gain = active[go], length[go], step[go], gain[go]
            problem, memory = problem.take(go), [(s[go], y[go]) for s, y in memory]
            state, model = State(*(a[go] for a in state)), model.take(go)

        taken = length * np.minimum(inner(step, step).ravel() ** -0.5, 1)  # ‖X‖ is only 1
        new = measure(problem, problem.budget.project(state.X + taken[:, None, None] * step))
        accept = new.objective > state.objective + 1e-4 * taken * gain
        if not accept.all():
            if (misled := ~accept & (length < 0.1)).any():  # refused thrice: forget the memory
                for s, y in memory:
                    s[misled] = y[misled] = 0
            new = State(*(keep(accept, a, b) for a, b in zip(new, state, strict=True)))
        s, y, concave = remember(state, new)
        state, memory = new, [*memory[1 - MEMORY :], (s, y)]
        # Where f bends upwards, as on the way out of a saddle, steps may outgrow the model's.
        length = np.where(accept, np.minimum(4 * length, np.where(concave, 1, 1e6)), length / 4)
        if history:
            record.append(record[-1].copy())
            record[-1][active] = state.objective

    return result._replace(history=np.stack(record, 1)) if history else result
