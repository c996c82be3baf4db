"""Checks of what the solvers are given, and the methods that can be asked for."""

import inspect
import math
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .. import _checks as check
from .._types import Complex, Real
from ..scenario import Scenario
from . import fp, pqn, sdr, sgpi, wmmse
from .problem import Run

METHODS: dict[str, Callable[..., Run]] = {
    "pqn": pqn.run,
    "sgpi": sgpi.run,
    "sdr": sdr.run,
    "wmmse": wmmse.run,
    "fp": fp.run,
}
LIFTED = ("sdr", "wmmse")  # the methods that solve semidefinite programs, one draw at a time
MAX_ENTRIES = 2**31  # in the beams of one call, which are then 32 GB


def batch(scenario: Scenario, H: ArrayLike, delta: ArrayLike) -> tuple[Complex, Real, tuple]:
    """Return the channels, the weights δ, and the shape of the draws that they make together."""
    check.instance("scenario", scenario, Scenario)
    H, delta = check.channels(H, scenario.tx.size), check.numbers("delta", delta)
    if not delta.size:
        raise ValueError("delta is empty: give one number, or an array of them")
    check.nonnegative("delta", delta.min())
    try:
        shape = np.broadcast_shapes(H.shape[:-2], delta.shape)
    except ValueError:
        raise ValueError(
            f"delta {delta.shape} does not broadcast against the draws of H {H.shape[:-2]}: "
            "for every delta on every draw, pass delta[:, None]"
        ) from None
    entries = math.prod(shape) * H.shape[-2] * (H.shape[-1] + scenario.sensing_streams)
    check.count("the number of entries in all the beams", entries, most=MAX_ENTRIES)
    return H, delta, shape


def flatten(A: Complex, shape: tuple[int, ...]) -> Complex:
    """Matrices broadcast to draws of this shape, on one axis."""
    A = A if A.shape[:-2] == shape else np.broadcast_to(A, (*shape, *A.shape[-2:]))
    return A.reshape(-1, *A.shape[-2:])


def check_method(
    scenario: Scenario,
    method: str = "pqn",
    starts: int | None = None,
    limits: tuple[str, ...] = (),
    **options: Any,
) -> None:
    """Refuse a method that cannot serve the scenario or the named limits, and bad options."""
    check.count("starts", 1 if starts is None else starts)
    check.choice("method", method, METHODS)
    if limits and method != "pqn":
        raise ValueError(f"method={method!r} does not take {limits[0].split()[0]}: use 'pqn'")
    if method in LIFTED:
        require_total_power(scenario, f"method={method!r}")
    if options:
        known = list(inspect.signature(METHODS[method]).parameters)[2:]
        known += ["subspace"] * (method in LIFTED)
        if unknown := sorted(options.keys() - known):
            raise ValueError(f"{method} has no option {unknown[0]!r}; it has {', '.join(known)}")
        check.nonnegative("tol", options.get("tol", 0))
        check.count("max_iterations", options.get("max_iterations", 1))
        check.count("inner_steps", options.get("inner_steps", 1))
        check.choice("stop", options.get("stop", "relative"), ("relative", "absolute"))
        for name in ("history", "safeguard", "subspace"):
            check.flag(name, options.get(name, False))


def check_relaxation(scenario: Scenario, given: Iterable[str]) -> None:
    """Refuse, for the "sdr" route of `minimize_crb`, whatever is `given` beside the floors."""
    require_total_power(scenario, "method='sdr'")
    # A sweep always hands on its seed, and this route draws no random numbers.
    if extra := sorted({*given} - {"method", "rng"}):
        raise ValueError(f"method='sdr' does not take {extra[0]}: use the default method")


def require_total_power(scenario: Scenario, what: str) -> None:
    """Refuse `per_antenna` where the subspace or one price of power is relied on."""
    if scenario.per_antenna:
        raise ValueError(
            f"{what} does not take per_antenna=True: use the default method for a design, or "
            "per_antenna=False for a bound that holds all the more"
        )


def checked_init(init: ArrayLike, H: Complex, shape: tuple, streams: int) -> Complex:
    """First beams for draws of this shape, with or without the sensing streams, on one axis."""
    W = check.beams("init", init, np.broadcast_to(H, shape + H.shape[-2:]))
    fits = np.broadcast_shapes(shape, W.shape[:-2]) == shape
    if not fits or W.shape[-1] not in (H.shape[-1], streams):
        wanted = (*shape, H.shape[-2], streams)
        raise ValueError(f"init has shape {W.shape}; users and sensing_streams need {wanted}")
    return flatten(W, shape)
