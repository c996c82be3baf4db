"""The solvers that take one draw at a time, each run until it reaches a given objective.

They are treated generously. All get the library's start. SciPy and pymanopt get its subspace and
its exact gradient. None needs a stopping rule: each is stopped the moment it is good enough.
"""

import time
from collections.abc import Callable
from contextlib import suppress

import numpy as np
import pymanopt
import scipy.optimize

import isaclib as isac
from isaclib.scenario import in_bands
from isaclib.solvers.problem import reduce
from isaclib.solvers.search.starts import first_start

from .plain import PlainLoop


class Finished(Exception):
    """The goal is reached, or the time is up."""


class Referee:
    """Keeps the time and the best objective of one run, and ends the run."""

    def __init__(self, goal: float, budget: float) -> None:
        self.goal, self.budget, self.best, self.began = goal, budget, -np.inf, time.perf_counter()

    def seconds(self) -> float:
        return time.perf_counter() - self.began

    def see(self, objective: float) -> None:
        self.best = max(self.best, objective)
        if self.best >= self.goal or self.seconds() > self.budget:
            raise Finished


class Cost:
    """-f(x/‖x‖) and its gradient for a real vector x, scaled to order one."""

    def __init__(
        self,
        scenario: isac.Scenario,
        H: np.ndarray,
        delta: float,
        referee: Referee,
        subspace: bool = True,
    ) -> None:
        self.problem, _ = reduce(
            scenario, in_bands(scenario, "H", H)[None], delta, subspace=subspace
        )
        self.radius = self.problem.H.shape[1] ** 0.5  # the beams' mean power over the bands is 1
        X = first_start(self.problem)
        self.shape, self.start, self.referee = X.shape, X.view(float).ravel() / self.radius, referee
        self.scale = 0.0
        self.last: tuple[bytes, float, np.ndarray] = b"", 0.0, self.start

    def __call__(self, x: np.ndarray) -> tuple[float, np.ndarray]:
        if (key := x.tobytes()) != self.last[0]:  # pymanopt asks for value and gradient apart
            norm = (x @ x) ** 0.5
            x = x / norm
            X = self.radius * x.view(complex).reshape(self.shape)
            point = self.problem.at(X)
            self.referee.see(point.objective[0])
            self.scale = self.scale or point.scale[0]
            gradient = self.problem.gradient(point).view(float).ravel()
            slope = (gradient - (gradient @ x) * x) * (-2 / norm / self.radius / self.scale)
            self.last = key, -point.objective[0] / self.scale, slope
        return self.last[1:]


def scipy_lbfgs(cost: Cost) -> None:
    options = {"ftol": 1e-14, "gtol": 1e-10, "maxiter": 10**6, "maxfun": 10**6}
    scipy.optimize.minimize(cost, cost.start, jac=True, method="L-BFGS-B", options=options)


def _on_the_sphere(cost: Cost) -> pymanopt.Problem:
    sphere = pymanopt.manifolds.Sphere(len(cost.start))
    wrap = pymanopt.function.numpy(sphere)
    here: list[np.ndarray] = []

    def gradient(x: np.ndarray) -> np.ndarray:
        here[:] = [cost(x)[1]]
        return here[0]

    def hessian(x: np.ndarray, v: np.ndarray) -> np.ndarray:
        """A difference of exact gradients, which is also Manopt's default."""
        step = 1e-7 / (np.linalg.norm(v) + 1e-300)
        return sphere.projection(x, (cost(x + step * v)[1] - here[0]) / step)

    return pymanopt.Problem(
        sphere,
        wrap(lambda x: cost(x)[0]),
        riemannian_gradient=wrap(gradient),
        riemannian_hessian=wrap(hessian),
    )


def pymanopt_cg(cost: Cost) -> None:
    optimizer = pymanopt.optimizers.ConjugateGradient(verbosity=0, max_iterations=10**6)
    optimizer.run(_on_the_sphere(cost), initial_point=cost.start)


def pymanopt_trust(cost: Cost) -> None:
    optimizer = pymanopt.optimizers.TrustRegions(verbosity=0, max_iterations=10**6)
    optimizer.run(_on_the_sphere(cost), initial_point=cost.start)


def general(
    optimiser: Callable[[Cost], None],
    scenario: isac.Scenario,
    H: np.ndarray,
    delta: float,
    goal: float,
    budget: float,
) -> tuple[float, float]:
    """Seconds and objective of a general-purpose optimiser on one draw."""
    referee = Referee(goal, budget)
    with suppress(Finished):
        optimiser(Cost(scenario, H, delta, referee))
    return referee.seconds(), referee.best


def dense(
    scenario: isac.Scenario, H: np.ndarray, delta: float, goal: float, budget: float
) -> tuple[float, float]:
    """Seconds and objective of the plain loop on one draw. Its set-up is not timed."""
    problem, basis = reduce(scenario, H[None, None], delta)
    steps = PlainLoop(scenario, delta).steps(H, (basis @ first_start(problem))[0, 0])
    referee, last = Referee(goal, budget), np.inf
    with suppress(Finished):
        for objective in steps:
            referee.see(objective)
            if abs(objective - last) <= 1e-13 * abs(objective):  # settled in a lower optimum
                break
            last = objective
    return referee.seconds(), referee.best
