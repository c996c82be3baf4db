"""Monte Carlo sweeps, in chunks of bounded memory, on any executor."""

import itertools
import math
from collections.abc import Callable, Iterable, Mapping
from concurrent.futures import Executor
from contextlib import closing
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .. import _checks as check
from .._extras import require
from .._types import Complex, Seed
from ..channels import rayleigh
from ..design import Design
from ..scenario import Scenario
from ..solvers.driver import solve
from .labels import column, describe
from .points import MAX_POINTS, SOLVERS, chunk_size, chunks, prepare, values
from .tasks import SCORES, Rows, Task, execute, require_sendable

MAX_ROWS = 2**29  # which take over 100 GB while they are gathered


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
    solver: Callable[..., Design] = solve,
    **options: Any,
) -> dict[str, np.ndarray]:
    """Solve every combination of some settings on many channels, for a `pandas.DataFrame`.

    Every point is checked before any is solved. If an exception or Ctrl-C still stops the work,
    that exception carries the finished rows as its attribute `partial`, shaped like the result.

    Parameters
    ----------
    scenario : Scenario
    over : mapping of names to lists of values
        A name is "users", a field of the scenario, or an argument of `solver` such as "delta",
        "min_sinr" or "method". An "echo" takes the place of the targets, and the reverse.
    users, draws : int, optional
        By default 4 and 100, or all of an array of channels. The limits are 10⁶ points and
        2²⁹ rows.
    channels : callable or array_like of shape (draws, Nt, K)
        A function like `rayleigh`, which must use its arguments. If it has a keyword `array` that
        is not fixed, as `line_of_sight` and `rician` do, it gets the point's `tx`. Of an array, the
        first `draws` and `users` are taken.
    rng : int or Generator
        The seed. Points with equal arrays and users get the same channels.
    chunk : int, optional
        The draws that are solved at a time. It does not change the numbers.
    executor : concurrent.futures.Executor or Dask client, optional
        Where to solve the chunks. It does not change the numbers either.
    progress : bool
        Show a bar.
    timed : bool
        Add the column "seconds", a draw.
    solver : {solve, minimize_crb, maximize_rate}
        The function itself.
    **options
        Arguments of `solver`, or fields of the scenario, that stay fixed. Here `infeasible` is
        "mark" by default: select the rows that are "feasible" before you take a mean.

    Returns
    -------
    dict of ndarray, each of shape (points × draws,)
        The swept names, "draw", "objective", "sum_rate" in nats, "crb_trace", "stationarity",
        "converged", "iterations", "feasible", and the CRB of each parameter that all points have,
        such as "crb_azimuth[0]". A swept list or function appears as a label that equals it, serves
        in its place, and can be grouped and sorted. pandas groups None only with `dropna=False`.

    Examples
    --------
    >>> rows = isac.sweep(isac.Scenario.paper(), {"min_sinr": [1, 1e6]}, draws=2)
    >>> rows["feasible"].tolist()
    [True, True, False, False]
    """
    check.instance("scenario", scenario, Scenario)
    if not isinstance(over, Mapping):
        raise ValueError(f"over must map names to values, as in {{'delta': [0.1, 1]}}: {over!r}")
    if executor is not None and not (hasattr(executor, "submit") or hasattr(executor, "map")):
        raise ValueError(f"executor must be like a ProcessPoolExecutor(4), not {executor!r}")
    if isinstance(solver, partial) and not solver.args:
        options, solver = {**solver.keywords, **options}, solver.func
    if solver not in SOLVERS:
        names = ", ".join(f"isaclib.{known.__name__}" for known in SOLVERS)
        raise ValueError(f"solver must be one of the functions {names}, not {solver!r}")
    progress, timed = check.flag("progress", progress), check.flag("timed", timed)
    if callable(channels):
        default_draws, default_users, most = 100, 4, np.inf
    else:
        channels = check.channels(channels)
        channels = channels.reshape(-1, *channels.shape[-2:])
        default_draws, default_users, most = len(channels), channels.shape[-1], len(channels)
    draws = check.count("draws", default_draws if draws is None else draws, most=most)
    seed = int(np.random.default_rng(rng).integers(2**63))
    axes = {name: values(name, given) for name, given in over.items()}
    size = check.count("the number of points", math.prod(map(len, axes.values())), most=MAX_POINTS)
    check.count("the number of rows, points × draws,", size * draws, most=MAX_ROWS)

    points = []
    for i, point in enumerate(itertools.product(*axes.values())):
        swept = dict(zip(axes, point, strict=True))
        name = ", ".join(f"{name}={describe(value)}" for name, value in swept.items())
        settings = {"users": default_users if users is None else users, **options, **swept}
        task = Task(i, name, scenario, 0, range(draws), channels, seed, solver, settings)
        try:
            points.append(prepare(task))
        except ValueError as error:
            task.blame(error)
            raise
        require_sendable(executor, points[-1])
    total = sum(math.ceil(draws / chunk_size(point, chunk)) for point in points)
    tqdm = require("tqdm.auto", "sweep").tqdm if progress else None

    done: list[Rows] = []
    tasks = (task for point in points for task in chunks(point, chunk))
    try:
        with closing(execute(tasks, executor, done)) as steps:
            for _ in tqdm(steps, total=total, unit="chunk") if tqdm else steps:
                pass
        if callable(channels):
            _warn_of_repeats(points, done)
    except BaseException as error:
        vars(error)["partial"] = _table(axes, points, done, timed)
        raise
    return _table(axes, points, done, timed)


def _table(axes: dict[str, list], points: list[Task], done: list[Rows], timed: bool) -> Rows:
    def gather(name: str, kind: type) -> np.ndarray:
        return np.concatenate([np.empty(0, kind), *(rows[name] for rows in done)])

    table, point, stride = {}, gather("point", int), len(points)
    for name, swept in axes.items():
        stride //= len(swept)
        table[name] = column(swept)[point // stride % len(swept)]
    shared = set.intersection(*(set(point.scenario.parameters) for point in points))
    crbs = {f"crb_{name}": float for name in points[0].scenario.parameters if name in shared}
    kinds = {"draw": int, **SCORES, **crbs, **({"seconds": float} if timed else {})}
    return table | {name: gather(name, kind) for name, kind in kinds.items()}


def _warn_of_repeats(points: list[Task], done: list[Rows]) -> None:
    """Warn if every block of draws is the same, or half of the draws are. A few may be chance."""
    digests = np.concatenate([rows["digest"] for rows in done]).reshape(len(points), -1)
    for point, digest in zip(points, digests, strict=True):
        different, n = len(np.unique(digest)), point.block
        if 2 * different <= len(digest) or len(digest) > n and (digest[n:] == digest[:-n]).all():
            return check.warn(
                f"channels repeats itself: only {different} of the {len(digest)} draws differ. "
                "It should take all its random numbers from the rng that it is given"
            )
