"""The Fisher matrix of any echo, from the Jacobian of its channel.

With Dₚ the channel's derivative by parameter p, Fₚq = κ Re tr(Dₚᴴ D_q WWᴴ) + priorₚq, where
κ = 2L/σₛ². An `Echo` brings its own Dₚ. For point targets the channel is Σₘ αₘ a_r(m) a_t(m)ᴴ.
With OFDM each band has its own Dₚ and W, and F is the mean over the bands. Narrowband is one band.
"""

from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np
from numpy.typing import ArrayLike

from . import _checks as check
from ._types import TINY, Complex, Real
from .arrays import Array
from .ofdm import OFDM
from .scenario import Scenario, in_bands, require_targets

MAX_KERNEL_ENTRIES = 2**25  # bands × (parameters × transmit directions)²
FAINT = 1e-80  # added to the diagonal of F̃, so that even beams of zeros give it an inverse


def _span(array: Array, scenario: Scenario) -> tuple[Complex, Complex]:
    """An orthonormal basis for the steering vectors and their derivatives, and these in it.

    The second result has axes (target, value | by azimuth | by zenith, coordinate).
    """
    vectors = np.array(
        [
            [array._steering(*t._direction), *array._derivatives(*t._direction)]
            for t in scenario.targets
        ]
    )
    estimated = [[True, True, t.zenith is not None] for t in scenario.targets]
    basis = np.linalg.qr(vectors[np.array(estimated)].T)[0]
    return basis, vectors @ basis.conj()


def jacobian(scenario: Scenario, bands: int = 1) -> tuple[Complex, Complex]:
    """Return V (Nt, r) and E (parameters, bands, ·, r) with κ DₚᴴD_q = V EₚᴴE_q Vᴴ on each band.

    The orthonormal columns of V span all the transmit directions that the echo depends on.
    """
    size, echo, targets = len(scenario.parameters), scenario.echo, scenario.targets
    directions = sum(2 if target.zenith is None else 3 for target in targets)
    r = echo._span[0].shape[1] if echo else min(scenario.tx.size, directions)
    if bands * (size * r) ** 2 > MAX_KERNEL_ENTRIES:
        raise ValueError(
            f"too many {'parameters in the echo' if echo else 'targets'}: {size} parameters times "
            f"{r} transmit directions is above the limit of "
            f"{int((MAX_KERNEL_ENTRIES / bands) ** 0.5)}. Use fewer, "
            + (f"or fewer bands than {bands}" if bands > 1 else "or a smaller transmit array")
        )
    gain = np.sqrt(2 * _samples(scenario) / scenario.sensing_noise)
    if echo:
        return echo._span[0], gain * (echo.jacobian @ echo._span[0])[:, None].repeat(bands, axis=1)
    V, tx = _span(scenario.tx, scenario)
    _, rx = _span(scenario.rx, scenario)

    def outer(i: int, j: int) -> Complex:
        return rx[:, i, :, None] * tx[:, j, None, :].conj()

    alpha, G = np.array([t.reflection for t in targets])[:, None, None], outer(0, 0)
    by = {
        "azimuth": alpha * (outer(1, 0) + outer(0, 1)),
        "zenith": alpha * (outer(2, 0) + outer(0, 2)),
        "range": alpha * G,  # times a ramp over the subcarriers
        "velocity": alpha * G,  # times a ramp over the symbols
        "re_alpha": G,
        "im_alpha": 1j * G,
    }
    E = gain * np.array([by[kind][m] for kind, m in scenario._unknowns])[:, None]
    if scenario.ofdm is None:
        return V, E
    ramps = _ramps(scenario, scenario.ofdm, bands)
    return V, (ramps[..., None, None] * E[:, :, None]).reshape(size, bands, -1, r)


def _samples(scenario: Scenario) -> int:
    """How many times each receive antenna samples the echo."""
    return scenario.snapshots * (scenario.ofdm.subcarriers if scenario.ofdm else 1)


def _ramps(scenario: Scenario, ofdm: OFDM, bands: int) -> Complex:
    """The numbers that multiply each derivative on each band's resource elements, condensed.

    On subcarrier n and symbol l that number is uₚ(n)·vₚ(l), and F needs only the means of their
    products. The result, (parameters, bands, ·), has those means as its inner products.
    """

    def condense(A: Complex) -> Complex:
        """At most p rows that have the same AᴴA, for A (..., rows, p)."""
        return np.asarray(np.linalg.qr(A, mode="r"))

    def along(kind: str, slope: Real, values: Real) -> Complex:
        phase = np.exp(1j * np.outer(slope, values))
        return phase * np.where(kinds == kind, 1j * slope[:, None], 1)

    kinds = np.array([kind for kind, _ in scenario._unknowns])
    ranges, velocities = np.array([scenario.targets[m]._motion for _, m in scenario._unknowns]).T
    by_range, by_velocity = ofdm._slopes(scenario.snapshots)
    u = condense(along("range", by_range, ranges).reshape(bands, -1, len(kinds)))
    v = condense(along("velocity", by_velocity, velocities))
    both = condense((u[:, :, None] * v).reshape(bands, -1, len(kinds)))
    return both.transpose(2, 0, 1) * np.sqrt(bands / _samples(scenario))


def _kernel(E: Complex) -> Complex:
    """The Hermitian matrices Tₚq (p, p, bands, r, r) for which Fₚq = tr(Tₚq VᴴWWᴴV)."""
    T = E.conj().mT[:, None] @ E
    return np.ascontiguousarray((T + T.conj().mT) / 2)


def _table(kernel: Complex) -> Real:
    """The kernel as a real matrix, with a row for each entry of F."""
    return kernel.reshape(len(kernel) ** 2, -1).view(float)


def _apply(table: Real, Y: Complex, size: int) -> Real:
    """F for the beams Y = VᴴW. A product for each draw, so that rounding ignores the batch."""
    draws, bands = Y.shape[:-3], Y.shape[-3]
    R = (Y @ Y.conj().mT).reshape(draws + (1, -1))
    F = (R.view(float) @ table.T).reshape(draws + (size, size))
    return F if bands == 1 else F / bands


def _prior(scenario: Scenario) -> Real:
    given = scenario.echo.prior if scenario.echo else None
    return np.zeros((len(scenario.parameters),) * 2) if given is None else given


def fisher_information(scenario: Scenario, W: ArrayLike) -> Real:
    """The Fisher matrix F of the echo, with the prior if there is one.

    Parameters
    ----------
    scenario : Scenario
    W : array_like, shape (..., Nt, streams)
        The beams, as they are: nothing is scaled to the budget. With OFDM, (..., bands, Nt, ·).

    Returns
    -------
    ndarray, shape (..., p, p)
        In the order of `scenario.parameters`, with angles in radians.
    """
    W = in_bands(scenario, "W", W)
    check.warn(*check.short_block(scenario.snapshots, W.shape[-1]))
    V, E = jacobian(scenario, W.shape[-3])
    return _apply(_table(_kernel(E)), V.conj().T @ W, len(E)) + _prior(scenario)


def echo_directions(scenario: Scenario) -> Complex:
    """A column b for each target, shape (Nt, targets), such that its echo SNR is ‖bᴴW‖²."""
    gain = _samples(scenario) * (1 if scenario.rx.unit_norm else scenario.rx.size)
    b = [abs(t.reflection) * scenario.tx._steering(*t._direction) for t in scenario.targets]
    return np.sqrt(gain / scenario.sensing_noise) * np.transpose(b)


def echo_snr(scenario: Scenario, W: ArrayLike) -> Real:
    """Each target's SNR after the matched filter, ``L |α|² ‖a_r‖² ‖a_tᴴW‖² / σₛ²``.

    With OFDM it sums over the subcarriers too. A receiver reaches the CRB only above a threshold,
    near 14 dB (Chapter 12).

    Parameters
    ----------
    scenario : Scenario
        With point targets.
    W : array_like, shape (..., Nt, streams)
        The beams. With OFDM, (..., bands, Nt, streams).

    Returns
    -------
    ndarray, shape (..., targets)
        Linear, not in dB.

    Examples
    --------
    >>> scenario = isac.Scenario.paper(unit_norm=True)
    >>> isac.echo_snr(scenario, np.sqrt(10) * scenario.tx.steering([0.0])).round(6)
    array([3.])
    """
    require_targets(scenario, "echo_snr")
    heard = echo_directions(scenario).conj().T @ in_bands(scenario, "W", W)
    return np.sum(np.abs(heard) ** 2, axis=-1).mean(axis=-2)


@dataclass(frozen=True)
class Sensing:
    """The sensing term as the solvers see it: for beams Y = VᴴW/√P, in well-scaled parameters.

    The parameters are changed linearly so that F̃ = BᵀFB is the identity when YYᴴ = I/r. Then
    F⁻¹ = B F̃⁻¹ Bᵀ, and the weighted trace of F⁻¹ is tr(weight F̃⁻¹). Whatever the units, and however
    close the targets, F̃ is of order one.
    """

    V: Complex  # (Nt, r)
    steering: Complex  # (r, ·): unit directions for a start to light, Vᴴa_t for point targets
    kernel: Complex  # (p, p, bands, r, r): F̃ₚq = the mean of tr(kernel[p, q] YYᴴ), + prior[p, q]
    B: Real  # (p, p)
    weight: Real  # (p, p)
    prior: Real  # (p, p)

    @cached_property
    def table(self) -> Real:
        """The kernel, with a ridge at the level of rounding: no singular draw fails its batch."""
        ridge = 1e-15 * np.multiply.outer(np.eye(len(self.B)), self.kernel.trace())
        return _table(self.kernel + ridge)

    @cached_property
    def known(self) -> Real:
        return self.prior + FAINT * np.eye(len(self.B))

    def fisher(self, Y: Complex) -> Real:
        """F̃ for beams (..., bands, r, streams)."""
        return _apply(self.table, Y, len(self.B)) + self.known

    def inverse(self, Y: Complex) -> Real:
        """F̃⁻¹, which is huge but finite where F̃ is singular."""
        return np.linalg.inv(self.fisher(Y))

    def singular(self, Y: Complex, inverse: Real) -> np.ndarray:
        """Whether the beams leave some parameter unobservable, given their F̃⁻¹."""
        size = inverse.trace(0, -2, -1)
        condition = self.fisher(Y).trace(0, -2, -1) * size
        return ~((condition > 0) & (condition < 1e13) & (size < 0.1 / FAINT))

    def quadratic(self, Phi: Real) -> Complex:
        """The Hermitian Q (..., bands, r, r) with tr(Φ dF̃) = d⟨Y, QY⟩."""
        draws = Phi.shape[:-2]
        Q = Phi.reshape(draws + (1, len(self.table))) @ self.table
        return Q.view(complex).reshape(draws + self.kernel.shape[2:])


@lru_cache(maxsize=4)
def sensing_model(scenario: Scenario, bands: int = 1) -> Sensing:
    """Build the `Sensing` of a scenario, or say why no beam can locate its targets."""
    V, E = jacobian(scenario, bands)
    E = E * np.sqrt(scenario.power)
    J = np.ascontiguousarray(E).reshape(len(E), -1).view(float) / np.sqrt(bands * V.shape[1])
    prior = _prior(scenario)
    if prior.any():  # append a root of it, found with each parameter in its own unit
        unit = np.sqrt(prior.diagonal())[:, None] + TINY
        values, U = np.linalg.eigh(prior / unit / unit.T)
        J = np.hstack([J, unit * U * np.sqrt(np.where(values > 1e-14, values, 0))])
    norms = np.linalg.norm(J, axis=1)  # F = JJᵀ when the power is spread evenly over V
    _require_an_effect(scenario, norms)
    U, values, _ = np.linalg.svd(J / norms[:, None], full_matrices=J.shape[0] > J.shape[1])
    error = max(1e-8, 10 * scenario.echo._span[1]) if scenario.echo else 1e-10
    if len(values) < len(J) or values[-1] < error * values[0]:
        share = np.abs(U[:, -1]) / np.abs(U[:, -1]).max()
        tied = ", ".join(np.compress(share > 0.1, scenario.parameters))
        raise ValueError(
            f"the echo is not identifiable: no beam can tell {tied} apart, to within the "
            "jacobian's accuracy. Drop one of them, or give it a prior"
            if scenario.echo
            else f"targets are not identifiable: no beam can tell {tied} apart. Two targets "
            "may be in one place, or the arrays too small; a zenith needs a planar array"
        )
    B = U / values / norms[:, None]
    weights = np.ones(len(B)) if scenario.crb_weights is None else np.array(scenario.crb_weights)
    kernel, weight = _kernel(np.tensordot(B.T, E, 1)), B.T * weights @ B
    if scenario.echo:  # the directions in which more power lowers the CRB fastest
        values, U = np.linalg.eigh(np.tensordot(weight, kernel)[0])
        steering = U[:, values >= 0.3 * values[-1]]
    else:
        a = np.array([scenario.tx._steering(*t._direction) for t in scenario.targets]) @ V.conj()
        steering = a.T / np.linalg.norm(a, axis=1)
    return Sensing(V, steering, kernel, B, weight, B.T @ prior @ B)


def _require_an_effect(scenario: Scenario, norms: Real) -> None:
    """Refuse a parameter that does not move the echo, given the norms of the Jacobian's rows."""
    norm = dict(zip(scenario.parameters, norms, strict=True))
    if scenario.echo and not norms.all():
        raise ValueError(
            f"{scenario.parameters[norms.argmin()]} is not identifiable: its derivative in the "
            "jacobian is zero. Drop it, or give it a prior"
        )
    for m, target in enumerate(scenario.targets):
        echo = abs(target.reflection) * norm[f"re_alpha[{m}]"]
        if echo == 0:
            raise ValueError(f"targets[{m}] is not identifiable: with reflection 0 it has no echo")
        for angle in ("azimuth", "zenith"):
            if norm.get(f"{angle}[{m}]", echo) < 1e-6 * echo:
                raise ValueError(
                    f"targets[{m}] is not identifiable: the echo does not change with its {angle}. "
                    "It is at endfire (or overhead), or the arrays have no extent that way"
                )
