"""What the prices prove: a bound on the CRB or the power, or that no beams meet the limits.

Each limit is linear in the matrices xⱼxⱼᴴ, or has a tangent that is. Weighed by their prices, the
limits add up to one inequality Σⱼ xⱼᴴMⱼxⱼ ≥ level, and one eigenvalue bounds its left side. That
holds whatever X and the prices are: poor ones only weaken what is proved.
"""

from dataclasses import replace
from typing import Any

import numpy as np

from ..._linalg import top_eigenvalues
from ..._types import TINY, Complex, Real
from ..feasible import Antennas
from ..problem import Point, Problem
from .kinds import Budget, Cut, charge, each_kind, square

ROUNDING = 1e-12  # taken off a bound, relative to the size of its terms


def _combine(
    problem: Problem, X: Complex, point: Point, prices: Real, own: Cut
) -> tuple[Any, Real]:
    """A level, and an eigenvalue λ ≥ 0, with λ‖X‖² ≥ level for all beams that obey every cut."""
    cuts = [own, *(limit.cut(problem, point, u) for limit, u in each_kind(problem, prices))]
    level, M = sum(cut.level for cut in cuts), sum(cut.M for cut in cuts)
    level = level - ROUNDING * sum(np.abs(cut.level) for cut in cuts)
    if isinstance(problem.feasible, Antennas):  # one more cut, at the prices μ that X shows
        gradient = problem.gradient(charge(problem, point, prices))
        mu = np.maximum(problem.feasible.dot(X, gradient), 0)
        level = level - (1 + ROUNDING) * mu.mean(axis=(1, 2, 3))
        M = M - mu * np.eye(X.shape[2])
    # A stream with no g has no larger an eigenvalue than one with.
    G: Any = np.zeros_like(X[..., :1]) + sum(cut.G for cut in cuts)
    return level, top_eigenvalues(np.asarray(M), G).max(axis=(1, 2), initial=0) * (1 + ROUNDING)


def lower_bound(problem: Problem, X: Complex, prices: Real, point: Point | None = None) -> Real:
    """A number under tr F⁻¹, or under the least ‖X‖², for all beams that meet the limits."""
    point, sensing = point or problem.at(X), problem.sensing
    # The trace is at least its tangent 2 tr F⁻¹ - tr(ΦF̃), which adds to the cuts in the same way.
    Phi = point.inverse @ sensing.weight @ point.inverse
    level = 2 * np.sum(sensing.weight * point.inverse, (1, 2)) - np.sum(sensing.prior * Phi, (1, 2))
    tangent = Cut(level, square(problem, problem.quadratic(Phi, point.Y)))
    level, eigenvalue = _combine(problem, X, point, prices, tangent)
    if problem.least_power:
        return np.maximum(level, 0) / (eigenvalue + TINY)
    implied = [limit.implied for limit in problem.limits if isinstance(limit, Budget)]
    return level - eigenvalue * np.minimum(implied[0] if implied else 1, 1)


def contradict(problem: Problem, X: Complex, prices: Real) -> np.ndarray:
    """Whether the prices prove that no beams meet the limits.

    Take a goal that is 0 for all beams. If its lower bound is positive, there are no such beams.
    """
    return lower_bound(replace(problem.without_crb(), least_power=False), X, prices) > 0


def alone(problem: Problem) -> Real:
    """The most that all the power could give each limit, over its floor: (draws, limits)."""
    return np.hstack([limit.alone(problem) for limit in problem.limits]) * (1 + ROUNDING)


def uplink_beams(H: Complex, sinr: Real) -> Complex | None:
    """The beams of least power that give channels (n, K) with unit noise these positive SINRs.

    They point along (I + Σ qⱼhⱼhⱼᴴ)⁻¹hₖ, where q are the least powers that would give the same
    SINRs on the uplink. None if 100 dB more than the users need without interference is too little.
    """
    strength = np.linalg.norm(H, axis=0) ** 2
    if not strength.all():
        return None
    q, beams, last = sinr / strength, None, np.inf
    limit = 1e10 * q.sum()
    for _ in range(1000):
        U, s, Vh = np.linalg.svd(H * np.sqrt(q), full_matrices=False)
        directions = U * (s / (1 + s**2)) @ Vh
        directions /= np.linalg.norm(directions, axis=0)
        gains = np.abs(H.conj().T @ directions) ** 2
        need, cross = sinr / gains.diagonal(), gains * (1 - np.eye(len(q)))
        if np.abs(np.linalg.eigvals(need[:, None] * cross)).max() < 1 - 1e-12:
            # These directions can serve everyone. From here the power falls as in Newton's method.
            A, ones = np.diag(1 / need) - cross, np.ones(len(q))
            beams, q = directions * np.sqrt(np.linalg.solve(A, ones)), np.linalg.solve(A.T, ones)
            if q.sum() > last * (1 - 1e-12):
                break
            last = q.sum()
        else:  # share out twice the power, with more for the users who fall shortest
            wanted = need * (1 + cross.T @ q)
            q = (q / q.sum() + wanted / wanted.sum()) * min(q.sum(), limit / 2)
    return beams
