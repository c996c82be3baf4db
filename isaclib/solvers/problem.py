"""The joint problem in the small subspace where every method works (Chapter 5).

The objective sees W only through the channels, the r sensing directions V and the directions of any
limits, so the best W lies in their span, of dimension n. With U an orthonormal basis of it whose
first columns are V, write W = √P U X. Then ‖X‖ ≤ 1, and each channel is scaled so that its noise
power is 1. A limit on each antenna breaks that argument, and U is then the identity.

Each band has its own U. Rates, powers and inner products are means over the bands.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, NamedTuple, Self

import numpy as np

from .._linalg import eye
from .._types import Complex, Real
from ..fisher import Sensing, sensing_model
from ..rates import signal_and_interference
from ..scenario import Scenario
from .feasible import Antennas, Free, Sphere, inner

if TYPE_CHECKING:
    from .limits.kinds import Limit

NO_POWER = 1e-30  # of the budget: where a prior alone meets the limits, the least power stops here


class Point(NamedTuple):
    """The objective at some X, with the terms that a step from there is built of."""

    objective: Real
    scale: Real  # s = δ·sum rate + tr F⁻¹; the objective itself can cancel to zero
    trace: Real  # tr F⁻¹
    Z: Complex  # HᴴX
    xi: Real  # (draws, bands, K): each user's SINR
    d: Real  # each user's interference plus noise
    beta: Real  # ξ / (signal + interference + noise)
    rates: Real  # (draws, K)
    weight: Real  # (draws, 1, K): what a nat of each user's rate is worth
    Y: Complex  # VᴴX, or all of X under a limit of the user's own
    inverse: Real  # of F̃, which is F in the well-scaled parameters of `Sensing`
    Q: Complex  # the derivative by YYᴴ of all but the rates
    cost: Any = None  # what ceilings and the least power have taken off Q, if there are any

    @property
    def reward(self) -> Complex:
        """Q without the cost: its positive semidefinite part."""
        return self.Q if self.cost is None else self.Q + self.cost


@dataclass(frozen=True)
class Problem:
    """Maximise δ Σ cₖ log(1 + SINRₖ) - tr F⁻¹, or -log ‖X‖², over `feasible`, within `limits`."""

    H: Complex  # (draws, bands, n, K)
    Hh: Complex  # its conjugate transpose, which every step needs
    weight: Real  # (draws, 1, K): δcₖ
    sensing: Sensing
    streams: int
    feasible: Sphere | Antennas
    limits: tuple["Limit", ...] = ()
    least_power: bool = False

    @property
    def r(self) -> int:
        """The number of sensing directions."""
        return self.sensing.V.shape[1]

    @property
    def names(self) -> list[str]:
        """The names of the limits, in the order of their slacks and prices."""
        return [name for limit in self.limits for name in limit.names]

    @property
    def caps(self) -> np.ndarray:
        """Which of the limits more power would break."""
        return np.array([limit.caps_power for limit in self.limits for _ in limit.names])

    def take(self, draws: np.ndarray | slice) -> Self:
        """The same problem on some of the draws."""
        some: Any = {key: a[draws] for key, a in vars(self).items() if isinstance(a, np.ndarray)}
        return replace(self, **some, limits=tuple(limit.take(draws) for limit in self.limits))

    def without_crb(self) -> Self:
        """The problem with no tr F⁻¹ in its objective."""
        return replace(self, sensing=replace(self.sensing, weight=0 * self.sensing.weight))

    def at(self, X: Complex) -> Point:
        """Evaluate the objective: step 1 of Algorithm 7.1."""
        X = self.feasible.sent(X)
        Z, Y = self.Hh @ X, self.feasible.lit(X)
        signal, interference = signal_and_interference(Z)
        d = interference + 1
        xi = signal / d
        beta = xi / (signal + d)
        rates = np.log1p(xi)
        rates = rates[:, 0] if X.shape[1] == 1 else rates.mean(axis=1)
        rate = np.vecdot(self.weight[:, 0], rates)
        inverse = self.sensing.inverse(Y[..., : self.r, :])
        weighted = self.sensing.weight @ inverse
        trace = np.abs(weighted.trace(0, 1, 2))  # negative only by rounding, and then huge
        Q = self.quadratic(inverse @ weighted, Y)  # Φ is F⁻² when all weights are 1
        terms = trace, Z, xi, d, beta, rates, self.weight, Y, inverse
        if self.least_power:  # as a logarithm, so that any need is as easy as any other
            power = inner(X, X) + NO_POWER
            cost = eye(X.shape[2]) / power
            return Point(-np.log(power.ravel()), np.ones(len(X)), *terms, Q - cost, cost)
        return Point(rate - trace, rate + trace, *terms, Q)

    def quadratic(self, Phi: Real, Y: Complex) -> Complex:
        """Q(Φ), filled up with zeros to act on all of Y."""
        Q = self.sensing.quadratic(Phi)
        if Y.shape[-2] == self.r:
            return Q
        return Sphere(self.r).add_square(np.zeros(Q.shape[:-2] + (Y.shape[-2],) * 2, complex), Q)

    def gradient(self, point: Point) -> Complex:
        """∂f/∂X* = δH(Σ₁ - Σ₂HᴴX) + QX, so that a change dX moves f by 2⟨gradient, dX⟩."""
        return self.feasible.add(self.rate_gradient(point, point.weight), point.Q @ point.Y)

    def rate_gradient(self, point: Point, weight: Real) -> Complex:
        """The gradient of the sum of the rates, with these weights."""
        C = (-weight * point.beta)[..., None] * point.Z
        # On the diagonal, η* - βz would cancel at high SINR. It equals z / (total power).
        diagonal = C.reshape(*C.shape[:-2], -1)[..., :: C.shape[-1] + 1]
        diagonal[...] = point.Z.diagonal(0, -2, -1) * (weight / (point.d * (1 + point.xi)))
        return self.H @ C

    def slack(self, point: Point) -> Real:
        """The logarithm of the factor by which each limit is met, shape (draws, limits)."""
        return np.concatenate([limit.slack(point) for limit in self.limits], axis=1)

    def met(self, point: Point) -> np.ndarray:
        """Whether each draw meets all the limits, up to rounding."""
        if not self.limits:
            return np.ones(len(point.xi), bool)
        return self.slack(point).min(axis=1) >= -1e-14

    def blind(self, point: Point) -> np.ndarray:
        """Whether each draw's beams leave F singular."""
        return self.sensing.singular(point.Y[..., : self.r, :], point.inverse)

    def curvature(self, X: Complex, point: Point) -> tuple[Point, list[Complex]]:
        """For the preconditioner: the point to model, and directions w of a curvature -wwᵀ."""
        return point, []


def reduce(
    scenario: Scenario,
    H: Complex,
    delta: Real | float,
    limits: Sequence["Limit"] = (),
    least_power: bool = False,
    subspace: bool = True,
) -> tuple[Problem, Complex]:
    """The problem for channels (draws, bands, Nt, K), and the basis √P U, so that W = basis @ X.

    With `subspace=False`, U is completed to all Nt dimensions.
    """
    draws, bands, antennas, users = H.shape
    sensing = sensing_model(scenario, bands)
    r, free = sensing.V.shape[1], least_power or any(limit.caps_power for limit in limits)
    own = [B for limit in limits if (B := limit.directions) is not None]
    feasible: Sphere | Antennas = Antennas(sensing.V)
    if scenario.per_antenna and not free:
        U, small = np.eye(antennas, dtype=complex)[None, None], H
    else:
        stacked = np.empty((draws, bands, antennas, r + users), complex)
        stacked[..., :r], stacked[..., r:] = sensing.V, H
        if own:
            own = [np.broadcast_to(B, (draws, bands, *B.shape[2:])) for B in own]
            # U is complete after Nt columns, and R is needed only for the channels.
            stacked = np.concatenate([stacked, *own], axis=-1)[..., : max(antennas, r + users)]
        U, R = np.linalg.qr(stacked, mode="reduced" if subspace else "complete")
        U[..., :r] = sensing.V  # QR returns V up to signs, which the next line takes out of R too
        R[..., :r, :] *= R.diagonal(0, -2, -1)[..., :r, None].real
        small, n = R[..., r : r + users], U.shape[-1]
        feasible = Free(n) if free else Sphere(n if own else r)
    small = small * np.sqrt(scenario.power / np.asarray(scenario.comm_noise))
    U *= np.sqrt(scenario.power)
    weight = np.full((draws, 1, users), np.reshape(delta, (-1, 1, 1)), float)
    if scenario.rate_weights is not None:
        weight *= scenario.rate_weights
    streams = users + scenario.sensing_streams
    limits = tuple(limit.within(feasible.lit(U.conj().mT)) for limit in limits)
    Hh = small.conj().mT
    return Problem(small, Hh, weight, sensing, streams, feasible, limits, least_power), U
