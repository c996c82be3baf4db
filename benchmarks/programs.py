"""The semidefinite relaxation of the least power and the least CRB, written apart from the library.

It is treated generously: it works in the span of the channels, the target and the limits, has one
matrix for all the sensing streams, and is compiled once, with the channels as parameters.
"""

import warnings
from collections.abc import Mapping, Sequence
from typing import Any

import cvxpy as cp
import numpy as np

import isaclib as isac


class Program:
    """Call it with one draw of H for the least "power" or "crb" of a scenario with one target."""

    def __init__(
        self,
        scenario: isac.Scenario,
        goal: str,
        min_sinr: float,
        accuracy: Mapping[str, float] | None = None,
        limits: Sequence[isac.Radiated] = (),
        solver: str = "CLARABEL",
    ) -> None:
        self.scenario, self.goal, self.floor, self.limits = scenario, goal, min_sinr, limits
        self.accuracy, self.solver = accuracy, solver
        self.problem: Any = None
        (target,), tx, rx = scenario.targets, scenario.tx, scenario.rx
        a, b = tx.steering(target.azimuth), rx.steering(target.azimuth)
        da, db = tx.derivatives(target.azimuth)[0], rx.derivatives(target.azimuth)[0]
        G, by_azimuth = np.outer(b, a.conj()), np.outer(db, a.conj()) + np.outer(b, da.conj())
        D = np.array([target.reflection * by_azimuth, G, 1j * G])
        D *= np.sqrt(2 * scenario.snapshots / scenario.sensing_noise)
        self.unit = np.linalg.norm(D, axis=(1, 2))  # so that F is of order one
        self.D = D / self.unit[:, None, None]
        self.senses = goal == "crb" or accuracy is not None
        self.fixed = [a, da] * self.senses + [B for limit in limits for B in limit.towards.T]

    def _compile(self, basis: np.ndarray, users: int) -> None:
        """State the program. The first columns of `basis` are the same for every draw."""
        n, scenario = basis.shape[1], self.scenario
        matrices = users + (scenario.sensing_streams > 0 and len(self.fixed) > 0)
        lifted = [cp.Variable((n, n), hermitian=True) for _ in range(matrices)]
        self.gains = [cp.Parameter((n, n), hermitian=True) for _ in range(users)]
        R = sum(lifted)

        def dot(A: Any, X: Any) -> Any:
            return cp.real(cp.sum(cp.multiply(cp.conj(A), X)))

        power = cp.real(cp.trace(R))
        constraints = [X >> 0 for X in lifted] + [power <= scenario.power]
        for gain, X in zip(self.gains, lifted, strict=False):
            constraints.append((1 + 1 / self.floor) * dot(gain, X) >= dot(gain, R) + 1)
        for limit in self.limits:
            B = basis.conj().T @ limit.towards
            heard = dot(B @ B.conj().T, R)
            constraints += [] if limit.at_most is None else [heard / limit.at_most <= 1]
            constraints += [] if limit.at_least is None else [heard / limit.at_least >= 1]
        objective = power
        if self.senses:
            D = self.D @ basis
            F = cp.bmat([[dot(p.conj().T @ q, R) for q in D] for p in D])
            crb = cp.Variable((3, 3), symmetric=True)
            constraints.append(cp.bmat([[F, np.eye(3)], [np.eye(3), crb]]) >> 0)
            if self.accuracy:
                constraints.append(crb[0, 0] <= (self.accuracy["azimuth"] * self.unit[0]) ** 2)
            if self.goal == "crb":
                objective = sum(crb[p, p] * (self.unit.min() / self.unit[p]) ** 2 for p in range(3))
        self.problem = cp.Problem(cp.Minimize(objective), constraints)

    def __call__(self, H: np.ndarray) -> float:
        basis = np.linalg.qr(np.column_stack([*self.fixed, H]))[0]
        if self.problem is None:
            self._compile(basis, H.shape[1])
        for gain, h in zip(self.gains, H.T @ basis.conj(), strict=True):
            gain.value = np.outer(h, h.conj()) / self.scenario.comm_noise
        options = {"eps": 1e-7} if self.solver == "SCS" else {"max_threads": 1}
        with warnings.catch_warnings():  # its accuracy is measured, against ours
            warnings.filterwarnings("ignore", "Solution may be inaccurate")
            value = self.problem.solve(self.solver, warm_start=False, **options)
        return value / self.unit.min() ** 2 if self.goal == "crb" else value
