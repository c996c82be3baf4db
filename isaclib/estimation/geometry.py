"""Directions: the grid of them that a search scans, their distances, and their mirror images.

Angles have the shape (trials, azimuth | zenith, targets), without zeniths if none are sought.
"""

import numpy as np

from .._types import Complex, Real
from ..scenario import Scenario

GRID_DENSITY = 4  # points along an axis, for each half wavelength of aperture in either array
MAX_GRID_ENTRIES = 2**25  # in the grid's tables of phases, and in one trial's scan
THIN = 0.25  # wavelengths: in arrays any thicker, an echo above the threshold tells the sides apart
EDGE_ON = 0.01  # an entry of a plane's normal below this is an error of mounting, and picks no side


class Grid:
    """Directions as close as the apertures need: in front, or all round if an array has depth.

    For flat arrays it is even in the phase steps along y and z. A steering vector is then a product
    of one factor for each, and those of a large panel are never formed.
    """

    def __init__(self, scenario: Scenario) -> None:
        arrays, planar = (scenario.rx, scenario.tx), scenario.targets[0].zenith is not None
        self.round, targets = any(array.has_depth for array in arrays), len(scenario.targets)
        spans = np.array([np.ptp(array.coordinates, axis=0) for array in arrays])
        if self.round:
            spans = np.linalg.norm(spans[:, : 2 + planar], axis=1)[:, None] * np.ones(3)
        counts = GRID_DENSITY * np.maximum(np.sum(2 * spans[:, 1:] + 1, axis=0), targets)
        self.step = 2 / counts[: 1 + planar].max()
        counts = np.round(counts * ([np.pi, np.pi / 2] if self.round else 1))
        nu, nv = int(counts[0]), int(counts[1]) if planar else 1
        columns = nu * nv if self.round else nu + nv
        if max(columns * sum(a.size for a in arrays), 4 * nu * nv * targets) > MAX_GRID_ENTRIES:
            raise ValueError(
                f"estimate_targets needs a grid of {nu * nv} directions for the apertures of tx "
                f"and rx, and so tables above the limit of {MAX_GRID_ENTRIES} entries: use fewer "
                "antennas or a smaller spacing, and check that positions are in wavelengths"
            )
        u, v = ((2 * np.arange(n) + 1) / n - 1 for n in (nu, nv))
        if self.round:
            azimuth, zenith = np.meshgrid(np.pi * u, np.pi / 2 * (1 + v))
            self.visible = np.ones((nv, nu), bool)
            ups, across = [np.ones((1, a.size)) for a in arrays], (azimuth.ravel(), zenith.ravel())
        else:
            sine = u / np.sqrt(1 - v**2)[:, None]
            self.visible = np.abs(sine) < 1
            azimuth, zenith = np.arcsin(sine.clip(-1, 1)), np.arccos(v)[:, None] + 0 * sine
            ups = [np.exp(2j * np.pi * np.outer(v, a.coordinates[:, 2])) for a in arrays]
            across = np.arcsin(u), np.full(nu, np.pi / 2)
        self.tables = [(up, a._steering(*across)) for up, a in zip(ups, arrays, strict=True)]
        self.angles = np.array([azimuth, zenith][: 1 + planar]).reshape(1 + planar, -1)
        self.entries = nv * max(nu, *(a.size for a in arrays))  # for a column in `correlate`

    def correlate(self, R: Complex, T: Complex) -> tuple[Complex, Complex]:
        """Rᴴa_r and Tᴴa_t in every direction, each (trials, columns, directions)."""
        r, t = (
            ((M.conj().mT[:, :, None] * up).reshape(-1, len(across)) @ across).reshape(
                len(M), M.shape[2], -1
            )
            for M, (up, across) in zip((R, T), self.tables, strict=True)
        )
        return r, t


def directions(angles: Real) -> tuple[Real, Real]:
    """The azimuths and the zeniths, each (trials, targets)."""
    return angles[:, 0], angles[:, 1] if angles.shape[1] > 1 else np.pi / 2 + 0 * angles[:, 0]


def vectors(angles: Real) -> Real:
    """The unit vectors of directions, (trials, targets, 3)."""
    azimuth, zenith = directions(angles)
    sin = np.sin(zenith)
    return np.dstack([sin * np.cos(azimuth), sin * np.sin(azimuth), np.cos(zenith)])


def distances(first: Real, second: Real) -> Real:
    """The chords between two sets of unit vectors, (trials, first's targets, second's targets)."""
    return np.linalg.norm(first[:, :, None] - second[:, None], axis=3)


def offsets(scenario: Scenario, rank: int) -> Real:
    """Where antennas are, from their array's centre, along the axes on which the angles depend.

    The transmit array counts only if the block X has a rank of two or more.
    """
    arrays, planar = (scenario.rx, scenario.tx)[:rank], scenario.targets[0].zenith is not None
    return np.vstack([a.coordinates - a.coordinates.mean(axis=0) for a in arrays])[:, : 2 + planar]


def mirror(points: Real) -> Real:
    """The unit normal, to the front, of a plane that `points` nearly lie in; zero if in none."""
    axes, normal = np.linalg.eigh(points.T @ points).eigenvectors, np.zeros(3)
    thickness, width = np.ptp(points @ axes, axis=0)[:2]
    if thickness < min(THIN, width / 4):
        normal[: len(axes)] = axes[:, 0]
    return normal * np.sign(normal[np.argmax(np.abs(normal) > EDGE_ON)])
