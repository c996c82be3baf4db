"""The least CRB that leaves each user the SINR it asks for, by semidefinite relaxation."""

import warnings
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from .. import _checks as check
from .._checks import Complex, Real
from ..design import Design
from ..scenario import Scenario
from ..solvers.budget import project
from ..solvers.lifted import best_of, relax, require_small
from ..solvers.problem import Problem, reduce
from ..solvers.score import evaluate
from ..solvers.starts import first_start, require_enough_streams
from .bound import box_bound, box_mix

MARGIN = 1e-9  # every SINR is met with this much to spare, so that rounding cannot undo it
OPTIMAL = 1e-3  # a CRB this near to its lower bound counts as converged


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


def _safe_beams(problem: Problem, sinr: Real, power: float, where: str) -> Complex:
    """Beams of full power that meet every demand, or a ValueError if there are none."""
    X, asking = np.zeros((problem.H.shape[1], problem.streams), complex), np.flatnonzero(sinr)
    if not len(asking):
        return X
    beams = least_power(problem.H[0][:, asking], sinr[asking] * (1 + 2 * MARGIN))
    if beams is None:
        raise ValueError(
            f"min_sinr cannot be met{where}, and no power suffices: a user has no channel, or "
            "users are too many or too alike to be kept apart. Lower min_sinr or drop a user"
        )
    if (share := np.linalg.norm(beams) ** 2) > 1:
        raise ValueError(
            f"min_sinr cannot be met{where}: it needs a power of {share * power:.6g}, "
            f"{10 * np.log10(share):.2f} dB above the budget of {power:.6g}. "
            "Raise the power or lower min_sinr, which is linear and not in dB"
        )
    X[:, asking] = beams / np.sqrt(share)
    return X


def _repair(problem: Problem, trials: Complex, safe: Complex, sinr: Real) -> tuple[Complex, float]:
    """The best beams that meet the demands on the way from any of `trials` to `safe`.

    Once each hₖᴴwₖ is made real and positive, the beams that meet them form a convex set.
    """
    trials = trials.copy()
    trials[..., : len(sinr)] *= np.exp(-1j * np.angle((problem.Hh @ trials).diagonal(0, 1, 2)))[
        :, None
    ]
    steps = np.append(0, 2 ** -np.arange(0.01, 30, 0.5))[:, None, None, None]
    trials = (trials + steps * (safe - trials)).reshape(-1, *safe.shape)
    trials = project(trials[trials.any(axis=(1, 2))])
    trials = trials[(problem.at(trials).xi >= sinr * (1 + MARGIN)).all(axis=1)]
    return best_of(problem, np.concatenate([trials, safe[None]]))


def _minimize(problem: Problem, sinr: Real, safe: Complex) -> tuple[Complex, int, float]:
    """Return the beams for one draw, the programs solved, and CRB / its lower bound - 1."""
    start = first_start(problem)
    X, value = _repair(problem, start, safe, sinr)
    aim = sinr * (1 + 1e-6)  # above the solver's tolerance, so that there is little to repair
    mix, bound, penalty = box_mix(aim, problem.streams), 0.0, 0.0
    for solves in range(1, 101):  # noqa: B007
        near = problem.at(X[None] if np.isfinite(value) else start)
        rank = penalty * near.scale[0], X
        lifted = relax(problem, near, mix, 1 + aim, box=(1 + aim, 2 * (1 + aim)), rank=rank)
        if lifted is None:
            break
        bound = min(bound, box_bound(problem, sinr, sinr, lifted))
        trial, new = lifted.best(lambda T: _repair(problem, T, safe, sinr), X if penalty else None)
        gained = new > value + 1e-6 * near.scale[0]
        if new > value:
            X, value = trial, new
        # Where the relaxation is not tight, a charge for rank turns it into a local search.
        penalty = penalty / 2 if gained else max(4 * penalty, 0.01)
        if value > bound * (1 + 1e-4) or penalty > 100:
            break
    return X, solves, value / bound - 1 if bound else np.inf


def minimize_crb(scenario: Scenario, H: ArrayLike, min_sinr: ArrayLike) -> Design:
    """Find beams of power P with the least tr F⁻¹ that give each user at least `min_sinr`.

    `min_sinr` is linear: one number, or one a user. The returned W always meets it; demands that
    cannot be met raise a ValueError with the power that they need. The design is scored at δ = 0.

    `converged` means that the CRB is proved to be within 0.1% of the least possible. Enough
    sensing streams make the relaxation exact. With too few it may not be: the result is then the
    end of a local search, and a warning says how far it may be from the optimum.
    """
    H = check.channels(H, scenario.tx.size)
    shape, users = H.shape[:-2], H.shape[-1]
    sinr = check.numbers("min_sinr", min_sinr)
    if sinr.shape not in ((), (users,)) or sinr.min() < 0:
        raise ValueError(
            f"min_sinr must be one number, or one for each of the {users} users, and none "
            "negative: it is linear, so 10 ** (dB / 10) converts from dB"
        )
    sinr = np.broadcast_to(sinr, users)
    problem, basis = reduce(scenario, H.reshape(-1, *H.shape[-2:]), 0.0)
    require_small(basis.shape[2], problem.streams)
    require_enough_streams(problem.sensing, problem.streams)
    draws = [problem.take(slice(i, i + 1)) for i in range(len(basis))]
    safe = [
        _safe_beams(draw, sinr, scenario.power, f" on draw {i}" if shape else "")
        for i, draw in enumerate(draws)
    ]
    runs = [_minimize(draw, sinr, X) for draw, X in zip(draws, safe, strict=True)]
    X, solves, excess = (np.array(field) for field in zip(*runs, strict=True))
    if excess.max() > OPTIMAL:
        warnings.warn(
            f"minimize_crb meets min_sinr, but on {np.sum(excess > OPTIMAL)} of {len(X)} draws its "
            f"CRB is not proved the least: it is up to {excess.max():.2%} above a lower bound. "
            "More sensing_streams make the relaxation exact",
            RuntimeWarning,
            stacklevel=2,
        )
    design = evaluate(scenario, H, (basis @ X).reshape(*H.shape[:-1], -1), 0.0)
    converged = (excess <= OPTIMAL).reshape(shape)[()]
    return replace(design, converged=converged, iterations=solves.reshape(shape)[()])
