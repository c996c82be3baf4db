"""Newton's method on the KKT conditions of a `Dual`: a short cut, which `Multipliers` backs up.

There are as many equations as unknowns:

1. Each limit binds, or its price is zero.
2. The probes pay what they add to the sensing: their costs are -Σ u·∇(1/CRB), with the price u of
   each limit on a CRB, and u = 1 for the goal.
3. Each signal costs what it earns, 1/(hₖᴴA⁻¹hₖ) = (1 + 1/γₖ)yₖ: multiply the stationarity of
   `dual.py` by hₖᴴA⁻¹.

They have no solution where a sensing stream is needed, or where a user's floor is so low that the
sensing meets it anyway.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ..._linalg import eye
from ..._types import Complex, Real
from ..feasible import inner
from ..loop import Method
from .dual import Dual, mix, probes

STEPS = 15  # most draws need four to six, and those that need more seldom converge
REACH = 0.6  # the share of the way to a singular A that one step may go
LOST = 1e12  # an error from which it does not come back
GROWTH = 1.5  # the most nepers by which a price or a signal changes in a step
# The first guess. The sensing will pay for some of the users' power, and raise their interference.
FIRST_PRICE = 0.6  # of a user's floor, as a share of what it would cost with no sensing
FIRST_SIGNAL = 2.0  # times 1 + the floor
FIRST_PAY = 0.9  # for power on the targets, as a share of its cost: at 1, A could be singular
FAR = 1e-3  # a ceiling that even beams miss by this factor in amplitude starts with no price
FIRST_LIGHT = 0.6, 0.02  # the power that is assumed on each target, and in every direction


class Beams(NamedTuple):
    """The cheapest beams at the unknowns x, and what they achieve."""

    X: Complex
    G: Complex  # DᴴA⁻¹D
    cost: Real  # of a unit of each user's signal, 1/(hₖᴴA⁻¹hₖ)
    Z: Complex  # Dᴴ times each beam, scaled to a unit of signal
    E: Real  # the powers that each of those beams sends
    z: Real  # Ep
    d: Real  # each user's interference plus noise
    inverse: Real  # these three are `Dual.precisions`
    precision: Real
    slopes: Real
    u: Real  # the price of each precision


class State(NamedTuple):
    X: Complex
    objective: Real
    prices: Real  # for each neper of slack, as everywhere else
    done: np.ndarray
    converged: np.ndarray
    x: Real
    beams: Beams
    loose: np.ndarray  # the limits whose equation is that their price is zero
    miss: Real  # each equation's left side less its right


def buy(dual: Dual, x: Real) -> Beams:
    at, T = dual.layout, dual.inverse_times_D(x)
    G, p = dual.Dh @ T, x[:, -at.users.stop :]
    cost = 1 / G.diagonal(0, 1, 2)[:, at.users].real
    X = np.zeros((*dual.H.shape[:3], dual.streams), complex)
    X[:, 0, :, at.users] = T[..., at.users] * (cost * np.sqrt(p))[:, None]
    Z = G[..., at.users] * cost[:, None]
    E = at.sums.T @ (Z.real**2 + Z.imag**2)
    z = mix(p, E.mT)
    u = x[:, at.bounds] if dual.least_power else np.hstack([x[:, at.bounds], np.ones((len(x), 1))])
    return Beams(X, G, cost, Z, E, z, 1 + z[:, at.users] - p, *dual.precisions(z[:, at.probes]), u)


def judge(dual: Dual, x: Real, released: np.ndarray | bool, margin: float) -> State:
    """How far x is from the equations. A limit that is met and `released` is let go."""
    at, (K, limits), b = dual.layout, (dual.H.shape[-1], dual.level.shape[1]), buy(dual, x)
    price, probe_costs, p = x[:, :limits], x[:, limits:-K], x[:, -K:]
    precision, radiated = b.precision[:, : at.bounds.stop - K], b.z[:, at.radiated]
    slack = np.log(np.hstack([p / b.d, precision, radiated]) / dual.level)
    slack[:, at.bounds.stop :] *= at.sign
    slack -= margin  # to be within `margin` of this aim is to meet the limit
    loose = (released | (price == 0)) & (slack > 0) & (np.arange(limits) >= K)
    sensing = probe_costs + mix(b.u, b.slopes)
    signal = b.cost - (1 + 1 / dual.level[:, at.users]) * price[:, at.users]
    miss = np.hstack([np.where(loose, price, slack), sensing, signal])

    # Turn the prices of a unit into prices of a neper, and the misses into shares of the goal.
    goal = inner(b.X, b.X)[:, 0, 0] if dual.least_power else b.precision[:, -1:]
    objective = -np.log(goal) if dual.least_power else -dual.sensing.weight.trace() / goal
    prices = np.zeros((len(x), len(dual.names)))
    prices[:, :limits] = price * np.hstack([b.d, precision, radiated]) / goal
    prices *= 1 if dual.least_power else -objective
    errors = (
        np.where(loose, price != 0, slack),
        sensing * b.z[:, at.probes] / goal,
        signal * p / goal,
    )
    error = np.abs(np.hstack(errors)).max(axis=1)
    converged, lost = error < margin, ~(error < LOST)  # which NaN is too
    return State(b.X, objective[:, 0], prices, converged | lost, converged, x, b, loose, miss)


def jacobian(dual: Dual, state: State) -> Real:
    """The derivatives of `miss` by x. Each name with a d has a row of them for each quantity."""
    at, b, K = dual.layout, state.beams, dual.H.shape[-1]
    dprice, dprobe_costs, dp = np.split(eye(len(at.to_costs)), [dual.level.shape[1], -K])
    p, dy = state.x[:, None, -K:], at.to_costs.T

    # A dearer direction turns the beams away, by d(A⁻¹) = -A⁻¹ dA A⁻¹, but their signals are kept:
    # ∂zᵢ/∂yⱼ = 2 Σₖ pₖ (EᵢₖEⱼₖ/costₖ - Re Zᵢₖ* Gᵢⱼ Zⱼₖ), for single directions i and j.
    turned = b.Z.conj() * p @ b.Z.mT
    turned *= b.G
    kept = b.E * (p / b.cost[:, None]) @ b.E.mT
    dz = (kept - at.sums.T @ turned.real @ at.sums) @ (2 * dy)
    dz[..., -K:] = b.E
    dslack = [
        dp / p.mT - (dz[:, at.users] - dp) / b.d[..., None],
        (b.slopes / b.precision[..., None])[:, : at.bounds.stop - K] @ dz[:, at.probes],
        (at.sign / b.z[:, at.radiated])[..., None] * dz[:, at.radiated],
    ]
    # The factor tells two copies of one limit apart, which would leave the matrix singular.
    dlimits = np.concatenate(dslack, axis=1) * (1 + 1e-10 * dprice)
    dlimits = np.where(state.loose[..., None], dprice, dlimits)

    # The Hessian of Σ u/CRB by the probes' powers, from d(F̃⁻¹) = -F̃⁻¹ dF̃ F̃⁻¹.
    weight = np.sum((b.u * b.precision**2)[..., None, None] * at.weights, axis=1)
    Phi, F = b.inverse @ weight @ b.inverse, at.fisher.reshape(-1, *weight.shape[1:])
    bent = (Phi[:, None] @ F @ b.inverse[:, None]).reshape(-1, *at.fisher.shape) @ at.fisher.T
    hessian = 2 * (b.slopes.mT * (b.u / b.precision)[:, None] @ b.slopes - bent)
    dsensing = dprobe_costs + hessian @ dz[:, at.probes]
    dsensing[..., at.bounds] += b.slopes[:, : at.bounds.stop - K].mT
    dsignal = b.E.mT @ dy - (1 + 1 / dual.level[:, at.users, None]) * dprice[at.users]
    return np.concatenate([dlimits, dsensing, dsignal], axis=1)


def first_guess(dual: Dual) -> Real:
    """Unknowns at which A is positive definite."""
    at, (draws, _, n, K), limits = dual.layout, dual.H.shape, dual.level.shape[1]
    x, radiated = np.zeros((draws, len(at.to_costs))), slice(at.bounds.stop, limits)
    floor, gain = dual.level[:, at.users], mix(np.vecdot(dual.D.mT, dual.D.mT).real, at.sums)

    # Charge for the users' power as if each were alone. With the least CRB as the goal, a ceiling
    # costs the factor in amplitude by which even beams would break it.
    x[:, at.users] = floor / gain[:, at.users]
    if not dual.least_power:
        breach = np.sqrt(gain[:, at.radiated] / n / dual.level[:, radiated])
        breach *= breach > FAR
        x[:, radiated] = (at.sign < 0) * breach * at.sums.sum(0)[at.radiated] / gain[:, at.radiated]
    cost = 1 / mix(np.vecdot(dual.D.mT, dual.inverse_times_D(x).mT).real, at.sums)
    x[:, at.users] = FIRST_PRICE * floor * (cost[:, at.users] - x[:, at.users])  # by equation 3

    # The goal and the limits that want power share out what can be paid for it.
    pay = FIRST_PAY * cost / max(len(at.weights) + int(np.sum(at.sign > 0)), 1)
    x[:, radiated] += (at.sign > 0) * pay[:, at.radiated]
    v = probes(dual.r)[0].conj().T
    lit = [np.sum(np.abs(heard) ** 2, axis=1) for heard in (v @ dual.sensing.steering, v)]
    slopes = dual.precisions(np.dot(FIRST_LIGHT, lit)[None])[2][0]
    u = 1 / mix(1 / pay[:, at.probes], slopes.T)
    x[:, at.bounds], x[:, limits:-K] = u[:, : at.bounds.stop - K], -mix(u, slopes)
    x /= 1 if dual.least_power else u[:, -1:]  # the goal's price is 1
    x[:, -K:] = FIRST_SIGNAL * (1 + floor)
    return x


def moved(value: Real, change: Real) -> Real:
    """value + change to first order, but never negative: a positive value is multiplied."""
    return np.where(
        value > 0, value * np.exp((change / value).clip(-GROWTH, GROWTH)), change.clip(0)
    )


@dataclass(frozen=True)
class Newton(Method):
    """It aims at a slack of 50·`tol`, and is done when every equation holds as closely as that."""

    @property
    def margin(self) -> float:
        return min(max(50 * self.tol, 1e-11), 1e-4)

    def start(self, dual: Any, X: Complex) -> State:
        """The beams follow from the prices, so X is not used."""
        return judge(dual, first_guess(dual), False, self.margin)

    def step(self, dual: Any, state: State) -> State:
        at, G, x, limits = dual.layout, state.beams.G, state.x, dual.level.shape[1]
        move = -np.linalg.solve(jacobian(dual, state), state.miss[..., None])[..., 0]
        # Where A turns singular, some dᴴA⁻¹d has a pole. Its growth tells how near that is.
        rise = mix(move, at.to_costs @ at.sums.T)  # in each direction's cost
        growth = -mix(rise, G.real**2 + G.imag**2) / G.diagonal(0, 1, 2).real
        move /= np.maximum(growth.max(axis=1, keepdims=True) / REACH, 1)
        straight, new, probed = x + move, moved(x, move), slice(limits, -dual.H.shape[-1])
        new[:, probed] = straight[:, probed]  # which may have either sign
        new[:, :limits] *= ~state.loose
        return judge(dual, new, state.loose | (straight[:, :limits] <= 0), self.margin)
