"""Remember what a value holds, so as to notice a change in place and to undo it.

Undoing in place, and not by handing out copies, keeps two names for one array the same array.
"""

import dataclasses
import functools
import sys
from collections import deque
from collections.abc import Callable, Iterable, Iterator, MutableMapping
from types import CellType, FunctionType, MappingProxyType, MethodType, ModuleType
from typing import Any

import numpy as np

#: What the page has without a further download, beside the standard library.
PROVIDED = frozenset({"__main__", "numpy", "isaclib", "benchmarks", "reproduction"})
ATOMS = (int, float, complex, str, bytes, type(None), np.generic, np.ufunc, ModuleType)


class Snapshot:
    """A value as it is now. `kinds` says what is in it:

    "code": a function of the notebook, which reads globals when it is called.
    "random": a random generator, which every draw changes.
    "opaque": an iterator or another package's object, whose changes cannot be seen or undone.
    "module": it is a module.
    """

    def __init__(self, value: Any) -> None:
        self.value = value
        self.kinds = {"module"} if isinstance(value, ModuleType) else set()
        self._parts: list[tuple[Callable[[], bool], Callable[[], object]]] = []  # (same, undo)
        waiting, visited = [value], {}
        while waiting:
            part = waiting.pop()
            if not isinstance(part, ATOMS) and id(part) not in visited:
                visited[id(part)] = part
                waiting.extend(self._remember(part))

    def changed(self) -> bool:
        return not all(same() for same, _ in self._parts)

    def restore(self) -> Any:
        """Undo every change since the snapshot, and return the value."""
        for same, undo in self._parts:
            if not same():
                undo()
        return self.value

    def _remember(self, part: Any) -> Iterable[Any]:
        """Record one object's own state, and return the objects that it holds."""
        if isinstance(part, np.ndarray):
            if part.flags.writeable:
                view, copy = part.view(np.ndarray), np.array(part)
                self._parts.append(
                    (lambda: view.tobytes() == copy.tobytes(), lambda: np.copyto(view, copy))
                )
            return part.flat if part.dtype == object else ()
        if isinstance(part, np.random.Generator):
            self.kinds.add("random")
            bits, state = part.bit_generator, part.bit_generator.state
            self._parts.append(
                (lambda: repr(bits.state) == repr(state), lambda: setattr(bits, "state", state))
            )
            return ()
        if isinstance(part, list | deque | set):
            items = list(part)
            fill = part.update if isinstance(part, set) else part.extend
            self._track(part, lambda: _identical(part, items), lambda: fill(items))
            return items
        if isinstance(part, dict):
            pairs = dict(part)
            self._track(
                part,
                lambda: _identical([*part, *part.values()], [*pairs, *pairs.values()]),
                lambda: MutableMapping.update(part, pairs),  # a Counter's own would add
            )
            return pairs.values()
        if isinstance(part, tuple | frozenset):
            return part
        if isinstance(part, MappingProxyType):
            return part.values()
        if isinstance(part, FunctionType | MethodType | CellType | functools.partial | type):
            return self._remember_code(part)
        return self._remember_instance(part)

    def _track(self, part: Any, same: Callable[[], bool], fill: Callable[[], object]) -> None:
        self._parts.append((same, lambda: (part.clear(), fill())))

    def _remember_code(self, part: Any) -> Iterable[Any]:
        if isinstance(part, functools.partial):
            return part.func, part.args, part.keywords
        if isinstance(part, MethodType):
            return part.__self__, part.__func__
        if isinstance(part, CellType):  # a variable of an enclosing function
            try:
                held = part.cell_contents
            except ValueError:  # it was never assigned
                return ()
            self._parts.append(
                (lambda: part.cell_contents is held, lambda: setattr(part, "cell_contents", held))
            )
            return (held,)
        if part.__module__ != "__main__":
            return ()
        self.kinds.add("code")
        if isinstance(part, type):
            return ()
        return part.__defaults__, part.__kwdefaults__, part.__closure__, vars(part)

    def _remember_instance(self, part: Any) -> Iterable[Any]:
        kind = type(part)
        package = kind.__module__.partition(".")[0]
        if isinstance(part, Iterator) or not (
            package in PROVIDED or package in sys.stdlib_module_names
        ):
            self.kinds |= {"opaque", "code"}
            return ()
        if dataclasses.is_dataclass(part) and kind.__dataclass_params__.frozen:
            # Only a cached property can be added to it, and that is no change.
            return kind, *(getattr(part, f.name, None) for f in dataclasses.fields(part))
        return kind, getattr(part, "__dict__", None)


def _identical(now: Iterable[Any], before: list[Any]) -> bool:
    return [id(item) for item in now] == [id(item) for item in before]
