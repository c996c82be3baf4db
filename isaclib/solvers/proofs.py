"""What the prices prove: a floor under the CRB, or that no beams meet the limits."""

from dataclasses import replace

import numpy as np

from .._types import Complex, Real
from .limits import Limits
from .problem import Problem

ROUNDING = 1e-12  # taken off a bound, relative to the size of its terms


def least_trace(problem: Problem, limits: Limits, X: Complex, prices: Real) -> Real:
    """A number below tr F⁻¹ for all beams that meet the limits, whatever X and the prices are.

    Each limit, and the tangent at X of each convex CRB, is linear in the matrices xⱼxⱼᴴ. Weighed by
    the prices they add up to a constant less Σ xⱼᴴMⱼxⱼ, which one eigenvalue bounds.
    """
    point, sensing, k = problem.at(X), problem.sensing, limits.users
    _, crb, echo = limits.ratios(point)
    for_sinr, for_crb, for_echo = limits.split(prices)
    lam, for_crb, for_echo = for_sinr / point.d[:, k], for_crb / crb, for_echo / echo
    y = limits.rows @ point.inverse
    Phi = point.inverse @ sensing.weight @ point.inverse + y.mT * for_crb[:, None] @ y
    Q = sensing.quadratic(Phi) + limits.echoes.conj().T * for_echo[:, None] @ limits.echoes
    h = problem.H.mT[:, k]
    gains = lam[..., None, None] * h[..., None] * h.conj()[..., None, :]
    M = problem.budget.add_square(-gains.sum(axis=1), Q)[:, None]  # for a stream with no floor
    own = M + gains * (1 + 1 / limits.sinr)[:, None, None]
    M = own if len(k) else M  # each of `own` is above the other M
    mu = np.zeros((len(X), 1, 1))
    if problem.budget.per_antenna:  # charge each antenna for its power, at the price that X shows
        sent = problem.budget.sent(X)
        pull = problem.budget.add(-gains.sum(axis=1) @ sent, Q @ point.Y)
        pull[..., k] += h.mT * (lam * (1 + 1 / limits.sinr) * point.Z[:, k, k])[:, None]
        mu = np.maximum(problem.budget.dot(X, pull), 0)
    values = np.linalg.eigvalsh(M - (mu * np.eye(X.shape[1]))[:, None])
    terms = [
        2 * np.einsum("pq,bpq->b", sensing.weight, point.inverse),
        -np.einsum("pq,bpq->b", sensing.prior, Phi),
        lam.sum(axis=1) + np.vecdot(for_crb, 2 * crb - 1) + for_echo.sum(axis=1),
        -mu.mean(axis=(1, 2)) - np.maximum(values.max(axis=(1, 2)), 0),
    ]
    rounding = ROUNDING * np.abs(terms).sum(axis=0) + 1e-15 * np.abs(values).max(axis=(1, 2))
    return np.sum(terms, axis=0) - rounding


def rates_only(problem: Problem) -> Problem:
    """The problem with no CRB in its objective."""
    return replace(problem, sensing=replace(problem.sensing, weight=0 * problem.sensing.weight))


def contradict(problem: Problem, limits: Limits, X: Complex, prices: Real) -> np.ndarray:
    """Whether the prices prove that no beams meet the limits: they put a floor above 0 under 0."""
    return least_trace(rates_only(problem), limits, X, prices) > 0


def alone(problem: Problem, limits: Limits) -> Real:
    """The most that all the power could give each SINR and echo SNR, over its floor.

    The shape is (draws, limits), with infinity for the CRBs, which have no such closed form.
    """

    def most(rows: Complex) -> Real:
        if problem.budget.per_antenna:
            return np.abs(rows).sum(axis=-1) ** 2 / rows.shape[-1]
        return np.sum(np.abs(rows) ** 2, axis=-1)

    ratios = np.full((len(problem.H), len(limits.names)), np.inf)
    sinr, _, echo = limits.split(ratios)
    sinr[:] = most(problem.H.mT[:, limits.users]) / limits.sinr
    echo[:] = most(limits.echoes @ problem.sensing.V.conj().T)
    return ratios * (1 + ROUNDING)


def least_power(H: Complex, sinr: Real) -> Complex | None:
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
