"""Further climbs from other starts, since each ends at a local optimum (Chapter 10).

The optima differ in who is served, and in which beam lights a target. `search` tries the most
promising choices of both, and `restarts` random ones.
"""

from dataclasses import replace

import numpy as np

from ..._types import Complex, Real
from ...channels import rayleigh
from ..feasible import project
from ..limits.kinds import sinr_limit
from ..limits.multipliers import at_prices
from ..loop import Method, Run, climb, take
from ..problem import Problem
from .sets import best_sets
from .starts import NOISE, blend, generic

# The bands choose their users separately, so that many of them average out any luck. These counts
# are therefore divided by the number of bands.
WIDTHS = (12, 64)  # the fewest and the most sets of each size that are kept: more, the more users
SETS = 16  # whose starts are ranked
LIGHTINGS = 12  # ways of lighting the targets whose starts are ranked
CLIMBS = (6, 2)  # how many of each are climbed from
ROUGH = 1e-4  # the share of the objective that those climbs may leave; the winner's is finished
CHUNK_ENTRIES = 2**16  # in the starts that are ranked at once


def merit(problem: Problem, X: Complex) -> Real:
    """The objective, or -inf where a limit is missed."""
    point = problem.at(X)
    return np.where(problem.met(point), point.objective, -np.inf)


def improve(method: Method, problem: Problem, best: Run, draws: np.ndarray, X: Complex) -> Run:
    """Climb from X on some of the draws, and keep the better of the two runs."""
    here = problem.take(draws)
    new = climb(method, here, X)
    wins = np.flatnonzero(merit(here, new.X) > merit(here, best.X[draws]))
    return best.put(draws[wins], take(new, wins))


def _with_floors(problem: Problem, sets: np.ndarray) -> np.ndarray:
    """Add the users who have a floor. With several bands they may still keep to some."""
    if (rate := sinr_limit(problem)) and sets.shape[1] == 1:
        sets[..., rate.users] |= rate.asked[:, None, None]
    return sets


def random_start(problem: Problem, weight: Real, rng: np.random.Generator) -> Complex:
    """Serve the best set of users under randomly changed weights, and light the targets at random.

    All draws use the same random numbers, so none depends on its place in the batch.
    """
    n, users = problem.H.shape[2:]
    change = np.exp(rng.normal(0, 0.2, size=(users,)))
    change[rng.integers(users)] *= rng.integers(2)  # half of the time, one user is left out
    sets = _with_floors(problem, best_sets(problem.H, weight * change, 4, 1))
    noise = 10 * NOISE * project(rayleigh(n, problem.streams, 1, rng))
    lighting = rayleigh(problem.sensing.steering.shape[1], problem.streams, 1, rng) ** 3
    return blend(problem, sets[:, :, 0].astype(float), noise, lighting)


def restarts(method: Method, problem: Problem, best: Run, count: int, seed: int) -> Run:
    """Climb `count` more times on every draw, each from a random start."""
    rng, draws = np.random.default_rng(seed), np.arange(len(best.X))
    weight = at_prices(problem, best.X, best.prices).at(best.X).weight
    for _ in range(count):
        best = improve(method, problem, best, draws, random_start(problem, weight, rng))
    return best


def _highest(problem: Problem, sets: np.ndarray, lightings: Complex, count: int) -> Complex:
    """Of the starts that `blend` makes for each draw, the `count` highest: (draws, count, ...)."""
    draws, bands, choices, _ = sets.shape
    noise = NOISE * generic(problem.H.shape[2], problem.streams)

    def make(draw: np.ndarray, choice: np.ndarray) -> tuple[Complex, Real]:
        here = problem.take(draw)
        X = blend(here, sets[draw, :, choice].astype(float), noise, lightings[choice, None])
        return X, here.at(X).objective

    parts = min(draws * choices * bands * noise.size // CHUNK_ENTRIES + 1, draws * choices)
    chunks = np.array_split(np.arange(draws * choices), parts)
    values = np.concatenate([make(*np.divmod(rows, choices))[1] for rows in chunks])
    top = np.argsort(-values.reshape(draws, choices), axis=1, kind="stable")[:, :count]
    X = make(np.repeat(np.arange(draws), top.shape[1]), top.ravel())[0]
    return X.reshape(*top.shape, *X.shape[1:])


def other_users(problem: Problem, X: Complex) -> Complex:
    """Starts that serve the best sets of users, with the targets lit on purpose or not."""
    users, targets = problem.H.shape[-1], problem.sensing.steering.shape[1]
    bands, weight = X.shape[1], problem.at(X).weight
    width = max(int(np.clip(users**2 // 16, *WIDTHS)) // bands, 4)
    sets = _with_floors(problem, best_sets(problem.H, weight, width, max(SETS // bands, 1)))
    lit_or_not = np.repeat([1.0, 0.0], sets.shape[2])[:, None, None]
    lightings = lit_or_not * np.ones((targets, problem.streams))
    return _highest(problem, np.tile(sets, (2, 1)), lightings, max(CLIMBS[0] // bands, 1))


def other_lighting(problem: Problem, X: Complex) -> Complex:
    """Starts that serve the same users as X, mostly with one beam at each target."""
    xi, targets, streams = problem.at(X).xi, problem.sensing.steering.shape[1], problem.streams
    count = min(LIGHTINGS, max(targets * streams, CLIMBS[1]))
    lightings = generic(count * targets, streams).reshape(count, targets, streams) ** 3
    lightings /= np.abs(lightings).max(axis=2, keepdims=True)
    # Every beam in turn lights the first target, and any beam the others.
    lightings[:, 0] = 0.1 * lightings[:, 0] + np.eye(streams)[np.arange(count) % streams]
    served = xi >= 1e-3 * xi.max(axis=-1, keepdims=True)
    return _highest(problem, served[:, :, None].repeat(count, axis=2), lightings, CLIMBS[1])


def search(method: Method, problem: Problem, best: Run, doubtful: np.ndarray) -> Run:
    """On the `doubtful` draws, climb roughly from several starts, and finish from the best."""
    draws, tol = np.flatnonzero(doubtful), ROUGH / 100 if problem.limits else ROUGH
    here, rough = problem.take(draws), replace(method, tol=max(method.tol, tol), history=False)
    few_bands = best.X.shape[1] <= CLIMBS[1]
    for propose in [other_users, other_lighting] if few_bands else [other_users]:
        old = take(best, draws)
        X = propose(at_prices(here, old.X, old.prices), old.X)
        many = here.take(np.arange(len(draws)).repeat(X.shape[1]))
        ends = climb(rough, many, X.reshape(-1, *X.shape[2:])).X
        values = merit(many, ends).reshape(X.shape[:2])
        winners = ends.reshape(X.shape)[np.arange(len(draws)), values.argmax(axis=1)]
        # A rough climb that ends a little lower may still win, unless it found the same optimum.
        was = here.at(old.X)
        other = np.abs(here.at(winners).rates - was.rates).max(axis=1) > 0.1
        bar = merit(here, old.X) + np.where(other, -10, 0.1) * ROUGH * was.scale
        if (close := values.max(axis=1) > bar).any():
            best = improve(method, problem, best, draws[close], winners[close])
    return best
