"""Starting points: one that survives the hard cases, and restarts that change who is served."""

from functools import lru_cache

import numpy as np

from .._types import Complex, Real
from ..channels import rayleigh
from ..fisher import Sensing
from ..rates import regularised_inverse
from .budget import inner, project
from .problem import Problem, keep

CANDIDATES = 20  # starts that a restart scores before it climbs from one
MOVES = [(1, 1), (1, 1), (1, 1), (0, 1), (0, 1), (1, 0), (2, 2), (2, 2), (2, 1), (1, 2)]  # on, off


@lru_cache(maxsize=16)
def generic(rows: int, columns: int) -> Complex:
    """A fixed matrix of unit norm with no symmetry for a solver to get stuck on."""
    X = np.random.default_rng(0).normal(size=(rows, 2 * columns)).view(complex)
    return X / np.linalg.norm(X)


def _unit(X: Complex, axis: int) -> Complex:
    return X * ((X * X.conj()).real.sum(axis, keepdims=True) + 1e-300) ** -0.5


def require_enough_streams(sensing: Sensing, streams: int) -> None:
    """Refuse a problem in which every W with so few columns leaves F singular."""
    r = sensing.V.shape[1]
    if streams < r:
        Y = generic(r, streams)
        if sensing.singular(Y, sensing.inverse(Y)):
            raise ValueError(
                f"the echo is not identifiable with only {streams} stream(s), whatever the beams: "
                "add sensing_streams"
            )


def served(xi: Real) -> np.ndarray:
    """Which users get more than a trace of the best SINR."""
    return xi >= 1e-3 * xi.max(axis=1, keepdims=True)


def blend(problem: Problem, on: Real, noise: Complex, lamps: Complex | None = None) -> Complex:
    """Mix RZF beams for the users `on` (draws, K), beams at the targets, and `noise`.

    RZF alone fails when the users are in a target's null, and it leaves twin users tied and
    sensing streams at zero. None of these can be escaped by a gradient. `lamps`, (draws, targets,
    streams), weigh each beam's part in lighting each target; zeros leave RZF as it is.
    """
    H, budget, a = problem.H, problem.budget, problem.sensing.steering
    users = H.shape[2]
    number = on.sum(axis=1)[:, None, None]
    # If sensing takes a share p of the power, f is roughly δK log(1 - p) - c/p. Take the best p,
    # short of 1.
    c = problem.sensing.weight.trace() / problem.r + 1e-200
    delta = problem.delta * problem.weights.mean()
    share = np.minimum(2 / (1 + np.sqrt(1 + 4 * delta[:, None, None] * number / c)), 0.9)
    if lamps is not None:
        lit = lamps.any(axis=(1, 2), keepdims=True)
        share, noise = share * lit, noise * np.where(lit, 1, 0.01)
    each = np.sqrt((1 - share) / number)
    G = H * (each * on[:, None, :])
    rzf = G @ regularised_inverse(G.conj().mT @ G)
    X = np.zeros((*H.shape[:2], problem.streams), complex)
    X[:, :, :users] = _unit(rzf, axis=1) * (each * (1 + 3 * noise[..., :1, :users].real))
    # Top up what each beam already sends at each target, in phase with it.
    sent = a.conj().T @ budget.lit(X + noise)
    missing = np.maximum(np.sqrt(share) - np.sqrt(inner(sent, sent) / a.shape[1]), 0)
    if lamps is not None:
        sent = np.where(
            (lamps == lamps[:, :1, :1]).all((1, 2), keepdims=True),
            sent,
            lamps * np.exp(1j * np.angle(sent)),
        )
    added = budget.add(np.zeros_like(X) + noise, missing * project(a @ _unit(sent, axis=2)))
    # Spare the users, as RZF does, unless one is so near a target that little would be left.
    heard = rzf @ (G.conj().mT @ added)
    left = 1 - inner(added, heard) / inner(added, added)
    return budget.fit(X + added - np.minimum(2 * left, 1) * heard)


def first_start(problem: Problem) -> Complex:
    """The default start, which serves every user."""
    draws, n, users = problem.H.shape
    return blend(problem, np.ones((draws, users)), 0.01 * generic(n, problem.streams))


def given_start(problem: Problem, W: Complex) -> Complex:
    """Give beams W, in the problem's basis, the full power and any sensing streams they lack."""
    if inner(W, W).all():
        if W.shape[2] < problem.streams:
            W = np.dstack([project(W), first_start(problem)[..., W.shape[2] : problem.streams]])
        X = problem.budget.fit(W, spare=1e-3)
        point = problem.at(X)
        if not problem.sensing.singular(point.Y, point.inverse).any():
            return X
    raise ValueError("init sends nothing at some target, so its CRB is infinite: leave init out")


def restart(problem: Problem, best: Complex, rng: np.random.Generator) -> Complex:
    """A start that serves nearly the same users as `best`.

    Switch a few users on and a few off, in several random ways, and take the one that starts
    highest. All draws use the same random numbers, so none depends on its place in the batch.
    """
    draws, n, users = problem.H.shape
    now = served(problem.at(best).xi)
    noise = 0.1 * project(rayleigh(n, problem.streams, 1, rng))
    add, drop = rng.choice(MOVES)
    X, highest = best, np.full(draws, -np.inf)
    for _ in range(min(CANDIDATES, users ** (add + drop))):
        order = rng.permutation(users)
        on = now[:, order]
        on = np.where(on, on.cumsum(axis=1) > drop, (~on).cumsum(axis=1) <= add)
        on[:, 0] |= ~on.any(axis=1)
        trial = blend(problem, on[:, order.argsort()].astype(float), noise)
        value = problem.at(trial).objective
        X, highest = keep(value > highest, trial, X), np.maximum(value, highest)
    return X
