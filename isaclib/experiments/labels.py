"""Columns of swept values that pandas can group, sort and print."""

from collections import Counter
from collections.abc import Mapping, Sequence
from functools import update_wrapper
from numbers import Real
from typing import Any

import numpy as np

from ..arrays import Array
from ..echo import Echo
from ..ofdm import OFDM
from ..scenario import Target


class Label:
    """Stands for a value that cannot be sorted, and equals it."""

    tag = ""  # its place in the sweep, if another value prints the same

    def __init__(self, value: Any) -> None:
        self.value = value

    def __eq__(self, other: object) -> bool:
        return bool(_plain(self) == _plain(other))

    def __ne__(self, other: object) -> bool:
        return not self == other

    def __hash__(self) -> int:
        return hash(_plain(self))

    def __lt__(self, other: object) -> bool:
        return _rank(self) < _rank(other)

    def __gt__(self, other: object) -> bool:
        return _rank(self) > _rank(other)

    def __repr__(self) -> str:
        return describe(self)


class Function(Label):
    """Stands for a function, and can be called in its place."""

    def __init__(self, value: Any) -> None:
        update_wrapper(self, value, updated=())
        super().__init__(value)

    def __call__(self, *arguments: Any, **keywords: Any) -> Any:
        return self.value(*arguments, **keywords)


class Labels(Label, tuple):
    """Stands for a list or an array, as a tuple that equals it."""


class Entries(Label, dict):  # type: ignore[misc]  # unlike a dict, it has a hash
    """Stands for a mapping, as a dict that equals it."""

    def __init__(self, value: Mapping) -> None:
        self.update(value)
        super().__init__(value)


def column(values: Sequence[Any]) -> np.ndarray:
    """One entry for each value, even for lists or arrays. Different ones differ as text too."""
    if all(np.isscalar(value) for value in values):
        return np.array(values)
    labels = np.fromiter(map(_label, values), object, len(values))
    texts = Counter(map(describe, labels))
    for place, label in enumerate(labels):
        if isinstance(label, Label) and texts[describe(label)] > 1:
            label.tag = f" #{place}"
    return labels


def describe(value: Any) -> str:
    """A few words for a value, for labels and messages."""
    if isinstance(value, Label):
        return describe(value.value) + value.tag
    if _listed(value):
        return f"[{', '.join(map(describe, value[:16]))}{', …' * (len(value) > 16)}]"
    return f"{value:g}" if isinstance(value, float) else getattr(value, "__name__", str(value))


def _listed(value: Any) -> bool:
    return isinstance(value, list | tuple | range | np.ndarray) and getattr(value, "ndim", 1) > 0


def _label(value: Any) -> Any:
    value = value.value if isinstance(value, Label) else value
    if isinstance(value, np.ndarray):
        value = value.tolist()
    if value is None or np.isscalar(value) or isinstance(value, Array | Echo | OFDM):
        return value
    if isinstance(value, Mapping):
        return Entries(value)
    return Labels(value) if _listed(value) else Function(value) if callable(value) else Label(value)


def _plain(value: Any) -> Any:
    value = value.value if isinstance(value, Label) else value
    value = sorted(value.items()) if isinstance(value, Mapping) else value
    return tuple(map(_plain, value)) if _listed(value) else value


def _rank(value: Any) -> tuple:
    """None comes first, then numbers, then lists by their entries, then the rest by name."""
    value = _plain(value)
    if isinstance(value, tuple):
        return 2, tuple(map(_rank, value))
    if isinstance(value, Real | Target):
        return 1, isinstance(value, Target), value
    return (0,) if value is None else (3, describe(value))
