"""Models of the users' channels. Column k of H is hₖ, and user k receives hₖᴴx."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from . import _checks as check
from ._checks import Complex, Seed
from .arrays import Array, ula


def rayleigh(antennas: int, users: int, draws: int | None = None, rng: Seed = None) -> Complex:
    """Independent CN(0, 1) channels, shape (draws, antennas, users), or one without `draws`.

    With one seed, fewer draws are the first of more draws.
    """
    shape = (
        *(() if draws is None else (check.count("draws", draws),)),
        check.count("antennas", antennas, most=check.MAX_ANTENNAS),
        check.count("users", users, most=check.MAX_USERS),
    )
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

    Users stand uniformly within `spread` of `azimuth`, which is one angle or one a user, or
    anywhere in front of the array if it is None. `array` is a line unless given; `zenith` is for a
    planar one. Shapes, seeds and the mean gain of 1 are those of `rayleigh`. For `sweep`, fix the
    keywords first: `channels=functools.partial(line_of_sight, azimuth=0.0, spread=0.1)`.
    """
    array = ula(check.count("antennas", antennas)) if array is None else array
    if not isinstance(array, Array) or array.size != antennas:
        raise ValueError(f"array must come from ula or upa and have {antennas} antennas")
    width = check.radians("spread", check.nonnegative("spread", spread), np.pi / 2)
    if azimuth is None:
        if width:
            raise ValueError("spread needs the azimuth that the users are spread around")
        azimuth, width = 0.0, np.array(np.pi / 2)
    offset, phase = np.angle(np.moveaxis(rayleigh(2, users, draws, rng), -2, 0))  # both uniform
    for name, value in (("azimuth", azimuth), ("zenith", zenith)):
        if value is not None and check.numbers(name, value).shape not in ((), (users,)):
            raise ValueError(f"{name} must be one angle, or one for each of the {users} users")
    angles = check.radians("azimuth", azimuth, np.pi / 2) + width * offset / np.pi
    rays = Array(array.ny, array.nz, False, array.centered).steering(angles, zenith)
    return np.moveaxis(rays * np.exp(1j * phase), 0, -2)


def rician(
    antennas: int,
    users: int,
    draws: int | None = None,
    rng: Seed = None,
    *,
    k_factor: float = 10.0,
    **geometry: Any,
) -> Complex:
    """A direct ray with `k_factor` times the power of the Rayleigh scattering around it.

    `k_factor` is linear, not dB. The mean gain is 1. `geometry` is the keywords of `line_of_sight`.
    """
    k = check.nonnegative("k_factor (linear, not dB)", k_factor)
    first, second = np.random.default_rng(rng).integers(2**63, size=2).tolist()
    direct = line_of_sight(antennas, users, draws, first, **geometry)
    return (k**0.5 * direct + rayleigh(antennas, users, draws, second)) / (1 + k) ** 0.5
