"""The one loop that runs every method. It steps all the draws at once, and drops finished ones."""

from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple

import numpy as np

from .._types import Complex, Real
from ..scenario import Scenario
from .problem import Problem


@dataclass(frozen=True)
class Method:
    """A way to climb. Its fields are the options of `solve`, and a subclass is a `method=`.

    A subclass is a frozen dataclass too. Beams X are (draws, bands, n, columns), with ‖X‖ = 1 for
    the whole budget. docs/solvers.md has an example.

    Its state is a NamedTuple whose arrays have the draws on their first axis, with at least the
    beams `X`, their `objective`, and whether each draw is `done`. Any other field of `Run` that a
    state has is reported too; without them, `converged` is `done` and a step is an iteration.
    """

    tol: Any = 1e-8
    max_iterations: int = 5000
    history: bool = False
    batches: ClassVar[bool] = True  # whether many draws at once are faster
    passengers: ClassVar[float] = 0  # the share of finished draws that may ride along, unrecorded

    def check(self, scenario: Scenario, users: int) -> None:
        """Refuse, before any work, a problem that the method cannot take."""

    def start(self, problem: Problem, X: Complex) -> Any:
        """The state at the beams X."""
        raise NotImplementedError

    def step(self, problem: Problem, state: Any) -> Any:
        """The next state."""
        raise NotImplementedError


class Run(NamedTuple):
    """The end of a climb. Each field has the draws on its first axis."""

    X: Complex
    iterations: np.ndarray
    converged: np.ndarray
    prices: Real  # of the limits
    floor: Real  # a certificate: what the CRB or the power is proved to be at least, or -inf
    history: Any = None
    inner_history: Any = None

    def put(self, draws: np.ndarray, new: "Run") -> "Run":
        """This run, with `new` in the place of some of its draws."""
        rows = np.arange(len(self.X))
        rows[draws] = len(rows) + np.arange(len(draws))
        return take(join([self, new]), rows)


def climb(method: Method, problem: Problem, X: Complex) -> Run:
    """Step from X until each draw is done, or the steps run out."""
    draws, state = len(X), method.start(problem, X)
    prices, floor = np.zeros((draws, len(problem.names))), np.full(draws, -np.inf)
    run = Run(np.empty_like(X), np.zeros(draws, int), np.zeros(draws, bool), prices, floor)
    active, live = np.arange(draws), np.ones(draws, bool)  # the state's draws; the unfinished
    reported = [name for name in Run._fields if hasattr(state, name)]
    history, inner_history = [state.objective], []

    for iteration in range(method.max_iterations + 1):
        ends = live if iteration == method.max_iterations else live & state.done
        if np.count_nonzero(ends):
            which = active[ends]
            run.iterations[which], run.converged[which] = iteration, state.done[ends]
            for name in reported:
                getattr(run, name)[which] = getattr(state, name)[ends]
            if not len(go := np.flatnonzero(live := live & ~ends)):
                break
            if len(go) < (1 - method.passengers) * len(live):
                active, live = active[go], live[go]
                problem, state = problem.take(go), take(state, go)
        state = method.step(problem, state)
        if method.history:  # a draw that has stopped repeats its last value
            history.append(history[-1].copy())
            history[-1][active[live]] = state.objective[live]
            if hasattr(state, "surrogate"):
                inner_history.append(history[-1][:, None].repeat(state.surrogate.shape[1], axis=1))
                inner_history[-1][active[live]] = state.surrogate[live]

    if not method.history:
        return run
    surrogates = np.stack(inner_history, 1) if inner_history else None
    return run._replace(history=np.stack(history, 1), inner_history=surrogates)


def take(state: Any, draws: np.ndarray) -> Any:
    """The draws with these numbers, of every array in nested NamedTuples and lists."""
    if isinstance(state, np.ndarray):
        return state.take(draws, axis=0)
    if isinstance(state, list | tuple):
        return getattr(state, "_make", list)([take(part, draws) for part in state])
    return state


def keep(accept: np.ndarray, new: Any, old: Any) -> Any:
    """Of two arrays or NamedTuples, `new` for the draws in `accept`, and `old` for the others."""
    if new is old:
        return new
    if isinstance(new, tuple):
        if np.count_nonzero(accept) == len(accept):
            return new
        return type(new)(*(keep(accept, a, b) for a, b in zip(new, old, strict=True)))
    return np.where(accept.reshape(-1, *[1] * (new.ndim - 1)), new, old)


def join(runs: list[Run]) -> Run:
    """One run with the draws of all. Shorter histories are continued with their last objective."""
    if len(runs) == 1:
        return runs[0]
    longest = max(0 if run.history is None else run.history.shape[1] for run in runs)
    padded: list[Any] = []
    for run in runs:
        if run.history is not None:
            rest = np.repeat(run.history[:, -1:], longest - run.history.shape[1], axis=1)
            run = run._replace(history=np.hstack([run.history, rest]))
        if run.inner_history is not None:
            rest = np.repeat(rest[:, :, None], run.inner_history.shape[2], axis=2)
            run = run._replace(inner_history=np.hstack([run.inner_history, rest]))
        padded.append(run)
    return Run._make(None if f[0] is None else np.concatenate(f) for f in zip(*padded, strict=True))
