"""`evaluate`, and the figures of merit that every `Design` carries."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .. import _checks as check
from .._types import Complex, Real
from ..design import Design
from ..scenario import Scenario
from .arguments import batch, flatten
from .budget import inner, project
from .problem import Point, Problem, Run, reduce


def evaluate(scenario: Scenario, H: ArrayLike, W: ArrayLike, delta: ArrayLike = 0.01) -> Design:
    """Find what any beams achieve, as they are and with no scaling.

    Parameters
    ----------
    scenario : Scenario
    H : array_like, shape (..., Nt, K)
        The channels.
    W : array_like, shape (..., Nt, streams)
        The beams. Columns after the users' are for sensing.
    delta : float or array_like
        The weight of the sum rate, as for `solve`.

    Returns
    -------
    Design
        Its `feasible` says whether W keeps to the power budget, on each antenna with `per_antenna`.

    Examples
    --------
    >>> H = isac.rayleigh(16, 4, rng=0)
    >>> isac.evaluate(isac.Scenario.paper(), H, isac.zf(H, power=10)).rates.shape
    (4,)
    """
    H, delta, shape = batch(scenario, H, delta)
    W = check.beams("W", W, np.broadcast_to(H, shape + H.shape[-2:]))
    check.snapshots(scenario.snapshots, W.shape[-1])
    shape = np.broadcast_shapes(shape, W.shape[:-2])
    H, W = flatten(H, shape), flatten(W, shape)
    problem, basis = reduce(scenario, H, np.broadcast_to(delta, shape).ravel())
    X = basis.conj().mT @ W / scenario.power
    rest = W - basis @ X
    outside, used = inner(rest, rest) / scenario.power, problem.budget.dot(W, W) / scenario.power
    if scenario.per_antenna:
        X = np.dstack([X, np.sqrt(np.maximum(1 - used, 0) / scenario.tx.size)])
    point = problem.at(X)
    scores = score(problem, W, X, point, point, outside) | {
        "feasible": (used <= 1 + 1e-9).all(axis=(1, 2))
    }
    return assemble([scores], Run(X, np.zeros(len(X), int), np.ones(len(X), bool)), delta, shape)


def score(
    problem: Problem, W: Complex, X: Complex, point: Point, priced: Point, outside: Real | int = 0
) -> dict[str, Real]:
    """Judge beams W that are X in the subspace, with a power `outside`·P beyond.

    `point` is the problem at X, and `priced` the same with the prices of any limits.
    """
    sensing, dot = problem.sensing, problem.budget.dot
    blind = sensing.singular(point.Y, point.inverse)
    rates = np.log1p(point.xi)
    trace = np.where(blind, np.inf, np.einsum("bpp->b", sensing.weight @ point.inverse))
    crb = sensing.B @ point.inverse @ sensing.B.T
    crb[blind] = np.inf
    with np.errstate(all="ignore"):  # a blind draw has no gradient, and gets 1 below
        gradient = project(problem.gradient(X, priced))
        mu = dot(X, gradient) / (dot(X, X) + outside)
        slope = gradient - mu * X
        sine = np.sqrt(inner(slope, slope) + mu[:, :1] ** 2 * outside).ravel()
    return {
        "W": W,
        "objective": problem.delta * (problem.weights * rates).sum(axis=1) - trace,
        "sum_rate": rates.sum(axis=1),
        "rates": rates,
        "crb": crb,
        "crb_trace": trace,
        "stationarity": np.where(blind & priced.Q.any(axis=(1, 2)), 1.0, np.fmax(sine, 0)),
    }


def assemble(scores: list[dict[str, Real]], run: Run, delta: Real, shape: tuple) -> Design:
    """Put the blocks together, and give each field the leading axes of H."""
    fields = {name: np.concatenate([part[name] for part in scores]) for name in scores[0]}
    for name in ("iterations", "converged", "history", "inner_history"):
        if getattr(run, name) is not None:
            fields[name] = getattr(run, name)
    shaped: dict[str, Any] = {
        name: a.reshape(shape + a.shape[1:])[()] for name, a in fields.items()
    }
    return Design(delta=np.full(shape, delta) if delta.ndim else float(delta), **shaped)
