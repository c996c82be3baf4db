"""Models of the users' channels. Column k of H is hₖ, and user k receives hₖᴴx."""

import numpy as np

from . import _checks as check
from ._checks import Complex, Seed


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
