"""`evaluate`, and the figures of merit that every `Design` carries."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .. import _checks as check
from .._types import Complex, Real
from ..design import Design
from ..scenario import Scenario, in_bands
from .feasible import inner
from .loop import Run
from .problem import Point, Problem, reduce
from .task import batch, flatten


def evaluate(scenario: Scenario, H: ArrayLike, W: ArrayLike, delta: ArrayLike = 0.01) -> Design:
    """Find what any beams achieve, as they are and with no scaling.

    Parameters
    ----------
    scenario : Scenario
    H : array_like, shape (..., Nt, K)
        The channels. With OFDM, H and W have an axis of bands before the antennas.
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
    W = in_bands(scenario, "W", W)
    if len({1, H.shape[-3], W.shape[-3]}) == 3:
        raise ValueError(
            f"W has {W.shape[-3]} bands, but H has {H.shape[-3]}: give as many, or one"
        )
    W = check.beams("W", W, np.broadcast_to(H, shape + H.shape[-3:]))
    check.warn(*check.short_block(scenario.snapshots, W.shape[-1]))
    both = np.broadcast_shapes(shape + H.shape[-3:-2], W.shape[:-2])  # one band serves for all
    shape, bands = both[:-1], both[-1]
    H, W = (flatten(A, both, 2).reshape(-1, bands, *A.shape[-2:]) for A in (H, W))
    problem, basis = reduce(scenario, H, flatten(delta, shape, 0))
    X = basis.conj().mT @ W / scenario.power
    rest = W - basis @ X
    outside, used = inner(rest, rest) / scenario.power, problem.feasible.dot(W, W) / scenario.power
    if scenario.per_antenna:
        spare = np.sqrt(np.maximum(1 - used, 0) / scenario.tx.size)
        X = np.concatenate([X, spare.repeat(bands, axis=1)], axis=-1)
    point, zeros = problem.at(X), np.zeros(len(X), int)
    scores = score(problem, W, X, point, point, outside)
    scores["feasible"] = (used <= 1 + 1e-9).all(axis=(1, 2, 3))
    return assemble(scenario, [scores], Run(X, zeros, zeros == 0, zeros, zeros), delta, shape)


def score(
    problem: Problem, W: Complex, X: Complex, point: Point, priced: Point, outside: Real | int = 0
) -> dict[str, Real]:
    """Judge beams W that are X in the subspace, with a power `outside`·P beyond.

    `point` is the problem at X, and `priced` the same with the prices of any limits.
    """
    sensing, dot, blind = problem.sensing, problem.feasible.dot, problem.blind(point)
    trace = np.where(blind, np.inf, point.trace)
    crb = sensing.B @ point.inverse @ sensing.B.T
    crb[blind] = np.inf
    with np.errstate(all="ignore"):  # a blind draw has no gradient, and gets 1 below
        gradient = problem.gradient(priced)
        # Off the sphere the gradient itself should vanish, so measure it against what was charged.
        gross = gradient if priced.cost is None else gradient + priced.cost @ X
        mu = dot(X, gradient) / (inner(X, X) if priced.cost is not None else dot(X, X) + outside)
        tangent = gradient - mu * X
        square = (inner(tangent, tangent) + mu[:, :, :1] ** 2 * outside) / inner(gross, gross)
        sine = np.fmax(np.sqrt(square.ravel()), 0).clip(max=1)
    return {
        "W": W,
        "objective": np.vecdot(problem.weight[:, 0], point.rates) - trace,
        "sum_rate": point.rates.sum(axis=1),
        "rates": point.rates,
        "crb": crb,
        "crb_trace": trace,
        "stationarity": np.where(blind & (priced.trace > 0), 1.0, sine),
    }


def assemble(
    scenario: Scenario, scores: Sequence[dict[str, Real]], run: Run, delta: Real, shape: tuple
) -> Design:
    """Put the blocks together, and give each field the leading axes of H."""
    fields = scores[0]
    if len(scores) > 1:
        fields = {name: np.concatenate([part[name] for part in scores]) for name in fields}
    for name in ("iterations", "converged", "history", "inner_history"):
        if getattr(run, name) is not None:
            fields[name] = getattr(run, name)
    if scenario.ofdm is None:
        fields["W"] = fields["W"][:, 0]
    shaped: dict[str, Any] = {
        name: a.reshape(shape + a.shape[1:])[()] for name, a in fields.items()
    }
    return Design(delta=np.full(shape, delta) if delta.ndim else float(delta), **shaped)
