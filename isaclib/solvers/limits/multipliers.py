"""The method of multipliers (Chapter 14): climb at fixed prices, move the prices, climb again."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from ..._linalg import eye, root
from ..._types import TINY, Complex, Real
from ..feasible import inner
from ..loop import Method, climb, keep
from ..methods.pqn import PQN
from ..problem import Point, Problem
from .kinds import charge, each_kind
from .proofs import alone, contradict

ROUNDS = 60
ROUND_STEPS = 300  # at most, before the prices move
STIFFEST = 20.0  # each ρ over its own price triples up to this, and on while progress is slow
NOISY = 1e3  # a stiffness above this magnifies a climb's error into the prices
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


def shape_for_ceilings(problem: Problem, X: Complex) -> Complex:
    """Weaken X in the directions where it breaks a ceiling, and hardly elsewhere."""
    if not (ceilings := problem.caps).any():
        return X
    point = problem.at(X)
    excess = np.expm1(np.maximum(-problem.slack(point), 0)) * ceilings
    cost = charge(problem, point._replace(cost=None), excess).cost
    return root(eye(X.shape[2]) + inner(X, X) * cost, -0.5) @ X


def tighten(problem: Problem, X: Complex, slack: Real) -> Complex:
    """Scale X up or down to its nearest ceiling. The least power goes down to its nearest floor.

    More power improves every floor and the objective, and by at most the same factor.
    """
    if not (ceilings := problem.caps).any():
        return X
    change = slack[:, ceilings].min(axis=1)
    if problem.least_power:
        change = np.minimum(change, -slack[:, ~ceilings].min(axis=1).clip(0, 50))
        return X * np.exp(change / 2 + 1e-10 * (change < 0))[:, None, None, None]
    return X * np.exp(change / 2 - 1e-10)[:, None, None, None]  # rounding must not break it


def from_below(problem: Problem, X: Complex) -> tuple[Complex, Real]:
    """A start for the least power, and first prices: each floor's share of what they all need.

    Unless X meets the floors, it is turned down to what they would need without interference. From
    above, the way is a narrow valley in which more power hardly helps.
    """
    slack, most = problem.slack(problem.at(X)), alone(problem)
    needs = np.where(most < np.inf, 1 / (most * inner(X, X)[:, 0, 0] + TINY), np.exp(-slack))
    needs *= ~problem.caps
    total = needs.sum(axis=1, keepdims=True) + TINY
    share = np.where(problem.met(problem.at(X)), 1, total[:, 0].clip(max=1))
    return X * np.sqrt(share)[:, None, None, None], needs / total


class Estimate(NamedTuple):
    """What one round hands to the next."""

    X: Complex  # where the last climb ended
    a: Real
    stiffness: Real  # each ρ over its price
    error: Real  # how far each slack was from where its price wants it
    scale: Real


class State(NamedTuple):
    X: Complex  # the best beams that meet the limits or, if there were none, the last
    objective: Real
    prices: Real  # the last estimate that can be trusted
    met: np.ndarray  # whether X meets the limits
    estimate: Estimate
    done: np.ndarray
    converged: np.ndarray
    iterations: np.ndarray
    rounds: int


@dataclass(frozen=True)
class Multipliers(Method):
    """Algorithm 14.1, with a ρ for each limit. A step is a round.

    Done when the limits are met, and their slack is worth less than 300·`tol` of the objective.
    """

    def start(self, problem: Problem, X: Complex) -> State:
        scale, X = problem.at(X).scale, shape_for_ceilings(problem, X)
        X = tighten(problem, X, problem.slack(problem.at(X)))
        zeros = np.zeros((len(X), len(problem.names)))
        X, a = from_below(problem, X) if problem.least_power else (X, zeros)
        point = problem.at(X)
        best = X, point.objective, a, problem.met(point)
        estimate = Estimate(X, a, zeros + 1, zeros + 1, np.maximum(scale, point.scale))
        hopeless, steps = alone(problem).min(axis=1) < 1, np.zeros(len(X), int)
        return State(*best, estimate, hopeless, steps > 0, steps, 0)

    def step(self, problem: Problem, state: State) -> State:
        # Choose the penalties. A cheap limit gets a soft one, or it would make a narrow valley.
        last, a, stiffness, error, scale = state.estimate
        scale, loss = np.where(scale > 0, scale, 1), np.clip(100 * self.tol, 1e-10, 1e-2)
        total = scale + a.sum(axis=1)  # the size of the Lagrangian's terms
        margin = (loss * scale / total)[:, None]  # it costs the share `loss` of the objective
        # The floors share the first guess of a price. A ceiling may have to hold the power alone.
        guess = total[:, None] / np.where(problem.caps, 1, np.sum(~problem.caps))
        rho = stiffness * (a + max(1e-3, 3.0**-state.rounds) * guess)
        priced = Priced(**vars(problem), a=a, rho=rho, margin=margin)

        # Climb until the slacks are known to a third of their last error, and move the prices.
        precision = 0.3 * np.maximum(error, margin).max(axis=1)
        tol = np.minimum(rho.min(axis=1) / total * precision**2, 1e-3)
        run = climb(PQN(tol, min(self.max_iterations, ROUND_STEPS)), priced, last)
        slack = problem.slack(point := problem.at(run.X))
        rise = priced.rise(slack)
        a, missed = a + rise, np.abs(rise / rho)
        slow = (missed > np.maximum(error / 2, margin)) & (stiffness < 1e8)
        stiffness = stiffness * np.where(slow | (stiffness < STIFFEST), 3, 1)
        estimate = Estimate(run.X, a, stiffness, missed, point.scale)

        # Keep the best beams so far, and stop if they are good enough or none can exist.
        if (X := tighten(problem, run.X, slack)) is not run.X:
            slack = problem.slack(point := problem.at(X))
        met = problem.met(point)
        converged = met & run.converged & (tol <= max(self.tol, 1e-14))
        converged &= np.vecdot(a, slack) <= 3 * loss * scale
        wins = ~state.met | met & (point.objective > state.objective)
        X, objective = keep(wins, X, state.X), keep(wins, point.objective, state.objective)
        trusted = wins | converged | (stiffness.max(axis=1) < NOISY)
        prices, met = keep(trusted, a, state.prices), met | state.met
        iterations, rounds = state.iterations + run.iterations, state.rounds + 1
        done = converged | (iterations >= self.max_iterations) | (rounds == ROUNDS)
        done |= a.sum(axis=1) > MAX_PRICE * scale
        if (doubt := ~met & (total > 10 * scale)).any():
            done[doubt] |= contradict(problem.take(doubt), X[doubt], a[doubt])
        return State(X, objective, prices, met, estimate, done, converged, iterations, rounds)
