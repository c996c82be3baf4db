"""The joint problem in the small subspace, where every solver works.

The objective sees W only through the channels and the r sensing directions V, so the best W lies
in their span, of dimension n ≤ K + r. With U an orthonormal basis of it whose first columns are V,
write W = √P U X. Then ‖X‖ = 1, and each channel is scaled so that its noise power is 1.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from .. import _checks as check
from .._checks import Complex, Real
from ..fisher import Sensing, sensing_model
from ..rates import signal_and_interference
from ..scenario import Scenario

MAX_SNR = 1e18


class Point(NamedTuple):
    """The objective at some X, with the terms that a step from there is built of."""

    objective: Real
    scale: Real  # δ·sum rate + tr F⁻¹; the objective itself can cancel to zero
    Z: Complex  # HᴴX
    xi: Real  # each user's SINR
    d: Real  # each user's interference plus noise
    beta: Real  # ξ / (signal + interference + noise)
    inverse: Real  # F̃⁻¹
    Q: Complex  # (r, r): the slope of -tr F⁻¹ in XXᴴ


class Run(NamedTuple):
    """What a solver returns. Each field has the draws on its first axis."""

    X: Complex
    iterations: np.ndarray
    converged: np.ndarray
    history: Real | None = None
    inner_history: Real | None = None


def join(runs: list[Run]) -> Run:
    """One run with the draws of all. Shorter histories are continued with their last objective."""
    if len(runs) == 1:
        return runs[0]
    longest = max(0 if run.history is None else run.history.shape[1] for run in runs)
    padded = []
    for run in runs:
        parts: list[Any] = list(run[:3])
        if run.history is not None:
            rest = np.repeat(run.history[:, -1:], longest - run.history.shape[1], axis=1)
            parts.append(np.hstack([run.history, rest]))
        if run.inner_history is not None:
            rest = np.repeat(rest[:, :, None], run.inner_history.shape[2], axis=2)
            parts.append(np.hstack([run.inner_history, rest]))
        padded.append(parts)
    return Run(*map(np.concatenate, zip(*padded, strict=True)))


@dataclass(frozen=True)
class Problem:
    """Maximise δ Σ log(1 + SINRₖ) - tr F⁻¹ over X (draws, n, streams) with ‖X‖ = 1."""

    H: Complex  # (draws, n, K)
    Hh: Complex  # its conjugate transpose, which every step needs
    delta: float
    sensing: Sensing
    streams: int

    @property
    def r(self) -> int:
        """The number of leading rows of X that the echo depends on."""
        return self.sensing.V.shape[1]

    def take(self, draws: np.ndarray | slice) -> "Problem":
        """The same problem on some of the draws."""
        return Problem(self.H[draws], self.Hh[draws], self.delta, self.sensing, self.streams)

    def at(self, X: Complex) -> Point:
        """Evaluate the objective."""
        Z = self.Hh @ X
        signal, interference = signal_and_interference(Z)
        d = interference + 1
        xi = signal / d
        rate = self.delta * np.log1p(xi).sum(axis=1)
        inverse = self.sensing.inverse(X[:, : self.r])
        weighted = self.sensing.weight @ inverse
        trace = np.abs(weighted.trace(0, 1, 2))  # negative only by rounding, and then huge
        Q = self.sensing.quadratic(inverse @ weighted)  # Φ is F⁻² when all weights are 1
        return Point(rate - trace, rate + trace, Z, xi, d, xi / (signal + d), inverse, Q)

    def gradient(self, X: Complex, point: Point) -> Complex:
        """∂f/∂X* = δH(Σ₁ - Σ₂HᴴX) + QX, so that a change dX moves f by 2 Re⟨gradient, dX⟩."""
        C = (-self.delta * point.beta)[:, :, None] * point.Z
        # On the diagonal, η* - βz would cancel at high SINR. It equals z / (total power).
        diagonal = C.reshape(len(C), -1)[:, :: C.shape[2] + 1]
        diagonal[...] = point.Z.diagonal(0, 1, 2) * (self.delta / (point.d * (1 + point.xi)))
        gradient = self.H @ C
        gradient[:, : self.r] += point.Q @ X[:, : self.r]
        return gradient


def reduce(
    scenario: Scenario, H: Complex, delta: float, subspace: bool = True
) -> tuple[Problem, Complex]:
    """Return the problem for channels (draws, Nt, K), and the basis √P U, so that W = basis @ X.

    With `subspace=False`, U is completed to all Nt dimensions.
    """
    sensing = sensing_model(scenario)
    draws, antennas, users = H.shape
    r = sensing.V.shape[1]
    noise = check.noise("comm_noise", scenario.comm_noise, users)
    stacked = np.empty((draws, antennas, r + users), complex)
    stacked[:, :, :r], stacked[:, :, r:] = sensing.V, H
    U, R = np.linalg.qr(stacked, mode="reduced" if subspace else "complete")
    U[:, :, :r] = sensing.V  # QR returns V up to signs, which the next line takes out of R too
    R[:, :r] *= R.diagonal(0, 1, 2)[:, :r, None].real
    small = R[:, :, r:] * np.sqrt(scenario.power / noise)
    if not np.abs(small).max() < MAX_SNR**0.5:
        raise ValueError(
            f"power·|H|²/comm_noise is above {10 * np.log10(MAX_SNR):.0f} dB, beyond double "
            "precision: check that power, H and comm_noise are in the same units"
        )
    U *= np.sqrt(scenario.power)
    return Problem(small, small.conj().mT, delta, sensing, users + scenario.sensing_streams), U


def inner(A: Complex, B: Complex) -> Real:
    """Re tr(AᴴB) for each draw, shape (draws, 1, 1)."""
    rows = len(A), 1, 1, -1
    return np.vecdot(A.reshape(rows), B.reshape(rows)).real


def project(X: Complex) -> Complex:
    """The nearest point with ‖X‖ = 1: the paper's Π."""
    return X * inner(X, X) ** -0.5


def keep(accept: np.ndarray, new: np.ndarray, old: np.ndarray) -> np.ndarray:
    """`new` for the draws in `accept`, and `old` for the others."""
    return np.where(accept.reshape(-1, *[1] * (new.ndim - 1)), new, old)
