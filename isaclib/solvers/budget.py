"""The feasible set: a total power, or a power for each antenna.

Each knows its projection, and which part of the beams X (draws, n, columns) the echo depends on.
In both, ‖X‖ = 1.
"""

from dataclasses import dataclass

import numpy as np

from .._types import Complex, Real


def inner(A: Complex, B: Complex) -> Real:
    """Re tr(AᴴB) for each draw, shape (draws, 1, 1)."""
    flat = 1, 1, -1
    return np.vecdot(A.reshape(A.shape[:-2] + flat), B.reshape(B.shape[:-2] + flat)).real


def project(X: Complex) -> Complex:
    """The nearest point with ‖X‖ = 1: the paper's Π."""
    return X * inner(X, X) ** -0.5


@dataclass(frozen=True)
class Sphere:
    """A total power, in a basis whose first r vectors are the sensing directions V."""

    r: int
    per_antenna = False
    dot = staticmethod(inner)  # with the gradient, the price of the power
    project = staticmethod(project)

    def fit(self, W: Complex, spare: float = 0.1) -> Complex:
        """A point of the set with the shape of the beams W."""
        return project(W)

    def sent(self, X: Complex) -> Complex:
        """The beams that are radiated."""
        return X

    def lit(self, X: Complex) -> Complex:
        """VᴴX, which is all that the echo depends on."""
        return X[..., : self.r, :]

    def add(self, X: Complex, Y: Complex) -> Complex:
        """Add VY to X in place."""
        X[..., : self.r, :] += Y
        return X

    def add_square(self, M: Complex, Q: Complex) -> Complex:
        """Add VQVᴴ to M in place."""
        M[..., : self.r, : self.r] += Q
        return M


@dataclass(frozen=True)
class Antennas:
    """At most 1/n on each of the n antennas.

    X has one more column than there are streams. It holds the power that an antenna leaves unused,
    so that each row lies on a sphere of its own.
    """

    V: Complex
    per_antenna = True

    def dot(self, A: Complex, B: Complex) -> Real:
        """Like `inner` for each row, scaled so that dot(X, X) = 1. Shape (draws, n, 1)."""
        return len(self.V) * np.vecdot(A, B).real[..., None]

    def project(self, X: Complex) -> Complex:
        """The nearest point of the set."""
        return X * self.dot(X, X) ** -0.5

    def fit(self, W: Complex, spare: float = 0.1) -> Complex:
        """Scale W until its loudest antenna is full, less a `spare` amplitude that can grow."""
        used = self.dot(W, W)
        most = used.max(axis=-2, keepdims=True)
        rest = np.sqrt((most - used + spare**2 * most) / len(self.V))
        return self.project(np.concatenate([W, rest], axis=-1))

    def sent(self, X: Complex) -> Complex:
        """The beams that are radiated, with a last column of zeros."""
        X = X.copy()
        X[..., -1] = 0
        return X

    def lit(self, X: Complex) -> Complex:
        """VᴴX, which is all that the echo depends on."""
        return self.V.conj().T @ X

    def add(self, X: Complex, Y: Complex) -> Complex:
        """Add VY to X in place."""
        X += self.V @ Y
        return X

    def add_square(self, M: Complex, Q: Complex) -> Complex:
        """Add VQVᴴ to M in place."""
        M += self.V @ Q @ self.V.conj().T
        return M
