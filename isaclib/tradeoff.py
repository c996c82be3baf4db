"""Choose the weight δ from what the design has to achieve."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from . import _checks as check
from .design import Design
from .scenario import Scenario
from .solvers.driver import solve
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

    Give either `degrees`, the largest root CRB that any angle may have, or `sum_rate`, the least
    sum rate in nats. Several draws share one δ, and the demand is on their mean sum rate, or on the
    root of their mean CRB. The design that is returned meets it, or a `ValueError` gives the range
    that δ can reach. `options` go to `solve`, which runs about 26 times.

    The CRB is a bound: a receiver reaches it only when the echo is strong enough (Chapter 12).
    """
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
        raise ValueError(
            f"{name}={demand:g} is out of reach: as δ grows, the root CRB runs from "
            f"{angles.min():.4g} to {angles.max():.4g} degrees, and the sum rate from "
            f"{rates.min():.4g} to {rates.max():.4g} nats. Ask for less, or raise the power"
        )
    if any(met):
        # Accuracy is lost above the last δ that meets its demand, and rate below the first.
        inside = grid[met.index(True)] if degrees is None else max(np.compress(met, grid))
        outside = inside / 10 if degrees is None else inside * 10
        for _ in range(0 if all(met) else BISECTIONS):
            middle = float(inside * np.sqrt(outside / inside))
            inside, outside = (middle, outside) if attempt(middle) else (inside, middle)
    return best
