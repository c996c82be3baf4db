"""Newton's method on the KKT conditions of a `Dual`: a short cut, which `Multipliers` backs up.

There are as many equations as unknowns:

1. Each limit binds, or its price is zero.
2. The probes pay what they add to the sensing: their costs are -Σ u·∇(1/CRB), with the price u of
   each limit on a CRB, and u = 1 for the goal.
3. Each user's signal costs what it earns: 1/(hₖᴴA⁻¹hₖ) = (1 + 1/γₖ)·yₖ, for the floor γₖ.

They have no solution where a user's floor has no price, or where a sensing stream is needed.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ..._linalg import eye
from ..._types import Complex, Real
from ..feasible import inner
from ..loop import Method
from .dual import Dual, mix, probes

STEPS = 15  # most draws need five or six, and those that need more seldom converge
FIRST_PRICE = 0.6  # of a user's floor, as a share of what it would cost with no interference
FIRST_LIGHT = 0.6, 0.02  # the power that is first assumed on each target, and in every direction
FIRST_PAY = 0.9  # of what power on a target costs: what the sensing and the floors first pay for it
REACH = 0.6  # the share of the way to a singular A that one step may go
SHRINK = 0.3  # a price keeps this share in a step, unless its limit is let go
GROWTH = 1.5  # the most nepers by which a signal changes in a step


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
    at, T = dual.layout, dual.cheapest(x)
    G, p = dual.Dh @ T, x[:, -at.users.stop :]
    cost = 1 / G.diagonal(0, 1, 2)[:, at.users].real
    X = np.zeros((*dual.H.shape[:3], dual.streams), complex)
    X[:, 0, :, at.users] = T[..., at.users] * (cost * np.sqrt(p))[:, None]
    Z = G[..., at.users] * cost[:, None]
    E = at.sums.T @ (Z.real**2 + Z.imag**2)
    z = mix(p, E.mT)
    u = x[:, at.bounds] if dual.least_power else np.c_[x[:, at.bounds], np.ones(len(x))]
    return Beams(X, G, cost, Z, E, z, 1 + z[:, at.users] - p, *dual.precisions(z[:, at.probes]), u)


def judge(dual: Dual, x: Real, spent: np.ndarray | bool, margin: float) -> State:
    """How far x is from the equations. A limit that is met is let go once its price is `spent`."""
    at, (K, limits), b = dual.layout, (dual.H.shape[-1], dual.level.shape[1]), buy(dual, x)
    price, probed, p = np.split(x, [limits, -K], axis=1)
    precision, radiated = b.precision[:, : at.bounds.stop - K], b.z[:, at.radiated]
    slack = np.log(np.hstack([p / b.d, precision, radiated]) / dual.level)
    slack[:, at.bounds.stop :] *= at.sign
    slack -= margin
    loose = (spent | (price == 0)) & (slack > 0) & (np.arange(limits) >= K)
    sensing = probed + mix(b.u, b.slopes)
    signal = b.cost - (1 + 1 / dual.level[:, at.users]) * price[:, at.users]
    miss = np.hstack([np.where(loose, price, slack), sensing, signal])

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
    converged, lost = error < margin, ~(error < 1 / margin**2)
    return State(b.X, objective[:, 0], prices, converged | lost, converged, x, b, loose, miss)


def jacobian(dual: Dual, state: State) -> Real:
    """The derivatives of `miss` by x. Each name with a d has a row of them for each quantity."""
    at, b, K = dual.layout, state.beams, dual.H.shape[-1]
    dprice, dprobed, dp = np.split(eye(len(at.costs)), [dual.level.shape[1], -K])
    p, dy = state.x[:, None, -K:], at.costs.T

    # A dearer direction turns the beams away, by d(A⁻¹) = -A⁻¹ dA A⁻¹, and their signals are kept.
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
    dsensing = dprobed + hessian @ dz[:, at.probes]
    dsensing[..., at.bounds] += b.slopes[:, : at.bounds.stop - K].mT
    dsignal = b.E.mT @ dy - (1 + 1 / dual.level[:, at.users, None]) * dprice[at.users]
    return np.concatenate([dlimits, dsensing, dsignal], axis=1)


def first_guess(dual: Dual) -> Real:
    """Unknowns at which A is positive definite."""
    at, (draws, _, n, K), limits = dual.layout, dual.H.shape, dual.level.shape[1]
    x, radiated = np.zeros((draws, len(at.costs))), slice(at.bounds.stop, limits)
    gain = mix(np.vecdot(dual.D.mT, dual.D.mT).real, at.sums)
    x[:, at.users] = FIRST_PRICE * dual.level[:, at.users] / gain[:, at.users]
    if not dual.least_power:  # a ceiling costs the amplitude by which even beams would break it
        gain = gain[:, at.radiated]
        widths = at.sums.sum(axis=0)[at.radiated]
        x[:, radiated] = (at.sign < 0) * widths / np.sqrt(n * gain * dual.level[:, radiated])
    gain = mix(np.vecdot(dual.D.mT, dual.cheapest(x).mT).real, at.sums)  # for a unit of cost
    # What pays for power may, all together, pay as much as that power costs.
    gain *= max(len(at.weights) + np.sum(at.sign > 0), 1) / FIRST_PAY
    x[:, radiated] += (at.sign > 0) / gain[:, at.radiated]
    v = probes(dual.r)[0].conj().T
    lit = [np.sum(np.abs(heard) ** 2, axis=1) for heard in (v @ dual.sensing.steering, v)]
    slopes = dual.precisions(np.dot(FIRST_LIGHT, lit)[None])[2][0]
    u = 1 / mix(gain[:, at.probes], slopes.T)
    x[:, at.bounds], x[:, limits:-K] = u[:, : at.bounds.stop - K], -mix(u, slopes)
    x /= 1 if dual.least_power else u[:, -1:]
    x[:, -K:] = 1 + dual.level[:, at.users]
    return x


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
        at, G, places = dual.layout, state.beams.G, [dual.level.shape[1], -dual.H.shape[-1]]
        move = -np.linalg.solve(jacobian(dual, state), state.miss[..., None])[..., 0]
        # Where A turns singular, some dᴴA⁻¹d has a pole. Its growth tells how near that is.
        rise = mix(move, at.costs @ at.sums.T)  # in each direction's cost
        growth = -mix(rise, G.real**2 + G.imag**2) / G.diagonal(0, 1, 2).real
        move /= np.maximum(growth.max(axis=1, keepdims=True) / REACH, 1)
        (price, probed, p), (dprice, dprobed, dp) = (
            np.split(v, places, 1) for v in (state.x, move)
        )
        spent = state.loose | (price + dprice <= 0)
        price = np.where(state.loose, 0, np.maximum(price + dprice, SHRINK * price))
        x = np.hstack([price, probed + dprobed, p * np.exp(np.clip(dp / p, -GROWTH, GROWTH))])
        return judge(dual, x, spent, self.margin)
