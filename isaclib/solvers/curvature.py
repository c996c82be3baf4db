"""A model of the objective's curvature whose inverse is cheap: the default's preconditioner.

The model for beam j is μI - Q + δ Σ_{k≠j} βₖhₖhₖᴴ + δγⱼhⱼhⱼᴴ: the price of its power, less its use
for sensing, plus the price of its interference and the bend of its own rate. Terms of rank one,
shared by all beams, add the bend of tr F⁻¹ and that of each limit.
"""

from typing import Any, NamedTuple

import numpy as np

from .._types import Complex, Real
from ..rates import regularised_inverse
from .budget import inner
from .problem import Problem

SENSING_SHARE = 0.85  # Q may cancel this much of μI and no more, so the model stays definite


class Model(NamedTuple):
    """The inverse of the curvature model: a common matrix, and corrections to it."""

    common: Complex  # (μI - Q + δHΣ₂Hᴴ)⁻¹
    own: Complex  # column j corrects it for beam j, whose own user weighs γⱼ and not βⱼ
    bend: Any = None  # the correction for the bend of tr F⁻¹
    walls: Any = None  # those for the limits, as rows of real numbers
    # With a limit on each antenna: its price, its row of X, and the inverse Schur complement that
    # keeps a step from changing the rows' norms.
    mu: Any = None
    X: Any = None
    rows: Any = None

    def take(self, draws: np.ndarray) -> "Model":
        """The same for some of the draws."""
        return Model._make(None if field is None else field[draws] for field in self)

    def each_beam(self, slope: Complex) -> Complex:
        """Apply the inverse of each beam's model to its column of `slope`."""
        step = self.common @ slope + self.own * np.vecdot(self.own.mT, slope.mT)[..., None, :]
        if self.mu is not None:
            step[..., -1:] = slope[..., -1:] / self.mu
        return step

    def apply(self, slope: Complex) -> Complex:
        """The step that the model recommends for `slope`."""
        step = self.each_beam(slope)
        if self.rows is not None:
            step -= self.each_beam(self.X * (self.rows @ np.vecdot(self.X, step).real[..., None]))
        if self.bend is not None:
            step -= self.bend * inner(self.bend, slope)
        if self.walls is not None:
            flat = slope.reshape(len(slope), 1, -1).view(float)
            step -= (flat @ self.walls.mT @ self.walls).view(complex).reshape(step.shape)
        return step


def _power_and_sensing(problem: Problem, mu: Real, Q: Complex) -> Complex:
    """(μ - Q)⁻¹, with Q shrunk as far as needed. μ is one number, or one an antenna."""
    r, inverse = problem.r, np.eye(problem.H.shape[1], dtype=complex) / mu
    if not problem.budget.per_antenna:
        share = np.minimum(SENSING_SHARE * (inner(Q, Q) + 1e-300) ** -0.5, 1 / mu)
        inverse[:, :r, :r] = np.linalg.inv(np.eye(r) - share * Q) / mu
        return inverse
    U = problem.sensing.V / mu
    QT = Q @ problem.budget.lit(U)
    share = np.minimum(SENSING_SHARE * (np.abs(inner(QT.conj().mT, QT)) + 1e-300) ** -0.5, 1)
    return inverse + U @ np.linalg.solve(np.eye(r) - share * QT, share * Q) @ U.conj().mT


def build_model(problem: Problem, X: Complex, mu: Real, xi: Real, harm: Real, Q: Complex) -> Model:
    """Invert the model by the Woodbury identity: one K × K inverse serves all the beams."""
    budget, mu = problem.budget, np.abs(mu) + 1e-150
    if budget.per_antenna:  # an antenna with power to spare has the price zero
        mu = np.maximum(mu, 0.05 * mu.mean(axis=1, keepdims=True))
    inverse = _power_and_sensing(problem, mu, Q)
    G = problem.H * np.sqrt(harm)[:, None, :]
    AG = inverse @ G
    C = regularised_inverse(G.conj().mT @ AG)
    P = AG @ C
    kept = np.maximum(xi - 1, 0) / (xi * (xi + 1) + 1e-300)  # γ/β
    own = np.zeros_like(X)
    own[:, :, : G.shape[2]] = P * (kept / (1 - kept) + np.abs(C.diagonal(0, 1, 2)))[:, None] ** -0.5
    model, sent = Model(inverse - P @ AG.conj().mT, own), budget.sent(X)

    if budget.per_antenna:
        mixed = X.conj() * own
        schur = (model.common * (sent.conj() @ sent.mT) + mixed @ mixed.conj().mT).real
        schur += np.eye(X.shape[1]) * (np.abs(X[..., -1:]) ** 2 + 1e-12 / X.shape[1]) / mu
        model = model._replace(mu=mu, X=X, rows=np.linalg.inv(schur))

    pull = budget.add(np.zeros_like(X), Q @ budget.lit(sent))
    trace = inner(X, pull)
    pull -= budget.dot(X, pull) * X
    if (walls := problem.walls(X)) is None:
        bend = model.apply(pull)
        bend *= (np.abs(trace) / 4 + np.abs(inner(pull, bend)) + 1e-300) ** -0.5
        return model._replace(bend=bend)
    walls -= budget.dot(X, walls) * X
    walls = np.concatenate([[2 * pull * (np.abs(trace) + 1e-300) ** -0.5], walls])
    w, bent = (
        A.reshape(len(A), len(X), -1).view(float).swapaxes(0, 1)
        for A in (walls, model.apply(walls))
    )
    values, U = np.linalg.eigh(w @ bent.mT)
    return model._replace(walls=(U * (1 + np.abs(values))[:, None] ** -0.5).mT @ bent)
