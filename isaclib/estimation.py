"""Simulate the echo of a design, and estimate its targets by maximum likelihood.

The echo is Y = Σₘ αₘ aₘbₘᴴ + noise, with a = a_r and b = Xᴴa_t. For given angles the best α is a
linear least-squares fit, so the search is over angles alone: for those that explain most energy.
"""

import warnings

import numpy as np
from numpy.typing import ArrayLike

from . import _checks as check
from ._checks import Complex, Real, Seed
from .scenario import Scenario

GRID_DENSITY = 4  # grid points along an axis, for each antenna along it in either array
MAX_GRID_ENTRIES = 2**24  # grid points × (Nt + Nr + L), for each target
CHUNK_ENTRIES = 2**21  # the same, times the trials that are searched at once
MAX_STEPS = 500


def simulate_echo(
    scenario: Scenario,
    W: ArrayLike,
    trials: int | None = None,
    rng: Seed = None,
    symbols: str = "orthogonal",
) -> tuple[Complex, Complex]:
    """Return the echo Y (..., Nr, L) and the block X = WS (..., Nt, L) that caused it.

    `trials` adds a first axis of independent repeats. "orthogonal" symbols have SSᴴ = L·I exactly,
    as `fisher_information` assumes. "gaussian" ones are new in each trial and meet that only on
    average: the Fisher matrix of a trial is then `fisher_information(scenario, X / √L)`.
    """
    W, rng = check.matrices("W", W, scenario.tx.size), np.random.default_rng(rng)
    shape = W.shape[:-2] if trials is None else (check.count("trials", trials), *W.shape[:-2])
    streams, L = W.shape[-1], scenario.snapshots

    def gaussian(rows: int, power: float) -> Complex:
        return rng.normal(0, np.sqrt(power / 2), (*shape, rows, 2 * L)).view(complex)

    if symbols not in ("orthogonal", "gaussian"):
        raise ValueError(f"symbols must be 'orthogonal' or 'gaussian', not {symbols!r}")
    if symbols == "orthogonal" and L < streams:
        raise ValueError(
            f"{streams} streams cannot be orthogonal over {L} snapshots: "
            "raise snapshots, or pass symbols='gaussian'"
        )
    fourier = np.exp(2j * np.pi * np.outer(range(streams), range(L)) / L)
    X = W @ (fourier if symbols == "orthogonal" else gaussian(streams, 1.0))
    Y = gaussian(scenario.rx.size, scenario.sensing_noise)
    for t in scenario.targets:
        a_r, a_t = (array.steering(t.azimuth, t.zenith) for array in (scenario.rx, scenario.tx))
        Y += t.reflection * a_r[:, None] * (a_t.conj() @ X)[..., None, :]
    return Y, np.broadcast_to(X, (*shape, *X.shape[-2:]))


def estimate_targets(scenario: Scenario, Y: ArrayLike, X: ArrayLike) -> Real:
    """Estimate `scenario.parameters`, (..., parameters), from echoes Y of the known blocks X.

    Of `scenario` this uses the arrays, the number of targets and whether they have zeniths, which
    all or none must; never where they are. The targets come back in order of azimuth, within ±π/2,
    with zeniths from 0 to π. The search is a grid over all directions, then Gauss–Newton steps. It
    can take the lower of two nearly equal peaks. With several targets it moves one at a time on the
    grid, and so can miss the highest peak.
    """
    Y, X = check.numbers("Y", Y, complex), check.numbers("X", X, complex)
    rows, shape = (scenario.rx.size, scenario.tx.size), Y.shape[:-2]
    fits = Y.size and Y.ndim > 1 and (Y.shape[-2], *X.shape[-2:]) == (*rows, Y.shape[-1])
    if not fits or X.shape[:-2] not in ((), shape):
        raise ValueError(
            f"Y {Y.shape} and X {X.shape} must be (..., {rows[0]}, L) and (..., {rows[1]}, L), "
            "with the same trials or one X for all: X is the block WS, not the beams W"
        )
    if not X.any(axis=(-2, -1)).all():
        raise ValueError("X is zero in some trial: with nothing sent there is nothing to estimate")
    grid, entries = _grid(scenario, X)
    X = np.broadcast_to(X, (*shape, *X.shape[-2:]))
    Y, X = (A.reshape(-1, *A.shape[-2:]) for A in (Y, X))
    size = max(1, CHUNK_ENTRIES // (entries * len(scenario.targets)))
    parts = [
        _search(scenario, Y[i : i + size], X[i : i + size], grid) for i in range(0, len(Y), size)
    ]
    return np.concatenate(parts).reshape(*shape, -1)


def _grid(scenario: Scenario, X: Complex) -> tuple[Real, int]:
    """Directions (angles, points), even in the phase step between antennas, and their cost."""
    tx, rx, planar = scenario.tx, scenario.rx, scenario.targets[0].zenith is not None
    if any((t.zenith is not None) != planar for t in scenario.targets):
        raise ValueError("estimate_targets needs a zenith for all the targets or for none")
    extents = [(tx.ny, rx.ny), (tx.nz, rx.nz)][: 1 + planar]

    def enough(rank: int) -> bool:
        seen = all(n_r > 1 or min(n_t, rank) > 1 for n_t, n_r in extents)
        return seen and 2 * rx.size * rank >= len(scenario.parameters)

    if not enough(1) and not enough(np.linalg.matrix_rank(X).min()):
        raise ValueError(
            "targets are not identifiable from this X: add streams or receive antennas; "
            "a zenith needs a planar array"
        )
    counts = [GRID_DENSITY * sum(extent) for extent in extents]
    entries = int(np.prod(counts)) * (tx.size + rx.size + X.shape[-1])
    if entries > MAX_GRID_ENTRIES:
        raise ValueError(
            f"the search needs {entries} entries a trial, above the limit of {MAX_GRID_ENTRIES}: "
            "use fewer antennas or snapshots"
        )
    cosines = np.array(np.meshgrid(*[(2 * np.arange(n) + 1) / n - 1 for n in counts]))
    u, *v = cosines[:, np.sum(cosines**2, axis=0) < 1]
    zenith = np.arccos(v[0]) if planar else np.pi / 2
    return np.array([np.arcsin(u / np.sin(zenith)), *[zenith] * planar]), entries


def _search(scenario: Scenario, Y: Complex, X: Complex, grid: Real) -> Real:
    """Add the targets one by one. Then take each out and look for it again, until none moves."""
    trials, targets = len(Y), len(scenario.targets)
    a, b = scenario.rx.steering(*grid), X.conj().mT @ scenario.tx.steering(*grid)
    match = _dot(a, Y @ b)
    norm = _dot(a, a).real * _dot(b, b).real
    floor = 1e-9 * norm.max(axis=1, keepdims=True)  # for nulls, and directions already taken

    def add_one(others: Real) -> tuple[Real, Complex, Real]:
        z, n = match, norm
        if others.size:  # keep only the part of each candidate that the others cannot imitate
            A, B = (factor[0] for factor in _factors(scenario, X, others))
            cross = (A.conj().mT @ a) * (B.conj().mT @ b).conj()
            fit = _solve((A.conj().mT @ A) * (B.conj().mT @ B).conj(), cross)
            z = z - _dot(fit, _dot(A, Y @ B)[:, :, None])
            n = n - _dot(fit, cross).real
        peak = grid.T[np.argmax(np.abs(z) ** 2 / np.maximum(n, floor), axis=1)]
        return _refine(scenario, Y, X, np.dstack([others, peak]))

    angles = np.empty((trials, len(grid), 0))
    for _ in range(targets):
        angles, alpha, energy = add_one(angles)
    for _ in range(10 if targets > 1 else 0):
        before = energy.copy()
        for _ in range(targets):  # the first target is taken out, and comes back as the last
            new = add_one(angles[:, :, 1:])
            angles, alpha = np.roll(angles, -1, axis=2), np.roll(alpha, -1, axis=1)
            wins = new[2] > energy * (1 + 1e-6)
            angles[wins], alpha[wins], energy[wins] = (field[wins] for field in new)
        if (energy == before).all():
            break
    table = np.concatenate([angles, alpha.real[:, None], alpha.imag[:, None]], axis=1)
    return np.take_along_axis(table, angles[:, :1].argsort(axis=2), axis=2).reshape(trials, -1)


def _refine(scenario: Scenario, Y: Complex, X: Complex, angles: Real) -> tuple[Real, Complex, Real]:
    """Climb from `angles` (trials, angles, targets). Return them, α and the energy explained."""
    low, high = np.array([[-np.pi / 2, 0], [np.pi / 2, np.pi]])[:, : angles.shape[1], None]
    alpha, energy, step, gain = state = _fit(scenario, Y, X, angles)
    total, length = np.vecdot(Y, Y).real.sum(axis=1), np.ones(len(Y))
    for _ in range(MAX_STEPS):
        # Stop within a hundredth of a standard deviation of the peak, or where rounding hides it.
        enough = 5e-5 * (total - energy) / Y[0].size + 1e-14 * total
        if not (i := np.flatnonzero(length * gain > np.abs(enough))).size:
            break
        trial = np.clip(angles[i] + length[i, None, None] * step[i], low, high)
        new = _fit(scenario, Y[i], X[i], trial)
        rise = (new[1] - energy[i]) / (length[i] * gain[i])
        length[i] /= np.clip(2 - rise, 0.5, 10)  # the top of the parabola through what we saw
        for old, value in zip((angles, *state), (trial, *new), strict=True):
            old[i[rise > 0]] = value[rise > 0]
    else:
        warnings.warn(
            f"{len(i)} trial(s) did not converge: the echo may hold fewer targets than sought",
            RuntimeWarning,
            stacklevel=1,
        )
    return angles, alpha, energy


def _fit(scenario: Scenario, Y: Complex, X: Complex, angles: Real) -> tuple[np.ndarray, ...]:
    """The best α, the energy explained, the Gauss–Newton step in the angles, and its promise."""
    _, kinds, M = angles.shape
    (a, *da), (b, *db) = _factors(scenario, X, angles)
    # Columns for each target's abᴴ, then for both terms of its derivatives, which `add` sums.
    A, B = np.dstack([a, *da, *[a] * kinds]), np.dstack([b, *[b] * kinds, *db])
    add = np.eye(M * (1 + kinds))
    add = np.vstack([add, add[M:]])
    gram = add.T @ ((A.conj().mT @ A) * (B.conj().mT @ B).conj()) @ add
    z = add.T @ _dot(A, Y @ B)[:, :, None]
    alpha = _solve(gram[:, :M, :M], z[:, :M])
    scale = np.tile(alpha, (1, kinds, 1))
    score = (scale.conj() * (z[:, M:] - gram[:, M:, :M] @ alpha)).real
    schur = gram[:, M:, M:] - gram[:, M:, :M] @ _solve(gram[:, :M, :M], gram[:, :M, M:])
    step = _solve((scale.conj() * schur * scale.mT).real, score)
    energy, gain = (z[:, :M].conj().mT @ alpha).real.ravel(), (score.mT @ step).ravel()
    return alpha[:, :, 0], energy, step.reshape(angles.shape), gain


def _factors(scenario: Scenario, X: Complex, angles: Real) -> tuple[Complex, Complex]:
    """a and b, then their derivatives by each angle: (1 + angles, trials, Nr or L, targets)."""
    where = angles.swapaxes(0, 1)
    a_r, a_t = (
        np.array([array.steering(*where), *array.derivatives(*where)[: len(where)]]).swapaxes(1, 2)
        for array in (scenario.rx, scenario.tx)
    )
    return a_r, (X.mT @ a_t.conj()).conj()


def _dot(A: Complex, B: Complex) -> Complex:
    """The inner product of each column of A with the same column of B."""
    return np.vecdot(A.mT, B.mT)


def _solve(A: np.ndarray, B: np.ndarray) -> np.ndarray:
    """A⁻¹B for A ⪰ 0, with a ridge so that two estimates in one place do not fail their batch."""
    eye = np.eye(A.shape[-1])
    return np.linalg.solve(A + eye * (1e-12 * np.abs(A) + 1e-200), B)
