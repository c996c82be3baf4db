"""Monte Carlo sweeps, in chunks of bounded memory, on any executor."""

import itertools
import math
import re
from collections import Counter, defaultdict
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
from .chunks import SCORES, Chunk, Rows, blaming
from .executors import execute, require_sendable
from .labels import column, describe
from .points import GOALS, MAX_POINTS, chunk_size, prepare, values

MAX_ROWS = 2**29  # which take over 100 GB while they are gathered
FIGURE = re.compile(r"-?\d+\.\d+")  # the part of a doubt's text that differs by chunk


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
        2²⁹ rows; with an argument that differs by draw, 2³¹ entries in a point's beams.
    channels : callable or array_like of shape (draws, Nt, K), or (draws, bands, Nt, K) with `ofdm`
        A function like `rayleigh`, which must use its arguments. If it has a keyword `array` or
        `ofdm` that is not fixed, as `rician` and `multipath` do, it gets the point's own. With
        `ofdm` it is asked for one more draw, to learn its bands; narrowband channels are one band.
        Of an array, the first `draws` and `users` are taken.
    rng : int or Generator
        The seed. Points with equal arrays, users and bands get the same channels.
    chunk : int, optional
        The most draws that are solved at a time. It does not change the numbers.
    executor : concurrent.futures.Executor or Dask client, optional
        Where to solve the chunks. It does not change the numbers either.
    progress : bool
        Show a bar.
    timed : bool
        Add the column "seconds", a draw.
    solver : {solve, minimize_crb, maximize_rate, minimize_power}
        The function itself.
    **options
        Arguments of `solver`, or fields of the scenario, that stay fixed. Here `infeasible` is
        "mark" by default: select the rows that are "feasible" before you take a mean. `init` and
        the limits, also those in a `Radiated`, may have a first axis of draws.

    Returns
    -------
    dict of ndarray, each of shape (points × draws,)
        The swept names, "draw", "objective", "sum_rate" in nats, "crb_trace", "stationarity",
        "converged", "iterations", "feasible", the CRB of each parameter that all points have, such
        as "crb_azimuth[0]", and the "power" that is sent, which is "power_sent" if the budget is
        swept. A swept list, dict or function appears as a label that equals it, serves in its
        place, and can be grouped and sorted. Values that would print alike are numbered, so that
        they stay apart in a CSV file. pandas groups None only with `dropna=False`.

    Warns
    -----
    RuntimeWarning
        Each of the solver's warnings once, whatever the executor, with its draws at each point.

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
    if not callable(solver) or solver not in GOALS:
        names = ", ".join(f"isaclib.{known.__name__}" for known in GOALS)
        raise ValueError(f"solver must be one of the functions {names}, not {solver!r}")
    progress, timed = check.flag("progress", progress), check.flag("timed", timed)
    axes = {name: values(name, given) for name, given in over.items()}
    size = check.count("the number of points", math.prod(map(len, axes.values())), most=MAX_POINTS)
    if callable(channels):
        default_draws, default_users, most = 100, 4, np.inf
    else:
        channels = check.channels(channels)
        banded = any(axes.get("ofdm", [options.get("ofdm", scenario.ofdm)]))
        channels = channels.reshape(-1, *channels.shape[-3 if banded else -2 :])
        default_draws, default_users, most = len(channels), channels.shape[-1], len(channels)
    draws = check.count("draws", default_draws if draws is None else draws, most=most)
    check.count("the number of rows, points × draws,", size * draws, most=MAX_ROWS)
    seed = int(np.random.default_rng(rng).integers(2**63))
    options["users"] = default_users if users is None else users

    labels = {name: column(swept) for name, swept in axes.items()}
    points, splits, cautions = [], [], []
    for i, place in enumerate(np.ndindex(*map(len, axes.values()))):
        at = dict(zip(axes, place, strict=True))
        name = ", ".join(f"{key}={describe(labels[key][at[key]])}" for key in axes)
        settings = options | {key: axes[key][at[key]] for key in axes}
        point = Chunk(i, name, scenario, (), range(draws), channels, seed, GOALS[solver], settings)
        with blaming(name):
            point, task = prepare(point, solver)
        if executor is not None:
            require_sendable(executor, point)
        points.append(point)
        splits.append(point.split(chunk_size(point, task, chunk)))
        cautions += task.cautions
    tqdm = require("tqdm.auto", "sweep").tqdm if progress else None
    if options.get("history"):
        cautions.append("a sweep's rows have no place for a history: call the solver itself for it")
    check.warn(*dict.fromkeys(cautions))

    done: list[Rows] = []
    try:
        with closing(execute(itertools.chain(*splits), executor, done)) as steps:
            for _ in tqdm(steps, total=size * draws, unit="draw") if tqdm else steps:
                pass
        _warn_of_doubts(points, done, size * draws)
        if callable(channels):
            _warn_of_repeats(points, done)
    except BaseException as error:
        vars(error)["partial"] = _table(labels, points, done, timed)
        raise
    return _table(labels, points, done, timed)


def _table(labels: Rows, points: list[Chunk], done: list[Rows], timed: bool) -> Rows:
    def gather(name: str, kind: type) -> np.ndarray:
        return np.concatenate([np.empty(0, kind), *(rows[name] for rows in done)])

    table, point, stride = {}, gather("point", int), len(points)
    for name, swept in labels.items():
        stride //= len(swept)
        table[name] = swept[point // stride % len(swept)]
    shared = set.intersection(*(set(point.scenario.parameters) for point in points))
    crbs = {f"crb_{name}": float for name in points[0].scenario.parameters if name in shared}
    table |= {name: gather(name, kind) for name, kind in {"draw": int, **SCORES, **crbs}.items()}
    table["power_sent" if "power" in labels else "power"] = gather("power", float)
    return table | {"seconds": gather("seconds", float)} if timed else table


def _warn_of_doubts(points: list[Chunk], done: list[Rows], total: int) -> None:
    """Give each kind of doubt once, with its worst figure and the first ten of its points."""
    texts, counts = defaultdict(list), defaultdict[str, Counter](Counter)
    for rows in done:
        for text, count in rows["doubts"].items():
            texts[kind := FIGURE.sub("", text)].append(text)
            counts[kind][points[rows["point"][0]].name] += count
    for kind, found in counts.items():
        worst = min if "dB" in kind else max  # an SNR, or else a gap
        text = worst(texts[kind], key=lambda text: [*map(float, FIGURE.findall(text))])
        where = "; ".join(f"{count} at {name}" for name, count in list(found.items())[:10])
        where = f". Of those draws: {where}{'; …' * (len(found) > 10)}" * bool(points[0].name)
        check.warn(text.replace("{draws}", f"{found.total()} of {total} draws") + where)


def _warn_of_repeats(points: list[Chunk], done: list[Rows]) -> None:
    """Warn if every block of draws is the same, or half of the draws are. A few may be chance."""
    digests = np.concatenate([rows["digest"] for rows in done]).reshape(len(points), -1)
    for point, digest in zip(points, digests, strict=True):
        different, n = len(np.unique(digest)), point.block
        if 2 * different <= len(digest) or len(digest) > n and (digest[n:] == digest[:-n]).all():
            return check.warn(
                f"channels repeats itself: only {different} of the {len(digest)} draws differ. "
                "It should take all its random numbers from the rng that it is given"
            )
