"""A set of beams with its scores."""

from dataclasses import dataclass

import numpy as np

from ._checks import Complex, Real


@dataclass(frozen=True, eq=False)
class Design:
    """Beams and what they achieve. Every array has the leading axes of H, shown as `...`."""

    W: Complex
    """The beams, (..., Nt, K + sensing streams), users first."""
    objective: Real
    """δ·sum_rate - crb_trace."""
    sum_rate: Real
    """The sum of `rates`."""
    rates: Real
    """Each user's rate in nats, (..., K)."""
    crb: Real
    """F⁻¹, in the order of `scenario.parameters`. All infinite where W leaves F singular."""
    crb_trace: Real
    """tr F⁻¹, weighted by `scenario.crb_weights` if there are any."""
    stationarity: Real
    """The sine of the angle between W and the gradient: 0 at a stationary point, 1 at worst."""
    converged: np.ndarray
    """Whether the solver met its stopping rule. True from `evaluate`, which runs none."""
    iterations: np.ndarray
    """The steps, refused ones too, of the run that gave W. For SGPI and SDR, outer steps."""
    delta: float
    """The weight of the sum rate in `objective`."""
    history: Real | None = None
    """With `history=True`: the objective at the start and after each step, (..., steps + 1).
    A draw that stops early repeats its last value."""
    inner_history: Real | None = None
    """With `history=True` and SGPI: the surrogate at the start of each outer step, where it equals
    the objective, and after each inner step, (..., steps, inner steps + 1)."""
