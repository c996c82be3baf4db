"""Further climbs from other starts, since each ends at a local optimum.

The optima differ in who is served, and in which beam lights the target. `risky` picks the draws on
which another choice might be better, and `search` tries the neighbouring choices on those.
"""

from collections.abc import Callable

import numpy as np

from .._types import Complex, Real
from ..rates import regularised_inverse
from .budget import inner
from .limits import Limits, Priced
from .problem import Point, Problem, Run
from .starts import blend, generic, restart, served

GAIN = 0.6  # a draw is risky if dropping a user would give the others this share of its worth,
LOSS = 0.5  # or if the others cost a user this share of its rate
MOVES = 80  # other sets of users that a round ranks by their starts
LAMPS = 12  # ways of lighting the targets that it ranks
CLIMBS = (5, 2)  # how many of each it climbs from
ROUNDS = 8
CHUNK_ENTRIES = 2**16  # in the starts that are ranked at once

Climb = Callable[[Problem, Complex], Run]


def merit(problem: Problem, limits: Limits, X: Complex) -> Real:
    """The objective, or -inf where a limit is missed."""
    point = problem.at(X)
    return np.where(limits.met(point), point.objective, -np.inf)


def restarts(
    problem: Problem, limits: Limits, climb: Climb, best: Run, count: int, rng: np.random.Generator
) -> Run:
    """Climb `count` more times on every draw, each time from a random neighbour of the best."""
    for _ in range(count):
        new = climb(problem, restart(problem, best.X, rng))
        wins = merit(problem, limits, new.X) > merit(problem, limits, best.X)
        best = best.put(np.flatnonzero(wins), new.take(wins))
    return best


def risky(problem: Problem, point: Point) -> np.ndarray:
    """Whether some user is worth nearly as much gone as served.

    With C = (I + GᴴG)⁻¹, a linear receiver gives column j of G the rate -log Cⱼⱼ, which rises by
    -log(1 - |Cⱼₖ|²/CⱼⱼCₖₖ) when column k leaves. Each target is one more column, a strong one, and
    a neper of its gain is worth its share of tr F⁻¹. A user who is not served has no worth.

    In a crowd no one user may matter that much, so what user k loses to all the other columns,
    log Cₖₖ(1 + ‖gₖ‖²), is weighed too.
    """
    a = problem.sensing.steering
    (draws, n, users), targets = problem.H.shape, a.shape[1]
    G = np.zeros((draws, n, users + targets), complex)
    G[..., :users] = problem.H * users**-0.5
    problem.budget.add(G[..., users:], 10 * a)
    C = np.abs(regularised_inverse(gram := G.conj().mT @ G))
    loss = point.price * np.log((C * (1 + gram.real)).diagonal(0, 1, 2)[:, :users] + 1e-300)
    root = C.diagonal(0, 1, 2) ** -0.5
    overlap = (C * root[:, None] * root[..., None]) ** 2 * (1 - np.eye(users + targets))
    rise = -np.log1p(-np.minimum(overlap[:, :users], 1 - 1e-15))
    gain = np.vecdot(rise[..., :users], point.price[:, None])
    gain += rise[..., users:].sum(axis=2) * inner(point.Y, point.Q @ point.Y)[:, 0] / targets
    # Users who barely meet cannot compete, even if they are not served.
    worth = np.maximum(point.price * np.log1p(point.xi), 2e-3 * point.scale[:, None])
    return ((gain > GAIN * worth) | (loss > LOSS * worth)).any(axis=1)


def _moves(problem: Problem, xi: Real) -> np.ndarray:
    """Sets of users (draws, moves, K) with one changed; then swaps; then other pairs."""
    on, users = served(xi), xi.shape[1]
    strength = np.linalg.norm(problem.H, axis=1) + 1e-100
    U = problem.H / strength[:, None]
    alike = np.abs(U.conj().mT @ U)
    pair = np.where(
        on[:, None] != on[..., None], 1 + alike, np.where(on[:, None], alike, 1 - alike)
    )
    promise = np.triu(pair / 2) - np.tri(users)
    single = np.where(on, 1 / (1 + xi), strength / strength.max(axis=1, keepdims=True))
    promise[:, np.arange(users), np.arange(users)] = 1 + single
    count = min(MOVES, users * (users + 1) // 2)
    pairs = np.argsort(-promise.reshape(len(on), -1), axis=1, kind="stable")[:, :count]
    one = np.eye(users, dtype=bool)
    sets = on[:, None] ^ (one[pairs // users] | one[pairs % users])
    return np.where(sets.any(axis=2, keepdims=True), sets, on[:, None])


def _best_starts(problem: Problem, sets: np.ndarray, lamps: Complex, count: int) -> Complex:
    """Of the starts that `blend` makes for each draw, the `count` highest: (draws, count, ...)."""
    draws, choices, _ = sets.shape
    noise = 0.01 * generic(problem.H.shape[1], problem.streams)

    def make(draw: np.ndarray, choice: np.ndarray) -> tuple[Complex, Real]:
        here = problem.take(draw)
        X = blend(here, sets[draw, choice].astype(float), noise, lamps[choice])
        return X, here.at(X).objective

    parts = min(draws * choices * noise.size // CHUNK_ENTRIES + 1, draws * choices)
    chunks = np.array_split(np.arange(draws * choices), parts)
    values = np.concatenate([make(*np.divmod(rows, choices))[1] for rows in chunks])
    top = np.argsort(-values.reshape(draws, choices), axis=1, kind="stable")[:, :count]
    X = make(np.repeat(np.arange(draws), top.shape[1]), top.ravel())[0]
    return X.reshape(*top.shape, *X.shape[1:])


def neighbours(problem: Problem, X: Complex) -> Complex:
    """Promising starts near X: with other users served, and with other beams on the targets."""
    xi, shape = problem.at(X).xi, (problem.sensing.steering.shape[1], problem.streams)
    sets = _moves(problem, xi)
    lit_or_not = np.repeat([np.ones(shape), np.zeros(shape)], sets.shape[1], axis=0)
    # Mostly one beam at each target: every beam in turn for the first, and any for the others.
    count = min(LAMPS, max(shape[0] * shape[1], CLIMBS[1]))
    lamps = generic(count * shape[0], shape[1]).reshape(count, *shape) ** 3
    lamps /= np.abs(lamps).max(axis=2, keepdims=True)
    lamps[:, 0] = 0.1 * lamps[:, 0] + np.eye(shape[1])[np.arange(count) % shape[1]]
    same = np.repeat(served(xi)[:, None], count, axis=1)
    return np.hstack(
        [
            _best_starts(problem, np.hstack([sets, sets]), lit_or_not, CLIMBS[0]),
            _best_starts(problem, same, lamps, CLIMBS[1]),
        ]
    )


def search(problem: Problem, limits: Limits, climb: Climb, best: Run, doubtful: np.ndarray) -> Run:
    """On the `doubtful` draws, move to the best neighbouring optimum for as long as that gains."""
    go = np.flatnonzero(doubtful)
    for _ in range(ROUNDS):
        if not len(go):
            break
        here, old = problem.take(go), best.take(go)
        X = neighbours(Priced.after(here, limits, old), old.X)
        draws, width = X.shape[:2]
        many = here.take(np.repeat(np.arange(draws), width))
        new = climb(many, X.reshape(-1, *X.shape[2:]))
        values = merit(many, limits, new.X).reshape(draws, width)
        wins = values.max(axis=1) > merit(here, limits, old.X) + 1e-5 * here.at(old.X).scale
        go = go[wins]
        best = best.put(go, new.take((np.arange(draws) * width + values.argmax(axis=1))[wins]))
    return best
