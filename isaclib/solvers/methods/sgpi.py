"""SCA-SGPI: Algorithm 7.1, which is Algorithm 1 of the paper, corrected. Here P = 1."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ..._types import Complex, Real
from ..feasible import inner
from ..loop import Method, keep
from ..problem import Point, Problem


class State(NamedTuple):
    X: Complex
    objective: Real
    done: np.ndarray
    point: Point  # step 1: what is measured at X
    rho: Real  # the safeguard's part of the shift
    surrogate: Any = None  # its values on the way to X


@dataclass(frozen=True)
class SGPI(Method):
    tol: float = 1e-9
    stop: str = "relative"
    inner_steps: int = 20
    safeguard: bool = True

    def start(self, problem: Problem, X: Complex) -> State:
        point = problem.at(X)
        return State(X, point.objective, np.zeros(len(X), bool), point, np.zeros(len(X)))

    def step(self, problem: Problem, state: State) -> State:
        feasible, X, old, rho = problem.feasible, state.X, state.point, state.rho

        # 2. Build the surrogate g(V) = ⟨V, MV + 2C⟩. Sensing streams have no column in C.
        H = problem.H * old.weight[..., None, :]  # δH, with each user's weight
        M = feasible.add_square(-(H * old.beta[..., None, :]) @ problem.Hh, old.Q)
        C = np.zeros_like(X)
        C[..., : H.shape[-1]] = H * (old.Z.diagonal(0, -2, -1) / old.d)[..., None, :]

        # 3. Shift, by a hair more than needed: with δ = 0, A could otherwise be zero.
        shift = (rho - feasible.lowest(M, old.scale))[:, None, None, None]
        shift += 1e-12 * np.abs(shift)
        A = M + shift * np.eye(M.shape[-1])

        # 4. Climb.
        path = [X]
        for _ in range(self.inner_steps):
            path.append(feasible.project(C + feasible.multiply(A, path[-1], shift)))
        V = np.array(path if self.history else [X, path[-1]])
        g = inner(feasible.sent(V), M @ V + 2 * C).reshape(len(V), -1)
        new = problem.at(path[-1])
        gain_f, gain_g = new.objective - old.objective, g[-1] - g[0]

        # 5. Safeguard.
        accept = (gain_f >= 0) | (not self.safeguard)
        cap = 1000 * inner(new.Q, new.Q).ravel() ** 0.5
        rho = np.where(accept, np.minimum(rho / 2, cap), np.maximum(4 * rho, old.scale))
        X, point = keep(accept, path[-1], X), keep(accept, new, old)

        # 6. Stop.
        if self.stop == "absolute":  # the paper's rule
            done = np.abs(gain_f) <= self.tol
        else:
            done = np.maximum(np.abs(gain_f), gain_g) <= self.tol * old.scale
        return State(X, point.objective, done, point, rho, (old.objective + g - g[0]).T)
