"""Numbers that no design can exceed.

Each is a tangent plane of a concave function, maximised by one eigenvalue. A solver only chooses
where the plane touches, so its error can loosen a bound but cannot break it.
"""

import numpy as np
from numpy.typing import ArrayLike

from .._linalg import outers, root
from .._types import Complex, Real
from ..scenario import Scenario
from ..solvers.arguments import batch, flatten, require_total_power
from ..solvers.lifted import Lifted
from ..solvers.problem import Problem, reduce

ROUNDING = 1e-10  # added to a bound, relative to the size of its terms


def _ceiling(problem: Problem, slopes: Complex, constant: float, Y: Real) -> float:
    """Bound constant + Σ tr(slopesⱼ Xⱼ) - tr F⁻¹ over all Xⱼ ⪰ 0 with Σ tr Xⱼ ≤ 1.

    It rests on tr(CᵀF⁻¹C) ≥ 2 tr(CᵀY) - tr(YᵀFY), which holds for every Y.
    """
    slopes = slopes.copy()
    slopes[..., : problem.r, : problem.r] += problem.sensing.quadratic(Y @ Y.T)
    values = np.linalg.eigvalsh(slopes)
    known, C = np.sum(Y * (problem.sensing.prior @ Y)), root(problem.sensing.weight)
    terms = np.array([constant, max(values.max(), 0), known, -2 * np.sum(C * Y)])
    return terms.sum() + ROUNDING * np.abs(terms).sum() + 1e-15 * np.abs(values).max()


def box_mix(low: Real, matrices: int) -> Real:
    """The `mix` for zₖ ≤ 1 + signal - lowₖ·interference, which zₖ = 1 + SINRₖ ≥ 1 + lowₖ meets."""
    return np.where(np.eye(len(low), matrices), 1.0, -low[:, None])


def box_bound(problem: Problem, low: Real, high: Real, lifted: Lifted) -> float:
    """Bound the objective of all designs with low ≤ SINR ≤ high, by weak duality."""
    nu, delta = lifted.nu, problem.price[0]
    sinr = np.clip(delta / (nu + 1e-200) - 1, low, high)  # maximises δ log(1 + SINR) - ν SINR
    mix = nu[:, None] * box_mix(low, len(lifted.X))
    slopes = np.einsum("kj,kab->jab", mix, outers(problem.H[0]))
    return _ceiling(problem, slopes, np.sum(delta * np.log1p(sinr) - nu * sinr), lifted.Y)


def cooperative_bound(problem: Problem) -> float:
    """Bound δ log det(I + HᴴRH) - tr F⁻¹, which is concave in R, for a problem of one draw.

    A weighted sum of rates is a sum of plain ones: over the users whose weight reaches each level.
    """
    from scipy.optimize import minimize

    H, price, r, sensing = problem.H[0], problem.price[0], problem.r, problem.sensing
    levels = np.unique(price)
    groups = [
        (step, H[:, price >= at])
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
        Y = sensing.inverse(E[:r]) @ C
        bounds.append(_ceiling(problem, slope, rate - tangent, Y))
        slope[:r, :r] += sensing.quadratic(Y @ Y.T)
        gradient = slope @ E - np.vdot(E, slope @ E).real * E
        gradient *= -2 / (scale * np.linalg.norm(x))
        return (abs(np.sum(C * Y)) - rate) / scale, gradient.ravel().view(float)

    start = np.eye(n, dtype=complex).ravel().view(float) / np.sqrt(n)
    scale = price.max() * np.log1p(np.sum(np.abs(H) ** 2) / n) + np.trace(sensing.weight)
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
        With a total power: `per_antenna` is refused.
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
    require_total_power(scenario, "upper_bound")
    problem, _ = reduce(scenario, flatten(H, shape), np.broadcast_to(delta, shape).ravel())
    bounds = [cooperative_bound(problem.take(slice(i, i + 1))) for i in range(len(problem.H))]
    return np.reshape(bounds, shape)[()]
