"""Starting points: one that survives the hard cases, and restarts that change who is served."""

from functools import lru_cache

import numpy as np

from .._checks import Complex, Real
from ..channels import rayleigh
from ..fisher import Sensing
from ..rates import regularised_inverse
from .problem import Problem, project

TINY = 1e-150


@lru_cache(maxsize=16)
def _generic(rows: int, columns: int) -> Complex:
    """A fixed matrix of unit norm with no symmetry for a solver to get stuck on."""
    X = np.random.default_rng(0).normal(size=(rows, 2 * columns)).view(complex)
    return X / np.linalg.norm(X)


def _unit(X: Complex, axis: int) -> Complex:
    return X * (np.vecdot(X, X, axis=axis, keepdims=True).real + TINY) ** -0.5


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
    G = H * served[:, None, :] * number**-0.5
    X = np.zeros((*H.shape[:2], problem.streams), complex)
    X[:, :, :users] = _unit(G @ regularised_inverse(G), axis=1) * number**-0.5
    X += noise
    # Add to what each beam already sends at each target, in phase with it.
    toward = project(a @ _unit(a.conj().T @ X[:, :r], axis=2))
    # If that takes a share p of the power, f is roughly δK log(1 - p) - c/p. Take the best p.
    c = np.trace(problem.sensing.weight) / r
    share = 2 / (1 + np.sqrt(1 + 4 * problem.delta * number / c))
    present = np.linalg.norm(a.conj().T @ X[:, :r], axis=(1, 2), keepdims=True) / a.shape[1] ** 0.5
    X *= np.sqrt(1 - share)
    X[:, :r] += np.maximum(np.sqrt(share) - present * np.sqrt(1 - share), 0) * toward
    return project(X)


def first_start(problem: Problem) -> Complex:
    """The default start, which serves every user."""
    draws, n, users = problem.H.shape
    return blend(problem, np.ones((draws, users)), 0.01 * _generic(n, problem.streams))


def restart(problem: Problem, best: Complex, rng: np.random.Generator) -> Complex:
    """A start that serves nearly the same users as `best`: one fewer, one more, or a swap.

    All draws use the same random numbers, so that none depends on its place in the batch.
    """
    _, n, users = problem.H.shape
    xi = problem.at(best).xi
    served = xi > 1e-3 * xi.max(axis=1, keepdims=True)
    luck = np.exp(rng.normal(size=users))
    weakest = np.where(served, np.log1p(xi) * luck**0.5, np.inf).argmin(axis=1)
    gain = np.linalg.norm(problem.H, axis=1)
    newcomer = np.where(served, -1, gain * luck**0.3).argmax(axis=1)
    move = rng.choice(["drop", "add", "swap"], p=[0.3, 0.2, 0.5])
    draws = np.arange(len(best))
    if move != "drop":
        served[draws, newcomer] = True
    if move != "add":
        served[draws, weakest] = served.sum(axis=1) == 1
    noise = project(rayleigh(n, problem.streams, 1, rng))
    return blend(problem, np.where(served, 1.0, 0.0) + TINY, 0.1 * noise)
