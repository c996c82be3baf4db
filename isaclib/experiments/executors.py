"""Solving the chunks of a sweep on any executor, with no finished work lost."""

import itertools
import pickle
from collections import deque
from collections.abc import Generator, Iterable
from concurrent.futures import BrokenExecutor, Future
from typing import Any

from .chunks import Chunk, Rows, run

WINDOW = 1024  # chunks that an executor holds at a time


def require_sendable(executor: Any, point: Chunk) -> None:
    """Refuse what the standard library's process pools cannot send to a worker."""
    # Imported here, since a browser has no processes.
    from concurrent.futures import ProcessPoolExecutor
    from multiprocessing.pool import Pool, ThreadPool

    if isinstance(executor, ProcessPoolExecutor | Pool) and not isinstance(executor, ThreadPool):
        for name, value in {"channels": point.channels, **point.options}.items():
            try:
                pickle.dumps(value if callable(value) else None)
            except (pickle.PicklingError, AttributeError, TypeError) as error:
                raise ValueError(
                    f"{name} cannot be sent to another process, as no lambda or local function "
                    "can: use functools.partial, or a function defined at the top of a module"
                ) from error


def execute(chunks: Iterable[Chunk], executor: Any, done: list[Rows]) -> Generator:
    """Add each chunk's rows to `done`, in order, and then yield once for each row.

    On any exception, or when closed, take the rows that are ready and cancel the other chunks.
    """
    if hasattr(executor, "get_executor"):  # a Dask client
        executor = executor.get_executor(pure=False)
    if not hasattr(executor, "submit"):
        mapper = map if executor is None else getattr(executor, "imap", executor.map)
        for rows in mapper(run, chunks):
            done.append(rows)
            yield from rows["draw"]
        return
    chunks, waiting = iter(chunks), deque[Future]()
    try:
        while True:
            for chunk in itertools.islice(chunks, WINDOW - len(waiting)):
                waiting.append(executor.submit(run, chunk))
            if not waiting:
                return
            waiting[0].result()
            done.append(waiting.popleft().result())
            yield from done[-1]["draw"]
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
