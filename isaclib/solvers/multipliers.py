"""The method of multipliers: climb at fixed prices, move the prices, and climb again."""

import numpy as np

from .._types import Complex
from . import pqn
from .limits import Limits, Priced
from .problem import Problem, Run
from .proofs import alone, contradict

ROUNDS = 60
ROUND_STEPS = 300  # at most, before the prices move
STIFFEST = 20.0  # each ρ over its own price triples up to this, and on while progress is slow
MAX_PRICE = 1e9  # over the objective's terms: prices that pass it have run away


def run(
    limits: Limits,
    problem: Problem,
    X: Complex,
    tol: float = 1e-8,
    max_iterations: int = 5000,
    history: bool = False,
) -> Run:
    """Climb from X until the limits are met, and their slack is worth less than 300·`tol`.

    A draw returns its best beams that meet the limits or, if there were none, its last.
    """
    draws = len(X)
    if not limits.names:
        climb = pqn.run(problem, X, tol, max_iterations, history)
        return climb._replace(prices=np.zeros((draws, 0)))
    a, best = np.zeros((draws, len(limits.names))), np.full(draws, -np.inf)
    prices = a.copy()
    result = Run(X.copy(), np.zeros(draws, int), np.zeros(draws, bool), prices=prices)
    X, stiffness, error = X.copy(), np.ones(a.shape), np.ones(a.shape)
    point = problem.at(X)
    scale, record = point.scale, [point.objective]
    worth = np.clip(100 * tol, 1e-10, 1e-2)
    go = np.flatnonzero((alone(problem, limits) >= 1).all(axis=1))

    for number in range(ROUNDS):
        if not len(go):
            break
        here, size = problem.take(go), np.where(scale[go] > 0, scale[go], 1)
        unit = size + a[go].sum(axis=1)
        inside = worth * size / unit
        # A cheap limit gets a soft wall. A stiff one would make a narrow, curved valley of it.
        rho = stiffness[go] * (a[go] + max(1e-3, 3.0**-number) * unit[:, None])
        priced = Priced.of(here, limits, a[go], rho, inside[:, None])
        aim = 0.1 * np.maximum(error[go].max(axis=1), inside)
        fine = np.minimum(rho.min(axis=1) / unit * aim**2, 1e-4)
        climb = pqn.run(priced, X[go], fine, min(max_iterations, ROUND_STEPS))
        X[go], point = climb.X, here.at(climb.X)
        slack = limits.slack(point)
        rise = priced.rise(slack)
        a[go] += rise
        scale[go], missed = point.scale, np.abs(rise / rho)
        slow = (missed > np.maximum(error[go] / 2, inside[:, None])) & (stiffness[go] < 1e8)
        stiffness[go] *= np.where(slow | (stiffness[go] < STIFFEST), 3, 1)
        error[go] = missed
        result.iterations[go] += climb.iterations

        met = limits.met(point)
        done = met & climb.converged & (fine <= max(tol, 1e-14))
        done &= np.vecdot(a[go], slack) <= 3 * worth * size
        wins = np.where(met, point.objective > best[go], best[go] == -np.inf) | done
        result.X[go[wins]], prices[go[wins]] = X[go[wins]], a[go[wins]]
        best[go[wins & met]], result.converged[go] = point.objective[wins & met], done
        if history:
            record.append(problem.at(result.X).objective)
        if (doubt := (best[go] == -np.inf) & (unit > 10 * size)).any():
            done[doubt] = contradict(here.take(doubt), limits, X[go[doubt]], a[go[doubt]])
        done |= a[go].sum(axis=1) > MAX_PRICE * size
        go = go[~done & (result.iterations[go] < max_iterations)]

    return result._replace(history=np.stack(record, 1)) if history else result
