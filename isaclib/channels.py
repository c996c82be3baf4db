"""Models of the users' channels. Column k of H is hₖ, and user k receives hₖᴴx."""

import math
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from . import _checks as check
from ._types import Complex, Seed
from .arrays import Array, ula
from .ofdm import OFDM

MAX_ENTRIES = 2**33  # complex numbers that one call may make, which are 128 GiB
PATHS = 32  # to each user in `multipath`: enough to fill an exponential profile smoothly


def require_room(what: str, entries: int, cure: str) -> None:
    """Refuse to make more random numbers than a workstation holds."""
    if entries > MAX_ENTRIES:
        raise ValueError(
            f"{what} would take {entries // 2**26} GiB, above the limit of "
            f"{MAX_ENTRIES // 2**26} GiB: {cure}"
        )


def _shape(antennas: int, users: int, draws: int | None, *bands: int) -> tuple[int, ...]:
    shape = (
        *(() if draws is None else (check.count("draws", draws),)),
        *bands,
        check.count("antennas", antennas, most=check.MAX_ANTENNAS),
        check.count("users", users, most=check.MAX_USERS),
    )
    cure = "ask for fewer draws, or let sweep make them a chunk at a time"
    require_room(f"channels of shape {shape}", math.prod(shape), cure)
    return shape


def rayleigh(antennas: int, users: int, draws: int | None = None, rng: Seed = None) -> Complex:
    """Independent CN(0, 1) channels.

    Parameters
    ----------
    antennas, users : int
        Nt and K.
    draws : int, optional
        Adds a first axis. The result may have 2³³ entries, which is 128 GiB.
    rng : int or Generator, optional
        The seed. With one seed, fewer draws are the first of more draws.

    Returns
    -------
    ndarray, shape (draws, Nt, K) or (Nt, K)

    Examples
    --------
    >>> isac.rayleigh(16, 4, draws=100, rng=0).shape
    (100, 16, 4)
    """
    shape = _shape(antennas, users, draws)
    parts = np.random.default_rng(rng).normal(scale=0.5**0.5, size=(*shape, 2))
    return parts.view(complex)[..., 0]


def line_of_sight(
    antennas: int,
    users: int,
    draws: int | None = None,
    rng: Seed = None,
    *,
    azimuth: ArrayLike | None = None,
    spread: float = 0.0,
    zenith: ArrayLike | None = None,
    array: Array | None = None,
) -> Complex:
    """Channels of one ray each: a steering vector of unit-modulus entries, with a random phase.

    For `sweep`, fix the keywords first: `functools.partial(line_of_sight, azimuth=0, spread=0.1)`.

    Parameters
    ----------
    antennas, users, draws, rng
        As for `rayleigh`. The mean gain is 1 here too.
    azimuth : float or array_like of shape (K,), optional
        Radians from broadside; beyond ±π/2 it needs an array with depth in x. By default users
        stand anywhere in front of the array, or all round one with depth.
    spread : float
        Users stand uniformly within this many radians of `azimuth`.
    zenith : float or array_like of shape (K,), optional
        Radians from the z axis; π/2 by default.
    array : Array, optional
        A half-wavelength line by default. `sweep` passes the scenario's `tx`.

    Returns
    -------
    ndarray, shape (draws, Nt, K) or (Nt, K)
    """
    _shape(antennas, users, draws)
    array = ula(antennas) if array is None else array
    if not isinstance(array, Array) or array.size != antennas:
        raise ValueError(f"array must come from ula, upa or array_at, and have {antennas} antennas")
    side = np.pi if array.has_depth else np.pi / 2
    width = check.radians("spread", check.nonnegative("spread", spread), side)
    if azimuth is None:
        if width:
            raise ValueError("spread needs the azimuth that the users are spread around")
        azimuth, width = 0.0, np.array(side)
    for name, value in (("azimuth", azimuth), ("zenith", zenith)):
        if value is not None and check.numbers(name, value).shape not in ((), (users,)):
            raise ValueError(f"{name} must be one angle, or one for each of the {users} users")
    azimuth = check.radians("azimuth", azimuth, np.pi)
    if (farthest := np.abs(azimuth).max()) > side * (1 + 1e-6):
        raise ValueError(
            f"an azimuth of {farthest:g} radians, or {np.degrees(farthest):.4g}°, is behind the "
            "array, which a flat one cannot tell from the front: keep within ±π/2, or pass an "
            "array= with depth in x"
        )
    zenith = check.zenith(np.pi / 2 if zenith is None else zenith)
    offset, phase = np.angle(np.moveaxis(rayleigh(2, users, draws, rng), -2, 0))  # both uniform
    angles = np.broadcast_arrays(azimuth + width * offset / np.pi, zenith)
    rays = replace(array, unit_norm=False)._steering(*angles)
    return np.moveaxis(rays * np.exp(1j * phase), 0, -2)


def rician(
    antennas: int,
    users: int,
    draws: int | None = None,
    rng: Seed = None,
    *,
    k_factor: float = 10.0,
    array: Array | None = None,
    **geometry: Any,
) -> Complex:
    """A direct ray with Rayleigh scattering around it.

    Parameters
    ----------
    antennas, users, draws, rng
        As for `rayleigh`. The mean gain is 1 here too.
    k_factor : float
        The power of the ray over that of the scattering: linear, not dB.
    array, **geometry
        The keywords of `line_of_sight`.

    Returns
    -------
    ndarray, shape (draws, Nt, K) or (Nt, K)
    """
    k = check.nonnegative("k_factor (linear, not dB)", k_factor)
    first, second = np.random.default_rng(rng).integers(2**63, size=2).tolist()
    direct = line_of_sight(antennas, users, draws, first, array=array, **geometry)
    return (k**0.5 * direct + rayleigh(antennas, users, draws, second)) / (1 + k) ** 0.5


def multipath(
    antennas: int,
    users: int,
    draws: int | None = None,
    rng: Seed = None,
    *,
    ofdm: OFDM,
    bands: int,
    delay_spread: float,
) -> Complex:
    """Rayleigh channels that change with frequency, since their paths differ in delay.

    Each user has 32 paths with independent Rayleigh gains, whose power falls exponentially with
    the delay. Each band gets the channel at its centre. Two that are Δf apart have the correlation
    E[h(f) h(f + Δf)*] = 1 / (1 + j2π Δf · delay_spread).

    For `sweep`, fix two keywords: `functools.partial(multipath, bands=12, delay_spread=1e-7)`.

    Parameters
    ----------
    antennas, users, draws, rng
        As for `rayleigh`. Each entry is CN(0, 1) here too.
    ofdm : OFDM
        The carrier. `sweep` passes the scenario's.
    bands : int
        It divides the number of subcarriers. One seed gives the same paths for any number.
    delay_spread : float
        The standard deviation of the delays in seconds, at most 1/spacing. Zero is a flat channel.

    Returns
    -------
    ndarray, shape (draws, bands, Nt, K) or (bands, Nt, K)

    Examples
    --------
    >>> ofdm = isac.OFDM(3.5e9, 30e3, 3276)
    >>> isac.multipath(16, 4, rng=0, ofdm=ofdm, bands=273, delay_spread=100e-9).shape
    (273, 16, 4)
    """
    check.instance("ofdm", ofdm, OFDM)
    if ofdm.subcarriers % check.count("bands", bands):
        raise ValueError(f"bands is {bands}, but must divide the {ofdm.subcarriers} subcarriers")
    if (spread := check.nonnegative("delay_spread", delay_spread)) > 1 / ofdm.spacing:
        raise ValueError(
            f"delay_spread is {spread:g} s, longer than a whole symbol of {1 / ofdm.spacing:.3g} "
            "s: give it in seconds, as in 100e-9 for 100 nanoseconds"
        )
    H, rng = (
        np.empty(_shape(antennas, users, draws, int(bands)), complex),
        np.random.default_rng(rng),
    )
    centres = ofdm.frequencies.reshape(bands, -1).mean(axis=1)
    for draw in H.reshape(-1, *H.shape[-3:]):
        gains = rayleigh(antennas, users, PATHS, rng).T / np.sqrt(PATHS)
        # One path falls anywhere in each of the slices that hold equal shares of the power.
        shares = (np.arange(1, PATHS + 1) - rng.random((users, PATHS))) / PATHS
        delays = -spread * np.log(shares)
        # A delay turns the gain g by exp(−j2πfτ), and h is its conjugate.
        draw[:] = (gains @ np.exp(2j * np.pi * delays[:, :, None] * centres)).T
    return H
