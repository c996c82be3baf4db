"""Antenna arrays, their steering vectors and beampatterns."""

import zlib
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from . import _checks as check
from ._types import Complex, Real


@dataclass(frozen=True, order=True, repr=False)
class Array:
    """Antennas on a grid in the y–z plane, or anywhere. Make one with `ula`, `upa` or `array_at`.

    The antenna at p wavelengths responds to the direction u with exp(j2π p·u), where
    u = (sin zenith cos azimuth, sin zenith sin azimuth, cos zenith). Broadside is along x.

    Parameters
    ----------
    ny, nz : int
        Antennas along y and along z. With `points`, their number and 1.
    unit_norm, centered : bool
        As for `ula`.
    spacing : float or pair of floats
        The grid's steps along y and z, in wavelengths.
    points : array_like, shape (N, 3)
        Positions in wavelengths, in place of the grid.
    """

    ny: int
    nz: int = 1
    unit_norm: bool = False
    centered: bool = True
    spacing: Any = (0.5, 0.5)
    points: Any = ()

    def __post_init__(self) -> None:
        store = partial(object.__setattr__, self)
        store("ny", check.count("ny (antennas along y)", self.ny))
        store("nz", check.count("nz", self.nz))
        check.count("the number of antennas", self.size, most=check.MAX_ANTENNAS)
        for name in ("unit_norm", "centered"):
            store(name, check.flag(name, getattr(self, name), ": give a spacing as spacing="))
        spacing = check.numbers("spacing", self.spacing)
        if spacing.shape not in ((), (2,)) or spacing.min() <= 0:
            raise ValueError("spacing must be a positive number of wavelengths, or a pair (y, z)")
        y, z = np.broadcast_to(spacing, 2).tolist()
        store("spacing", (y, z if self.nz > 1 else 0.5))  # so that equal lines compare equal
        points = check.numbers("positions", self.points)
        if points.size and (points.shape != (self.size, 3) or (self.nz, y) != (1, 0.5)):
            raise ValueError("points take the place of the grid and its spacing: use array_at")
        store("points", tuple(map(tuple, points.tolist())))

    def __repr__(self) -> str:
        if self.points:
            # A checksum, so that different arrays differ in a table that was saved as text.
            call = f"array_at(<{self.size} positions #{zlib.crc32(self.coordinates.tobytes()):08x}>"
        else:
            call = f"upa({self.ny}, {self.nz}" if self.nz > 1 else f"ula({self.ny}"
        call += ", unit_norm=True" * self.unit_norm
        call += f", centered={self.centered}" * (self.centered == bool(self.points))
        spacing = self.spacing if self.nz > 1 else self.spacing[0]
        return call + f", spacing={spacing}" * (self.spacing != (0.5, 0.5)) + ")"

    @property
    def size(self) -> int:
        """The number of antennas, N."""
        return self.ny * self.nz

    @cached_property
    def coordinates(self) -> Real:
        """The (x, y, z) of each antenna in wavelengths, shape (N, 3); on a grid, y runs fastest."""
        z, y = np.divmod(np.arange(self.size, dtype=float), self.ny)
        grid = np.column_stack([0 * y, self.spacing[0] * y, self.spacing[1] * z])
        grid = np.array(self.points) if self.points else grid
        grid = grid - grid.mean(axis=0) if self.centered else grid
        grid.flags.writeable = False
        return grid

    @property
    def positions(self) -> Real:
        """The (y, z) of each antenna in half wavelengths, shape (N, 2)."""
        return 2 * self.coordinates[:, 1:]

    @property
    def has_depth(self) -> bool:
        """Whether the antennas differ in x, which lets them tell front from back."""
        return bool(self.points) and bool(np.ptp(self.coordinates[:, 0]) > 1e-9)

    def steering(self, azimuth: ArrayLike, zenith: ArrayLike | None = None) -> Complex:
        """The response to directions.

        Parameters
        ----------
        azimuth, zenith : array_like
            Radians from broadside and from the z axis, broadcast together. No zenith means π/2.
            The azimuth is within ±π, or ±2π if the array has depth.

        Returns
        -------
        ndarray, shape (N, ...)
            A column for each direction.
        """
        return self._steering(*self._direction(azimuth, zenith))

    def derivatives(
        self, azimuth: ArrayLike, zenith: ArrayLike | None = None
    ) -> tuple[Complex, Complex]:
        """The derivatives of `steering`.

        Parameters
        ----------
        azimuth, zenith : array_like
            As for `steering`.

        Returns
        -------
        by_azimuth, by_zenith : ndarray, shape (N, ...)
            Per radian.
        """
        return self._derivatives(*self._direction(azimuth, zenith))

    def _direction(self, azimuth: ArrayLike, zenith: ArrayLike | None) -> tuple[Real, ...]:
        az = check.radians("azimuth", azimuth, 2 * np.pi if self.has_depth else np.pi)
        zen = check.zenith(np.pi / 2 if zenith is None else zenith)
        try:
            return np.broadcast_arrays(az, zen)
        except ValueError:
            raise ValueError(
                f"azimuth {az.shape} and zenith {zen.shape} do not broadcast: for every pair, pass "
                "azimuth[:, None]"
            ) from None

    def _steering(self, az: Any, zen: Any) -> Complex:
        gain = self.size**-0.5 if self.unit_norm else 1.0
        sin = np.sin(zen)
        return gain * np.exp(self._phase(sin * np.cos(az), sin * np.sin(az), np.cos(zen)))

    def _derivatives(self, az: Any, zen: Any) -> tuple[Complex, Complex]:
        a, sin, cos = self._steering(az, zen), np.sin(zen), np.cos(zen)
        return (
            a * self._phase(-sin * np.sin(az), sin * np.cos(az), 0 * sin),
            a * self._phase(cos * np.cos(az), cos * np.sin(az), -sin),
        )

    def _phase(self, *u: Real) -> Complex:
        x, y, z = map(np.multiply.outer, self.coordinates.T, u)
        return 2j * np.pi * (x + y + z)


def ula(n: int, unit_norm: bool = False, centered: bool = True, *, spacing: float = 0.5) -> Array:
    """A uniform line of antennas along y.

    Parameters
    ----------
    n : int
        The number of antennas.
    unit_norm : bool
        Give the entries of a steering vector modulus 1/√n, and not 1.
    centered : bool
        Put the phase centre in the middle of the array, and not on its first antenna.
    spacing : float
        In wavelengths. Above 0.5, several directions can give one echo, which the CRB cannot see.

    Returns
    -------
    Array

    Examples
    --------
    >>> isac.ula(3, spacing=0.25).coordinates[:, 1]
    array([-0.25,  0.  ,  0.25])
    """
    return Array(n, 1, unit_norm, centered, check.scalar("spacing", spacing))


def upa(
    ny: int, nz: int, unit_norm: bool = False, centered: bool = True, *, spacing: ArrayLike = 0.5
) -> Array:
    """A uniform plane of antennas.

    Parameters
    ----------
    ny, nz : int
        The number of antennas along y and along z. In a steering vector, y runs fastest.
    unit_norm, centered : bool
        As for `ula`.
    spacing : float or pair of floats
        In wavelengths: one for both axes, or (y, z).

    Returns
    -------
    Array
    """
    return Array(ny, nz, unit_norm, centered, spacing)


def array_at(positions: ArrayLike, unit_norm: bool = False) -> Array:
    """Antennas at any positions, with the phase centre at the origin.

    Put the origin inside the array. From far outside, a small turn of the target looks like a
    change in the phase of its reflection, whose bound then swamps tr F⁻¹.

    **Real antennas.** A simulator or a sounder gives a path of d wavelengths the gain
    g = exp(−j2πd). For antennas that stand at `positions`, use `tx=array_at(-positions)` and
    `rx=array_at(positions)`, load the users' gains as h = g*, and send W as it is. The reason: a
    target receives aᵀx from real antennas, the model writes aᴴx, and negating the positions
    conjugates a. Negating a centred `ula` or `upa` only reverses the order of its antennas, so
    there keep `tx` and reverse the antenna axis of H, and of W before sending.

    Parameters
    ----------
    positions : array_like, shape (N, 3)
        The (x, y, z) of each antenna in wavelengths. Broadside is along x.
    unit_norm : bool
        As for `ula`.

    Returns
    -------
    Array

    Examples
    --------
    >>> turn = 2 * np.pi * np.arange(12) / 12
    >>> ring = isac.array_at(np.column_stack([np.cos(turn), np.sin(turn), 0 * turn]))
    >>> ring.steering(np.radians(150)).shape
    (12,)
    """
    points = check.numbers("positions", positions)
    if points.ndim != 2 or points.shape[1] != 3 or not points.size:
        raise ValueError(
            f"positions has shape {points.shape}, not (N, 3): give a row (x, y, z) for each "
            "antenna, in wavelengths"
        )
    return Array(len(points), 1, unit_norm, False, points=points)


def beampattern(
    array: Array, W: ArrayLike, azimuth: ArrayLike, zenith: ArrayLike | None = None
) -> Real:
    """The power ‖aᴴW‖² that beams send each way.

    Parameters
    ----------
    array : Array
        The transmit array, of N antennas.
    W : array_like, shape (..., N, streams)
        The beams.
    azimuth, zenith : array_like
        The directions in radians, as for `Array.steering`.

    Returns
    -------
    ndarray, shape (..., directions)
        Linear, in the unit of the power.
    """
    check.instance("array", array, Array)
    W = check.matrices("W", W, array.size)
    amplitudes = np.tensordot(W, array.steering(azimuth, zenith).conj(), axes=(-2, 0))
    return np.sum(np.abs(amplitudes) ** 2, axis=W.ndim - 2)
