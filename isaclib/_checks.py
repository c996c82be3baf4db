"""Checks of input, applied once, where it enters the library."""

import sys
import warnings
from os import PathLike
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ._types import Complex, Real

MAX_ANTENNAS = 65_536
MAX_USERS = 1_024


def warn(*messages: str) -> None:
    """Give RuntimeWarnings that point at the caller's line, however deep they arise."""
    frame, level = sys._getframe(), 1
    while frame.f_back and (
        frame.f_globals.get("__name__", "").startswith(("isaclib.", "dataclasses"))
    ):
        frame, level = frame.f_back, level + 1
    for message in messages:
        warnings.warn(message, RuntimeWarning, stacklevel=level)


def where(bad: np.ndarray) -> str:
    """Name the first of the draws that are `bad`, if there is an axis of draws."""
    if not np.ndim(bad):
        return ""
    first, more = np.argwhere(bad)[0].tolist(), np.count_nonzero(bad) - 1
    return (
        f" on draw {first[0] if len(first) == 1 else tuple(first)}"
        + f" (and {more} more)" * bool(more)
    )


def flag(name: str, value: Any, cure: str = "") -> bool:
    """Return a truth value, 0 or 1 as a bool. Anything else was meant for another argument."""
    if not isinstance(value, int | float | np.number | np.bool_) or value not in (0, 1):
        raise ValueError(f"{name} must be True or False, not {value!r}{cure}")
    return bool(value)


def choice(name: str, value: Any, known: Any) -> None:
    """Refuse anything but one of the strings `known`."""
    if not isinstance(value, str) or value not in known:
        raise ValueError(f"{name} must be one of {', '.join(known)}, not {value!r}")


def count(name: str, value: Any, least: int = 1, most: float = np.inf) -> int:
    """Return `value` as an int between `least` and `most`."""
    if isinstance(value, bool) or not isinstance(value, int | np.integer) or value < least:
        raise ValueError(f"{name} must be an integer of at least {least}, not {value!r}")
    if value > most:
        raise ValueError(f"{name} is {value}, above the limit of {most}")
    return int(value)


def instance(name: str, value: Any, kind: type) -> None:
    """Refuse an argument of the wrong class, which usually means that two are swapped."""
    if not isinstance(value, kind):
        raise ValueError(f"{name} must be an isaclib.{kind.__name__}, not {type(value).__name__}")


def numbers(name: str, value: ArrayLike, dtype: type = float, allow: float = 0.0) -> NDArray[Any]:
    """Return `value` as a finite array of `dtype`, which is float or complex, but for `allow`."""
    try:
        array = np.asarray(value)
    except ValueError as error:
        raise ValueError(f"{name} is ragged: its rows must all have one length") from error
    if array.dtype.kind not in ("iufc" if dtype is complex else "iuf"):
        wanted = "numbers" if dtype is complex else "real numbers"
        cure = ": pass design.W" if hasattr(value, "W") else ""
        if name == "H" and isinstance(value, str | PathLike):
            cure = ": read a file with load_channels"
        raise ValueError(f"{name} must hold {wanted}, not values of type {array.dtype}{cure}")
    if np.ma.is_masked(value):
        raise ValueError(f"{name} has masked entries: remove or replace them")
    if not np.isfinite(array).all() and (bad := ~np.isfinite(array) & (array != allow)).any():
        first = f", first at {np.argwhere(bad)[0].tolist()}" * bool(array.ndim)
        raise ValueError(f"{name} contains NaN or infinity{first}: remove or replace those entries")
    return array.astype(dtype, copy=False)


def scalar(name: str, value: ArrayLike, dtype: type = float) -> Any:
    """Return `value` as one finite float or complex."""
    array = numbers(name, value, dtype)
    if array.ndim:
        raise ValueError(f"{name} must be one number, not an array of shape {array.shape}")
    return array.item()


def positive(name: str, value: ArrayLike) -> float:
    """Return a power, or a like quantity, as a float above zero."""
    number: float = scalar(name, value)
    if number <= 0:
        raise ValueError(
            f"{name} must be positive, not {number:g}: "
            "powers are linear, and dbm_to_watts converts from dBm"
        )
    return number


def nonnegative(name: str, value: ArrayLike) -> float:
    """Return `value` as a float of at least zero."""
    number: float = scalar(name, value)
    if number < 0:
        raise ValueError(f"{name} must be zero or positive, not {number:g}")
    return number


def radians(name: str, value: ArrayLike, limit: float) -> Real:
    """Return angles that lie within ±`limit`."""
    angles = numbers(name, value)
    if (np.abs(angles) > limit * (1 + 1e-6)).any():
        worst, cure = angles.flat[np.abs(angles).argmax()], "It looks like degrees:"
        if limit < abs(worst) <= 2 * limit:
            cure = "Bring it into that range or, if it is in degrees,"
        raise ValueError(
            f"{name} reaches {worst:g}, outside ±{limit:.4f} radians. {cure} convert it with "
            "np.deg2rad"
        )
    return angles


def zenith(value: ArrayLike) -> Real:
    """Return zenith angles, with a warning if they look like elevations."""
    angles = radians("zenith", value, np.pi)
    if (angles < 0).any():
        warn(
            "a negative zenith mirrors the azimuth and still points above the horizon. If it is "
            "an elevation, convert it: zenith is π/2 − elevation"
        )
    return angles


def each(name: str, value: ArrayLike, size: int, things: str, ceiling: bool = False) -> Real:
    """Return limits (..., size): one for each of `size` things, and perhaps for each draw.

    A floor of zero and a `ceiling` of infinity are no limit.
    """
    array = numbers(name, value, allow=np.inf if ceiling else 0.0)
    least, rule = (1e-100, "positive number") if ceiling else (0, "number")
    if array.shape[-1:] not in ((), (1,), (size,)) or not array.size:
        raise ValueError(
            f"{name} has shape {array.shape}, but must be one {rule}, or one for each of the "
            f"{size} {things}. For one on each draw, pass {name}[..., None]"
        )
    if array.min() < least:
        cure = "inf is no limit" if ceiling else "it is linear, and 10 ** (dB / 10) converts"
        raise ValueError(f"{name} must be one {rule} or several, not {array.min():g}: {cure}")
    if not ceiling and array.max() > 1e50:
        raise ValueError(f"{name} reaches {array.max():g}, beyond double precision: ask for less")
    return np.broadcast_to(array, (*array.shape[:-1], size))


def draws(shapes: list[tuple[str, tuple[int, ...]]]) -> tuple[int, ...]:
    """The shape of the draws that some named leading axes make together."""
    shape = shapes[0][1]
    for name, leading in shapes[1:]:
        try:
            shape = np.broadcast_shapes(shape, leading) if leading else shape
        except ValueError:
            raise ValueError(
                f"{name} {leading} does not broadcast against the draws {shape} of "
                f"{shapes[0][0]}: for each value on every draw, add an axis, as in [:, None]"
            ) from None
    return shape


def short_block(snapshots: int, streams: int) -> list[str]:
    """The warning, if a block is too short for its streams to be uncorrelated, as F assumes."""
    return [
        f"{streams} streams cannot be uncorrelated in a block of snapshots={snapshots}, so a "
        f"receiver may not reach this CRB: raise snapshots to at least {streams}"
    ] * (streams > snapshots)


def matrices(name: str, value: ArrayLike, antennas: int | None = None) -> Complex:
    """Return channels or beams as a complex array (..., antennas, columns)."""
    array = numbers(name, value, complex)
    if array.ndim < 2 or array.size == 0:
        cure = f"; one column is {name}[:, None]" if array.size else ", with no empty axis"
        raise ValueError(f"{name} has shape {array.shape}, not (..., antennas, users){cure}")
    if antennas is not None and array.shape[-2] != antennas:
        cure = "antennas belong on the last axis but one"
        if array.shape[-1] == antennas:
            cure = f"it looks transposed. Pass {name}.mT, or {name}.conj().mT if its rows are hᴴ"
        raise ValueError(
            f"{name} has shape {array.shape}, but the array has {antennas} antennas: {cure}"
        )
    count(f"the number of antennas in {name}", array.shape[-2], most=MAX_ANTENNAS)
    return array


def channels(H: ArrayLike, antennas: int | None = None) -> Complex:
    """Return channels as a complex array (..., Nt, K)."""
    H = matrices("H", H, antennas)
    if H.shape[-1] > MAX_USERS:
        raise ValueError(
            f"the number of users in H is {H.shape[-1]}, above the limit of {MAX_USERS} served at "
            "once: if they are a pool, draw groups from it (Chapter 16)"
        )
    return H


def beams(name: str, W: ArrayLike, H: Complex) -> Complex:
    """Return beams that fit the channels `H`: a column a user at least, on matching draws."""
    W = matrices(name, W, H.shape[-2])
    if W.shape[-1] < H.shape[-1]:
        raise ValueError(f"{name} has {W.shape[-1]} columns, but H has {H.shape[-1]} users")
    try:
        np.broadcast_shapes(H.shape[:-2], W.shape[:-2])
    except ValueError:
        raise ValueError(f"{name} {W.shape} and H {H.shape} differ in their draws") from None
    return W


def noise(name: str, value: ArrayLike, users: int | None = None) -> Real:
    """Return noise powers: one for all users, or one each."""
    powers = numbers(name, value)
    if powers.ndim > 1 or powers.size == 0 or (powers.ndim and users not in (None, powers.size)):
        many = "one a user" if users is None else f"one for each of the {users} users"
        raise ValueError(f"{name} has shape {powers.shape}: give one number, or {many}")
    positive(name, powers.min())
    return powers
