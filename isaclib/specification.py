"""Designs to a specification: one term of the objective is optimised, and limits hold the other."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from . import _checks as check
from .convex import min_crb
from .design import Design
from .scenario import Scenario
from .solvers.arguments import check_relaxation
from .solvers.driver import optimise
from .solvers.limits import crb_limits
from .solvers.verdicts import warn_of_weak_echo


def minimize_crb(
    scenario: Scenario,
    H: ArrayLike,
    min_sinr: ArrayLike,
    min_echo_snr: ArrayLike | None = None,
    infeasible: str = "raise",
    method: str = "pqn",
    **options: Any,
) -> Design:
    """Find the beams with the least tr F⁻¹ that give each user at least `min_sinr`.

    Parameters
    ----------
    scenario : Scenario
    H : array_like, shape (..., Nt, K)
        The channels.
    min_sinr : float or sequence of K floats
        Linear. The returned W meets it on every draw; a refusal gives the power that it needs.
    min_echo_snr, infeasible
        As for `solve`.
    method : {"pqn", "sdr"}
        "sdr" solves the semidefinite relaxation, as a second opinion. It needs cvxpy, and takes
        neither `min_echo_snr`, `per_antenna` nor options.
    **options
        `init`, `starts`, `rng`, `tol`, `max_iterations` and `history`, as for `solve`.

    Returns
    -------
    Design
        Judged at δ = 0, where `rate_weights` weigh nothing. `converged` means that the CRB is
        proved to be within 0.1% of the least possible. With too few sensing streams there may be no
        such proof: W is then the best of a search, and a warning says how much lower the least is.

    Examples
    --------
    >>> H = isac.rayleigh(16, 4, draws=10, rng=0)
    >>> design = isac.minimize_crb(isac.Scenario.paper(), H, min_sinr=10)
    >>> bool(design.converged.all() and isac.sinr(H, design.W).min() >= 10)
    True
    """
    check.instance("scenario", scenario, Scenario)
    check.choice("method", method, ("pqn", "sdr"))
    demands = {"min_sinr": check.numbers("min_sinr", min_sinr), "min_echo_snr": min_echo_snr}
    if method == "sdr":
        check_relaxation(scenario, [*options] + ["min_echo_snr"] * (min_echo_snr is not None))
    route = min_crb.run if method == "sdr" else method
    return optimise(scenario, H, 0.0, "crb", demands, infeasible, route, **options)


def maximize_rate(
    scenario: Scenario,
    H: ArrayLike,
    degrees: ArrayLike | None = None,
    max_crb: ArrayLike | None = None,
    min_sinr: ArrayLike | None = None,
    min_echo_snr: ArrayLike | None = None,
    infeasible: str = "raise",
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
    min_sinr, min_echo_snr, infeasible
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
    check.choice("method", options.get("method", "pqn"), ("pqn",))
    demands = dict(min_sinr=min_sinr, min_echo_snr=min_echo_snr, degrees=degrees, max_crb=max_crb)
    design = optimise(scenario, H, 1.0, "rate", demands, infeasible, **options)
    limited = crb_limits(scenario, degrees, max_crb)[0] < np.inf
    warn_of_weak_echo(scenario, design.W[design.feasible], limited)
    return design
