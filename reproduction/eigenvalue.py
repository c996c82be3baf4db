"""Our version of an SCA-SDR that charges for the largest eigenvalue of F⁻¹, not for its trace.

It is Chapter 8's method, written on the library's public functions alone, for one target and line
arrays. Since λmax(F⁻¹) = 1/λmin(F), and F is linear in the lifted beams, a step is still convex.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import cvxpy as cp
import numpy as np

import isaclib as isac

MAX_STEPS = 100


def largest_eigenvalue(F: Any) -> Any:
    """The largest eigenvalue of F⁻¹, for a cvxpy expression F of shape (3, 3)."""
    return cp.inv_pos(cp.lambda_min(F))


def _kernel(scenario: isac.Scenario, basis: np.ndarray) -> np.ndarray:
    """The Tᵢ, shape (9, n, n), for which the beam `basis @ x` makes entry i of F equal xᴴTᵢx.

    The echo depends on the first two entries of x alone, so four probing beams determine them.
    """
    probes = np.array([[1, 0], [0, 1], [1, 1], [1, 1j]])[:, :, None]
    first, second, both, turned = isac.fisher_information(scenario, basis[:, :2] @ probes)
    cross = (both - first - second + 1j * (first + second - turned)) / 2
    corner = np.stack([first, cross, cross.conj(), second], axis=-1).reshape(9, 2, 2)
    rest = basis.shape[1] - 2
    return np.pad(corner, ((0, 0), (0, rest), (0, rest)))


def solve(
    scenario: isac.Scenario,
    H: np.ndarray,
    delta: float,
    tol: float,
    criterion: Callable[[Any], Any] = largest_eigenvalue,
) -> isac.Design:
    """Maximise δ·sum rate - criterion(F), from maximum-ratio beams.

    Parameters
    ----------
    scenario : Scenario
        With one target, line arrays, one noise power for all users, and no options beyond these.
    H : ndarray, shape (Nt, K)
        One draw of the channels.
    delta : float
        The weight of the sum rate, which is in nats. Positive.
    tol : float
        Stop when a step changes the relaxed objective by at most this much.
    criterion : callable
        A convex cvxpy function of F that halves when F doubles. `cvxpy.tr_inv` gives the trace.

    Returns
    -------
    Design
        The leading eigenvectors of the lifted beams. Its objective uses the *trace*, whatever the
        criterion. It has converged if it met `tol` and every lifted beam has rank one.
    """
    for field in ("sensing_streams", "crb_weights", "rate_weights", "per_antenna", "echo"):
        if getattr(scenario, field):
            raise ValueError(f"this SDR does not take a scenario with {field}")
    if len(scenario.parameters) != 3 or np.ndim(scenario.comm_noise):
        raise ValueError("this SDR needs one target without a zenith, and one comm_noise")
    (target,) = scenario.targets
    sensed = [scenario.tx.steering(target.azimuth), scenario.tx.derivatives(target.azimuth)[0]]
    basis = np.sqrt(scenario.power) * np.linalg.qr(np.column_stack([*sensed, H]))[0]
    h = (basis.conj().T @ H / np.sqrt(scenario.comm_noise)).T
    users, n = h.shape

    # Beam j is lifted to Xⱼ = Sⱼ(Z₁₁ + Z₂₂ + iZ₂₁ - iZ₁₂)Sⱼᴴ, with Z real and semidefinite. Sⱼ
    # magnifies the directions that interfere, which scales the program well.
    gains = h[:, :, None] * h[:, None].conj()
    S = np.linalg.inv(np.linalg.cholesky(np.eye(n) + gains.sum(axis=0) - gains)).conj().mT
    Z = [cp.Variable((2 * n, 2 * n), PSD=True) for _ in range(users)]

    def traces(A: np.ndarray, mask: np.ndarray | float = 1.0) -> Any:
        """Σⱼ maskᵢⱼ tr(AᵢXⱼ) for each of the Hermitian matrices Aᵢ."""
        B = S.conj().mT @ A[:, None] @ S * np.asarray(mask)[..., None, None]
        rows = np.block([[B.real, -B.imag], [B.imag, B.real]]).reshape(len(A), -1)
        return rows @ cp.hstack([cp.vec(z, order="C") for z in Z])

    kernel = _kernel(scenario, basis)
    unit = np.abs(kernel).max() / 10  # keeps the program's F near one
    cost = criterion(cp.reshape(traces(kernel / unit), (3, 3), order="C")) / unit
    total, harm = 1 + traces(gains), 1 + traces(gains, 1 - np.eye(users))
    slope = cp.Parameter(users, nonneg=True)  # of the tangent to log(interference + noise)
    rates = cp.sum(cp.log(total / np.linalg.norm(h, axis=1) ** 2)) - slope @ harm
    program = cp.Problem(cp.Maximize(rates - cost / delta), [traces(np.eye(n)[None]) == 1])

    heard = np.abs(H.conj().T @ isac.mrt(H, scenario.power)) ** 2 / scenario.comm_noise
    slope.value = 1 / (1 + heard.sum(axis=1) - heard.diagonal())
    values = [-np.inf]
    for _ in range(MAX_STEPS):
        program.solve("SCS", eps=1e-6)  # Clarabel stalls on some draws
        values.append(delta * np.log(total.value / harm.value).sum() - cost.value)
        if settled := abs(values[-1] - values[-2]) <= tol:
            break
        slope.value = 1 / harm.value

    embed = S @ np.hstack([np.eye(n), 1j * np.eye(n)])
    powers, vectors = np.linalg.eigh(embed @ np.array([z.value for z in Z]) @ embed.conj().mT)
    beams = vectors[:, :, -1].T * np.sqrt(powers[:, -1] / powers[:, -1].sum())
    design = isac.evaluate(scenario, H, basis @ beams, delta)
    converged = settled and powers[:, -1].sum() > 1 - 1e-4
    return replace(design, converged=np.array(converged), iterations=np.array(len(values) - 1))
