"""Checks of input, applied once, where it enters the library."""

from os import PathLike
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

MAX_ANTENNAS = 65_536
MAX_USERS = 1_024

Complex = NDArray[Any]  # aliases for the reader: NumPy cannot follow dtypes through algebra
Real = NDArray[Any]
Seed = int | np.random.Generator | None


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


def numbers(name: str, value: ArrayLike, dtype: type = float) -> NDArray[Any]:
    """Return `value` as a finite array of `dtype`, which is float or complex."""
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
    if not np.isfinite(array).all():
        raise ValueError(f"{name} contains NaN or infinity: remove or replace those entries")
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
        raise ValueError(
            f"{name} reaches {angles.flat[np.abs(angles).argmax()]:g}, outside ±{limit:.4f} "
            "radians. It looks like degrees: convert it with np.deg2rad"
        )
    return angles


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
    count("the number of users in H", H.shape[-1], most=MAX_USERS)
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
        each = "one a user" if users is None else f"one for each of the {users} users"
        raise ValueError(f"{name} has shape {powers.shape}: give one number, or {each}")
    positive(name, powers.min())
    return powers
