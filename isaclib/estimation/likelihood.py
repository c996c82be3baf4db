"""The energy that targets in given directions explain: on a grid, and by climbing to a peak.

The echo is Y = Σₘ αₘ aₘbₘᴴ + noise, with a = a_r and b = Xᴴa_t. For given angles the best α is a
linear least-squares fit, so the search is over angles alone. These have the shape
(trials, azimuth | zenith, targets), without zeniths if none are sought.
"""

from typing import NamedTuple

import numpy as np

from .._types import TINY, Complex, Real
from ..scenario import Scenario
from .geometry import Grid, directions, mirror, offsets

MAX_STEPS = 500


class Fit(NamedTuple):
    """Peaks of the likelihood, one a trial."""

    angles: Real
    alpha: Complex
    energy: Real
    converged: np.ndarray


class Likelihood:
    """Echoes Y of blocks X, kept only along the rows of X. The rest of Y shows the noise.

    Methods take the indices `i` of the trials to work on, which may repeat.
    """

    def __init__(self, scenario: Scenario, grid: Grid, Y: Complex, X: Complex) -> None:
        self.scenario, self.grid, self.samples = scenario, grid, Y[0].size
        X = X[:1] if (X == X[0]).all() else X
        V, rank = row_space(X)
        Z, X = Y @ V, X @ V
        self.Y, self.X = Z, np.broadcast_to(X, (len(Y), *X.shape[1:]))
        self.total = np.vecdot(Y, Y).real.sum(axis=1)
        self.inside = np.vecdot(Z, Z).real.sum(axis=1)
        self.kept = np.broadcast_to(rank * scenario.rx.size, len(Y))  # samples of Y in Z
        # Without depth, the grid itself keeps to the front.
        normals = grid.round * np.array([mirror(offsets(scenario, r)) for r in (1, 2)])
        self.normal = np.broadcast_to(normals[np.minimum(rank, 2) - 1, None], (len(Y), 1, 3))
        self.match, norm = np.zeros((len(Y), grid.visible.size), complex), np.zeros(1)
        for c in range(0, X.shape[2], 8):
            heard, sent = grid.correlate(Z[:, :, c : c + 8], X[:, :, c : c + 8])
            self.match += _dot(heard, sent)
            norm = norm + _dot(sent, sent).real
        norm = norm * (1 if scenario.rx.unit_norm else scenario.rx.size)
        self.norm = np.broadcast_to(norm, self.match.shape)

    def scan(self, i: np.ndarray, others: Real) -> tuple[Real, Real]:
        """The energy that one more target adds in each direction, and that of the `others`."""
        z, n, energy = self.match[i], self.norm[i], np.zeros(len(i))
        floor = 1e-9 * n.max(axis=1, keepdims=True)  # for nulls, and directions already taken
        if others.size:  # keep only the part of each candidate that the others cannot imitate
            A, B = (factor[0] for factor in self._factors(i, others))
            heard, sent = self.grid.correlate(A, self.X[i] @ B)
            cross, own = heard * sent.conj(), _dot(A, self.Y[i] @ B)[:, :, None]
            inverse = _solve(_gram(A, B), np.eye(A.shape[2]))
            fit = inverse @ cross
            z, n = z - _dot(fit, own), n - _dot(fit, cross).real
            energy = _dot(own, inverse @ own).real[:, 0]
        return np.abs(z) ** 2 / np.maximum(n, floor) * self.grid.visible.ravel(), energy

    def climb(self, i: np.ndarray, angles: Real, steps: int | None = None) -> Fit:
        """Take Gauss–Newton steps from `angles` to the nearest peak."""
        side = np.inf if self.grid.round else np.pi / 2
        low, high = np.array([[-side, 0], [side, np.pi]])[:, : angles.shape[1], None]
        angles, total, length = angles.copy(), self.total[i], np.ones(len(i))
        alpha, energy, step, gain = state = self.fit(i, angles)
        for left in range(steps or MAX_STEPS, -1, -1):
            # Stop within a hundredth of a standard deviation of the peak, or at rounding.
            going = length * gain > np.abs(5e-5 * (total - energy) / self.samples + 1e-14 * total)
            if not (j := np.flatnonzero(going)).size or not left:
                break
            # Go no further than a lobe is wide: the linear model knows nothing beyond it.
            far = np.abs(step[j]).max(axis=(1, 2)) / (8 * self.grid.step)
            length[j] /= np.maximum(length[j] * far, 1)
            trial = np.clip(angles[j] + length[j, None, None] * step[j], low, high)
            new = self.fit(i[j], trial)
            rise = (new[1] - energy[j]) / (length[j] * gain[j])
            length[j] /= np.clip(2 - rise, 0.5, 10)  # the top of the parabola through what we saw
            for old, value in zip((angles, *state), (trial, *new), strict=True):
                old[j[rise > 0]] = value[rise > 0]
        return Fit(angles, alpha, energy, ~going)

    def fit(self, i: np.ndarray, angles: Real) -> tuple[np.ndarray, ...]:
        """The best α, the energy explained, the Gauss–Newton step in the angles, its promise."""
        _, kinds, M = angles.shape
        (a, *da), (b, *db) = self._factors(i, angles)
        # Columns for each target's abᴴ, then for both terms of its derivatives, which `add` sums.
        A, B = np.dstack([a, *da, *[a] * kinds]), np.dstack([b, *[b] * kinds, *db])
        add = np.eye(M * (1 + kinds))
        add = np.vstack([add, add[M:]])
        gram, z = add.T @ _gram(A, B) @ add, add.T @ _dot(A, self.Y[i] @ B)[:, :, None]
        both = _solve(gram[:, :M, :M], np.dstack([z[:, :M], gram[:, :M, M:]]))
        alpha, schur = both[:, :, :1], gram[:, M:, M:] - gram[:, M:, :M] @ both[:, :, 1:]
        scale = np.tile(alpha, (1, kinds, 1))
        score = (scale.conj() * (z[:, M:] - gram[:, M:, :M] @ alpha)).real
        step = _solve((scale.conj() * schur * scale.mT).real, score)
        energy, gain = (z[:, :M].conj().mT @ alpha).real.ravel(), (score.mT @ step).ravel()
        return alpha[:, :, 0], energy, step.reshape(angles.shape), gain

    def _factors(self, i: np.ndarray, angles: Real) -> tuple[Complex, Complex]:
        """a and b, then their derivatives by each angle: (1 + angles, trials, rows, targets)."""
        where, kinds = directions(angles), angles.shape[1]
        a_r, a_t = (
            np.array([array._steering(*where), *array._derivatives(*where)[:kinds]]).swapaxes(1, 2)
            for array in (self.scenario.rx, self.scenario.tx)
        )
        return a_r, (self.X[i].mT @ a_t.conj()).conj()


def row_space(X: Complex) -> tuple[Complex, np.ndarray]:
    """Orthonormal columns V with X = XVVᴴ, and the rank of each X, past which they are zero.

    Random mixtures of the rows have the same span as all of them, so a few are tried first.
    """
    for size in (8, 64, 0):
        few = 0 < size < min(X.shape[1:])
        mixed = np.random.default_rng(0).normal(size=(size, X.shape[1])) @ X if few else X
        V, values, _ = np.linalg.svd(mixed.conj().mT, full_matrices=False)
        used = values > 1e-12 * values[:, :1]
        rank = used.sum(axis=1)
        if not few or rank.max() < size:
            break
    return (V * used[:, None])[:, :, : rank.max()], rank


def _gram(A: Complex, B: Complex) -> Complex:
    """The inner products of the matrices abᴴ, for each pair of columns a and b."""
    return (A.conj().mT @ A) * (B.conj().mT @ B).conj()


def _dot(A: Complex, B: Complex) -> Complex:
    """The inner product of each column of A with the same column of B."""
    return np.vecdot(A.mT, B.mT)


def _solve(A: np.ndarray, B: np.ndarray) -> np.ndarray:
    """A⁻¹B for A ⪰ 0, with a ridge so that two estimates in one place do not fail their batch."""
    eye = np.eye(A.shape[-1])
    return np.linalg.solve(A + eye * (1e-12 * np.abs(A) + TINY), B)
