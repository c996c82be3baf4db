"""Our version of WMMSE-SDR: the loop of SCA-SDR, with the WMMSE bound on the rates.

With each user's receiver and weight frozen, a rate is at least a constant plus

    s/(s₀ + d₀) - βd - (√s - √s₀)²/d₀,

where s is the power of the signal and d that of interference and noise. This is Lemma 1 with the
best phase. It is concave in the lifted beams, so a step keeps it, and tr F⁻¹, exactly.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from .._linalg import outers
from ..solvers.problem import Point, Problem
from .lifted import Lifted, Rates, relax
from .sdr import SDR


def _dual(cp: Any, users: int) -> tuple[Any, Any, list]:
    """The most of δz - δ(1 + ξ)(√z - √z₀)² - νz, less a constant, for z = s/(s₀ + d₀).

    In terms of ν = δ(1 + τ√(1 + ξ)) it is δz₀τ²/(1 + τ/√(1 + ξ)) - z₀ν, in which nothing large
    cancels at a high SINR.
    """
    nu, tau, ratio = cp.Variable(users, name="nu"), cp.Variable(users), cp.Variable(users)
    names = "delta", "share", "weight", "per_root"
    delta, share, weight, per_root = (cp.Parameter(users, name=name) for name in names)
    below = 1 + cp.multiply(per_root, tau)
    constraints = [
        cp.multiply(per_root, nu) == cp.multiply(delta, tau) + cp.Parameter(users, name="rest"),
        cp.SOC(ratio + below, cp.vstack([2 * tau, ratio - below])),  # ratio ≥ τ²/below
    ]
    return nu, weight @ ratio - share @ nu, constraints


@dataclass(frozen=True)
class WMMSE(SDR):
    tol: float = 1e-7
    stretch = True  # the bound is timid on a good link

    def maximise(
        self, problem: Problem, point: Point, near: Point, **options: Any
    ) -> Lifted | None:
        own, xi = np.eye(problem.H.shape[-1], problem.streams), point.xi[0, 0]
        interference = (1 - own) * (problem.weight * point.beta)[0].T
        cost = np.einsum("kj,kab->jab", interference, outers(problem.H[0, 0]))
        delta, share = problem.weight[0, 0] / near.scale[0], xi / (1 + xi)
        per_root = (1 + xi) ** -0.5
        values = {"share": share, "weight": delta * share, "per_root": per_root}
        rates = Rates(_dual, values | {"rest": delta * per_root})
        return relax(problem, near, own, point.d[0, 0] * (1 + xi), cost, rates=rates, **options)
