"""What the users receive, and the classic beams."""

from functools import lru_cache

import numpy as np
from numpy.typing import ArrayLike

from . import _checks as check
from ._linalg import eye
from ._types import Complex, Real


def signal_and_interference(Z: Complex) -> tuple[Real, Real]:
    """Split the power in each row of Z = HᴴW into the user's own stream and all the others."""
    power = (Z * Z.conj()).real
    # A mask, since total minus signal would lose the interference to rounding at high SINR.
    return power.diagonal(0, -2, -1), np.vecdot(power, _off_diagonal(*Z.shape[-2:]))


@lru_cache(maxsize=16)
def _off_diagonal(rows: int, columns: int) -> Real:
    return 1 - np.eye(rows, columns)


def sinr(H: ArrayLike, W: ArrayLike, noise: ArrayLike = 1.0) -> Real:
    """Each user's SINR. Its rate in nats is `np.log1p` of this.

    Parameters
    ----------
    H : array_like, shape (..., Nt, K)
        The channels.
    W : array_like, shape (..., Nt, streams)
        The beams, users first. Further columns only interfere.
    noise : float or sequence of K floats
        The users' noise power, linear.

    Returns
    -------
    ndarray, shape (..., K)
        Linear, not in dB.

    Examples
    --------
    >>> isac.sinr(np.eye(2), isac.mrt(np.eye(2), power=8.0))
    array([4., 4.])
    """
    H = check.channels(H)
    signal, interference = signal_and_interference(H.conj().mT @ check.beams("W", W, H))
    return signal / (interference + check.noise("noise", noise, H.shape[-1]))


def mrt(H: ArrayLike, power: float) -> Complex:
    """Maximum-ratio beams wₖ ∝ hₖ. Users with a non-zero channel share `power` equally.

    Parameters
    ----------
    H : array_like, shape (..., Nt, K)
        The channels.
    power : float
        The total power, linear.

    Returns
    -------
    ndarray, shape (..., Nt, K)
    """
    return _share_equally(check.channels(H), power)


def zf(H: ArrayLike, power: float) -> Complex:
    """Zero-forcing beams of equal power: no user hears another.

    Parameters
    ----------
    H : array_like, shape (..., Nt, K)
        The channels, which must be independent to the precision of their type.
    power : float
        The total power, linear.

    Returns
    -------
    ndarray, shape (..., Nt, K)
    """
    given, H = H, _share_equally(check.channels(H), 1.0)
    kind = np.asarray(given).dtype
    rounding = np.finfo(kind if kind.kind in "fc" else float).eps
    tied = np.linalg.matrix_rank(H, rtol=max(4 * rounding, 2.3e-16 * max(H.shape[-2:])))
    if (tied := tied < H.shape[-1]).any():
        raise ValueError(
            f"zero forcing needs the columns of H to be independent{check.where(tied)}, with no "
            "more users than antennas and no silent or twin users: use rzf"
        )
    return _share_equally(np.linalg.pinv(H).conj().mT, power)


def rzf(H: ArrayLike, power: float, noise: ArrayLike = 1.0) -> Complex:
    """Regularised zero-forcing beams of equal power, wₖ ∝ (I + (P/K) Σⱼ hⱼhⱼᴴ/σⱼ²)⁻¹hₖ.

    Parameters
    ----------
    H : array_like, shape (..., Nt, K)
        The channels.
    power : float
        The total power, linear.
    noise : float or sequence of K floats
        The users' noise power, in the same unit.

    Returns
    -------
    ndarray, shape (..., Nt, K)
    """
    H = check.channels(H)
    users = H.shape[-1]
    H = H * np.sqrt(check.positive("power", power) / users / check.noise("noise", noise, users))
    return _share_equally(H @ regularised_inverse(H.conj().mT @ H), power)


def regularised_inverse(gram: Complex) -> Complex:
    """(I + gram)⁻¹. With gram = HᴴH, (I + HHᴴ)⁻¹H = H(I + gram)⁻¹ needs no Nt × Nt matrix."""
    identity = eye(gram.shape[-1])
    # The factor keeps twin users invertible when their gain is so high that 1 is rounded away.
    return np.linalg.inv(identity + gram * (1 + 1e-14 * identity))


def _share_equally(W: Complex, power: float) -> Complex:
    norms = np.linalg.norm(W, axis=-2, keepdims=True)
    served = np.count_nonzero(norms, axis=-1, keepdims=True)
    if not served.all():
        where = check.where(served[..., 0, 0] == 0)
        raise ValueError(f"H is zero for every user{where}, so there is no direction to send in")
    return W * np.sqrt(check.positive("power", power) / served) / np.where(norms > 0, norms, 1)
