"""What a file of any format holds: a tree of arrays, which are described before they are read."""

import math
import re
from collections.abc import Callable, Iterable
from typing import NamedTuple

import numpy as np

MAX_BYTES = 2**31
MAX_ARRAYS = 1_000_000
MAX_DEPTH = 32
INDEX = r"([{(]) *(\d+(?: *, *\d+)*) *[})](.*)"  # as in C{2} or users(1, 3), and what follows
# What people call a real part, and the imaginary part that goes with it.
PARTS = [("real", "imag"), ("real", "imaginary"), ("re", "im"), ("r", "i"), ("i", "q")]


class Stored(NamedTuple):
    """An array in a file. `read` returns it, or is a phrase that says why it is of no use."""

    shape: tuple[int, ...]
    is_complex: bool
    read: Callable[[], np.ndarray] | str
    full_shape: tuple[int, ...] = ()  # of joined items, with their trailing axes of length 1


class Branch(NamedTuple):
    """A group, a struct array or a cell array, whose children are opened only when asked for."""

    child: Callable[[int, str], "Node"]  # by the item's number, down the columns, and the field
    fields: Iterable[str] = ()  # a cell array has none
    shape: tuple[int, ...] = ()  # a group has none
    bracket: str = ""  # around an index: "(" for a struct array, "{" for a cell array


Node = Stored | Branch | None  # None is a child that does not exist
Contents = dict[str, Stored]  # by name, such as "sim.H" or "site/H"
NOT_NUMBERS = Stored((), False, "text, logical or an object, not numbers")
SPARSE = "sparse: save it as a full matrix"
EMPTY = Stored((0, 0), False, "empty")


def group(members: dict[str, Callable[[], Node]]) -> Branch:
    """A group, given a function that opens each of its members."""
    return Branch(lambda _, name: members[name]() if name in members else None, members)


def describe(shape: tuple[int, ...], dtype: np.dtype, load: Callable[[], np.ndarray]) -> Stored:
    """An array whose elements are numbers, or records of a real and an imaginary part."""
    if dtype.kind in "iufc":
        return Stored(shape, dtype.kind == "c", load)
    fields = {name.lower(): name for name in dtype.names or ()}
    parts = [fields[word] for words in PARTS if fields.keys() == {*words} for word in words]
    if parts and all(dtype[part].kind in "iuf" for part in parts):
        return Stored(shape, True, lambda: (array := load())[parts[0]] + 1j * array[parts[1]])
    return Stored((), False, f"of the type {dtype}, not numbers")


def require_room(size: int) -> None:
    """Refuse to allocate `size` bytes if that is above the limit."""
    if size > MAX_BYTES:
        raise ValueError(
            f"it unpacks to {size:,} bytes or more, above the limit of {MAX_BYTES:,}: "
            "name one variable with key=, or split the draws over several files"
        )


def require_few(arrays: int, depth: int = 0) -> None:
    """Stop a walk through cells and structs that would not end in good time."""
    if arrays > MAX_ARRAYS or depth > MAX_DEPTH + 1:  # the file itself is one level
        raise ValueError(
            f"it has more than {MAX_ARRAYS:,} arrays, or nests them more than {MAX_DEPTH} deep: "
            "save the channels as one array"
        )


def read(name: str, stored: Stored) -> np.ndarray:
    """The numbers of `stored`, if they fit in the limit as complex doubles."""
    if isinstance(stored.read, str):
        raise ValueError(f"{name} is {stored.read}")
    require_room(16 * math.prod(stored.shape))
    return stored.read().reshape(stored.shape)


def contents(root: Branch, key: str | None = None) -> Contents:
    """All the arrays of a file, or the one called `key`. Only what lies on the way is opened.

    Where the key gives no index, the items of a cell or struct array are joined.
    """
    visits = 0

    def walk(node: Node, key: str | None, depth: int) -> Contents:
        """The arrays under `node` that fit the rest of the key, by what follows in their names."""
        nonlocal visits
        visits += node is not None
        require_few(visits, depth)
        if not isinstance(node, Branch):
            return {"": node} if node and not key else {}
        if index := re.match(INDEX, key or ""):
            at = [int(n) - 1 for n in index[2].split(",")]
            sides = node.shape if len(at) > 1 else (math.prod(node.shape),)
            inside = len(at) == len(sides) and all(0 <= a < sides[n] for n, a in enumerate(at))
            if not inside or index[1] != node.bracket:
                return {}
            return item(node, int(np.ravel_multi_index(at, sides, order="F")), index[3], depth + 1)
        items = [item(node, number, key, depth + 1) for number in range(math.prod(node.shape))]
        names = dict.fromkeys(name for found in items for name in found)
        return {name: _join(node.shape, [found.get(name) for found in items]) for name in names}

    def item(node: Branch, number: int, key: str | None, depth: int) -> Contents:
        if node.bracket == "{":
            return walk(node.child(number, ""), key, depth)
        if key is None:
            mark = "." if node.bracket else "/"
            below = {field: walk(node.child(number, field), None, depth) for field in node.fields}
            return {mark + f + name: stored for f in below for name, stored in below[f].items()}
        # A field's own name may hold dots or brackets, so the longest reading comes first.
        for end in (end for end in range(len(key), 1, -1) if key[end : end + 1] in "./{("):
            if key[0] in "./" and (found := walk(node.child(number, key[1:end]), key[end:], depth)):
                return found
        return {}

    found = walk(root, key and "/" + key, 0)
    return {key or name[1:]: stored for name, stored in found.items()}


def _join(grid: tuple[int, ...], items: list[Stored | None]) -> Stored:
    """The array that holds all the items of a cell or struct array, whose axes come last."""
    parts, axes = [item for item in items if item], tuple(n for n in grid if n != 1)
    if not axes:
        return parts[0]
    is_complex, shape = any(part.is_complex for part in parts), parts[0].shape
    odd = next((part.shape for part in parts if part.shape != shape), None)
    if odd is not None or len(parts) < len(items):
        sizes = "different kinds" if odd is None else f"shapes {shape} and {odd}"
        cure = "make them equal, or name one as in key='C{1}' or 'users(1).h'"
        return Stored(axes, is_complex, f"ragged, with {len(items)} items of {sizes}: {cure}")
    if useless := [part for part in parts if isinstance(part.read, str)]:
        return useless[0]
    full_shape = (parts[0].full_shape or shape) + axes
    while shape[-1:] == (1,):
        shape = shape[:-1]

    def read_all() -> np.ndarray:
        whole = np.empty((len(parts), math.prod(shape)), complex if is_complex else float)
        for row, part in zip(whole, parts, strict=True):
            row[:] = read("", part).ravel("F")
        return whole.T.reshape(shape + axes, order="F")

    return Stored(shape + axes, is_complex, read_all, full_shape)
