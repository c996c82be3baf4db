"""The joint problem in the small subspace, where every solver works.

The objective sees W only through the channels and the r sensing directions V, so the best W lies
in their span, of dimension n ≤ K + r. With U an orthonormal basis of it whose first columns are V,
write W = √P U X. Then ‖X‖ = 1, and each channel is scaled so that its noise power is 1.
A limit on each antenna breaks that argument, and U is then the identity.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np

from .. import _checks as check
from .._types import Complex, Real
from ..fisher import Sensing, sensing_model
from ..rates import signal_and_interference
from ..scenario import Scenario
from .budget import Antennas, Sphere

MAX_SNR = 1e18
MAX_PER_ANTENNA = 1024  # antennas: with a limit on each, the solvers form Nt × Nt matrices


class Point(NamedTuple):
    """The objective at some X, with the terms that a step from there is built of."""

    objective: Real
    scale: Real  # δ·sum rate + tr F⁻¹; the objective itself can cancel to zero
    Z: Complex  # HᴴX
    xi: Real  # each user's SINR
    d: Real  # each user's interference plus noise
    beta: Real  # ξ / (signal + interference + noise)
    price: Real  # what a nat of each user's rate is worth
    Y: Complex  # VᴴX
    inverse: Real  # F̃⁻¹
    Q: Complex  # (r, r): the slope of -tr F⁻¹ in XXᴴ


class Run(NamedTuple):
    """What a solver returns. Each field has the draws on its first axis."""

    X: Complex
    iterations: np.ndarray
    converged: np.ndarray
    history: Real | None = None
    inner_history: Real | None = None
    prices: Real | None = None  # of the limits, if there are any
    floor: Real | None = None  # under tr F⁻¹, if one is proved

    def take(self, draws: np.ndarray) -> "Run":
        """The same for some of the draws."""
        return Run._make(None if field is None else field[draws] for field in self)

    def put(self, draws: np.ndarray, new: "Run") -> "Run":
        """This run, with `new` in the place of some of its draws."""
        rows = np.arange(len(self.X))
        rows[draws] = len(rows) + np.arange(len(draws))
        return join([self, new]).take(rows)


def join(runs: list[Run]) -> Run:
    """One run with the draws of all. Shorter histories are continued with their last objective."""
    if len(runs) == 1:
        return runs[0]
    longest = max(0 if run.history is None else run.history.shape[1] for run in runs)
    padded: list[Any] = []
    for run in runs:
        if run.history is not None:
            rest = np.repeat(run.history[:, -1:], longest - run.history.shape[1], axis=1)
            run = run._replace(history=np.hstack([run.history, rest]))
        if run.inner_history is not None:
            rest = np.repeat(rest[:, :, None], run.inner_history.shape[2], axis=2)
            run = run._replace(inner_history=np.hstack([run.inner_history, rest]))
        padded.append(run)
    return Run._make(None if f[0] is None else np.concatenate(f) for f in zip(*padded, strict=True))


@dataclass(frozen=True)
class Problem:
    """Maximise δ Σ cₖ log(1 + SINRₖ) - tr F⁻¹ over the X (draws, n, columns) in `budget`."""

    H: Complex  # (draws, n, K)
    Hh: Complex  # its conjugate transpose, which every step needs
    delta: Real  # (draws,)
    weights: Real  # (K,): the cₖ
    sensing: Sensing
    streams: int
    budget: Sphere | Antennas
    BY_DRAW: ClassVar[tuple[str, ...]] = ("H", "Hh", "delta")

    @property
    def r(self) -> int:
        """The number of sensing directions."""
        return self.sensing.V.shape[1]

    @cached_property
    def price(self) -> Real:
        """δcₖ, what a nat of each user's rate is worth, shape (draws, K)."""
        return self.delta[:, None] * self.weights

    def take(self, draws: np.ndarray | slice) -> Self:
        """The same problem on some of the draws."""
        some = {name: vars(self)[name][draws] for name in self.BY_DRAW}
        return replace(self, **some)

    def at(self, X: Complex) -> Point:
        """Evaluate the objective."""
        X = self.budget.sent(X)
        Z, Y = self.Hh @ X, self.budget.lit(X)
        signal, interference = signal_and_interference(Z)
        d = interference + 1
        xi = signal / d
        rate = self.delta * (self.weights * np.log1p(xi)).sum(axis=1)
        inverse = self.sensing.inverse(Y)
        weighted = self.sensing.weight @ inverse
        trace = np.abs(weighted.trace(0, 1, 2))  # negative only by rounding, and then huge
        Q = self.sensing.quadratic(inverse @ weighted)  # Φ is F⁻² when all weights are 1
        beta = xi / (signal + d)
        return Point(rate - trace, rate + trace, Z, xi, d, beta, self.price, Y, inverse, Q)

    def gradient(self, X: Complex, point: Point) -> Complex:
        """∂f/∂X* = δH(Σ₁ - Σ₂HᴴX) + QX, so that a change dX moves f by 2 Re⟨gradient, dX⟩."""
        C = (-point.price * point.beta)[:, :, None] * point.Z
        # On the diagonal, η* - βz would cancel at high SINR. It equals z / (total power).
        diagonal = C.reshape(len(C), -1)[:, :: C.shape[2] + 1]
        diagonal[...] = point.Z.diagonal(0, 1, 2) * (point.price / (point.d * (1 + point.xi)))
        return self.budget.add(self.H @ C, point.Q @ point.Y)

    def harm(self, point: Point) -> Real:
        """The price of interference at each user, δβₖ, for the model of the curvature."""
        return point.price * point.beta

    def walls(self, X: Complex) -> Complex | None:
        """Directions w, (·, draws, n, columns), in which f has a further curvature -wwᵀ."""
        return None


def reduce(
    scenario: Scenario, H: Complex, delta: Real | float, subspace: bool = True
) -> tuple[Problem, Complex]:
    """Return the problem for channels (draws, Nt, K), and the basis √P U, so that W = basis @ X.

    With `subspace=False`, U is completed to all Nt dimensions.
    """
    sensing = sensing_model(scenario)
    draws, antennas, users = H.shape
    r = sensing.V.shape[1]
    noise = check.noise("comm_noise", scenario.comm_noise, users)
    weights = np.ones(users) if scenario.rate_weights is None else np.array(scenario.rate_weights)
    if len(weights) != users:
        raise ValueError(f"rate_weights has {len(weights)} weights, but H has {users} users")
    budget: Sphere | Antennas = Antennas(sensing.V) if scenario.per_antenna else Sphere(r)
    if scenario.per_antenna:
        check.count("with per_antenna, the number of antennas", antennas, most=MAX_PER_ANTENNA)
        U, small = np.eye(antennas, dtype=complex)[None], H
    else:
        stacked = np.empty((draws, antennas, r + users), complex)
        stacked[:, :, :r], stacked[:, :, r:] = sensing.V, H
        U, R = np.linalg.qr(stacked, mode="reduced" if subspace else "complete")
        U[:, :, :r] = sensing.V  # QR returns V up to signs, which the next line takes out of R too
        R[:, :r] *= R.diagonal(0, 1, 2)[:, :r, None].real
        small = R[:, :, r:]
    small = small * np.sqrt(scenario.power / noise)
    if not np.abs(small).max() < MAX_SNR**0.5:
        raise ValueError(
            f"power·|H|²/comm_noise is above {10 * np.log10(MAX_SNR):.0f} dB, beyond double "
            "precision: check that power, H and comm_noise are in the same units"
        )
    U *= np.sqrt(scenario.power)
    streams, deltas = users + scenario.sensing_streams, np.full(draws, delta, float)
    return Problem(small, small.conj().mT, deltas, weights, sensing, streams, budget), U


def keep(accept: np.ndarray, new: np.ndarray, old: np.ndarray) -> np.ndarray:
    """`new` for the draws in `accept`, and `old` for the others."""
    return np.where(accept.reshape(-1, *[1] * (new.ndim - 1)), new, old)
