"""The grid of an OFDM carrier, on which a range and a velocity are ramps of phase (Chapter 17)."""

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from . import _checks as check
from ._types import Real

LIGHT = 299_792_458.0  # metres a second
MAX_SUBCARRIERS = 2**16


@dataclass(frozen=True, order=True)
class OFDM:
    """A carrier of many subcarriers, for `Scenario(ofdm=)`, whose `snapshots` are then its symbols.

    H and W gain an axis of bands before the antennas. A band is a run of subcarriers that share a
    channel and beams; the bands are equal, so their number divides `subcarriers`. The power and the
    noises are totals over the bandwidth. Rates and powers are means over the bands.

    Parameters
    ----------
    carrier : float
        The centre frequency in hertz.
    spacing : float
        Between neighbouring subcarriers, in hertz.
    subcarriers : int
        At most 65,536.
    symbol_time : float, optional
        Seconds from one symbol to the next, with the cyclic prefix. None is 1/spacing.

    Examples
    --------
    >>> ofdm = isac.OFDM(3.5e9, 30e3, 3276)
    >>> round(ofdm.max_range), round(ofdm.max_velocity)
    (4997, 642)
    """

    carrier: float
    spacing: float
    subcarriers: int
    symbol_time: Any = None

    def __post_init__(self) -> None:
        store = partial(object.__setattr__, self)
        store("subcarriers", check.count("subcarriers", self.subcarriers, most=MAX_SUBCARRIERS))
        for name in ("carrier", "spacing"):
            store(name, check.scalar(name, getattr(self, name)))
        if self.spacing <= 0:
            raise ValueError(f"spacing must be a positive number of hertz, not {self.spacing:g}")
        if self.carrier <= max(1e5, self.spacing * self.subcarriers / 2):
            raise ValueError(
                f"carrier is {self.carrier:g} Hz, but must exceed 100 kHz and half the bandwidth: "
                "give it in hertz, as in 3.5e9 for 3.5 gigahertz"
            )
        if self.spacing < 1e3:
            check.warn(f"spacing is only {self.spacing:g} Hz: for 30 kilohertz, write 30e3")
        time = 1 / self.spacing if self.symbol_time is None else self.symbol_time
        store("symbol_time", check.scalar("symbol_time", time))
        if not 0.99 / self.spacing <= self.symbol_time <= max(1, 1 / self.spacing):
            raise ValueError(
                f"symbol_time is {self.symbol_time:g} s, but must be between 1/spacing = "
                f"{1 / self.spacing:.4g} s and a second: it is the whole symbol, in seconds"
            )

    @property
    def frequencies(self) -> Real:
        """Each subcarrier's offset from the carrier in hertz, shape (subcarriers,)."""
        return self.spacing * (np.arange(self.subcarriers) - (self.subcarriers - 1) / 2)

    @property
    def max_range(self) -> float:
        """Ranges that differ by so many metres give the same echo."""
        return LIGHT / (2 * self.spacing)

    @property
    def max_velocity(self) -> float:
        """Velocities can be told apart within plus and minus so many metres a second."""
        return LIGHT / (4 * self.carrier * self.symbol_time)

    def _slopes(self, symbols: int) -> tuple[Real, Real]:
        """The echo's phase a metre on each subcarrier, and a metre a second on each symbol."""
        times = self.symbol_time * (np.arange(symbols) - (symbols - 1) / 2)
        return -4 * np.pi / LIGHT * self.frequencies, -4 * np.pi / LIGHT * self.carrier * times
