"""The points of a sweep, each checked before any is solved."""

import inspect
import itertools
import math
from collections.abc import Callable, Iterable
from dataclasses import fields, replace
from functools import partial
from typing import Any

import numpy as np

from .. import _checks as check
from ..channels import line_of_sight, multipath, require_room, rician
from ..scenario import Scenario
from ..solvers.driver import solve
from ..solvers.task import Task
from ..specification import maximize_rate, minimize_crb, minimize_power
from .chunks import AXES, SCORES, Chunk

GOALS: dict[Callable, str]
GOALS = {solve: "weighted", minimize_crb: "crb", maximize_rate: "rate", minimize_power: "power"}
CHUNK_ENTRIES = 2**19  # entries of H in a chunk, by default
MAX_POINTS = 10**6
FIELDS = tuple(field.name for field in fields(Scenario))
OPTIONS = (
    "init",
    "starts",
    "tol",
    "max_iterations",
    "inner_steps",
    "stop",
    "safeguard",
    "subspace",
)
SWEPT = ("users", "delta", *AXES, "method", *OPTIONS, *FIELDS)


def values(name: str, given: Iterable[Any]) -> list[Any]:
    """The values of one swept name."""
    if name not in SWEPT:
        raise ValueError(f"cannot sweep {name!r}: choose from {', '.join(SWEPT)}")
    several = np.iterable(given) and not isinstance(given, str)
    if not (listed := list(itertools.islice(given, MAX_POINTS + 1)) if several else []):
        raise ValueError(f"over[{name!r}] must be a list of at least one value, not {given!r}")
    return listed


def prepare(point: Chunk, solver: Callable) -> tuple[Chunk, Task]:
    """Move the settings in `point.options` to where they belong. Check it, as a task."""
    options, scenario = {"infeasible": "mark", **point.options}, point.scenario
    changes = {name: options.pop(name) for name in FIELDS if name in options}
    for one, other, none in (("echo", "targets", ()), ("targets", "echo", None)):
        if changes.get(one) is not None:  # each takes the place of the other
            changes.setdefault(other, none)
    scenario = replace(scenario, **changes) if changes else scenario
    for name in scenario.parameters:
        if f"crb_{name}" in (*SCORES, *FIELDS):
            raise ValueError(f"the column crb_{name} is taken: give that parameter another name")
    for name in options.keys() & {"delta", *AXES}:
        if solver not in (takers := [f for f in GOALS if name in inspect.signature(f).parameters]):
            cure = f"pass solver=isaclib.{takers[0].__name__}"
            raise ValueError(f"{solver.__name__} takes no {name}: {cure}")
    if solver is minimize_crb and options.get("min_sinr") is None:
        raise ValueError("minimize_crb needs min_sinr: sweep it, or give it as a keyword")
    check.scalar("delta", options.get("delta", 0))  # several belong in `over`

    channels, shape = _channels(point.channels, scenario, options.pop("users"))
    if len(shape) > 2 and not scenario.ofdm:
        raise ValueError("the channels have an axis of bands, which needs Scenario(ofdm=)")
    point = point._replace(scenario=scenario, shape=shape, channels=channels, options=options)
    point = next(point.parts(len(point.draws)))
    # A function of the user's is called only when due, so zeros stand in for what it would give.
    init: Any = point.options.get("init")
    count = len(point.draws) if np.ndim(init) > (3 if scenario.ofdm else 2) else 1
    H = np.zeros((count, *shape)) if callable(channels) else point.channels
    init = np.ones((1, *shape[-2:])) if callable(init) else init
    return point, point.task(H, init=init)


def _channels(channels: Any, scenario: Scenario, users: int) -> tuple[Any, tuple[int, ...]]:
    """A function that knows the scenario, or the first users of an array; and a draw's shape."""
    most = check.MAX_USERS if callable(channels) else channels.shape[-1]
    shape = scenario.tx.size, check.count("users", users, most=most)
    if not callable(channels):
        return channels[..., :users], (*channels.shape[1:-1], shape[1])
    try:
        for name, value in {"array": scenario.tx, "ofdm": scenario.ofdm}.items():
            keyword = inspect.signature(channels).parameters.get(name)
            if keyword and (keyword.default is None or keyword.default is keyword.empty):
                channels = partial(channels, **{name: value})
        inspect.signature(channels).bind(*shape, draws=1, rng=0)
    except TypeError as error:
        raise ValueError(
            f"channels must take (antennas, users, draws=, rng=), as rayleigh does, but: {error}. "
            "Fix any other keyword with functools.partial"
        ) from None
    if scenario.ofdm or getattr(channels, "func", None) in (line_of_sight, rician, multipath):
        trial = channels(*shape, draws=1, rng=np.random.default_rng(0))  # which shows the bands
        return channels, (*np.shape(trial)[1:-2][:1], *shape)
    return channels, shape


def chunk_size(point: Chunk, task: Task, size: int | None) -> int:
    """The most draws in a chunk: `size` if it is given, or else as many as take little memory."""
    if size is not None:
        size = min(check.count("chunk", size), len(point.draws))
        require_room("a chunk's channels", size * math.prod(point.shape), "lower chunk")
        return size
    if not task.method.batches:
        return 1
    _, bands, antennas, _ = task.H.shape
    width = task.streams + len(point.scenario.parameters)
    return min(CHUNK_ENTRIES // (bands * max(antennas, width) * width), 1000) or 1
