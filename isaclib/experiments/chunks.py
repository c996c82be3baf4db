"""Some draws of one point of a sweep: cutting them out, making their channels, solving them."""

import hashlib
import math
import re
import time
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from .. import _checks as check
from .._types import Complex
from ..radiated import Radiated
from ..scenario import Scenario
from ..solvers import driver
from ..solvers.limits.kinds import Limit
from ..solvers.task import Task

SCORES: dict[str, type] = dict.fromkeys(
    ("objective", "sum_rate", "crb_trace", "stationarity"), float
)
SCORES |= {"converged": bool, "iterations": int, "feasible": bool}
# The axes that an argument has on one draw. With one more, it differs by draw.
AXES = {"min_sinr": 1, "min_echo_snr": 1, "degrees": 1, "max_crb": 1, "accuracy": 1, "limits": 0}
RADIATED = {"towards": 2, "at_most": 0, "at_least": 0}
Rows = dict[str, Any]


class Chunk(NamedTuple):
    """Draws of the point with this number and name. `shape` is that of one draw's channels."""

    point: int
    name: str
    scenario: Scenario
    shape: tuple[int, ...]
    draws: range
    channels: Any  # an array of just these draws, or a function
    seed: int
    goal: str
    options: dict[str, Any]

    @property
    def block(self) -> int:
        """How many draws share a random stream. Whole blocks make a draw the same in any chunk."""
        return max(min(2**16 // math.prod(self.shape), 50), 1)

    def parts(self, size: int) -> Iterator["Chunk"]:
        """Cut the draws, and all that differs by draw, into chunks of at most `size`."""
        axes = AXES | {"init": 3 if self.scenario.ofdm else 2}
        for first in range(0, len(self.draws), size):
            some = slice(first, min(first + size, len(self.draws)))
            cut = {n: _cut(n, v, axes[n], some) for n, v in self.options.items() if n in axes}
            H = self.channels if callable(self.channels) else self.channels[some]
            yield self._replace(draws=self.draws[some], channels=H, options=self.options | cut)

    def split(self, size: int) -> Iterator["Chunk"]:
        """As `parts`, but a block's channels are made once: here, if several chunks share them."""
        for whole in self.parts(size // self.block * self.block or self.block):
            shared = whole._replace(channels=whole.draw()) if len(whole.draws) > size else whole
            yield from shared.parts(size)

    def draw(self) -> Complex:
        """The channels of draws that begin with a block."""
        if not callable(self.channels):
            return self.channels
        size, where, made = self.block, f" at {self.name}" * bool(self.name), []
        for first in self.draws[::size]:
            rng = np.random.default_rng([self.seed, first // size])
            try:
                H = self.channels(*self.shape[-2:], draws=size, rng=rng)
                made.append(check.numbers("the result of channels", H, complex).copy())
            except Exception as error:
                error.add_note(f"The sweep was making channels{where}, from draw {first} on.")
                raise
            if made[-1].shape != (size, *self.shape):
                raise ValueError(
                    f"channels returned shape {made[-1].shape}{where}, not {(size, *self.shape)}: "
                    "it must use its draws, antennas and users. Pass fixed channels as an array"
                )
        return np.concatenate(made)[: len(self.draws)]

    def task(self, H: Complex, **changes: Any) -> Task:
        """The solver's own checked task. Under OFDM, narrowband channels are one band."""
        H = H[:, None] if self.scenario.ofdm and H.ndim == 3 else H
        return Task(self.scenario, H, self.goal, rng=self.seed, **self.options | changes)


def _cut(name: str, value: Any, axes: int, some: slice) -> Any:
    """An argument for some of the draws. What is malformed is left for `Task` to refuse."""
    if isinstance(value, Mapping):
        return {key: _cut(name, entry, axes, some) for key, entry in value.items()}
    if isinstance(value, Radiated | Limit):
        own = getattr(value, "BY_DRAW", RADIATED).items()
        return replace(value, **{n: _cut(n, getattr(value, n), axes, some) for n, axes in own})
    if isinstance(value, list | tuple):
        if name == "limits":
            return [_cut(name, limit, axes, some) for limit in value]
        value = check.numbers(name, value, complex if name == "init" else float, allow=np.inf)
    if np.ndim(value) <= axes or np.shape(value)[:1] == (1,):
        return value
    bands = name == "towards"  # it may have an axis of bands too, which `Task` checks
    if np.ndim(value) > axes + 1 + bands or len(value) < some.stop:
        raise ValueError(
            f"{name} has shape {np.shape(value)}, but to differ by draw it needs just one axis "
            f"more, for all {some.stop} draws: to try several values, sweep them in over"
        )
    return value[some]


@contextmanager
def blaming(name: str, first: int = 0) -> Iterator[None]:
    """Make a refusal by the library name a point, and count the draws from `first`."""
    try:
        yield
    except ValueError as error:
        text = re.sub(r"(?<=\bdraw )\d+", lambda n: str(int(n[0]) + first), str(error))
        error.args = (f"at {name}: {text}" if name else text,)
        raise


def run(chunk: Chunk) -> Rows:
    """The rows of a chunk, with its "point", its "doubts", and a "digest" of each channel."""
    H, began = chunk.draw(), time.perf_counter()
    with blaming(chunk.name, chunk.draws.start):
        design, doubts = driver.run(chunk.task(H))
    return {
        "seconds": np.full(len(H), (time.perf_counter() - began) / len(H)),
        "point": np.full(len(H), chunk.point),
        "doubts": {text: int(draws.sum()) for text, draws in doubts.items() if draws.any()},
        "digest": np.array([hashlib.blake2b(h.tobytes(), digest_size=8).digest() for h in H]),
        "draw": np.array(chunk.draws),
        **{f"crb_{n}": design.crb[:, p, p].copy() for p, n in enumerate(chunk.scenario.parameters)},
        **{name: getattr(design, name) for name in (*SCORES, "power")},
    }
