"""A number that no design can exceed, from users who could decode together (Chapter 19)."""

import numpy as np
from numpy.typing import ArrayLike

from .._linalg import root
from .._types import Real
from ..scenario import Scenario
from ..solvers.problem import Problem, reduce
from ..solvers.task import batch, flatten
from .lifted import require_one_budget
from .tangents import ceiling


def cooperative_bound(problem: Problem) -> float:
    """Bound δ log det(I + HᴴRH) - tr F⁻¹, which is concave in R, for a problem of one draw.

    A weighted sum of rates is a sum of plain ones: over the users whose weight reaches each level.
    """
    from scipy.optimize import minimize

    H, weight, r, sensing = problem.H[0, 0], problem.weight[0, 0], problem.r, problem.sensing
    levels = np.unique(weight)
    groups = [
        (step, H[:, weight >= at])
        for at, step in zip(levels, np.diff(levels, prepend=0), strict=True)
    ]
    n, C, bounds = len(H), root(sensing.weight), []

    def loss(x: Real, scale: float) -> tuple[float, Real]:
        """Minus the function at R = EEᴴ, and its gradient. Every call also yields a bound."""
        E = x.view(complex).reshape(n, n) / np.linalg.norm(x)
        slope, rate, tangent = np.zeros((n, n), complex), 0.0, 0.0
        for delta, G in groups:
            _, s, Vh = np.linalg.svd(E.conj().T @ G)
            gain = np.pad(s**2, (0, len(Vh) - len(s)))  # the eigenvalues of GᴴRG
            heard = G @ Vh.conj().T / np.sqrt(1 + gain)
            slope += delta * heard @ heard.conj().T
            rate += delta * np.log1p(gain).sum()
            tangent += delta * np.sum(gain / (1 + gain))
        Y = sensing.inverse(E[None, :r]) @ C
        bounds.append(ceiling(problem, slope, rate - tangent, Y))
        slope[:r, :r] += sensing.quadratic(Y @ Y.T)[0]
        gradient = slope @ E - np.vdot(E, slope @ E).real * E
        gradient *= -2 / (scale * np.linalg.norm(x))
        return (abs(np.sum(C * Y)) - rate) / scale, gradient.ravel().view(float)

    start = np.eye(n, dtype=complex).ravel().view(float) / np.sqrt(n)
    scale = weight.max() * np.log1p(np.sum(np.abs(H) ** 2) / n) + np.trace(sensing.weight)
    options = {"ftol": 0, "gtol": 1e-10, "maxiter": 1000}
    minimize(loss, start, (scale,), "L-BFGS-B", jac=True, options=options)
    return min(bounds)


def upper_bound(scenario: Scenario, H: ArrayLike, delta: ArrayLike = 0.01) -> Real:
    """A number that δ·sum rate - tr F⁻¹ cannot exceed for any W of power P, one for each draw.

    It is the optimum if the users could decode together and W had any number of columns. It is
    attained for one user, unless the best design needs more sensing streams than there are, and
    loosens as users are added. `branch_and_bound` tightens it. It does not need cvxpy.

    Parameters
    ----------
    scenario : Scenario
        With a total power: `per_antenna` and `ofdm` are refused.
    H : array_like, shape (..., Nt, K)
        The channels.
    delta : float or array_like
        The weight of the sum rate, as for `solve`.

    Returns
    -------
    ndarray, shape (...)
        In the unit of `Design.objective`.
    """
    H, delta, shape = batch(scenario, H, delta)
    require_one_budget(scenario, "upper_bound")
    problem, _ = reduce(scenario, flatten(H, shape), flatten(delta, shape, 0))
    bounds = [cooperative_bound(problem.take(slice(i, i + 1))) for i in range(len(problem.H))]
    return np.reshape(bounds, shape)[()]
