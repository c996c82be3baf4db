"""Further climbs from other starts, since each ends at a local optimum."""

from collections.abc import Callable

import numpy as np

from .._types import Complex
from .problem import Problem, Run, join
from .starts import restart

Climb = Callable[[Problem, Complex], Run]


def better(problem: Problem, old: Run, new: Run) -> Run:
    """For each draw, the run that ended higher."""
    wins = problem.at(new.X).objective > problem.at(old.X).objective
    return join([old, new]).take(np.arange(len(wins)) + len(wins) * wins)


def restarts(
    problem: Problem, climb: Climb, best: Run, count: int, rng: np.random.Generator
) -> Run:
    """Climb `count` more times on every draw, each time from near the best so far."""
    for _ in range(count):
        best = better(problem, best, climb(problem, restart(problem, best.X, rng)))
    return best
