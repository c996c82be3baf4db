"""SCA-SDR, the paper's baseline: one semidefinite program a step, one draw at a time.

A rate is log(total power) - log(interference + noise). A step replaces the second logarithm by its
tangent, keeps the first and tr F⁻¹ exactly, solves for lifted beams, and recovers beams from them.
"""

from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from .._linalg import outers, root
from .._types import Complex, Real
from ..scenario import Scenario
from ..solvers.loop import Method
from ..solvers.problem import Point, Problem
from ..solvers.search.starts import first_start
from .lifted import Lifted, best_of, relax, require_small


class State(NamedTuple):
    X: Complex
    objective: Real
    done: np.ndarray
    converged: np.ndarray  # a draw on which the convex solver fails is done, with its best beams
    penalty: Real  # the charge for rank
    memory: np.ndarray  # for each draw, the dict from which the convex solver starts


@dataclass(frozen=True)
class SDR(Method):
    """Done when a step gains less than `tol`."""

    tol: float = 1e-6
    max_iterations: int = 500
    stop: str = "relative"
    subspace: bool = True
    batches = False
    stretch = False  # whether every step is lengthened as far as that pays

    def check(self, scenario: Scenario, users: int) -> None:
        what, streams = f"method={type(self).__name__.lower()!r}", users + scenario.sensing_streams
        require_small(scenario, what, users, streams, self.subspace)

    def maximise(
        self, problem: Problem, point: Point, near: Point, **options: Any
    ) -> Lifted | None:
        """Maximise the bound that touches at `point`. The other arguments are those of `relax`."""
        others, gains = 1 - np.eye(problem.H.shape[-1], problem.streams), outers(problem.H[0, 0])
        tangent = np.einsum("kj,kab->jab", others * (problem.weight / point.d)[0].T, gains)
        total = (near.d * (1 + near.xi))[0, 0]
        return relax(problem, near, np.ones_like(others), total, tangent, **options)

    def start(self, problem: Problem, X: Complex) -> State:
        zeros, memory = np.zeros(len(X)), np.array([{} for _ in X])
        return State(X, problem.at(X).objective, zeros > 0, zeros > 0, zeros, memory)

    def step(self, problem: Problem, state: State) -> State:
        draws = enumerate(map(State._make, zip(*state, strict=True)))
        steps = [self.one_draw(problem.take(slice(i, i + 1)), draw) for i, draw in draws]
        return State._make(map(np.array, zip(*steps, strict=True)))

    def one_draw(self, problem: Problem, state: Any) -> Any:
        X, point, penalty = state.X[0], problem.at(state.X[None]), state.penalty
        scale = point.scale[0]
        rank = penalty * scale, X
        lifted = self.maximise(problem, point, point, rank=rank, memory=state.memory)
        if lifted is None:  # beams far from the answer scale the program badly: try better ones
            near = problem.at(first_start(problem))
            lifted = self.maximise(problem, point, near, rank=rank)
        if lifted is None:
            return state._replace(done=True)
        # A penalty shortens the step, so that it pays to stretch it.
        origin = X if self.stretch or penalty else None
        trial, value = lifted.best(partial(best_of, problem), origin)
        gain, small = value - state.objective, self.tol * (scale if self.stop == "relative" else 1)
        if gain > 0:
            state = state._replace(X=trial[None], objective=value)
        if gain > small:
            return state._replace(penalty=penalty / 2)
        if _promise(problem, lifted) - state.objective > max(small, 1e-5 * scale):
            # The matrices are better than any beams recovered from them: charge for their rank.
            return state._replace(penalty=max(4 * penalty, 0.01))
        return state._replace(done=True, converged=True)


def _promise(problem: Problem, lifted: Lifted) -> float:
    """The objective of lifted matrices, which beams reach if the matrices have rank one."""
    inverse = problem.sensing.inverse(root(lifted.X.sum(axis=0))[None, : problem.r])
    return problem.weight[0, 0] @ np.log1p(lifted.sinr) - np.trace(problem.sensing.weight @ inverse)
