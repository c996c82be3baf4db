"""The least power, or the least CRB under ceilings, in terms of prices and signals (Chapter 15).

Both goals and all their limits depend only on the powers z that are sent along some directions d:
the channels, each `towards`, and enough `probes` to fix F. Let a unit of each power cost y, and let
A = Σ yᵢdᵢdᵢᴴ, plus I for the least power. User k's floor γₖ charges yₖ, the chapter's ũₖ, for all
that the user hears, and pays (1 + 1/γₖ)yₖ for its own signal. So the beam is stationary if

    A xₖ = (1 + 1/γₖ) yₖ hₖ(hₖᴴxₖ).

It is thus along A⁻¹hₖ. The costs y and the signals pₖ = |hₖᴴxₖ|², a few dozen numbers, fix X.
"""

from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from ..._linalg import eye
from ..._types import Complex, Real
from ..feasible import Free
from ..problem import Problem
from .asked import NO_CEILING
from .kinds import Bound, Ceiling, EchoFloor, Power, Rate

MAX_DIRECTIONS = 160  # a step's time and memory grow with their square
RIDGE = 1e-12  # keeps A invertible when a direction has no price


def mix(v: Real, M: Real) -> Real:
    """v @ M, one draw at a time, so that not even the rounding depends on the batch."""
    return (v[..., None, :] @ M)[..., 0, :]


class Layout(NamedTuple):
    """What all draws share.

    The powers z are the users', the radiated limits', and the probes'. The unknowns x are the
    price of each limit, for a unit of power or of 1/CRB, then the probes' costs, and the signals p.
    """

    sums: Real  # (directions, powers): ones that add up each power's directions
    to_costs: Real  # (unknowns, powers): y = x @ to_costs. A radiated floor pays, with -1.
    sign: Real  # of each radiated limit: 1 for a floor, -1 for a ceiling
    fisher: Real  # (probes, p·p): F̃ = the prior + z @ fisher
    weights: Real  # (·, p, p): each CRB that is limited, and then the goal, is tr(weight F̃⁻¹)
    users: slice  # in x and in z
    bounds: slice  # in x: the limits on a CRB
    radiated: slice  # in z
    probes: slice  # in z


@dataclass(frozen=True)
class Dual(Problem):
    """A narrowband problem, with its directions."""

    D: Complex = field(kw_only=True)  # (draws, n, directions)
    Dh: Complex = field(kw_only=True)
    level: Real = field(kw_only=True)  # each limit's bound on an SINR, a 1/CRB or a power
    layout: Layout = field(kw_only=True)

    def inverse_times_D(self, x: Real) -> Complex:
        """A⁻¹D."""
        y = mix(x, self.layout.to_costs @ self.layout.sums.T)
        A = self.D * y[:, None] @ self.Dh
        return np.linalg.inv(A + (self.least_power + RIDGE) * eye(A.shape[1])) @ self.D

    def precisions(self, z: Real) -> tuple[Real, Real, Real]:
        """At the probes' powers z: F̃⁻¹, and each 1/CRB with its gradient by z.

        Unlike a CRB, its inverse is nearly linear in z, which suits Newton's method.
        """
        fisher, weights, known = self.layout.fisher, self.layout.weights, self.sensing.known
        inverse = np.linalg.inv(mix(z, fisher).reshape(-1, *known.shape) + known)
        weighted = weights @ inverse[:, None]
        precision = 1 / weighted.trace(0, -2, -1)
        Phi = (inverse[:, None] @ weighted).reshape(*precision.shape, known.size)
        return inverse, precision, precision[..., None] ** 2 * (Phi @ fisher.T)


def probes(r: int) -> tuple[Complex, Complex]:
    """r² directions whose powers z fix R = VᴴXXᴴV, and the matrices Rₐ with R = Σ zₐRₐ.

    F is linear in R, and so in z. The probes' costs are the coordinates of -Q, of either sign.
    """
    e, (i, j) = np.eye(r), np.triu_indices(r, 1)
    v = np.hstack([e, e[:, i] + e[:, j], e[:, i] + 1j * e[:, j]])
    outer = (v.T[:, :, None] * v.T.conj()[:, None]).reshape(r * r, -1)
    return v, np.linalg.solve(np.abs(v.conj().T @ v) ** 2, outer).reshape(-1, r, r)


def dual_of(problem: Problem) -> Dual | None:
    """None unless X is off the sphere, in one band, with every user's floor and no other kind."""
    (draws, bands, n, K), r, sensing = problem.H.shape, problem.r, problem.sensing
    limits: Any = problem.limits
    if bands > 1 or not isinstance(problem.feasible, Free):
        return None
    rate, *others, budget = limits  # in the order of `make_limits`
    kinds = {type(limit) for limit in others}
    if type(rate) is not Rate or len(rate.users) < K or kinds - {Bound, Power, EchoFloor, Ceiling}:
        return None
    bounds = [limit for limit in others if isinstance(limit, Bound)]
    radiated = [limit for limit in others if isinstance(limit, Power)]
    if K + sum(limit.B.shape[-1] for limit in radiated) + r**2 + n > MAX_DIRECTIONS:
        return None
    # The least power does not depend on the budget, nor does the CRB where the ceilings imply it.
    if not problem.least_power and (binds := budget.most[:, None] == 1).any():
        everywhere = np.broadcast_to(eye(n), (draws, 1, n, n))
        radiated.append(Ceiling(budget.names, everywhere, [n], np.where(binds, 1, NO_CEILING)))
    widths = [1] * K + [width for limit in radiated for width in limit.widths] + [1] * r**2

    (v, parts), powers = probes(r), len(widths)
    sign = np.array([limit.sign for limit in radiated for _ in limit.names])
    weights = [np.outer(row, row) for limit in bounds for row in limit.rows]
    costs = np.diag(np.r_[np.ones(K), -sign, np.ones(r**2)])
    costs = np.insert(costs, [K] * len(weights) + [powers] * K, 0, axis=0)
    places = slice(K), slice(K, K + len(weights)), slice(K, -(r**2)), slice(-(r**2), None)
    weights += [] if problem.least_power else [sensing.weight / sensing.weight.trace()]
    fisher = np.einsum("pqij,aji->apq", sensing.kernel[:, :, 0], parts).real.reshape(r**2, -1)
    sums, stack = np.eye(powers).repeat(widths, 0), np.reshape(weights, (-1, *sensing.B.shape))

    V = np.broadcast_to(np.eye(n, r) @ v, (draws, 1, n, r**2))
    D = np.concatenate([problem.H, *(limit.B for limit in radiated), V], axis=-1)[:, 0]
    level = np.hstack([rate.floor, *(1 / b.most for b in bounds), *(b.bound for b in radiated)])
    layout = Layout(sums, costs, sign, fisher, stack, *places)
    return Dual(**vars(problem), D=D, Dh=D.conj().mT, level=level, layout=layout)
