"""A set of beams with what they achieve."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ._types import Complex, Real


@dataclass(frozen=True, eq=False, repr=False)
class Design:
    """Beams and what they achieve. Every array has the leading axes of H, shown as `...`.

    Index a batch to get some of its draws: `design[0]`, `design[design.feasible]`.
    """

    W: Complex
    """The beams, (..., Nt, K + sensing streams), users first. With OFDM, (..., bands, Nt, ·)."""
    objective: Real
    """δ·sum_rate - crb_trace, with the rates weighted by `scenario.rate_weights` if any."""
    sum_rate: Real
    """The plain sum of `rates`."""
    rates: Real
    """Each user's rate in nats, (..., K)."""
    crb: Real
    """F⁻¹, in the order of `scenario.parameters`. All infinite where W leaves F singular."""
    crb_trace: Real
    """tr F⁻¹, weighted by `scenario.crb_weights` if there are any."""
    stationarity: Real
    """The share of the gradient that lies along the feasible set: 0 at a stationary point, 1 at
    worst. Limits count with their prices. At high SNR the steep directions, the leakage between
    users, set it: it can be large with no gain left, or small with much. Then read `converged`."""
    converged: np.ndarray
    """Whether the solver reached a local optimum, to its tolerance. True from `evaluate`."""
    iterations: np.ndarray
    """The steps, refused ones too, of the run that gave W. For SGPI and SDR, outer steps."""
    delta: Any
    """The weight of the sum rate in `objective`: a float, or one a draw if an array was given."""
    history: Real | None = None
    """With `history=True`: the objective at the start and after each step, (..., steps + 1).
    A draw that stops early repeats its last value. With limits, a step moves the prices, and its
    beams may not yet meet the limits."""
    inner_history: Real | None = None
    """With `history=True` and SGPI: the surrogate at the start of each outer step, where it equals
    the objective, and after each inner step, (..., steps, inner steps + 1)."""
    feasible: Any = None
    """Whether W meets the limits that it was designed for. From `evaluate`, the power budget."""
    prices: Any = None
    """A dict from each limit's name to its price on each draw: what the goal loses, in its own
    unit, for each factor of e (4.34 dB) by which the limit is tightened. Zero where it does not
    bind, and on a draw that is not feasible."""

    # Without this, NumPy and pandas would take a design for a sequence and unpack it.
    __iter__ = None

    def __post_init__(self) -> None:
        if self.feasible is None:
            object.__setattr__(self, "feasible", np.ones(np.shape(self.objective), bool)[()])
        if self.prices is None:
            object.__setattr__(self, "prices", {})

    def __setstate__(self, state: dict[str, Any]) -> None:  # an older pickle lacks the last fields
        vars(self).update(state)
        self.__post_init__()

    @property
    def power(self) -> Real:
        """‖W‖², the power that is sent. With OFDM, its mean over the bands."""
        power = np.sum(np.abs(self.W) ** 2, axis=(-2, -1))
        return power.mean(axis=-1) if power.ndim > np.ndim(self.objective) else power

    def __getitem__(self, key: Any) -> "Design":
        shape = np.shape(self.objective)
        if not shape:
            raise IndexError("this design is a single draw, and has no axis to index")
        draws = np.unravel_index(np.arange(np.size(self.objective)).reshape(shape)[key], shape)
        arrays = {name: a[draws] for name, a in vars(self).items() if np.ndim(a)}
        return replace(self, **arrays, prices={name: a[draws] for name, a in self.prices.items()})

    def __repr__(self) -> str:
        shape = np.shape(self.objective)
        *bands, antennas, streams = np.shape(self.W)[len(shape) :]
        users, draws = np.shape(self.rates)[-1], np.size(self.objective)
        title = f"Design: {antennas} antennas, {users} users" + "".join(
            f", {b} bands" for b in bands
        )
        title += f", {streams - users} sensing streams" * (streams > users)
        title += f", power {np.mean(self.power):.4g}" if draws else ""
        title += f"; means over draws of shape {shape}" * bool(shape)
        if not draws:
            return title
        rate, rates = np.mean(self.sum_rate), np.reshape(self.rates, (-1, users)).mean(axis=0)
        low, high = np.min(self.delta), np.max(self.delta)
        lines = {
            "objective": f"{np.mean(self.objective):.6g} at delta {low:.4g}"
            + f" to {high:.4g}" * bool(high > low),
            "sum_rate": f"{rate:.4g} nats = {rate / np.log(2):.4g} bit/s/Hz",
            "rates": " ".join(f"{r:.3g}" for r in rates[:8]) + " …" * (users > 8) + " nats",
            "crb_trace": f"{np.mean(self.crb_trace):.4g}"
            + " (it can mix metres and radians: read the diagonal of crb)" * len(bands),
        }
        for name in ("converged", "feasible"):
            flags = getattr(self, name)
            lines[name] = f"{np.sum(flags)} of {draws}" if shape else str(flags)
        rows = [title, *(f"  {name:>9}: {text}" for name, text in lines.items())]
        decibel = np.log(10) / 10 / max(np.sum(self.feasible), 1)  # a mean over the feasible draws
        costs = {name: np.sum(price) * decibel for name, price in self.prices.items()}
        if binding := [f"    {name}: {cost:.3g}" for name, cost in costs.items() if cost > 0]:
            rows += [
                "  limits that bind, and what 1 dB tighter costs the goal, in its own unit:",
                *binding,
            ]
        return "\n".join(rows)
