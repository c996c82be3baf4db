"""A model of the objective's curvature whose inverse is cheap (Chapter 10).

The model for beam j is μI - Q + δ Σ_{k≠j} βₖhₖhₖᴴ + δγⱼhⱼhⱼᴴ: the price of its power, less its use
for sensing, plus the cost of its interference and the curvature of its own rate. Each band has its
own. Terms of rank one, shared by all beams and bands, add the curvature of tr F⁻¹ and each limit.
"""

from typing import Any, NamedTuple

import numpy as np

from ..._linalg import eye
from ..._types import TINY, Complex, Real
from ...rates import regularised_inverse
from ..feasible import Antennas, Sphere, inner
from ..problem import Point, Problem

SENSING_SHARE = 0.85  # Q may cancel this much of μI and no more, so the model stays definite
LEAST_PRICE = 0.05  # of the mean: what power that is to spare costs in the model, instead of zero


def flat(A: Complex) -> Real:
    """A view of each draw's beams as one real vector."""
    return A.reshape(*A.shape[:-3], -1).view(float)


class Preconditioner(NamedTuple):
    """The inverse of the model: a common matrix, and corrections to it."""

    common: Complex  # (μI - Q + δHΣ₂Hᴴ)⁻¹
    own: Complex  # column j corrects it for beam j, whose own user weighs γⱼ and not βⱼ
    shared: Any = None  # the corrections of rank one, as rows of real numbers
    # With a limit on each antenna: its price, its row of X, and the inverse Schur complement that
    # keeps a step from changing the rows' norms.
    mu: Any = None
    X: Any = None
    rows: Any = None

    def each_beam(self, tangent: Complex) -> Complex:
        """Apply the inverse of each beam's model to its column."""
        step = self.common @ tangent + self.own * np.vecdot(self.own.mT, tangent.mT)[..., None, :]
        if self.mu is not None:
            step[..., -1:] = tangent[..., -1:] / self.mu
        return step

    def apply(self, tangent: Complex) -> Complex:
        """The step that the model recommends for this tangent gradient."""
        step = self.each_beam(tangent)
        if self.rows is not None:
            outward = np.vecdot(self.X, step).real.sum(axis=-2)[..., None, :, None]
            step -= self.each_beam(self.X * (self.rows @ outward))
        if self.shared is not None:
            correction = flat(tangent)[:, None] @ self.shared.mT @ self.shared
            step -= correction.view(complex).reshape(step.shape)
        return step


def _power_and_sensing(problem: Problem, X: Complex, point: Point, mu: Real) -> Complex:
    """(μI - ζQ + cost)⁻¹, with the share ζ as near to 1 as keeps it safely definite."""
    feasible, Q, identity = problem.feasible, point.reward, eye(X.shape[2])
    if point.cost is None:
        inverse = np.empty(X.shape[:2] + identity.shape, complex)
        inverse[:] = identity / mu
    else:
        spare = LEAST_PRICE * inner(X, point.cost @ X) / inner(X, X)
        rounding = 1e-14 * point.cost.trace(0, -2, -1).real[..., None, None]
        inverse = np.linalg.inv(point.cost + (mu + spare + rounding) * identity)
        inverse = np.broadcast_to(inverse, Q.shape)
    if type(feasible) is Sphere:  # the usual case: only one corner differs from I/μ
        size, r = np.vecdot(Q, Q).real.sum(axis=-1)[..., None, None], feasible.r
        share = np.minimum(SENSING_SHARE * (size + TINY) ** -0.5, 1 / mu)
        inverse[..., :r, :r] = np.linalg.inv(eye(r) - share * Q) / mu
        return inverse
    left = feasible.lit(inverse)  # Woodbury's identity, for the few directions that Q acts on
    QT = Q @ feasible.lit(left.conj().mT)
    size = np.abs(np.einsum("...ab,...ba", QT, QT))[..., None, None]
    share = np.minimum(SENSING_SHARE * (size + TINY) ** -0.5, 1)
    middle = np.linalg.solve(eye(Q.shape[-1]) - share * QT, share * Q)
    return inverse + left.conj().mT @ (middle @ left)


def precondition(problem: Problem, X: Complex, point: Point, mu: Real) -> Preconditioner:
    """Invert the model by the Woodbury identity: one K × K inverse serves all the beams."""
    feasible, bands, mu = problem.feasible, X.shape[1], np.abs(mu) + TINY
    point, directions = problem.curvature(X, point)
    if per_antenna := isinstance(feasible, Antennas):
        mu = np.maximum(mu, LEAST_PRICE * mu.mean(axis=2, keepdims=True))
    inverse = _power_and_sensing(problem, X, point, mu)
    G = problem.H * np.sqrt(np.abs(point.weight) * point.beta)[..., None, :]
    AG = inverse @ G
    core = regularised_inverse(G.conj().mT @ AG)
    shaped, xi = AG @ core, point.xi
    kept = np.maximum(xi - 1, 0) / (xi * (xi + 1) + TINY)  # γ/β
    own, size = np.zeros(X.shape, complex), kept / (1 - kept) + np.abs(core.diagonal(0, -2, -1))
    own[..., : G.shape[-1]] = shaped * size[..., None, :] ** -0.5
    model = Preconditioner(inverse - shaped @ AG.conj().mT, own)

    if per_antenna:
        sent, mixed = feasible.sent(X), X.conj() * own
        schur = (model.common * (sent.conj() @ sent.mT) + mixed @ mixed.conj().mT).real
        schur += eye(X.shape[2]) * (np.abs(X[..., -1:]) ** 2 + 1e-12 / X.shape[2]) / mu
        model = model._replace(mu=mu, X=X, rows=np.linalg.inv(schur.sum(axis=1, keepdims=True)))

    # Along w = QX, a CRB of the size τ = ⟨X, QX⟩ adds the curvature 4wwᵀ/τ.
    pull = feasible.add(np.zeros(X.shape, complex), point.reward @ point.Y)
    pull *= np.sqrt(4 / (np.abs(inner(X, pull)) + TINY))
    w = np.concatenate([pull[None], *directions]) if directions else pull[None]
    w -= feasible.dot(X, w) * X
    w, image = flat(w).swapaxes(0, 1), flat(model.apply(w)).swapaxes(0, 1)
    gram = w @ image.mT
    if directions:  # make them independent of one another
        values, U = np.linalg.eigh(gram)
        gram, image = values[..., None], U.mT @ image
    # Sherman and Morrison's formula. Its 1 is `bands`, since `inner` is a mean and `gram` a sum.
    return model._replace(shared=image * (bands + np.abs(gram)) ** -0.5)
