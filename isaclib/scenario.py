"""All that defines a design problem, apart from the channels and the weight δ."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from . import _checks as check
from .arrays import Array, ula


@dataclass(frozen=True)
class Target:
    """A point target.

    `azimuth` is in radians from broadside, within ±π/2, and `reflection` is the complex amplitude
    α, not in dB. `zenith` is in radians from the z axis; None means in the plane, not estimated.
    """

    azimuth: float = 0.0
    reflection: complex = 0.1
    zenith: float | None = None

    def __post_init__(self) -> None:
        store = partial(object.__setattr__, self)
        store("reflection", check.scalar("reflection", self.reflection, complex))
        store("azimuth", check.scalar("azimuth", check.radians("azimuth", self.azimuth, np.pi / 2)))
        if self.zenith is not None:
            store("zenith", check.scalar("zenith", check.radians("zenith", self.zenith, np.pi)))


@dataclass(frozen=True)
class Scenario:
    """A base station and its targets. Vary a field with `dataclasses.replace`.

    Powers are linear, in any one unit, and `comm_noise` is one number or one a user. `snapshots`
    is the block length L. `sensing_streams` are extra columns of W that carry no data and
    interfere with the users. `crb_weights` has one entry for each of `parameters`, and turns
    tr F⁻¹ into Σ weightₚ [F⁻¹]ₚₚ; None means all ones.
    """

    tx: Array
    rx: Array
    targets: Sequence[Target]
    power: float = 10.0
    comm_noise: float | Sequence[float] = 1.0
    sensing_noise: float = 1.0
    snapshots: int = 30
    sensing_streams: int = 0
    crb_weights: Sequence[float] | None = None

    def __post_init__(self) -> None:
        store = partial(object.__setattr__, self)
        for name in ("tx", "rx"):
            if not isinstance(getattr(self, name), Array):
                raise ValueError(f"{name} must be an antenna array: make one with ula or upa")
        targets = tuple(self.targets) if np.iterable(self.targets) else ()
        if not targets or not all(isinstance(target, Target) for target in targets):
            raise ValueError("targets must be a list of at least one Target")
        store("targets", targets)
        store("power", check.positive("power", self.power))
        noise = check.noise("comm_noise", self.comm_noise)
        store("comm_noise", tuple(noise.tolist()) if noise.ndim else noise.item())
        store("sensing_noise", check.positive("sensing_noise", self.sensing_noise))
        store("snapshots", check.count("snapshots", self.snapshots))
        streams = check.count("sensing_streams", self.sensing_streams, 0, check.MAX_USERS)
        store("sensing_streams", streams)
        if self.crb_weights is not None:
            weights = check.numbers("crb_weights", self.crb_weights)
            if weights.shape != (len(self.parameters),) or weights.min() < 0 or not weights.any():
                raise ValueError(
                    "crb_weights needs one weight, none negative and not all zero, for each of "
                    + ", ".join(self.parameters)
                )
            store("crb_weights", tuple(weights.tolist()))

    @property
    def parameters(self) -> tuple[str, ...]:
        """Names of the rows of F: all azimuths, all zeniths, all Re α, all Im α."""
        return tuple(
            f"{kind}[{m}]"
            for kind in ("azimuth", "zenith", "re_alpha", "im_alpha")
            for m, target in enumerate(self.targets)
            if kind != "zenith" or target.zenith is not None
        )

    @classmethod
    def paper(cls, unit_norm: bool = False) -> "Scenario":
        """The setting of Fang, Nguyen and Juntti, with powers in milliwatts."""
        target = Target(azimuth=0.0, reflection=0.1 * (np.sqrt(2 / 3) + 1j * np.sqrt(1 / 3)))
        return cls(
            tx=ula(16, unit_norm),
            rx=ula(20, unit_norm),
            targets=[target],
            power=10.0,
            comm_noise=1.0,
            sensing_noise=1.0,
            snapshots=30,
        )
