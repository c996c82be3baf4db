"""Functions of Hermitian matrices that NumPy lacks."""

from functools import lru_cache

import numpy as np

from ._types import TINY, Complex


@lru_cache(maxsize=32)
def eye(n: int) -> np.ndarray:
    """The identity, made once: on one draw, making it costs as much as using it."""
    return np.broadcast_to(np.eye(n), (n, n))  # which is read-only


def root(A: np.ndarray, power: float = 0.5) -> np.ndarray:
    """A power of Hermitian matrices, whose eigenvalues are first raised to the rounding level."""
    values, U = np.linalg.eigh(A)
    values = np.maximum(values, 1e-16 * np.abs(values[..., -1:]) + TINY)
    return U * values[..., None, :] ** power @ U.conj().mT


def outers(X: Complex) -> Complex:
    """xxᴴ for each column x of X (n, columns), shape (columns, n, n)."""
    return np.einsum("ak,bk->kab", X, X.conj())
