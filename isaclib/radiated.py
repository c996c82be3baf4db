"""A limit of the user's own, on the power that is radiated some way (Chapter 15)."""

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from . import _checks as check


@dataclass(frozen=True, eq=False, repr=False)
class Radiated:
    """A ceiling or a floor on ‖towardsᴴW‖², to pass in `limits=`. With OFDM, on its mean.

    Parameters
    ----------
    towards : array_like, shape (Nt,), (Nt, m) or, for each draw, (..., Nt, m)
        A steering vector protects or lights a direction, and a channel is a listener. Columns of
        the identity are a station or a group of amplifiers. With OFDM, one that has as many
        axes as H has an axis of bands, as H does; any other is the same on all bands.
    at_most, at_least : float or array_like, optional
        Linear, in the unit of `scenario.power` times ‖towards‖². An array broadcasts against the
        draws. Under a ceiling the best W may leave power unspent.
    name : str, optional
        What `design.prices` and errors call it. By default its place, as in "limits[0]".

    Examples
    --------
    >>> scenario, H = isac.Scenario.paper(), isac.rayleigh(16, 4, rng=0)
    >>> tower = isac.Radiated(scenario.tx.steering(0.6), at_most=1e-3, name="tower")
    >>> design = isac.solve(scenario, H, limits=[tower])
    >>> bool(isac.beampattern(scenario.tx, design.W, 0.6) <= 1e-3 and design.prices["tower"] > 0)
    True
    """

    towards: Any
    at_most: Any = None
    at_least: Any = None
    name: str | None = None

    def __post_init__(self) -> None:
        store = partial(object.__setattr__, self)
        if self.name is not None and not (isinstance(self.name, str) and self.name):
            raise ValueError(f"a Radiated's name must be a string, not {self.name!r}")
        who = f"Radiated {self.name!r}" if self.name else "Radiated"
        B = check.numbers(f"towards of {who}", self.towards, complex).copy()
        if not B.ndim or not B.size:
            raise ValueError(
                f"towards of {who} has shape {B.shape}, not (Nt,) or (..., Nt, m): for a "
                "direction, pass scenario.tx.steering(azimuth)"
            )
        store("towards", B[:, None] if B.ndim == 1 else B)
        if self.at_most is None and self.at_least is None:
            raise ValueError(f"{who} limits nothing: give at_most, at_least or both")
        for side, allow in (("at_most", np.inf), ("at_least", 0.0)):
            if (value := getattr(self, side)) is not None:
                bound = check.numbers(f"{side} of {who}", value, allow=allow).copy()
                if not bound.size or bound.min() < 0:
                    raise ValueError(f"{side} of {who} is a power: linear, not in dB or negative")
                store(side, bound[()])
        if np.any(self.at_most == 0):
            raise ValueError(
                f"at_most of {who} is zero, which rounding would break: give a small positive "
                "power, such as 1e-8 of what would be sent that way"
            )
        if self.at_most is not None and self.at_least is not None:
            check.draws(
                [(f"{s} of {who}", np.shape(vars(self)[s])) for s in ("at_most", "at_least")]
            )
            if np.any(self.at_most < self.at_least):
                raise ValueError(f"{who} cannot be met: its at_most is below its at_least")
            if np.any(self.at_most < self.at_least * 1.0001):
                raise ValueError(f"{who} leaves no room: put at_most 0.01% or more above at_least")

    def __repr__(self) -> str:
        given = {key: value for key, value in vars(self).items() if value is not None}
        shown = (f"{k}=<{v.shape}>" if np.ndim(v) else f"{k}={v}" for k, v in given.items())
        return f"Radiated({', '.join(shown)})"
