"""One chunk of a sweep: making its channels, solving it, and running many on an executor."""

import hashlib
import itertools
import pickle
import re
import time
from collections import deque
from collections.abc import Callable, Generator, Iterable
from concurrent.futures import BrokenExecutor, Future
from typing import Any, NamedTuple

import numpy as np

from .. import _checks as check
from .._types import Complex
from ..design import Design
from ..scenario import Scenario

SCORES = {
    **dict.fromkeys(("objective", "sum_rate", "crb_trace", "stationarity"), float),
    **{"converged": bool, "iterations": int, "feasible": bool},
}
WINDOW = 4096  # chunks that an executor holds at a time
Rows = dict[str, np.ndarray]


class Task(NamedTuple):
    """Some draws of one point of a sweep."""

    point: int
    name: str
    scenario: Scenario
    users: int
    draws: range
    channels: Callable[..., Complex] | Complex
    seed: int
    solver: Callable[..., Design]
    options: dict[str, Any]

    @property
    def block(self) -> int:
        """How many draws share a random stream. Whole blocks make a draw the same in any chunk."""
        return max(min(2**16 // (self.scenario.tx.size * self.users), 50), 1)

    def blame(self, error: BaseException) -> None:
        """Make a refusal by the library name this point, and count draws as the sweep does."""
        text = re.sub(r"(?<=\bdraw )\d+", lambda n: str(int(n[0]) + self.draws.start), str(error))
        error.args = (f"at {self.name}: {text}" if self.name else text,)


def run(task: Task) -> Rows:
    """The rows of a task, with its "point", and a "digest" by which to spot repeated channels."""
    H = _draw(task, task.channels) if callable(task.channels) else task.channels
    began = time.perf_counter()
    try:
        design = task.solver(task.scenario, H, rng=task.seed, **task.options)
    except ValueError as error:
        task.blame(error)
        raise
    seconds = (time.perf_counter() - began) / len(H)
    return {
        "point": np.full(len(H), task.point),
        "digest": np.array([hashlib.blake2b(h.tobytes(), digest_size=8).digest() for h in H]),
        "draw": np.array(task.draws),
        **{f"crb_{n}": design.crb[:, p, p].copy() for p, n in enumerate(task.scenario.parameters)},
        **{name: getattr(design, name) for name in SCORES},
        "seconds": np.full(len(H), seconds),
    }


def _draw(task: Task, channels: Callable[..., Complex]) -> Complex:
    size, first, made = task.block, task.draws.start, []
    shape, where = (size, task.scenario.tx.size, task.users), f" at {task.name}" * bool(task.name)
    for block in range(first // size, task.draws[-1] // size + 1):
        try:
            H = channels(*shape[1:], draws=size, rng=np.random.default_rng([task.seed, block]))
            H = check.numbers("the result of channels", H, complex).copy()
        except Exception as error:
            error.add_note(f"The sweep was making channels{where}, from draw {block * size} on.")
            raise
        if H.shape != shape:
            raise ValueError(
                f"channels returned shape {H.shape}{where}, not (draws, antennas, users) = "
                f"{shape}: it must use its arguments. Pass fixed channels as an array"
            )
        made.append(H)
    return np.concatenate(made)[first % size :][: len(task.draws)]


def require_sendable(executor: Any, task: Task) -> None:
    """Refuse what the standard library's process pools cannot send to a worker."""
    if executor is None:  # as in a browser, which has no processes
        return
    from concurrent.futures import ProcessPoolExecutor
    from multiprocessing.pool import Pool, ThreadPool

    if isinstance(executor, ProcessPoolExecutor | Pool) and not isinstance(executor, ThreadPool):
        for name, value in {"channels": task.channels, **task.options}.items():
            try:
                pickle.dumps(value if callable(value) else None)
            except (pickle.PicklingError, AttributeError, TypeError) as error:
                raise ValueError(
                    f"{name} cannot be sent to another process, as no lambda or local function "
                    "can: use functools.partial, or a function defined at the top of a module"
                ) from error


def execute(tasks: Iterable[Task], executor: Any, done: list[Rows]) -> Generator:
    """Add each task's rows to `done`, in order, and yield after each.

    On any exception, or when closed, take the rows that are ready and cancel the other tasks.
    """
    if hasattr(executor, "get_executor"):  # a Dask client
        executor = executor.get_executor(pure=False)
    if not hasattr(executor, "submit"):
        mapper = map if executor is None else getattr(executor, "imap", executor.map)
        for rows in mapper(run, tasks):
            done.append(rows)
            yield
        return
    tasks, waiting = iter(tasks), deque[Future]()
    try:
        while True:
            for task in itertools.islice(tasks, WINDOW - len(waiting)):
                waiting.append(executor.submit(run, task))
            if not waiting:
                return
            waiting[0].result()
            done.append(waiting.popleft().result())
            yield
    except BrokenExecutor as error:
        error.add_note(
            "A worker died. Workers may not see functions defined in a notebook: put them in a "
            'module. A script needs `if __name__ == "__main__":` around the sweep.'
        )
        raise
    finally:
        for future in reversed(waiting):
            future.cancel()
        ready = [f for f in waiting if f.done() and not f.cancelled() and not f.exception()]
        done.extend(future.result() for future in ready)
