"""What a file holds, described without reading it, and the limits on reading it."""

import math
import re
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import NamedTuple

import numpy as np

MAX_BYTES = 2**31
MAX_ARRAYS = 1_000_000
MAX_DEPTH = 32
INDEX = r"[{(]\d+(?:,\d+)*[})]"  # of an item, as in C{2} or users(1,3)
# What people call a real part, and the imaginary part that goes with it.
PARTS = [("real", "imag"), ("real", "imaginary"), ("re", "im"), ("r", "i"), ("i", "q")]


class Stored(NamedTuple):
    """An array in a file. `read` returns it, or is a phrase that says why it is of no use."""

    shape: tuple[int, ...]
    is_complex: bool
    read: Callable[[], np.ndarray] | str
    full_shape: tuple[int, ...] = ()  # of joined items, with their trailing axes of length 1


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


def is_wanted(variable: str, keys: list[str]) -> bool:
    """Whether one of `keys` lies in `variable`. No keys mean everything."""
    return not keys or any(re.match(re.escape(variable) + "($|[.{(])", key) for key in keys)


def prefixed(prefix: str, contents: Contents) -> Contents:
    """`contents` as part of a variable or field. The value itself has the name ""."""
    return {prefix + name: stored for name, stored in contents.items()}


def stack(shape: tuple[int, ...], items: list[Contents], bracket: str, keys: list[str]) -> Contents:
    """Join the items of a cell or struct array, given column by column. Its axes come last.

    An item whose index stands in one of `keys`, after `bracket`, is also listed on its own.
    """
    if not items:
        return {"": Stored(shape, False, "empty")}
    names = dict.fromkeys(name for item in items for name in item if not re.match(INDEX, name))
    found = {name: _join(shape, [item.get(name) for item in items]) for name in names}
    for index in re.findall(INDEX, " ".join(keys)):
        at = [int(n) - 1 for n in index[1:-1].split(",")]
        if index[0] == bracket:
            with suppress(TypeError, ValueError):  # it is outside this array
                flat = np.ravel_multi_index(at, shape if at[1:] else len(items), order="F")
                found |= prefixed(index, items[flat])
    return found


def _join(grid: tuple[int, ...], items: list[Stored | None]) -> Stored:
    parts, axes = [item for item in items if item], tuple(n for n in grid if n != 1)
    if not axes:
        return parts[0]
    is_complex, shape = any(part.is_complex for part in parts), parts[0].shape
    odd = next((part.shape for part in parts if part.shape != shape), None)
    if odd is not None or len(parts) < len(items):
        sizes = "different kinds" if odd is None else f"shapes {shape} and {odd}"
        cure = "make them equal, or name one as in key='C{1}' or 'users(1).h'"
        return Stored(axes, is_complex, f"ragged, with {len(items)} items of {sizes}: {cure}")
    for part in parts:
        if isinstance(part.read, str):
            return part
    full_shape = (parts[0].full_shape or shape) + axes
    while shape[-1:] == (1,):
        shape = shape[:-1]
    return Stored(shape + axes, is_complex, partial(_read_all, shape + axes, parts), full_shape)


def _read_all(shape: tuple[int, ...], parts: list[Stored]) -> np.ndarray:
    return np.concatenate([read("", part).ravel("F") for part in parts]).reshape(shape, order="F")
