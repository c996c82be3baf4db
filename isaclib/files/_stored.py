"""What a file holds, described without reading it, and the limits on reading it."""

import math
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

MAX_BYTES = 2**31
MAX_ARRAYS = 1_000_000
MAX_DEPTH = 32


class Stored(NamedTuple):
    """An array in a file. `read` returns it, or is a phrase that says why it is of no use."""

    shape: tuple[int, ...]
    is_complex: bool
    read: Callable[[], np.ndarray] | str


Contents = dict[str, Stored]  # by name; a struct's field is "name.field"
NOT_NUMBERS = Stored((), False, "text, logical or an object, not numbers")
SPARSE = "sparse: save it as a full matrix"


def require_room(size: int) -> None:
    """Refuse to allocate `size` bytes if that is above the limit."""
    if size > MAX_BYTES:
        raise ValueError(
            f"it unpacks to {size:,} bytes or more, above the limit of {MAX_BYTES:,}: "
            "name one variable with key=, or split the draws over several files"
        )


def read(name: str, stored: Stored) -> np.ndarray:
    """The numbers of `stored`, if they fit in the limit as complex doubles."""
    if isinstance(stored.read, str):
        raise ValueError(f"{name} is {stored.read}")
    require_room(16 * math.prod(stored.shape))
    return stored.read().reshape(stored.shape)


def require_few(arrays: int, depth: int) -> None:
    """Stop a walk through cells and structs that would not end in good time."""
    if arrays > MAX_ARRAYS or depth > MAX_DEPTH:
        raise ValueError(
            f"it has more than {MAX_ARRAYS:,} arrays, or nests them more than {MAX_DEPTH} deep: "
            "save the channels as one array"
        )


def prefixed(prefix: str, contents: Contents) -> Contents:
    """`contents` as part of a variable or field. The value itself has the name ""."""
    return {prefix + name: stored for name, stored in contents.items()}


def stack(shape: tuple[int, ...], items: list[Contents]) -> Contents:
    """Join the items of a cell or struct array, given column by column. Its axes come last."""
    axes = tuple(n for n in shape if n != 1)
    if not items or not axes:
        return items[0] if items else {"": Stored(shape, False, "empty")}
    names = dict.fromkeys(name for item in items for name in item)
    return {name: _join(axes, [item.get(name) for item in items]) for name in names}


def _join(axes: tuple[int, ...], items: list[Stored | None]) -> Stored:
    parts = [item for item in items if item]
    is_complex, shape = any(part.is_complex for part in parts), parts[0].shape
    odd = next((part.shape for part in parts if part.shape != shape), None)
    if odd is not None or len(parts) < len(items):
        sizes = "kinds" if odd is None else f"shapes {shape} and {odd}"
        return Stored(axes, is_complex, f"ragged, with items of different {sizes}: make them equal")
    for part in parts:
        if isinstance(part.read, str):
            return part
    while shape[-1:] == (1,):
        shape = shape[:-1]
    return Stored(shape + axes, is_complex, partial(_read_all, shape + axes, parts))


def _read_all(shape: tuple[int, ...], parts: list[Stored]) -> np.ndarray:
    return np.concatenate([read("", part).ravel("F") for part in parts]).reshape(shape, order="F")
