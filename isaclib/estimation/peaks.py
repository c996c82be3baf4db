"""The search for the likelihood's highest peak, and the tests of what it found."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from .._types import TINY, Real
from .geometry import distances, vectors
from .likelihood import Fit, Likelihood

RESTARTS = 24  # at most, for a fit that leaves more than the noise
RIVALS = 16  # other peaks that are climbed, for each target
# In units of the noise power: the energy that noise alone all but never gives a peak, and the lead
# that makes one peak e⁶ = 400 times as likely as another.
STRONG, LEAD = 30, 6
# Standard deviations that noise exceeds once in a thousand trials, and once in a billion.
SUSPECT, CERTAIN = 3.09, 6.0


def search(echo: Likelihood, true: Real | None) -> tuple[Fit, list[np.ndarray]]:
    """Return the best fits, and which are poor, have an equal rival or image, or are unconverged.

    The `true` angles, if they are given, serve only to choose between mirror images.
    """
    every, targets = np.arange(len(echo.Y)), len(echo.scenario.targets)
    angles = np.empty((len(every), len(echo.grid.angles), 0))
    for _ in range(targets):
        best = _add_one(echo, every, angles)
        angles = best.angles
    if targets > 1:
        _relocate(echo, every, best)
        _restart(echo, best)
    tied, mirrored = _rivals(echo, best), _images(echo, best, true)
    left = (echo.total - best.energy - 1e-10 * echo.total) / echo.scenario.sensing_noise
    poor = (_excess(echo, best) > CERTAIN) | (left > 4 * echo.samples + STRONG)
    return best, [poor, tied, mirrored, ~best.converged & ~poor]


def _add_one(echo: Likelihood, i: np.ndarray, others: Real, steps: int | None = None) -> Fit:
    peak = echo.grid.angles.T[echo.scan(i, others)[0].argmax(axis=1)]
    return echo.climb(i, np.dstack([others, peak]), steps)


def _keep(best: Fit, rows: np.ndarray, new: Fit, lead: Real) -> np.ndarray:
    """Overwrite those `rows` of `best` that `new` beats by more than `lead`, and say which."""
    wins = new.energy > best.energy[rows] + lead
    for old, value in zip(best, new, strict=True):
        old[rows[wins]] = value[wins]
    return wins


def _relocate(echo: Likelihood, i: np.ndarray, best: Fit, rounds: int = 10) -> None:
    """Take each target out and look for it again, until none moves."""
    rows = np.arange(len(i))
    for _ in range(rounds):
        moved, lead = np.zeros(len(rows), bool), 0.01 * _noise(echo)[0][i[rows]]
        for _ in range(best.angles.shape[2]):  # the first is taken out, and comes back as the last
            new = _add_one(echo, i[rows], best.angles[rows, :, 1:], 20)
            for field in (best.angles, best.alpha):
                field[rows] = np.roll(field[rows], -1, axis=-1)
            moved |= _keep(best, rows, new, lead)
        if not (rows := rows[moved]).size:
            break
    if (rows := np.flatnonzero(~best.converged)).size:
        _keep(best, rows, echo.climb(i[rows], best.angles[rows]), np.array(-np.inf))


def _restart(echo: Likelihood, best: Fit) -> None:
    """Start afresh, with the targets strewn evenly, where a fit leaves more than the noise.

    A trial stops once it fits, or has come back to its best peak four times. All trials get the
    same starts, so none depends on its batch.
    """
    grid, targets = echo.grid.angles[:, echo.grid.visible.ravel()], best.angles.shape[2]
    returns, rng = np.zeros(len(echo.Y), int), np.random.default_rng(0)
    for _ in range(RESTARTS):
        if not (i := np.flatnonzero((_excess(echo, best) > SUSPECT) & (returns < 4))).size:
            break
        places = (np.arange(targets) + rng.random(targets)) / targets * grid.shape[1]
        new = echo.climb(i, np.tile(grid[:, places.astype(int)], (len(i), 1, 1)), 20)
        _relocate(echo, i, new, rounds=2)
        noise = _noise(echo)[0][i]
        returns[i] += np.abs(new.energy - best.energy[i]) < noise
        returns[i[_keep(best, i, new, noise)]] = 0


def _rivals(echo: Likelihood, best: Fit) -> np.ndarray:
    """Climb the other high peaks of each strong target. Take a higher one; report an equal one.

    The grid can rank two peaks wrongly, since it misses their tops by up to a third.
    """
    every, grid, noise = np.arange(len(echo.Y)), echo.grid, _noise(echo)[0]
    tied, i = np.zeros(len(every), bool), np.flatnonzero(best.energy > STRONG * noise)
    for m in range(best.angles.shape[2] if i.size else 0):
        scan, others = echo.scan(i, np.delete(best.angles[i], m, axis=2))
        own, maps = best.energy[i] - others, scan.reshape(-1, *grid.visible.shape)
        high = np.where(own > STRONG * noise[i], 0.6 * (own - LEAD * noise[i]), np.inf)
        rows, points = np.nonzero(scan > high[:, None])
        around = sliding_window_view(np.pad(maps, [(0, 0), (1, 1), (1, 1)]), (3, 3), axis=(1, 2))
        tops = scan[rows, points] == around[rows, *np.divmod(points, maps.shape[2])].max((1, 2))
        order = np.lexsort((-scan[rows, points], rows))
        order = order[tops[order]]
        j, peaks = i[rows[order]], grid.angles.T[points[order]]
        apart = _gap(echo, j, best, peaks[:, :, None]) > 2 * grid.step
        j, peaks = j[apart], peaks[apart]
        rank, starts = np.arange(len(j)) - np.searchsorted(j, j), best.angles[j]
        starts[:, :, m] = peaks
        for place in range(min(rank.max(initial=-1) + 1, RIVALS)):
            k = j[rank == place]
            new = echo.climb(k, starts[rank == place])
            lead = (new.energy - best.energy[k]) / noise[k]
            apart = _gap(echo, k, best, new.angles) > grid.step
            tied[k] = (tied[k] | apart) & (np.abs(lead) < LEAD) | tied[k] & (lead < 0)
            _keep(best, k, new, 0.01 * noise[k])
    return tied


def _gap(echo: Likelihood, i: np.ndarray, best: Fit, angles: Real) -> Real:
    """How far the farthest of `angles` is from all the best estimates and their mirror images."""
    own = vectors(best.angles[i])
    known = np.hstack([own, _reflect(own, echo.normal[i])])
    return distances(known, vectors(angles)).min(axis=1).max(axis=1)


def _reflect(u: Real, normal: Real) -> Real:
    return u - 2 * (u @ normal.mT) * normal


def _images(echo: Likelihood, best: Fit, true: Real | None) -> np.ndarray:
    """Climb from each target's mirror image. Take a higher peak; report an equal one.

    Of two equal ones, keep that nearer to the `true` angles or, without them, to the front.
    """
    tied, i = np.zeros(len(echo.Y), bool), np.flatnonzero(echo.normal.any(axis=2))
    wanted = echo.normal[i] if true is None else vectors(true[None])
    lead = LEAD * _noise(echo)[0][i]
    for m in range(best.angles.shape[2] if i.size else 0):
        starts, own = best.angles[i], vectors(best.angles[i])
        image = _reflect(own, echo.normal[i])
        x, y, z = image[:, m].T
        starts[:, :, m] = np.c_[np.arctan2(y, x), np.arccos(z.clip(-1, 1))][:, : starts.shape[1]]
        new = echo.climb(i, starts)
        tied[i] |= np.abs(new.energy - best.energy[i]) < lead
        here, there = (distances(u, wanted)[:, m].min(axis=1) for u in (own, image))
        _keep(best, i, new, np.where(there < here, -lead, lead))
    return tied


def _noise(echo: Likelihood) -> tuple[Real, Real]:
    """The noise power, measured where no target can reach, and on how many samples.

    Where there are too few of those, it is the scenario's. Rounding counts as noise.
    """
    spare = echo.samples - echo.kept
    measured = (echo.total - echo.inside) / np.maximum(spare, 1)
    power = np.where(spare >= 30, measured, echo.scenario.sensing_noise)
    return np.maximum(power, 1e-11 * echo.total + TINY), np.where(spare >= 30, spare, 1e6)


def _excess(echo: Likelihood, best: Fit) -> Real:
    """By how many standard deviations the fit leaves more than noise does: Fisher's F-test.

    The cube root of a mean of n noise powers is nearly Gaussian, of mean 1 − v and variance
    v = 1/9n. With few samples that errs towards silence.
    """
    power, spare = _noise(echo)
    free = np.maximum(echo.kept - len(echo.scenario.parameters) / 2, 1)
    root, v, w = np.cbrt((echo.inside - best.energy) / (free * power)), 1 / 9 / free, 1 / 9 / spare
    return (root * (1 - w) - (1 - v)) / np.sqrt(v + root**2 * w)
