"""Whom to serve (Chapter 10): whether the question arises, and the most promising sets of users.

With Ω = (I + GᴴG)⁻¹, a linear receiver on the uplink gives column k of G the rate -log Ωₖₖ, and by
duality beams can give the same rates on the downlink. So an inverse predicts what a climb finds.
"""

import math

import numpy as np

from ..._linalg import eye
from ..._types import TINY, Complex, Real
from ...rates import regularised_inverse
from ..feasible import inner
from ..problem import Point, Problem

GAIN = 0.6  # a draw is risky if dropping a user would give the others this share of its worth,
LOSS = 0.5  # or if the others cost a user this share of its rate


def risky(problem: Problem, point: Point) -> np.ndarray:
    """Whether some user is worth nearly as much gone as served, on most bands of each draw.

    The rate of column j rises by -log(1 - |Ωⱼₖ|²/ΩⱼⱼΩₖₖ) when column k leaves. Each target is one
    more column, a strong one, and the logarithm of its gain is worth its share of tr F⁻¹. In a
    crowd no one user may matter that much, so what user k loses to all the others is weighed too.
    """
    a, users = problem.sensing.steering, problem.H.shape[-1]
    targets, lit = a.shape[1], np.zeros((point.Y.shape[2], a.shape[1]), complex)
    G = np.zeros((*problem.H.shape[:-1], users + targets), complex)
    G[..., :users], lit[: len(a)] = problem.H * users**-0.5, 10 * a
    problem.feasible.add(G[..., users:], lit)
    Omega = np.abs(regularised_inverse(gram := G.conj().mT @ G))
    loss = point.weight * np.log((Omega * (1 + gram.real)).diagonal(0, 2, 3)[..., :users] + TINY)
    root = Omega.diagonal(0, 2, 3) ** -0.5
    overlap = (Omega * root[..., None, :] * root[..., None]) ** 2 * (1 - eye(users + targets))
    rise = -np.log1p(-np.minimum(overlap[..., :users, :], 1 - 1e-15))
    gain = np.vecdot(rise[..., :users], point.weight[..., None, :])
    trace = inner(point.Y, point.reward @ point.Y)[..., 0]
    gain += rise[..., users:].sum(axis=-1) * trace / targets
    # Users who barely meet cannot compete, even if they are not served.
    worth = np.maximum(point.weight * np.log1p(point.xi), 2e-3 * point.scale[:, None, None])
    return ((gain > GAIN * worth) | (loss > LOSS * worth)).any(axis=-1).sum(axis=1) > G.shape[1] / 2


def best_sets(H: Complex, weight: Real, width: int, count: int) -> np.ndarray:
    """The `count` best sets that a beam search finds, as masks (draws, bands, count, K).

    Sets grow by one user at a time, and the best `width` of each size are kept. A set S scores
    -Σ weightₖ log [(I + H_SᴴH_S/|S|)⁻¹]ₖₖ.
    """
    draws, bands, n, users = H.shape
    gram = (H.conj().mT @ H).reshape(-1, users, users)
    weight = np.broadcast_to(weight, (draws, bands, users)).reshape(-1, users)
    rows, labels = np.arange(len(gram))[:, None], np.sqrt(np.arange(users) + np.pi)
    members, masks = np.zeros((len(gram), 1, 0), int), np.zeros((len(gram), 1, users), bool)
    found, scores = [], []
    for size in range(1, min(users, n) + 1):
        # Border each set's inverse with each further user j, by the formula for a block inverse.
        cross = gram[rows[..., None], members] / size
        Omega = regularised_inverse(np.take_along_axis(cross, members[:, :, None], axis=3))
        v = Omega @ cross
        schur = 1 + gram.diagonal(0, 1, 2).real[:, None] / size - np.vecdot(cross.mT, v.mT).real
        schur = np.maximum(schur, 1)
        diagonal = np.abs(Omega.diagonal(0, 2, 3))[..., None] + np.abs(v) ** 2 / schur[:, :, None]
        others = weight[rows[..., None], members][:, :, None] @ np.log(diagonal + TINY)
        score = np.where(masks, -np.inf, weight[:, None] * np.log(schur) - others[:, :, 0])
        # A set is reached from several parents. Its copies have one label, and sort side by side.
        score, label = score.reshape(len(gram), -1), (masks @ labels)[..., None] + labels
        order = np.argsort(-score, axis=1, kind="stable")
        copy = np.abs(np.diff(label.reshape(score.shape)[rows, order], prepend=0)) < 1e-10
        copy |= np.isinf(score[rows, order])
        kept = min(width, math.comb(users, size), masks.shape[1] * (users - size + 1))
        best = order[rows, np.argsort(copy, axis=1, kind="stable")[:, :kept]]
        parent, user = np.divmod(best, users)
        members = np.concatenate([members[rows, parent], user[..., None]], axis=2)
        masks = masks[rows, parent] | (user[..., None] == np.arange(users))
        found.append(masks)
        scores.append(score[rows, best])
    top = np.argsort(-np.hstack(scores), axis=1, kind="stable")[:, :count]
    return np.hstack(found)[rows, top].reshape(draws, bands, -1, users)
