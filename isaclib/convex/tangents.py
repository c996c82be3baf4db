"""Upper bounds from a relaxation's multipliers.

Each is a tangent plane of a concave function, maximised by one eigenvalue. A solver only chooses
where the plane touches, so its error can loosen a bound but cannot break it.
"""

import numpy as np

from .._linalg import outers, root
from .._types import TINY, Complex, Real
from ..solvers.problem import Problem
from .lifted import Lifted

ROUNDING = 1e-10  # added to a bound, relative to the size of its terms


def ceiling(problem: Problem, slopes: Complex, constant: float, Y: Real) -> float:
    """Bound constant + Σ tr(slopesⱼ Xⱼ) - tr F⁻¹ over all Xⱼ ⪰ 0 with Σ tr Xⱼ ≤ 1.

    It rests on tr(CᵀF⁻¹C) ≥ 2 tr(CᵀY) - tr(YᵀFY), which holds for every Y.
    """
    slopes = slopes.copy()
    slopes[..., : problem.r, : problem.r] += problem.sensing.quadratic(Y @ Y.T)[0]
    values = np.linalg.eigvalsh(slopes)
    known, C = np.sum(Y * (problem.sensing.prior @ Y)), root(problem.sensing.weight)
    terms = np.array([constant, max(values.max(), 0), known, -2 * np.sum(C * Y)])
    return terms.sum() + ROUNDING * np.abs(terms).sum() + 1e-15 * np.abs(values).max()


def box_mix(low: Real, matrices: int) -> Real:
    """The `mix` for zₖ ≤ 1 + signal - lowₖ·interference, which zₖ = 1 + SINRₖ ≥ 1 + lowₖ meets."""
    return np.where(np.eye(len(low), matrices), 1.0, -low[:, None])


def box_bound(problem: Problem, low: Real, high: Real, lifted: Lifted) -> float:
    """Bound the objective of all designs with low ≤ SINR ≤ high, by weak duality."""
    nu, delta = lifted.nu, problem.weight[0, 0]
    sinr = np.clip(delta / (nu + TINY) - 1, low, high)  # maximises δ log(1 + SINR) - ν SINR
    mix = nu[:, None] * box_mix(low, len(lifted.X))
    slopes = np.einsum("kj,kab->jab", mix, outers(problem.H[0, 0]))
    return ceiling(problem, slopes, np.sum(delta * np.log1p(sinr) - nu * sinr), lifted.Y)
