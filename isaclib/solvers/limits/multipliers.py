"""The method of multipliers (Chapter 14): climb at fixed prices, move the prices, climb again."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from ..._linalg import eye
from ..._types import TINY, Complex, Real
from ..loop import Method, climb, keep
from ..methods.pqn import PQN
from ..problem import Point, Problem
from .kinds import charge, each_kind
from .proofs import alone, contradict

ROUNDS = 60
ROUND_STEPS = 300  # at most, before the prices move
STIFFEST = 20.0  # each ρ over its own price triples up to this, and on while progress is slow
MAX_PRICE = 1e9  # over the objective's terms: prices that pass it have run away
CAUTION = 0.01  # of the objective's terms: what limits with no price yet count in a preconditioner
MAX_GRADIENTS = 2**22  # entries a draw; beyond it, L-BFGS has to learn the penalties' curvature


@dataclass(frozen=True)
class Priced(Problem):
    """The augmented Lagrangian f - Σ (uᵢ² - aᵢ²)/2ρᵢ, with prices uᵢ = max(aᵢ - ρᵢ·slackᵢ, 0)."""

    a: Real = field(kw_only=True)  # (draws, limits): the estimates of the prices
    rho: Real = field(kw_only=True)  # the penalty parameters
    margin: Real = field(kw_only=True)  # (draws, 1): the slack to aim at, in place of zero

    def rise(self, slack: Real) -> Real:
        """u - a."""
        return np.maximum(self.rho * (self.margin - slack), -self.a)

    def at(self, X: Complex) -> Point:
        point = super().at(X)
        rise = self.rise(self.slack(point))
        u = self.a + rise
        penalty = np.vecdot(rise / self.rho, self.a + u) / 2
        scale = point.scale + np.abs(penalty) + u.sum(axis=1)
        return charge(self, point._replace(objective=point.objective - penalty, scale=scale), u)

    def curvature(self, X: Complex, point: Point) -> tuple[Point, list[Complex]]:
        """A penalty with a positive price curves by 2ρ along the gradient of its slack.

        A limit with no price still counts a little, since a careless step can break it.
        """
        slack = self.slack(point)
        u = self.a + self.rise(slack)
        caution = CAUTION * point.scale[:, None] / X.shape[-1] * np.exp(-np.maximum(slack, 0))
        directions = []
        if u.shape[1] * max(X[0].size, point.Q[0].size) <= MAX_GRADIENTS:
            for limit, size in each_kind(self, np.sqrt(2 * self.rho * (u > 0))):
                weight, Q = limit.term(self, point, eye(size.shape[1])[:, None] * size)  # in turn
                w = np.zeros((size.shape[1], *X.shape), complex)
                w = w if weight is None else self.rate_gradient(point, weight)
                directions.append(w if Q is None else self.feasible.add(w, Q @ point.Y))
        return charge(self, point, np.maximum(caution - u, 0)), directions


def at_prices(problem: Problem, X: Complex, prices: Real) -> Problem:
    """The problem at the prices that a climb to X ended with, whose gradient vanishes there."""
    if not problem.limits:
        return problem
    rho = (problem.at(X).scale + prices.sum(axis=1))[:, None] + TINY
    return Priced(**vars(problem), a=prices, rho=rho, margin=0 * rho)


def tighten(problem: Problem, X: Complex, slack: Real) -> Complex:
    """Scale X up or down to its nearest ceiling. The least power goes down to its nearest floor.

    More power improves every floor and the objective, and by at most the same factor.
    """
    ceilings = np.array([limit.ceiling for limit in problem.limits for _ in limit.names])
    if not ceilings.any():
        return X
    change = slack[:, ceilings].min(axis=1)
    if problem.least_power:
        change = np.minimum(change, -slack[:, ~ceilings].min(axis=1).clip(0, 50))
        return X * np.exp(change / 2 + 1e-10 * (change < 0))[:, None, None, None]
    return X * np.exp(change / 2 - 1e-10)[:, None, None, None]  # rounding must not break it


class State(NamedTuple):
    X: Complex  # the best beams that meet the limits or, if there were none, the last
    objective: Real
    done: np.ndarray
    converged: np.ndarray
    iterations: np.ndarray
    prices: Real  # that go with X
    met: np.ndarray  # whether X meets the limits
    last: Complex  # where the last climb ended
    a: Real
    stiffness: Real  # each ρ over its price
    error: Real  # how far each slack was from where its price wants it
    scale: Real
    rounds: int


@dataclass(frozen=True)
class Multipliers(Method):
    """A step is a round. Done when the limits are met, and their slack is worth under 300·`tol`."""

    def start(self, problem: Problem, X: Complex) -> State:
        X = tighten(problem, X, problem.slack(problem.at(X)))
        point, hopeless = problem.at(X), alone(problem).min(axis=1) < 1
        a, steps = np.zeros((len(X), len(problem.names))), np.zeros(len(X), int)
        rest = problem.met(point), X, a, a + 1, a + 1, point.scale, 0
        return State(X, point.objective, hopeless, steps > 0, steps, a, *rest)

    def step(self, problem: Problem, state: State) -> State:
        size = np.where(state.scale > 0, state.scale, 1)
        unit, worth = size + state.a.sum(axis=1), np.clip(100 * self.tol, 1e-10, 1e-2)
        margin = (worth * size / unit)[:, None]
        # A cheap limit gets a soft penalty. A stiff one would make a narrow, curved valley of it.
        rho = state.stiffness * (state.a + max(1e-3, 3.0**-state.rounds) * unit[:, None])
        priced = Priced(**vars(problem), a=state.a, rho=rho, margin=margin)

        # Climb only as finely as the prices are known, and then move them.
        aim = 0.1 * np.maximum(state.error, margin).max(axis=1)
        tol = np.minimum(rho.min(axis=1) / unit * aim**2, 1e-4)
        run = climb(PQN(tol, min(self.max_iterations, ROUND_STEPS)), priced, state.last)
        slack = problem.slack(point := problem.at(run.X))
        rise = priced.rise(slack)
        a, error = state.a + rise, np.abs(rise / rho)
        slow = (error > np.maximum(state.error / 2, margin)) & (state.stiffness < 1e8)
        stiffness = state.stiffness * np.where(slow | (state.stiffness < STIFFEST), 3, 1)

        # Keep the best beams so far, and stop if they are good enough or none can exist.
        if (X := tighten(problem, run.X, slack)) is not run.X:
            slack = problem.slack(point := problem.at(X))
        met = problem.met(point)
        converged = met & run.converged & (tol <= max(self.tol, 1e-14))
        converged &= np.vecdot(a, slack) <= 3 * worth * size
        wins = ~state.met | met & (point.objective > state.objective)
        X, objective = keep(wins, X, state.X), keep(wins, point.objective, state.objective)
        prices, met = keep(wins | converged, a, state.prices), met | state.met
        iterations, rounds = state.iterations + run.iterations, state.rounds + 1
        done = converged | (iterations >= self.max_iterations) | (rounds == ROUNDS)
        done |= a.sum(axis=1) > MAX_PRICE * size
        if (doubt := ~met & (unit > 10 * size)).any():
            done[doubt] |= contradict(problem.take(doubt), X[doubt], a[doubt])
        rest = met, run.X, a, stiffness, error, point.scale, rounds
        return State(X, objective, done, converged, iterations, prices, *rest)
