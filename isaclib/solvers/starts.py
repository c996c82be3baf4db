"""Starting points: one that survives the hard cases, and restarts that change who is served."""

from functools import lru_cache

import numpy as np

from .._checks import Complex, Real
from ..channels import rayleigh
from ..fisher import Sensing
from ..rates import regularised_inverse
from .problem import Problem, inner, keep, project

CANDIDATES = 20  # starts that a restart scores before it climbs from one
MOVES = [(1, 1), (1, 1), (1, 1), (0, 1), (0, 1), (1, 0), (2, 2), (2, 2), (2, 1), (1, 2)]  # on, off


@lru_cache(maxsize=16)
def _generic(rows: int, columns: int) -> Complex:
    """A fixed matrix of unit norm with no symmetry for a solver to get stuck on."""
    X = np.random.default_rng(0).normal(size=(rows, 2 * columns)).view(complex)
    return X / np.linalg.norm(X)


def _unit(X: Complex, axis: int) -> Complex:
    return X * ((X * X.conj()).real.sum(axis, keepdims=True) + 1e-300) ** -0.5


def require_enough_streams(sensing: Sensing, streams: int) -> None:
    """Refuse a problem in which every W with so few columns leaves F singular."""
    r = sensing.V.shape[1]
    if streams < r:
        Y = _generic(r, streams)
        if sensing.singular(Y, sensing.inverse(Y)):
            raise ValueError(
                f"targets are not identifiable with only {streams} stream(s), whatever the beams: "
                "add sensing_streams or receive antennas"
            )


def blend(problem: Problem, served: Real, noise: Complex) -> Complex:
    """Mix RZF beams for the users `served` (draws, K), beams at the targets, and `noise`.

    RZF alone fails when the users are in a target's null, and it leaves twin users tied and
    sensing streams at zero. None of these can be escaped by a gradient.
    """
    H, r, a = problem.H, problem.r, problem.sensing.steering
    users = H.shape[2]
    number = served.sum(axis=1)[:, None, None]
    # If sensing takes a share p of the power, f is roughly δK log(1 - p) - c/p. Take the best p,
    # short of 1.
    c = problem.sensing.weight.trace() / r
    share = np.minimum(2 / (1 + np.sqrt(1 + 4 * problem.delta * number / c)), 0.9)
    each = np.sqrt((1 - share) / number)
    G = H * (each * served[:, None, :])
    rzf = G @ regularised_inverse(G.conj().mT @ G)
    X = np.zeros((*H.shape[:2], problem.streams), complex)
    X[:, :, :users] = _unit(rzf, axis=1) * (each * (1 + 3 * noise[..., :1, :users].real))
    # Top up what each beam already sends at each target, in phase with it.
    sent = a.conj().T @ (X + noise)[:, :r]
    missing = np.maximum(np.sqrt(share) - np.sqrt(inner(sent, sent) / a.shape[1]), 0)
    added = np.zeros_like(X) + noise
    added[:, :r] += missing * project(a @ _unit(sent, axis=2))
    # Spare the users, as RZF does, unless one is so near a target that little would be left.
    heard = rzf @ (G.conj().mT @ added)
    left = 1 - inner(added, heard) / inner(added, added)
    return project(X + added - np.minimum(2 * left, 1) * heard)


def first_start(problem: Problem) -> Complex:
    """The default start, which serves every user."""
    draws, n, users = problem.H.shape
    return blend(problem, np.ones((draws, users)), 0.01 * _generic(n, problem.streams))


def restart(problem: Problem, best: Complex, rng: np.random.Generator) -> Complex:
    """A start that serves nearly the same users as `best`.

    Switch a few users on and a few off, in several random ways, and take the one that starts
    highest. All draws use the same random numbers, so none depends on its place in the batch.
    """
    draws, n, users = problem.H.shape
    xi = problem.at(best).xi
    served = xi > 1e-3 * xi.max(axis=1, keepdims=True)
    noise = 0.1 * project(rayleigh(n, problem.streams, 1, rng))
    add, drop = rng.choice(MOVES)
    X, highest = best, np.full(draws, -np.inf)
    for _ in range(min(CANDIDATES, users ** (add + drop))):
        order = rng.permutation(users)
        on = served[:, order]
        on = np.where(on, on.cumsum(axis=1) > drop, (~on).cumsum(axis=1) <= add)
        on[:, 0] |= ~on.any(axis=1)
        trial = blend(problem, on[:, order.argsort()].astype(float), noise)
        value = problem.at(trial).objective
        X, highest = keep(value > highest, trial, X), np.maximum(value, highest)
    return X
