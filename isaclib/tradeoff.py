"""Choose the weight δ from what the design has to achieve."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from . import _checks as check
from .design import Design
from .scenario import Scenario, require_targets
from .solvers.doubts import warn, weak_echo
from .solvers.driver import solve
from .solvers.limits.asked import ARGUMENTS
from .specification import maximize_rate
from .units import root_crb_degrees

DECADES = range(-6, 7)  # of δ, around the value at which the two terms of the objective are alike
BISECTIONS = 12  # narrow a decade to 0.06%


def choose_delta(
    scenario: Scenario,
    H: ArrayLike,
    *,
    degrees: float | None = None,
    sum_rate: float | None = None,
    **options: Any,
) -> Design:
    """Find the δ that meets one demand at the least cost, and return its design; see `.delta`.

    Several draws share one δ, and the demand is on their mean. For a limit on each draw use
    `maximize_rate`, which is faster, and with several angles can give far more rate than any δ.

    Parameters
    ----------
    scenario : Scenario
        With point targets.
    H : array_like, shape (..., Nt, K)
        The channels.
    degrees : float, optional
        The largest root of the mean CRB that any angle may have.
    sum_rate : float, optional
        The least mean sum rate, in nats. Give this or `degrees`.
    **options
        They go to `solve`, which runs about 26 times.

    Returns
    -------
    Design
        It meets the demand. If no δ does, a `ValueError` gives the range that δ can reach.
    """
    require_targets(scenario, "choose_delta", ": use maximize_rate with max_crb")
    if (degrees is None) == (sum_rate is None):
        raise ValueError("give exactly one of degrees and sum_rate")
    name, value = ("sum_rate", sum_rate) if degrees is None else ("degrees", degrees)
    demand = check.nonnegative(name, np.asarray(value))

    def scores(design: Design) -> tuple[float, float]:
        angles = root_crb_degrees(scenario, design.crb)
        variances = np.mean(angles.reshape(-1, angles.shape[-1]) ** 2, axis=0)
        return float(np.sqrt(variances.max())), float(np.mean(design.sum_rate))

    def merit(angle: float, rate: float) -> float:
        """How good the score that is left free is, or -inf if the demand is not met."""
        met, free = (rate >= demand, -angle) if degrees is None else (angle <= demand, rate)
        return free if met else -np.inf

    # Local optima make the curve uneven, so every design is judged and the best one is kept.
    best = solve(scenario, H, 0.0, **options)
    tried = {0.0: scores(best)}

    def attempt(delta: float) -> bool:
        nonlocal best
        design = solve(scenario, H, delta, **options)
        tried[delta] = scores(design)
        best = max(best, design, key=lambda d: merit(*tried[d.delta]))
        return merit(*tried[delta]) > -np.inf

    snr = np.linalg.norm(H, axis=-2) ** 2 * scenario.power / np.array(scenario.comm_noise)
    knee = np.mean(best.crb_trace) / (np.mean(np.log1p(snr.max(axis=-1))) or 1.0)
    grid = [float(knee * 10.0**decade) for decade in DECADES]
    met = [attempt(delta) for delta in grid]
    if merit(*tried[best.delta]) == -np.inf:
        angles, rates = np.array(list(tried.values())).T
        reach = (
            f"as δ grows, the root CRB runs from {angles.min():.4g} to {angles.max():.4g} degrees, "
            f"and the sum rate from {rates.min():.4g} to {rates.max():.4g} nats"
        )
        if degrees:
            others = {name: options[name] for name in ARGUMENTS if name in options}
            direct = maximize_rate(scenario, H, demand, infeasible="mark", **others)
            if direct.feasible.all():
                raise ValueError(
                    f"no δ meets degrees={demand:g}, but maximize_rate does, with a sum rate of "
                    f"{direct.sum_rate.mean():.3g} nats: {reach}"
                )
        raise ValueError(
            f"{name}={demand:g} is out of reach of δ: {reach}. Ask for less, or raise the power"
        )
    if any(met):
        # Accuracy is lost above the last δ that meets its demand, and rate below the first.
        inside = grid[met.index(True)] if degrees is None else max(np.compress(met, grid))
        outside = inside / 10 if degrees is None else inside * 10
        for _ in range(0 if all(met) else BISECTIONS):
            middle = float(inside * np.sqrt(outside / inside))
            inside, outside = (middle, outside) if attempt(middle) else (inside, middle)
    if degrees is not None:
        warn(weak_echo(scenario, best, list(range(len(scenario.targets)))))
    return best
