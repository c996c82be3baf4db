"""Designs to a specification: one goal is optimised, and limits hold the rest (Chapter 14)."""

from collections.abc import Mapping, Sequence
from typing import Any

from numpy.typing import ArrayLike

from . import _checks as check
from .design import Design
from .radiated import Radiated
from .scenario import Scenario
from .solvers.driver import design_for
from .solvers.task import Task


def minimize_crb(
    scenario: Scenario,
    H: ArrayLike,
    min_sinr: ArrayLike,
    min_echo_snr: ArrayLike | None = None,
    infeasible: str = "raise",
    method: str = "pqn",
    *,
    accuracy: Mapping[str, ArrayLike] | None = None,
    limits: Sequence[Radiated] = (),
    **options: Any,
) -> Design:
    """Find the beams with the least tr F⁻¹ that give each user at least `min_sinr`.

    Parameters
    ----------
    scenario : Scenario
    H : array_like, shape (..., Nt, K)
        The channels.
    min_sinr : float or array_like of shape (..., K)
        Linear. The returned W meets it on every draw; a refusal gives the power that it needs.
    min_echo_snr, accuracy, limits, infeasible
        As for `solve`.
    method : {"pqn", "sdr"}
        "sdr" solves the semidefinite relaxation, as a second opinion. It needs cvxpy, and takes
        no other limit, and neither `per_antenna`, `ofdm` nor options.
    **options
        `init`, `starts`, `rng`, `tol`, `max_iterations` and `history`, as for `solve`.

    Returns
    -------
    Design
        Judged at δ = 0, where `rate_weights` weigh nothing. `converged` means that the CRB is
        proved to be within 0.1% of the least possible. With too few sensing streams there may be no
        such proof: W is then the best of a search, and a warning says how much lower the least is.
        With several bands and a `min_sinr` there is none, and `converged` means a local optimum.

    Examples
    --------
    >>> H = isac.rayleigh(16, 4, draws=10, rng=0)
    >>> design = isac.minimize_crb(isac.Scenario.paper(), H, min_sinr=10)
    >>> bool(design.converged.all() and isac.sinr(H, design.W).min() >= 10)
    True
    """
    options |= {"min_sinr": check.numbers("min_sinr", min_sinr), "min_echo_snr": min_echo_snr}
    options |= {"accuracy": accuracy, "limits": limits, "infeasible": infeasible}
    return design_for(Task(scenario, H, "crb", method, **options))


def maximize_rate(
    scenario: Scenario,
    H: ArrayLike,
    degrees: ArrayLike | None = None,
    max_crb: ArrayLike | None = None,
    min_sinr: ArrayLike | None = None,
    min_echo_snr: ArrayLike | None = None,
    infeasible: str = "raise",
    *,
    accuracy: Mapping[str, ArrayLike] | None = None,
    limits: Sequence[Radiated] = (),
    **options: Any,
) -> Design:
    """Find the beams with the greatest sum rate, weighted by any `rate_weights`, within limits.

    The returned W meets every limit on every draw. It is the best local optimum that a search
    found. A warning says if an accuracy is met with an echo too weak for a receiver to reach it.

    Parameters
    ----------
    scenario : Scenario
    H : array_like, shape (..., Nt, K)
        The channels.
    degrees : float or sequence of floats, optional
        The largest root CRB of every angle, or of each in the order of `root_crb_degrees`.
    max_crb : float or sequence of floats, optional
        The largest diagonal of F⁻¹, in the order of `scenario.parameters`; `inf` is no limit.
    min_sinr, min_echo_snr, accuracy, limits, infeasible
        As for `solve`.
    **options
        `init`, `starts`, `rng`, `tol`, `max_iterations` and `history`, as for `solve`.

    Returns
    -------
    Design
        Read its `sum_rate`. Its `objective` is that of δ = 1, and its `history` holds the rate.

    Examples
    --------
    >>> scenario, H = isac.Scenario.paper(), isac.rayleigh(16, 4, rng=0)
    >>> design = isac.maximize_rate(scenario, H, degrees=0.1, min_sinr=3)
    >>> isac.root_crb_degrees(scenario, design.crb).round(4)
    array([0.1])
    """
    options |= {"degrees": degrees, "max_crb": max_crb, "accuracy": accuracy, "limits": limits}
    options |= {"min_sinr": min_sinr, "min_echo_snr": min_echo_snr, "infeasible": infeasible}
    return design_for(Task(scenario, H, "rate", **options))


def minimize_power(
    scenario: Scenario,
    H: ArrayLike,
    degrees: ArrayLike | None = None,
    max_crb: ArrayLike | None = None,
    min_sinr: ArrayLike | None = None,
    min_echo_snr: ArrayLike | None = None,
    accuracy: Mapping[str, ArrayLike] | None = None,
    limits: Sequence[Radiated] = (),
    infeasible: str = "raise",
    **options: Any,
) -> Design:
    """Find the beams that meet the limits with the least ‖W‖², within `scenario.power`.

    Parameters
    ----------
    scenario : Scenario
        Its `power` is only the most that may be sent, and may be far above the need.
    H : array_like, shape (..., Nt, K)
        The channels.
    degrees, max_crb, min_sinr, min_echo_snr, accuracy, limits, infeasible, **options
        As for `maximize_rate`.

    Returns
    -------
    Design
        Read its `power`. Its `objective` is that of δ = 0, its `prices` are powers, and its
        `history` holds -log(power/budget). `converged` is a proof, as for `minimize_crb`.

    Examples
    --------
    >>> H = isac.rayleigh(16, 1, rng=0)
    >>> design = isac.minimize_power(isac.Scenario.paper(), H, min_sinr=10)
    >>> float(np.round(design.power * np.linalg.norm(H) ** 2, 4))
    10.0
    """
    options |= {"degrees": degrees, "max_crb": max_crb, "accuracy": accuracy, "limits": limits}
    options |= {"min_sinr": min_sinr, "min_echo_snr": min_echo_snr, "infeasible": infeasible}
    return design_for(Task(scenario, H, "power", **options))
