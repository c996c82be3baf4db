"""Solve the rows of an experiment on every core, and keep each one as soon as it is known."""

import hashlib
import json
import multiprocessing
import os
import platform
import signal
import threading
from concurrent.futures import ProcessPoolExecutor, as_completed
from importlib.metadata import version
from pathlib import Path
from typing import Any

from threadpoolctl import threadpool_limits  # type: ignore[import-untyped]
from tqdm.auto import tqdm

import isaclib

from .experiments import Experiment

PACKAGES = ("isaclib", "numpy", "scipy", "cvxpy", "clarabel", "scs")


def provenance(experiment: Experiment) -> dict[str, Any]:
    """The settings and the versions that results depend on."""
    versions = {"python": platform.python_version(), **{name: version(name) for name in PACKAGES}}
    sources = sorted(Path(isaclib.__file__).parent.rglob("*.py"))
    digest = hashlib.sha256(b"".join(path.read_bytes() for path in sources)).hexdigest()[:12]
    return {"settings": experiment.settings(), "versions": {**versions, "isaclib source": digest}}


def run(
    experiment: Experiment, draws: int, journal: Path, workers: int | None = None
) -> list[list[float]]:
    """Solve the rows that `journal` lacks, add them to it, and return all the rows in order.

    Parameters
    ----------
    experiment : Experiment
    draws : int
        How many of its draws to solve, from the first.
    journal : Path
        A file with the provenance on its first line and a finished row on each of the others.
    workers : int, optional
        The number of processes; by default one a core.

    Returns
    -------
    list of list of float
        A row of `Experiment.solve` for each value and draw.
    """
    rows = {(row[0], row[1]): row for row in _resume(journal, provenance(experiment))}
    wanted = [(value, draw) for draw in range(draws) for value in experiment.values]
    missing = [key for key in wanted if key not in rows]
    done = len(wanted) - len(missing)
    pool = ProcessPoolExecutor(workers, multiprocessing.get_context("spawn"), _start_worker)
    bar = tqdm(desc=journal.stem, total=len(wanted), initial=done, unit="row", smoothing=0)
    try:
        with journal.open("a") as file, bar:
            for future in as_completed([pool.submit(experiment.solve, *key) for key in missing]):
                row = future.result()
                print(json.dumps(row), file=file, flush=True)
                rows[row[0], row[1]] = row
                bar.update()
    finally:
        pool.shutdown(cancel_futures=True)
    return [rows[key] for key in sorted(wanted)]


def _resume(journal: Path, header: dict[str, Any]) -> list[list[float]]:
    """Return the rows of a journal, and leave it ready for more."""
    journal.parent.mkdir(parents=True, exist_ok=True)
    with journal.open("a+b") as file:
        file.seek(0)
        whole = file.read().rpartition(b"\n")[0]  # an interruption can cut the last line short
        try:
            begun, *rows = map(json.loads, whole.splitlines() or [json.dumps(header).encode()])
        except ValueError:
            raise ValueError(f"{journal} is damaged: delete it to start again") from None
        if begun != header:
            raise ValueError(
                f"{journal} was begun with other settings, versions or library code: "
                "restore them to resume, or delete it to start again"
            )
        file.truncate(len(whole))
        file.write((b"" if whole else json.dumps(header).encode()) + b"\n")
    return rows


def _start_worker() -> None:
    """Use one thread, and end at once on Ctrl-C or when the parent is killed."""
    threadpool_limits(1)  # the other cores have rows of their own
    signal.signal(signal.SIGINT, signal.SIG_DFL)
    threading.Thread(target=_end_with, args=[multiprocessing.parent_process()], daemon=True).start()


def _end_with(parent: multiprocessing.process.BaseProcess) -> None:
    parent.join()
    os._exit(1)
