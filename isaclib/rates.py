"""What the users receive, and the classic beams."""

from functools import lru_cache

import numpy as np
from numpy.typing import ArrayLike

from . import _checks as check
from ._checks import Complex, Real


def signal_and_interference(Z: Complex) -> tuple[Real, Real]:
    """Split the power in each row of Z = HᴴW into the user's own stream and all the others."""
    power = (Z * Z.conj()).real
    # A mask, since total minus signal would lose the interference to rounding at high SINR.
    return power.diagonal(0, -2, -1), np.vecdot(power, _off_diagonal(*Z.shape[-2:]))


@lru_cache(maxsize=16)
def _off_diagonal(rows: int, columns: int) -> Real:
    return 1 - np.eye(rows, columns)


def sinr(H: ArrayLike, W: ArrayLike, noise: ArrayLike = 1.0) -> Real:
    """Each user's linear SINR, shape (..., K). Its rate in nats is `np.log1p` of this."""
    H = check.channels(H)
    signal, interference = signal_and_interference(H.conj().mT @ check.beams("W", W, H))
    return signal / (interference + check.noise("noise", noise, H.shape[-1]))


def mrt(H: ArrayLike, power: float) -> Complex:
    """Maximum-ratio beams wₖ ∝ hₖ. Users with a non-zero channel share `power` equally."""
    return _share_equally(check.channels(H), power)


def zf(H: ArrayLike, power: float) -> Complex:
    """Zero-forcing beams of equal power: no user hears another. Needs independent channels."""
    H = _share_equally(check.channels(H), 1.0)
    if (np.linalg.matrix_rank(H) < H.shape[-1]).any():
        raise ValueError(
            "zero forcing needs the columns of H to be independent, with no more users than "
            "antennas and no silent or twin users: use rzf"
        )
    return _share_equally(np.linalg.pinv(H).conj().mT, power)


def rzf(H: ArrayLike, power: float, noise: ArrayLike = 1.0) -> Complex:
    """Regularised zero-forcing beams of equal power, wₖ ∝ (I + (P/K) Σⱼ hⱼhⱼᴴ/σⱼ²)⁻¹hₖ."""
    H = check.channels(H)
    users = H.shape[-1]
    H = H * np.sqrt(check.positive("power", power) / users / check.noise("noise", noise, users))
    return _share_equally(H @ regularised_inverse(H.conj().mT @ H), power)


def regularised_inverse(gram: Complex) -> Complex:
    """(I + gram)⁻¹. With gram = HᴴH, (I + HHᴴ)⁻¹H = H(I + gram)⁻¹ needs no Nt × Nt matrix."""
    identity = np.eye(gram.shape[-1])
    # The factor keeps twin users invertible when their gain is so high that 1 is rounded away.
    return np.linalg.inv(identity + gram * (1 + 1e-14 * identity))


def _share_equally(W: Complex, power: float) -> Complex:
    norms = np.linalg.norm(W, axis=-2, keepdims=True)
    served = np.count_nonzero(norms, axis=-1, keepdims=True)
    if not served.all():
        raise ValueError("H is zero for every user, so there is no direction to send in")
    return W * np.sqrt(check.positive("power", power) / served) / np.where(norms > 0, norms, 1)
