"""The feasible sets: a total power, a power for each antenna, or no constraint of its own.

A method sees a set only through its projection, and through the part of the beams that Q acts on.
Beams X have the shape (draws, bands, n, columns), and ‖X‖ = 1 is the whole budget.
"""

from dataclasses import dataclass

import numpy as np

from .._types import Complex, Real


def inner(A: Complex, B: Complex) -> Real:
    """⟨A, B⟩ = Re tr(AᴴB), as a mean over the bands. Shape (draws, 1, 1, 1)."""
    flat, bands = (1, 1, 1, -1), A.shape[-3]
    total = np.vecdot(A.reshape(A.shape[:-3] + flat), B.reshape(B.shape[:-3] + flat)).real
    return total if bands == 1 else total / bands


def project(X: Complex) -> Complex:
    """The nearest point with ‖X‖ = 1: the paper's Π."""
    return X * inner(X, X) ** -0.5


@dataclass(frozen=True)
class Sphere:
    """All the power is sent. Q acts on the first `r` coordinates."""

    r: int
    dot = staticmethod(inner)  # of X and the gradient, it is the price μ of the power
    project = staticmethod(project)

    def fit(self, W: Complex, spare: float = 0.1) -> Complex:
        """A point of the set with the shape of the beams W."""
        return self.project(W)

    def reach(self, X: Complex) -> Real | float:
        """The longest step from X that is worth trying."""
        return 1.0

    def sent(self, X: Complex) -> Complex:
        """The beams that are radiated."""
        return X

    def lit(self, X: Complex) -> Complex:
        """Y = VᴴX, the part of X that Q acts on."""
        return X[..., : self.r, :]

    def add(self, X: Complex, Y: Complex) -> Complex:
        """Add VY to X in place."""
        X[..., : self.r, :] += Y
        return X

    def add_square(self, M: Complex, Q: Complex) -> Complex:
        """Add VQVᴴ to M in place."""
        M[..., : self.r, : self.r] += Q
        return M

    def best_gain(self, B: Complex) -> Real:
        """The most that ‖bᴴX‖² can be in the set, for each column b."""
        return np.sum(np.abs(B) ** 2, axis=-2)

    def lowest(self, M: Complex, scale: Real) -> Real:
        """The least eigenvalue of M as it acts on X, for each draw."""
        return np.linalg.eigvalsh(M)[..., 0].min(axis=1)

    def multiply(self, A: Complex, X: Complex, shift: Real) -> Complex:
        """AX, for A = M + shift·I."""
        return A @ X


class Free(Sphere):
    """Any X. Where the best beams may send less, the budget is one more ceiling with a price."""

    @staticmethod
    def dot(A: Complex, B: Complex) -> Real:
        """No part of a gradient points out of this set."""
        return np.zeros((len(A), 1, 1, 1))

    @staticmethod
    def project(X: Complex) -> Complex:
        return X

    def reach(self, X: Complex) -> Real:
        return 0.7 * inner(X, X) ** 0.5  # short of zero, where every logarithm is infinite


@dataclass(frozen=True)
class Antennas:
    """At most 1/n on each of the n antennas, with the methods of `Sphere`.

    X has one more column than there are streams. It holds the power that an antenna leaves unused,
    so that each row lies on a sphere of its own.
    """

    V: Complex

    def dot(self, A: Complex, B: Complex) -> Real:
        """Like `inner` for each row, scaled so that dot(X, X) = 1. Shape (draws, 1, n, 1)."""
        rows = np.vecdot(A, B).real.sum(axis=-2)
        return len(self.V) / A.shape[-3] * rows[..., None, :, None]

    def project(self, X: Complex) -> Complex:
        return X * self.dot(X, X) ** -0.5

    def fit(self, W: Complex, spare: float = 0.1) -> Complex:
        """Scale W until its loudest antenna is full, less a `spare` amplitude that can grow."""
        used = self.dot(W, W)
        most = used.max(axis=-2, keepdims=True)
        rest = np.sqrt((most - used + spare**2 * most) / len(self.V))
        return self.project(np.concatenate([W, rest.repeat(W.shape[1], axis=1)], axis=-1))

    def reach(self, X: Complex) -> float:
        return 1.0

    def sent(self, X: Complex) -> Complex:
        X = X.copy()
        X[..., -1] = 0
        return X

    def lit(self, X: Complex) -> Complex:
        return self.V.conj().T @ X

    def add(self, X: Complex, Y: Complex) -> Complex:
        X += self.V @ Y
        return X

    def add_square(self, M: Complex, Q: Complex) -> Complex:
        M += self.V @ Q @ self.V.conj().T
        return M

    def best_gain(self, B: Complex) -> Real:
        return np.abs(B).sum(axis=-2) ** 2 / len(self.V)

    def lowest(self, M: Complex, scale: Real) -> Real:
        """M is zero on the unused power. A little less keeps that column from vanishing."""
        return np.minimum(np.linalg.eigvalsh(M)[..., 0].min(axis=1), -1e-3 * scale)

    def multiply(self, A: Complex, X: Complex, shift: Real) -> Complex:
        return np.concatenate([A @ X[..., :-1], shift * X[..., -1:]], axis=-1)
