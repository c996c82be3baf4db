"""Preconditioned quasi-Newton ascent: the default method (Chapter 10).

SGPI models the curvature by one number, its shift. Here the preconditioner models most of it, and
L-BFGS learns the rest.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..._types import TINY, Complex, Real
from ..feasible import inner
from ..loop import Method, keep
from ..problem import Point, Problem
from .preconditioner import Preconditioner, flat, precondition

MEMORY = 16  # pairs of a step and its change in gradient that L-BFGS remembers
REFRESH = 4  # steps that share one preconditioner, which costs about as much as a step
ARMIJO = 1e-4  # a step is accepted if it gains this share of what the gradient predicts


class Place(NamedTuple):
    """Where each draw stands."""

    X: Complex
    point: Point
    tangent: Complex  # the gradient along the feasible set
    mu: Real  # the gradient across it, which is the price of the power


class State(NamedTuple):
    done: np.ndarray
    here: Place
    preconditioner: Preconditioner
    memory: list
    direction: Complex
    gain: Real  # ⟨tangent, direction⟩, which a whole step should gain
    length: Real  # of the next trial, as a multiple of the direction
    tol: Real
    steps: int

    @property
    def X(self) -> Complex:
        return self.here.X

    @property
    def objective(self) -> Real:
        return self.here.point.objective


def measure(problem: Problem, X: Complex) -> Place:
    point = problem.at(X)
    gradient = problem.gradient(point)
    mu = problem.feasible.dot(X, gradient)
    return Place(X, point, gradient - mu * X, mu)


def two_loops(preconditioner: Preconditioner, tangent: Complex, memory: list) -> Complex:
    """The recursion of L-BFGS, with the preconditioner in the middle."""
    direction = tangent.copy()
    q, weights = flat(direction), []
    for s, y in reversed(memory):
        weights.append(np.vecdot(s, q)[:, None])
        q -= weights[-1] * y
    direction = preconditioner.apply(direction)
    q = flat(direction)
    if len(memory) == MEMORY:  # a hard problem: scale the preconditioner to fit the latest step
        y = memory[-1][1]
        image = preconditioner.apply(y.view(complex).reshape(tangent.shape))
        misfit = np.vecdot(y, flat(image))[:, None]
        q /= np.where(misfit > 0, misfit, 1)
    for s, y in memory:
        q += (weights.pop() - np.vecdot(y, q)[:, None]) * s
    return direction


def remember(old: Place, new: Place) -> tuple[Real, Real, np.ndarray]:
    """The step s and the fall y in gradient, scaled to s·y = 1, and whether f curved downwards.

    Where it did not, s and y are zero, which L-BFGS passes over.
    """
    s, y = flat(new.X - old.X), flat(old.tangent - new.tangent)
    curvature = np.vecdot(s, y)
    concave = curvature > 0
    factor = np.where(concave, curvature, np.inf)[:, None] ** -0.5
    s *= factor
    y *= factor
    return s, y, concave


def aim(
    here: Place, preconditioner: Preconditioner, memory: list, length: Real, tol: Real, steps: int
) -> State:
    """Find the next direction, and whether it is worth taking."""
    _, point, tangent, _ = here
    direction = two_loops(preconditioner, tangent, memory)
    gain = np.abs(inner(tangent, direction).ravel())
    # Measure mainly against δ·sum rate. When that is the small term, f is nearly flat in the ways
    # of sharing power among users, and the gain is underrated by the same proportion.
    done = gain <= tol * (point.scale - 0.999 * point.trace)
    done |= length * gain < 1e-17 * point.scale  # rounding hides whatever is left
    return State(done, here, preconditioner, memory, direction, gain, length, tol, steps)


@dataclass(frozen=True)
class PQN(Method):
    """Done when the predicted gain is below `tol`, relative to the objective's terms."""

    passengers = 0.15  # dropping draws copies all the memory, which costs about a step

    def start(self, problem: Problem, X: Complex) -> State:
        here, ones = measure(problem, X), np.ones(len(X))
        preconditioner = precondition(problem, X, here.point, here.mu)
        return aim(here, preconditioner, [], ones, self.tol * ones, 0)

    def step(self, problem: Problem, state: State) -> State:
        """One trial of a backtracking line search. No draw waits for another to finish its own."""
        _, here, preconditioner, memory, direction, gain, length, tol, steps = state
        X, objective = here.X, here.point.objective
        longest = problem.feasible.reach(X) * (inner(direction, direction) + TINY) ** -0.5
        taken = length * np.minimum(longest.ravel(), 1)
        trial = problem.feasible.project(X + taken[:, None, None, None] * direction)
        new = measure(problem, trial)
        accept = new.point.objective > objective + ARMIJO * taken * gain
        if not accept.all():
            new = keep(accept, new, here)
            misled = ~accept & (length < 0.1)  # refused thrice: forget the memory
            for s, y in memory if misled.any() else ():
                s[misled] = y[misled] = 0
        s, y, concave = remember(here, new)
        # Where f curves upwards, as on the way out of a saddle, steps may outgrow the direction.
        length = np.where(accept, np.minimum(4 * length, np.where(concave, 1, 1e6)), length / 4)
        memory = [*memory[1 - MEMORY :], (s, y)]
        if steps and steps % REFRESH == 0:  # an easy draw is done before the first renewal
            preconditioner = precondition(problem, new.X, new.point, new.mu)
        return aim(new, preconditioner, memory, length, tol, steps + 1)
