"""Antenna arrays, their steering vectors and beampatterns."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from . import _checks as check
from ._checks import Complex, Real


@dataclass(frozen=True)
class Array:
    """A grid of `ny` by `nz` antennas in the y–z plane, half a wavelength apart.

    Make one with `ula` or `upa`.
    """

    ny: int
    nz: int = 1
    unit_norm: bool = False
    centered: bool = True

    def __post_init__(self) -> None:
        size = check.count("ny (antennas along y)", self.ny) * check.count("nz", self.nz)
        check.count("the number of antennas", size, most=check.MAX_ANTENNAS)

    @property
    def size(self) -> int:
        """The number of antennas."""
        return self.ny * self.nz

    @property
    def positions(self) -> Real:
        """The (y, z) of each antenna in half wavelengths, shape (N, 2); y runs fastest."""
        z, y = np.divmod(np.arange(self.size, dtype=float), self.ny)
        grid = np.column_stack([y, z])
        return grid - grid.mean(axis=0) if self.centered else grid

    def steering(self, azimuth: ArrayLike, zenith: ArrayLike | None = None) -> Complex:
        """The response to a direction, shape (N,); several directions give a column each."""
        az, zen = _direction(azimuth, zenith)
        gain = self.size**-0.5 if self.unit_norm else 1.0
        return gain * np.exp(self._phase(np.sin(zen) * np.sin(az), np.cos(zen)))

    def derivatives(
        self, azimuth: ArrayLike, zenith: ArrayLike | None = None
    ) -> tuple[Complex, Complex]:
        """The derivatives of `steering` with respect to azimuth and to zenith."""
        az, zen = _direction(azimuth, zenith)
        a = self.steering(az, zen)
        return (
            a * self._phase(np.sin(zen) * np.cos(az), np.zeros_like(zen)),
            a * self._phase(np.cos(zen) * np.sin(az), -np.sin(zen)),
        )

    def _phase(self, along_y: Real, along_z: Real) -> Complex:
        y, z = self.positions.T
        return 1j * np.pi * (np.multiply.outer(y, along_y) + np.multiply.outer(z, along_z))


def _direction(azimuth: ArrayLike, zenith: ArrayLike | None) -> tuple[Real, ...]:
    return np.broadcast_arrays(
        check.radians("azimuth", azimuth, np.pi),
        check.radians("zenith", np.pi / 2 if zenith is None else zenith, np.pi),
    )


def ula(n: int, unit_norm: bool = False, centered: bool = True) -> Array:
    """A uniform line of `n` antennas along y.

    Entries of a steering vector have modulus 1, or 1/√n with `unit_norm`. The phase centre is the
    middle of the array, or its first antenna with `centered=False`.
    """
    return Array(n, 1, unit_norm, centered)


def upa(ny: int, nz: int, unit_norm: bool = False, centered: bool = True) -> Array:
    """A uniform plane of `ny` by `nz` antennas, with the options of `ula`."""
    return Array(ny, nz, unit_norm, centered)


def beampattern(
    array: Array, W: ArrayLike, azimuth: ArrayLike, zenith: ArrayLike | None = None
) -> Real:
    """The power ‖aᴴW‖² that beams (..., N, streams) send each way, shape (..., directions)."""
    check.instance("array", array, Array)
    W = check.matrices("W", W, array.size)
    amplitudes = np.tensordot(W, array.steering(azimuth, zenith).conj(), axes=(-2, 0))
    return np.sum(np.abs(amplitudes) ** 2, axis=W.ndim - 2)
