"""Functions of Hermitian matrices that NumPy lacks."""

from functools import lru_cache

import numpy as np

from ._types import TINY, Complex, Real


@lru_cache(maxsize=32)
def eye(n: int) -> np.ndarray:
    """The identity, made once: on one draw, making it costs as much as using it."""
    return np.broadcast_to(np.eye(n), (n, n))  # which is read-only


def root(A: np.ndarray, power: float = 0.5) -> np.ndarray:
    """A power of Hermitian matrices, whose eigenvalues are first raised to the rounding level."""
    values, U = np.linalg.eigh(A)
    values = np.maximum(values, 1e-16 * np.abs(values[..., -1:]) + TINY)
    return U * values[..., None, :] ** power @ U.conj().mT


def top_eigenvalues(M: Complex, G: Complex) -> Real:
    """For each column g of G, a bound from above on the eigenvalues of M + ggᴴ, tight to rounding.

    One decomposition of M serves all. The largest eigenvalue is the λ above those of M at which
    s = gᴴ(λI - M)⁻¹g is 1. Newton's method on 1/s nears it from below, starting where one term of
    s is 1 by itself. Wherever it stops, ggᴴ ⪯ s(λI - M), so that M + ggᴴ ⪯ λI + (s - 1)(λI - M).
    The bound is thus λ plus any excess of s times the distance from λ to M's least eigenvalue.
    """
    values, U = np.linalg.eigh(M)
    gaps, w = (values[..., -1:] - values)[..., None, :], np.abs(G.conj().mT @ U) ** 2
    rounding = 1e-15 * np.abs(values).max(axis=-1)[..., None, None] + TINY
    rise = np.maximum((w - gaps).max(axis=-1, keepdims=True), rounding)  # of λ, above M's largest
    for _ in range(100):  # usually a few: at worst, the rise doubles in a step
        terms = w / (shifted := rise + gaps)
        s = terms.sum(axis=-1, keepdims=True)
        left = (s - 1).clip(0)
        bound = values[..., None, -1:] + rise + left * shifted[..., :1]
        if not (left > 1e-15).any():
            break
        rise = rise + s * left / (np.vecdot(terms, 1 / shifted)[..., None] + TINY)
    return (bound + 4 * rounding + 4e-15 * w.sum(axis=-1, keepdims=True))[..., 0]


def outers(X: Complex) -> Complex:
    """xxᴴ for each column x of X (n, columns), shape (columns, n, n)."""
    return np.einsum("ak,bk->kab", X, X.conj())
