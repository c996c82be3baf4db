"""All that defines a design problem, apart from the channels, the weight δ and the limits."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from . import _checks as check
from ._types import Complex
from .arrays import Array, ula
from .echo import Echo
from .ofdm import OFDM

KINDS = ("azimuth", "zenith", "range", "velocity", "re_alpha", "im_alpha")  # in the order of F


@dataclass(frozen=True)
class Target:
    """A point target in the far field.

    Parameters
    ----------
    azimuth : float
        Radians from broadside. Beyond ±π/2 it needs an array with depth in x.
    reflection : complex
        The amplitude α, not in dB.
    zenith : float, optional
        Radians from the z axis, which is π/2 − elevation. None means in the plane, not estimated.
    range, velocity : float, optional
        Metres, and metres a second away from the station. They need `Scenario(ofdm=)`. None means
        zero, not estimated.
    """

    azimuth: float = 0.0
    reflection: complex = 0.1
    zenith: float | None = None
    range: float | None = None
    velocity: float | None = None

    def __post_init__(self) -> None:
        store = partial(object.__setattr__, self)
        store("reflection", check.scalar("reflection", self.reflection, complex))
        store("azimuth", check.scalar("azimuth", check.radians("azimuth", self.azimuth, np.pi)))
        if self.zenith is not None:
            store("zenith", check.scalar("zenith", check.zenith(self.zenith)))
        if self.range is not None:
            store("range", check.nonnegative("range", self.range))
        if self.velocity is not None:
            store("velocity", check.scalar("velocity", self.velocity))

    def __str__(self) -> str:
        angles = self._direction[: 1 if self.zenith is None else 2]
        where = ", ".join(f"{np.degrees(angle):.4g}°" for angle in angles)
        for value, unit in ((self.range, "m"), (self.velocity, "m/s")):
            where += "" if value is None else f", {value:.6g} {unit}"
        return f"{abs(self.reflection):.3g} at {where}"

    def __lt__(self, other: "Target") -> bool:
        return self._rank < other._rank

    @property
    def _rank(self) -> tuple[float, ...]:
        return *self._direction, abs(self.reflection), np.angle(self.reflection), *self._motion

    @property
    def _motion(self) -> tuple[float, float]:
        return self.range or 0.0, self.velocity or 0.0

    @property
    def _direction(self) -> tuple[float, float]:
        return self.azimuth, np.pi / 2 if self.zenith is None else self.zenith


@dataclass(frozen=True)
class Scenario:
    """A base station and what it senses. Vary a field with `dataclasses.replace`.

    Parameters
    ----------
    tx, rx : Array
        The transmit and the receive array, of Nt and Nr antennas.
    targets : sequence of Target
        Point targets. Give these or `echo`.
    power : float
        The budget P. Powers are linear, in any one unit.
    comm_noise : float or sequence of K floats
        The users' noise power.
    sensing_noise : float
        The noise power at each receive antenna.
    snapshots : int
        The block length L.
    sensing_streams : int
        Extra columns of W that carry no data, and interfere with the users.
    crb_weights : sequence of floats, optional
        One for each of `parameters`: they turn tr F⁻¹ into Σ weightₚ [F⁻¹]ₚₚ. Metres and
        radians cannot be added without them: one over the square of a wanted accuracy is a start.
    rate_weights : sequence of K floats, optional
        They turn the objective's sum rate into Σ weightₖ Rₖ.
    per_antenna : bool
        Give each row of W at most P/Nt. The solvers then take at most 1,024 transmit antennas.
    echo : Echo, optional
        Any other sensing model, in place of `targets`.
    ofdm : OFDM, optional
        Many subcarriers in place of one. H and W then have an axis of bands.

    Examples
    --------
    >>> isac.Scenario(isac.ula(16), isac.ula(20), [isac.Target(0.3)]).parameters
    ('azimuth[0]', 're_alpha[0]', 'im_alpha[0]')
    """

    tx: Array
    rx: Array
    targets: Sequence[Target] = ()
    power: float = 10.0
    comm_noise: float | Sequence[float] = 1.0
    sensing_noise: float = 1.0
    snapshots: int = 30
    sensing_streams: int = 0
    crb_weights: Sequence[float] | None = None
    rate_weights: Sequence[float] | None = None
    per_antenna: bool = False
    echo: Echo | None = None
    ofdm: OFDM | None = None

    def __post_init__(self) -> None:
        store = partial(object.__setattr__, self)
        for name in ("tx", "rx"):
            if not isinstance(getattr(self, name), Array):
                raise ValueError(f"{name} must be an antenna array, from ula, upa or array_at")
        given = () if self.targets is None else self.targets
        store("targets", tuple(given) if np.iterable(given) else (None,))
        self._check_targets() if self.echo is None else self._check_echo(self.echo)
        store("power", check.positive("power", self.power))
        noise = check.noise("comm_noise", self.comm_noise)
        store("comm_noise", tuple(noise.tolist()) if noise.ndim else noise.item())
        store("sensing_noise", check.positive("sensing_noise", self.sensing_noise))
        store("snapshots", check.count("snapshots", self.snapshots))
        self._check_grid()
        streams = check.count("sensing_streams", self.sensing_streams, 0, check.MAX_USERS)
        store("sensing_streams", streams)
        store("per_antenna", check.flag("per_antenna", self.per_antenna))
        for name, things in (("crb_weights", self.parameters), ("rate_weights", ())):
            if getattr(self, name) is not None:
                weights = check.numbers(name, getattr(self, name))
                size = len(things) or weights.size
                if weights.shape != (size,) or not weights.any() or weights.min() < 0:
                    raise ValueError(
                        f"{name} needs one weight, none negative and not all zero, for each of "
                        + (", ".join(things) or "the users")
                    )
                store(name, tuple(weights.tolist()))

    def _check_targets(self) -> None:
        if not self.targets or not all(isinstance(target, Target) for target in self.targets):
            raise ValueError("targets must be a list of at least one Target; an Echo goes in echo=")
        for m, target in enumerate(self.targets):
            behind = abs(target.azimuth) > np.pi / 2 * (1 + 1e-6)
            if behind and not (self.tx.has_depth or self.rx.has_depth):
                raise ValueError(
                    f"targets[{m}], at an azimuth of {target.azimuth:g} radians or "
                    f"{np.degrees(target.azimuth):.4g}°, is behind the array, which a flat one "
                    "cannot tell from the front: keep within ±π/2, or give array_at depth in x"
                )

    def _check_grid(self) -> None:
        """Refuse a range or a velocity that leaves no trace, and warn of one that is ambiguous."""
        if (ofdm := self.ofdm) is not None:
            check.instance("ofdm", ofdm, OFDM)
        for m, target in enumerate(self.targets):
            for kind, unit in (("range", "m"), ("velocity", "m/s")):
                if (value := getattr(target, kind)) is None:
                    continue
                if ofdm is None:
                    raise ValueError(f"targets[{m}] has a {kind}, which needs Scenario(ofdm=)")
                if (ofdm.subcarriers if kind == "range" else self.snapshots) == 1:
                    raise ValueError(
                        f"targets[{m}] has a {kind}, which cannot be told from the phase of its "
                        "reflection: a range needs two subcarriers or more, and a velocity two "
                        f"symbols (snapshots). Add some, or leave the {kind} None"
                    )
                if abs(value) > (most := getattr(ofdm, f"max_{kind}")):
                    check.warn(
                        f"the {kind} of targets[{m}], {value:g} {unit}, is ambiguous beyond "
                        f"{most:.4g} {unit}: a smaller one gives the same echo, which the CRB "
                        f"cannot see. Lower the {'spacing' if kind == 'range' else 'symbol_time'}"
                    )

    def _check_echo(self, echo: Echo) -> None:
        check.instance("echo", echo, Echo)
        if self.targets:
            raise ValueError("give targets or echo, not both: with replace, also pass targets=()")
        wanted = (self.rx.size, self.tx.size)
        if echo.jacobian.shape[1:] != wanted:
            raise ValueError(
                f"the echo's jacobian has shape {echo.jacobian.shape}, but rx and tx need "
                f"(parameters, Nr, Nt) = (p, {wanted[0]}, {wanted[1]})"
            )

    @property
    def parameters(self) -> tuple[str, ...]:
        """The rows of F: all azimuths, zeniths, ranges, velocities, Re α, Im α; or the echo's."""
        if self.echo is not None:
            return self.echo.names
        return tuple(f"{kind}[{m}]" for kind, m in self._unknowns)

    @property
    def _unknowns(self) -> list[tuple[str, int]]:
        """The kind and the target of each parameter."""
        return [
            (kind, m)
            for kind in KINDS
            for m, target in enumerate(self.targets)
            if getattr(target, kind, 0) is not None
        ]

    @classmethod
    def paper(cls, unit_norm: bool = False) -> "Scenario":
        """The setting of Fang, Nguyen and Juntti, with powers in milliwatts.

        Parameters
        ----------
        unit_norm : bool
            Scale the steering vectors to unit norm, which gives the book's running scenario.

        Returns
        -------
        Scenario
        """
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


def require_targets(scenario: Scenario, what: str, cure: str = "") -> None:
    """Refuse a scenario with an `Echo` where angles are needed."""
    check.instance("scenario", scenario, Scenario)
    if scenario.echo is not None:
        raise ValueError(f"{what} needs point targets, but this scenario's echo is an Echo{cure}")


def require_narrowband(scenario: Scenario, what: str, cure: str = "") -> None:
    """Refuse OFDM where one band is relied on."""
    if scenario.ofdm is not None:
        raise ValueError(f"{what} does not take a scenario with ofdm{cure}")


def in_bands(scenario: Scenario, name: str, value: ArrayLike) -> Complex:
    """Check channels or beams, and return them as (..., bands, Nt, columns).

    Narrowband is the case of one band, whose axis is added here.
    """
    check.instance("scenario", scenario, Scenario)
    size = scenario.tx.size
    A = check.channels(value, size) if name == "H" else check.matrices(name, value, size)
    if scenario.ofdm is None:
        return A[..., None, :, :]
    if A.ndim < 3:
        raise ValueError(
            f"{name} has shape {A.shape}, but with ofdm it needs an axis of bands, as in (..., "
            f"bands, antennas, users): for one band over all the subcarriers, pass {name}[None]"
        )
    if scenario.ofdm.subcarriers % A.shape[-3]:
        raise ValueError(
            f"{name} has shape {A.shape}, and its {A.shape[-3]} bands do not divide the "
            f"{scenario.ofdm.subcarriers} subcarriers: the bands are the axis before the antennas"
        )
    return A
