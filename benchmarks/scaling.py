"""How the default solver's time and memory grow with the problem."""

import multiprocessing
import statistics
import tracemalloc
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd
from threadpoolctl import threadpool_limits

import isaclib as isac

from .race import Case, timed

GROWTHS = {
    "antennas, 16 to 160": ({"antennas": 16}, {"antennas": 160}),
    "antennas, 256 to 2560": ({"antennas": 256, "draws": 200}, {"antennas": 2560, "draws": 200}),
    "draws, 100 to 1,000": ({"draws": 100}, {"draws": 1000}),
    "draws, 1,000 to 10,000": ({"draws": 1000}, {"draws": 10_000}),
    "draws, 10,000 to 100,000": ({"draws": 10_000}, {"draws": 100_000}),
}


def growth() -> pd.Series:
    """The factor in time for ten times the antennas or the draws."""
    factors = {}
    with threadpool_limits(1):
        for name, sizes in GROWTHS.items():
            small, large = (Case(**size) for size in sizes)
            # Ten small runs against one large, in turns: the best of a few short runs would catch
            # a quiet moment that a long run never gets.
            ratios = [
                10 * timed(large.solve)[0] / sum(timed(small.solve)[0] for _ in range(10))
                for _ in range(5)
            ]
            factors[name] = statistics.median(ratios)
    return pd.Series(factors)


def _measure(run: Callable[[], Any]) -> tuple[float, float]:
    seconds, _ = timed(run)
    status = Path("/proc/self/status")
    if status.exists():  # Linux: the peak of the whole process
        return seconds, int(status.read_text().split("VmHWM:")[1].split()[0]) * 1024
    tracemalloc.start()  # elsewhere: the peak of what the call allocates
    run()
    return seconds, tracemalloc.get_traced_memory()[1]


def cost(run: Callable[[], Any]) -> tuple[float, float]:
    """Seconds and peak bytes of a call, in a fresh process."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(_measure, run).result()


def sweep_cost(draws: int) -> tuple[float, float]:
    running = isac.Scenario.paper(unit_norm=True)
    return cost(partial(isac.sweep, running, {"delta": [0.01]}, draws=draws))
