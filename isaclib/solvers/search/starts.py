"""Starts: one that survives the hard cases, those of the search, and the user's own."""

from functools import lru_cache

import numpy as np

from ..._types import TINY, Complex, Real
from ...rates import regularised_inverse
from ..feasible import inner, project
from ..problem import Problem

NOISE = 0.01  # the amplitude that breaks a start's symmetries
IDLE = 1e-4  # a stream with less than this share of its usual power or SINR is as good as off
REVIVED = 0.1  # the share of its usual amplitude that such a stream is given


@lru_cache(maxsize=16)
def generic(rows: int, columns: int) -> Complex:
    """A fixed matrix of unit norm with no symmetry for a solver to get stuck on."""
    X = np.random.default_rng(0).normal(size=(rows, 2 * columns)).view(complex)
    return X / np.linalg.norm(X)


def _unit_rows(X: Complex) -> Complex:
    return X * (np.vecdot(X, X).real[..., None] + TINY) ** -0.5


def _inner(A: Complex, B: Complex) -> Real:
    """⟨A, B⟩ on each band by itself."""
    return inner(A[:, :, None], B[:, :, None])[..., 0]


def blend(problem: Problem, on: Real, noise: Complex, lighting: Complex | None = None) -> Complex:
    """Mix RZF beams for the users `on` (draws, bands, K), beams at the targets, and `noise`.

    RZF alone fails when the users are in a target's null, and it leaves twin users tied and
    sensing streams at zero. None of these can be escaped by a gradient. `lighting`, (draws, 1,
    targets, streams), weighs each beam's part in lighting each target; zeros leave RZF as it is.
    """
    H, feasible, a, r = problem.H, problem.feasible, problem.sensing.steering, problem.r
    users, number = H.shape[-1], on.sum(axis=-1)[..., None, None]
    # If sensing takes a share p of the power, f is roughly δK log(1 - p) - c/p. Take the best p,
    # short of 1.
    c = problem.sensing.weight.trace() / r + TINY
    delta = problem.weight.sum(axis=-1)[..., None, None] / users
    share = np.minimum(2 / (1 + np.sqrt(1 + 4 * delta * number / c)), 0.9)
    if lighting is not None:
        lit = lighting.any(axis=(-2, -1), keepdims=True)
        share, noise = share * lit, noise * np.where(lit, 1, NOISE)
    each = np.sqrt((1 - share) / number)
    G = H * (each * on[..., None, :])
    rzf = G @ regularised_inverse(G.conj().mT @ G)
    X = np.zeros((*H.shape[:-1], problem.streams), complex)
    X[..., :users] = _unit_rows(rzf.mT).mT * (each * (1 + 3 * noise[..., :1, :users].real))
    # Top up what each beam already sends at each target, in phase with it.
    Y = feasible.lit(X) + feasible.lit(noise)
    sent = a.conj().T @ Y[..., :r, :]
    missing = np.maximum(np.sqrt(share) - np.sqrt(_inner(sent, sent) / a.shape[1]), 0)
    if lighting is not None:
        even = (lighting == lighting[..., :1, :1]).all((-2, -1), keepdims=True)
        sent = np.where(even, sent, lighting * np.exp(1j * np.angle(sent)))
    Y, beams = np.zeros_like(Y), a @ _unit_rows(sent)
    Y[..., :r, :] = beams * (missing * _inner(beams, beams) ** -0.5)
    added = feasible.add(np.full(X.shape, noise), Y)
    # Spare the users, as RZF does, unless one is so near a target that little would be left.
    heard = rzf @ (G.conj().mT @ added)
    left = 1 - _inner(added, heard) / _inner(added, added)
    return feasible.fit(X + added - np.minimum(2 * left, 1) * heard)


def first_start(problem: Problem) -> Complex:
    """The default start, which serves every user."""
    draws, bands, n, users = problem.H.shape
    return blend(problem, np.ones((draws, bands, users)), NOISE * generic(n, problem.streams))


def given_starts(problem: Problem, W: Complex) -> tuple[Complex, Complex]:
    """Beams W, in the problem's basis, as a point of the feasible set; and that with none idle.

    A beam that is zero has no gradient, and neither has the difference of two that are alike. A
    climb from there would stay at a saddle, so such beams get a little of the default start.
    """
    size, feasible, users = inner(W, W), problem.feasible, problem.H.shape[-1]
    if size.all():
        missing = np.zeros((*W.shape[:-1], problem.streams - W.shape[-1]))
        W, usual = np.concatenate([W, missing], axis=-1), first_start(problem)
        X, unit = feasible.fit(project(W), spare=1e-3), _unit_rows(W.mT).mT
        idle = np.vecdot(W.mT, W.mT).real < IDLE * size[..., 0] / problem.streams
        idle |= np.triu(np.abs(unit.conj().mT @ unit) > 1 - 1e-9, 1).any(axis=-2)
        idle[..., :users] |= problem.at(X).xi < IDLE * problem.at(usual).xi
        added = idle[..., None, :] * REVIVED * usual[..., : problem.streams] * np.sqrt(size)
        revived = feasible.fit(W + added, spare=1e-3)
        if not problem.blind(problem.at(revived)).any():
            return feasible.fit(W, spare=0), revived
    raise ValueError("init sends nothing at some target, so its CRB is infinite: leave init out")
