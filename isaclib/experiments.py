"""Monte Carlo sweeps, in chunks of bounded memory, on any executor."""

import itertools
import time
from collections.abc import Callable, Iterable, Mapping
from concurrent.futures import Executor
from dataclasses import fields, replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from . import _checks as check
from ._checks import Complex, Seed
from ._extras import require
from .channels import rayleigh
from .scenario import Scenario
from .solvers.arguments import check_method
from .solvers.driver import solve

CHUNK_ENTRIES = 2**19  # entries of H in a chunk, by default
SWEPT = (
    *("users", "delta", "method", "init", "starts", "tol", "max_iterations", "inner_steps"),
    *(field.name for field in fields(Scenario)),
)
SCORES = ("objective", "sum_rate", "crb_trace", "stationarity", "converged", "iterations")


class _Task(NamedTuple):
    scenario: Scenario
    users: int
    draws: range
    channels: Callable[..., Complex] | Complex
    seed: int
    options: dict[str, Any]


def sweep(
    scenario: Scenario,
    over: Mapping[str, Iterable[Any]],
    *,
    users: int | None = None,
    draws: int | None = None,
    channels: Callable[..., Complex] | ArrayLike = rayleigh,
    rng: Seed = 0,
    chunk: int | None = None,
    executor: Executor | None = None,
    progress: bool = False,
    timed: bool = False,
    **options: Any,
) -> dict[str, np.ndarray]:
    """Solve every combination of the values in `over`, and return columns for `pandas.DataFrame`.

    `over` maps names to values: "users", any field of the scenario, or an argument of `solve`
    such as "delta", "method" or "starts". `options` are the arguments of `solve` that stay fixed.

    `channels` is a function like `rayleigh` (by default 4 `users` and 100 `draws`), or an array
    (draws, Nt, K) whose first `draws` and `users` are taken. Points with equal array sizes get the
    same channels. `chunk` draws are solved at a time, on `executor` if there is one; neither
    changes the numbers. `progress` shows a bar.

    There is a row for each point and draw. The columns are the swept names, "draw", "objective",
    "sum_rate", "crb_trace", "stationarity", "converged", "iterations", and the CRB of each
    parameter that all points have, such as "crb_azimuth[0]". `timed` adds "seconds" a draw.
    """
    if callable(channels):
        default_draws, default_users, most = 100, 4, (np.inf, np.inf)
    else:
        channels = check.channels(channels)
        channels = channels.reshape(-1, *channels.shape[-2:])
        default_draws, default_users = most = len(channels), channels.shape[-1]
    draws = check.count("draws", default_draws if draws is None else draws, most=most[0])
    seed = int(np.random.default_rng(rng).integers(2**63))
    axes = {name: _values(name, values) for name, values in over.items()}
    points = list(itertools.product(*axes.values()))

    tasks = []
    for point in points:
        settings = {"users": default_users if users is None else users, **options}
        settings.update(zip(axes, point, strict=True))
        changes = {f.name: settings.pop(f.name) for f in fields(Scenario) if f.name in settings}
        here = replace(scenario, **changes)
        K = check.count("users", settings.pop("users"), most=most[1])
        check.nonnegative("delta", settings.get("delta", 0))
        check_method(
            here, **{n: value for n, value in settings.items() if n not in ("init", "delta")}
        )
        size = _chunk(here, K, settings) if chunk is None else check.count("chunk", chunk)
        for first in range(0, draws, size):
            some = range(first, min(first + size, draws))
            H = channels if callable(channels) else channels[first : some.stop, :, :K]
            tasks.append(_Task(here, K, some, H, seed, settings))

    results = map(_run, tasks) if executor is None else executor.map(_run, tasks)
    if progress:
        results = require("tqdm.auto", "sweep").tqdm(results, total=len(tasks), unit="chunk")
    chunks = list(results)
    columns = {
        name: np.repeat(_labels(values), draws)
        for name, values in zip(axes, zip(*points, strict=True), strict=True)
    }
    for name in chunks[0]:
        if all(name in part for part in chunks) and (timed or name != "seconds"):
            columns[name] = np.concatenate([part[name] for part in chunks])
    return columns


def _values(name: str, values: Iterable[Any]) -> list[Any]:
    if name not in SWEPT:
        raise ValueError(f"cannot sweep {name!r}: choose from {', '.join(SWEPT)}")
    listed = [] if isinstance(values, str) or not np.iterable(values) else list(values)
    if not listed:
        raise ValueError(f"over[{name!r}] must be a list of at least one value, not {values!r}")
    return listed


def _labels(values: tuple[Any, ...]) -> np.ndarray:
    """One column entry for each value, even where the values are lists or arrays."""
    plain = all(np.isscalar(value) for value in values)
    return np.array(values) if plain else np.fromiter(values, object, len(values))


def _block(scenario: Scenario, users: int) -> int:
    """How many draws share one random stream. Whole blocks make a draw the same in any chunk."""
    return max(min(2**16 // (scenario.tx.size * users), 50), 1)


def _chunk(scenario: Scenario, users: int, options: dict[str, Any]) -> int:
    if options.get("method") == "sdr":  # seconds a draw, and nothing to gain from a batch
        return 1
    width = users + scenario.sensing_streams + len(scenario.parameters)
    size = CHUNK_ENTRIES // (max(scenario.tx.size, width) * width)
    block = _block(scenario, users)
    return min(size, 1000) // block * block or max(size, 1)


def _run(task: _Task) -> dict[str, np.ndarray]:
    H, first = task.channels, task.draws.start
    if callable(H):
        size = _block(task.scenario, task.users)
        blocks = range(first // size, task.draws[-1] // size + 1)
        streams = (np.random.default_rng([task.seed, block]) for block in blocks)
        made = [H(task.scenario.tx.size, task.users, draws=size, rng=rng) for rng in streams]
        H = np.concatenate(made)[first % size :][: len(task.draws)]
    began = time.perf_counter()
    design = solve(task.scenario, H, rng=task.seed, **task.options)
    seconds = (time.perf_counter() - began) / len(H)
    return {
        "draw": np.array(task.draws),
        **{name: getattr(design, name) for name in SCORES},
        **{f"crb_{n}": design.crb[:, p, p].copy() for p, n in enumerate(task.scenario.parameters)},
        "seconds": np.full(len(H), seconds),
    }
