"""A task: all that a public function was asked, checked once and before any work."""

import math
from collections.abc import Iterator
from dataclasses import fields, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .. import _checks as check
from .._types import Complex, Real
from ..convex.min_crb import Relaxation
from ..convex.sdr import SDR
from ..convex.wmmse import WMMSE
from ..fisher import sensing_model
from ..scenario import Scenario, in_bands
from .limits.asked import ARGUMENTS, make_limits
from .limits.kinds import Bound, Limit
from .limits.multipliers import Multipliers
from .loop import Method
from .methods.fp import FP
from .methods.pqn import PQN
from .methods.sgpi import SGPI
from .search.starts import generic

METHODS: dict[str, type[Method]] = {"pqn": PQN, "sgpi": SGPI, "sdr": SDR, "wmmse": WMMSE, "fp": FP}
GOALS: dict[str, dict[str, type[Method]]] = {  # what is optimised, and the methods that can
    "weighted": METHODS,
    "rate": {"pqn": PQN},
    "crb": {"pqn": PQN, "sdr": Relaxation},
    "power": {"pqn": PQN},
}
MAX_ENTRIES = 2**31  # in the beams of one call, which are then 32 GB
MAX_SNR = 1e18
MAX_SQUARE = 2**24  # bands × n², for the n × n matrices of per_antenna and of a Radiated
MAX_PER_ANTENNA = 1024
BLOCK_ENTRIES = 2**14  # draws × bands × streams² in a block, which then fits in the cache


def batch(
    scenario: Scenario, H: ArrayLike, delta: ArrayLike, others: Any = ()
) -> tuple[Complex, Real, tuple[int, ...]]:
    """Check the channels and δ. Return them, and the draws that they make with `others`."""
    H, delta = in_bands(scenario, "H", H), check.numbers("delta", delta)
    if not delta.size:
        raise ValueError("delta is empty: give one number, or an array of them")
    check.nonnegative("delta", delta.min())
    shape, users = check.draws([("H", H.shape[:-3]), ("delta", delta.shape), *others]), H.shape[-1]
    entries = math.prod(shape + H.shape[-3:-1]) * (users + scenario.sensing_streams)
    check.count("the number of entries in all the beams", entries, most=MAX_ENTRIES)
    noise = check.noise("comm_noise", scenario.comm_noise, users)
    if len(weights := scenario.rate_weights or [1] * users) != users:
        raise ValueError(f"rate_weights has {len(weights)} weights, but H has {users} users")
    if scenario.per_antenna:
        check.count("with per_antenna, the number of antennas", H.shape[-2], most=MAX_PER_ANTENNA)
    if not (np.vecdot(H.mT, H.mT).real / noise).max() < MAX_SNR / scenario.power:
        raise ValueError(
            f"power·|H|²/comm_noise is above {10 * np.log10(MAX_SNR):.0f} dB, beyond double "
            "precision: check that power, H and comm_noise are in the same units"
        )
    return H, delta, shape


def flatten(A: np.ndarray, shape: tuple[int, ...], axes: int = 3) -> np.ndarray:
    """Broadcast all but the last `axes` of A to draws of this shape, and put those on one axis."""
    own = A.shape[A.ndim - axes :]
    return (A if A.shape == shape + own else np.broadcast_to(A, shape + own)).reshape(-1, *own)


class Task:
    """Takes the arguments of `solve` or of a specification, and holds them with one axis of draws.

    The `goal` is the "weighted" objective, or the greatest "rate", least "crb" or least "power".
    """

    def __init__(
        self,
        scenario: Scenario,
        H: ArrayLike,
        goal: str,
        /,
        method: Any = "pqn",
        init: Any = None,
        starts: int | None = None,
        rng: Any = None,
        infeasible: str = "raise",
        **options: Any,
    ) -> None:
        check.choice("infeasible", infeasible, ("raise", "mark"))
        self.scenario, self.goal, self.marks = scenario, goal, infeasible == "mark"
        delta = options.pop("delta", 0.01) if goal == "weighted" else float(goal == "rate")
        given_H = H
        H, self.delta, self.shape = batch(scenario, given_H, delta)
        bands, _, users = H.shape[-3:]
        self.streams = users + scenario.sensing_streams
        self.sensing = sensing_model(scenario, bands)

        if goal in ("weighted", "crb") and (wrong := options.keys() & {"degrees", "max_crb"}):
            raise ValueError(f"there is no option {min(wrong)!r}: use accuracy=, or maximize_rate")
        asked = {name: options.pop(name, None) for name in ARGUMENTS}
        asked = {name: value for name, value in asked.items() if value is not None}
        limits = make_limits(scenario, self.sensing, H, goal == "power", **asked)
        if leading := [pair for limit in limits for pair in _draws_of(limit)]:
            self.shape = batch(scenario, given_H, delta, leading)[2]
        self.limits = tuple(_flatten_limit(limit, self.shape) for limit in limits)
        self.H, self.deltas = flatten(H, self.shape), flatten(self.delta, self.shape, 0)

        given = {"init": init, "starts": starts} | options
        self.method = self._method(method, options, [n for n in given if given[n] is not None])
        self.name = getattr(method, "__name__", method)
        self.method.check(scenario, users)
        self._check_sizes()
        self.cautions = self._cautions()
        self.starts = check.count("starts", 1 if starts is None else starts)
        self.seed = int(np.random.default_rng(rng).integers(2**31 - 1)) if self.starts > 1 else 0
        self.searches = method == "pqn" and starts is None and init is None
        if callable(init):
            init = init(H if scenario.ofdm else H[..., 0, :, :], scenario.power)
        self.init = None if init is None else self._init(init)

    def _method(self, method: Any, options: dict[str, Any], given: list[str]) -> Method:
        """The method with its options, if it can take them and the limits."""
        own = self.goal == "weighted" and isinstance(method, type) and issubclass(method, Method)
        if isinstance(method, Method):
            raise ValueError("method must be the class itself, with its options as keywords")
        if not own:
            check.choice("method", method, GOALS[self.goal])
        kind = method if own else GOALS[self.goal][method]
        refused = [limit.names[0] for limit in self.limits if kind is not PQN]
        if kind is Relaxation:  # it takes floors on SINR, and nothing else
            refused = [name for name in refused if not name.startswith("min_sinr of")] + given
        if refused:
            what = refused[0].split(" of ")[0]
            what = what if what in (*ARGUMENTS, *given) else "limits"
            raise ValueError(f"method={method!r} does not take {what}: use the default, 'pqn'")
        if options:
            known = [field.name for field in fields(kind)]
            if unknown := sorted(options.keys() - known):
                raise ValueError(
                    f"{method} has no option {unknown[0]!r}; it has {', '.join(known)}"
                )
            check.nonnegative("tol", options.get("tol", 0))
            check.count("max_iterations", options.get("max_iterations", 1))
        if options and not own:
            check.count("inner_steps", options.get("inner_steps", 1))
            check.choice("stop", options.get("stop", "relative"), ("relative", "absolute"))
            for name in ("history", "safeguard", "subspace"):
                check.flag(name, options.get(name, False))
        return (Multipliers if kind is PQN and self.limits else kind)(**options)

    def _check_sizes(self) -> None:
        """Refuse what is too large or has no answer."""
        scenario, sensing, (_, bands, antennas, _) = self.scenario, self.sensing, self.H.shape
        own = sum(B.shape[-1] for limit in self.limits if (B := limit.directions) is not None)
        n = min(antennas, self.streams + sensing.V.shape[1] + own)
        self.square = bands * (antennas**2 if scenario.per_antenna else n * max(n, own))
        if own or scenario.per_antenna:
            what = "with per_antenna or limits, bands × the directions in use × the limits' columns"
            check.count(what, self.square, most=MAX_SQUARE)
        if self.streams < (r := sensing.V.shape[1]):
            Y = generic(bands * r, self.streams).reshape(bands, r, -1)
            if sensing.singular(Y, sensing.inverse(Y)):
                raise ValueError(
                    f"the echo is not identifiable with only {self.streams} stream(s), whatever "
                    "the beams: add sensing_streams"
                )
        if self.goal == "power" and all(limit.caps_power for limit in self.limits):
            raise ValueError(
                "minimize_power needs something to meet, or the answer is zero: give min_sinr, "
                "min_echo_snr, degrees, max_crb, accuracy or a Radiated with at_least"
            )

    def _cautions(self) -> list[str]:
        """Warnings that concern every draw."""
        scenario = self.scenario
        cautions = check.short_block(scenario.snapshots, self.streams)
        moving = any(t.range is not None or t.velocity is not None for t in scenario.targets)
        if moving and self.goal in ("weighted", "crb") and scenario.crb_weights is None:
            cautions.append(
                "tr F⁻¹ adds square metres to square radians here, which means nothing: give the "
                "scenario crb_weights, or use maximize_rate or minimize_power with accuracy="
            )
        return cautions

    def _init(self, init: ArrayLike) -> Complex:
        """First beams, with or without the sensing streams."""
        W, H = in_bands(self.scenario, "init", init), self.H[0]
        if W.shape[-1] < H.shape[-1]:
            raise ValueError(f"init has {W.shape[-1]} columns, but H has {H.shape[-1]} users")
        fits = check.draws([("H", self.shape), ("init", W.shape[:-3])]) == self.shape
        fits &= W.shape[-3] in (1, len(H)) and W.shape[-1] in (H.shape[-1], self.streams)
        if not fits:
            wanted = (*self.shape, *H.shape[self.scenario.ofdm is None : 2], self.streams)
            raise ValueError(f"init has shape {np.shape(init)}, but must have {wanted}")
        return flatten(np.broadcast_to(W, (*W.shape[:-3], len(H), *W.shape[-2:])), self.shape)

    def blocks(self) -> Iterator[slice]:
        """The draws, as many at a time as keep the arrays small."""
        size = max(BLOCK_ENTRIES // (self.H.shape[1] * self.streams**2), 8)
        size = max(min(size, 16 * BLOCK_ENTRIES // self.square), 1)
        return (slice(first, first + size) for first in range(0, len(self.H), size))

    def limited_targets(self) -> list[int]:
        """The targets that have a limit on a CRB."""
        names = [name for limit in self.limits if isinstance(limit, Bound) for name in limit.names]
        return [m for m in range(len(self.scenario.targets)) if any(f"[{m}]" in n for n in names)]


def _draws_of(limit: Limit) -> list[tuple[str, tuple[int, ...]]]:
    """The leading axes of the limit's fields that differ by draw."""
    shapes = ((np.shape(getattr(limit, name)), axes) for name, axes in limit.BY_DRAW.items())
    return [(limit.names[0], shape[: len(shape) - axes]) for shape, axes in shapes if shape[axes:]]


def _flatten_limit(limit: Limit, shape: tuple[int, ...]) -> Limit:
    for name, axes in limit.BY_DRAW.items():
        flat: Any = flatten(np.asarray(getattr(limit, name)), shape, axes)
        limit = replace(limit, **{name: flat})
    return limit
