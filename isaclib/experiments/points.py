"""The points of a sweep, each checked before any is solved."""

import inspect
import itertools
from collections.abc import Callable, Iterable, Iterator
from dataclasses import fields, replace
from functools import partial
from typing import Any

import numpy as np

from .. import _checks as check
from ..channels import line_of_sight, rayleigh, require_room, rician
from ..design import Design
from ..scenario import Scenario
from ..solvers import task as solving
from ..solvers.driver import solve
from ..specification import maximize_rate, minimize_crb
from .tasks import SCORES, Task

SOLVERS: tuple[Callable[..., Design], ...] = (solve, minimize_crb, maximize_rate)
CHUNK_ENTRIES = 2**19  # entries of H in a chunk, by default
MAX_POINTS = 10**6
FIELDS = tuple(field.name for field in fields(Scenario))
LIMITS = ("min_sinr", "min_echo_snr", "degrees", "max_crb")
SWEPT = (
    *("users", "delta", *LIMITS, "method", "init", "starts", "tol", "max_iterations"),
    *("inner_steps", "stop", "safeguard", "subspace", *FIELDS),
)


def values(name: str, given: Iterable[Any]) -> list[Any]:
    """The values of one swept name."""
    if name not in SWEPT:
        raise ValueError(f"cannot sweep {name!r}: choose from {', '.join(SWEPT)}")
    if isinstance(given, str) or not np.iterable(given):
        raise ValueError(f"over[{name!r}] must be a list of at least one value, not {given!r}")
    if not (listed := list(itertools.islice(given, MAX_POINTS + 1))):
        raise ValueError(f"over[{name!r}] must be a list of at least one value, but is empty")
    return listed


def prepare(task: Task) -> Task:
    """Move the settings in `task.options` to where they belong, and check that it can be solved."""
    options = {"infeasible": "mark", **task.options}
    changes = {name: options.pop(name) for name in FIELDS if name in options}
    for one, other, none in (("echo", "targets", ()), ("targets", "echo", None)):
        if changes.get(one) is not None:  # each takes the place of the other
            changes.setdefault(other, none)
    scenario = replace(task.scenario, **changes)
    most = check.MAX_USERS if callable(task.channels) else task.channels.shape[2]
    users = check.count("users", options.pop("users"), most=most)
    task = task._replace(scenario=scenario, users=users, options=options)
    _check_problem(task)
    for name in scenario.parameters:
        if f"crb_{name}" in (*SCORES, *FIELDS):
            raise ValueError(f"the column crb_{name} is taken: give that parameter another name")
    return task._replace(channels=_channels(task))


def _check_problem(task: Task) -> None:
    """Make the solver's own checks, as far as they need no channels."""
    scenario, options, solver = task.scenario, dict(task.options), task.solver
    for name in options.keys() & {"delta", *LIMITS}:
        takers = [one.__name__ for one in SOLVERS if name in inspect.signature(one).parameters]
        if solver.__name__ not in takers:
            raise ValueError(f"{solver.__name__} takes no {name}: pass solver=isaclib.{takers[0]}")
    if solver is minimize_crb and options.get("min_sinr") is None:
        raise ValueError("minimize_crb needs min_sinr: sweep it, or give it as a keyword")
    H = np.zeros((1, scenario.tx.size, task.users), complex)
    init = options.pop("init", None)
    init = None if callable(init) or init is None else _starts(init, slice(1))
    goal = {solve: "weighted", minimize_crb: "crb", maximize_rate: "rate"}[solver]
    solving.Task(scenario, H, goal, init=init, **options)


def _starts(init: Any, draws: slice) -> Any:
    """The starts of some draws, if there is one for each."""
    return np.asarray(init)[draws] if np.ndim(init) == 3 and len(init) > 1 else init


def _channels(task: Task) -> Any:
    """The point's own channels: a function that knows its array, or the first users of an array."""
    channels, tx = task.channels, task.scenario.tx
    if not callable(channels):
        check.channels(channels[:1], tx.size)
        return channels[: len(task.draws), :, : task.users]
    try:
        array = inspect.signature(channels).parameters.get("array")
        if array and (array.default is None or array.default is array.empty):
            channels = partial(channels, array=tx)
        inspect.signature(channels).bind(tx.size, task.users, draws=1, rng=0)
    except TypeError as error:
        raise ValueError(
            f"channels must take (antennas, users, draws=, rng=), as rayleigh does, but: {error}"
        ) from None
    if getattr(channels, "func", None) in (rayleigh, line_of_sight, rician):
        channels(tx.size, task.users, rng=0)  # a function of the user's is called only when due
    return channels


def chunks(point: Task, size: int | None) -> Iterator[Task]:
    """Split a point into tasks of `size` draws."""
    size = chunk_size(point, size)
    for first in range(0, len(point.draws), size):
        some, options = slice(first, min(first + size, len(point.draws))), point.options
        H = point.channels if callable(point.channels) else point.channels[some]
        if "init" in options:
            options = {**options, "init": _starts(options["init"], some)}
        yield point._replace(draws=point.draws[some], channels=H, options=options)


def chunk_size(point: Task, size: int | None) -> int:
    """The draws in a chunk: `size` if it is given, or else as many as take little memory."""
    scenario = point.scenario
    if size is not None:
        size = min(check.count("chunk", size), len(point.draws))
        require_room("a chunk's channels", size * scenario.tx.size * point.users, "lower chunk")
        return size
    if point.options.get("method") in (
        "sdr",
        "wmmse",
    ):  # seconds a draw, and nothing to gain from a batch
        return 1
    width = point.users + scenario.sensing_streams + len(scenario.parameters)
    size = CHUNK_ENTRIES // (max(scenario.tx.size, width) * width)
    return min(size, 1000) // point.block * point.block or max(size, 1)
