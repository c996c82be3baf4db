"""Watch cells run under CPython, for what their source does not show.

That is which values they change in place, and which packages the library imports for them.
"""

import builtins
import importlib
import json
import re
import sys
from collections import defaultdict
from dataclasses import asdict
from pathlib import Path
from types import FrameType, ModuleType
from typing import Any

from .graph import NO_BROWSER, Cell
from .snapshot import PROVIDED, Snapshot

WATCHED = PROVIDED - {"numpy"}  # whose imports count
REPLACED = {"IPython", "ipywidgets"}  # the page shows the library's figures without them
HISTORY = re.compile(r"_+|_i+|_i?\d+|__\w+__")  # names that IPython and Python assign


class Watcher:
    """Call `after` each time that a cell has run in `namespace`. It hooks imports for good."""

    def __init__(self, namespace: dict[str, Any]) -> None:
        self.namespace, self.ignored = namespace, set(namespace)
        self.snapshots: dict[str, Snapshot] = {}
        self.imported: set[str] = set()
        # A module runs only at its first import, but every cell that imports it has its needs.
        self.on_loading: dict[str, set[str]] = defaultdict(set)
        plain_import, plain_import_module = builtins.__import__, importlib.import_module

        def watched_import(name: str, *arguments: Any, **options: Any) -> ModuleType:
            module = plain_import(name, *arguments, **options)
            members = arguments[2] if len(arguments) > 2 and arguments[2] else ()
            whole = module.__name__ if members else name
            self._note(sys._getframe(1), [whole, *(f"{whole}.{member}" for member in members)])
            return module

        def watched_import_module(name: str, package: str | None = None) -> ModuleType:
            module = plain_import_module(name, package)
            self._note(sys._getframe(1), [module.__name__])
            return module

        builtins.__import__ = watched_import  # type: ignore[assignment]
        importlib.import_module = watched_import_module

    def _note(self, frame: FrameType, modules: list[str]) -> None:
        importer = str(frame.f_globals.get("__name__"))
        if importer.partition(".")[0] not in WATCHED:
            return
        packages = {module.partition(".")[0] for module in modules}
        if importer != "__main__":
            packages -= REPLACED | NO_BROWSER
        for module in modules:
            packages |= self.on_loading.get(module, set())
        self.imported |= packages
        if importer != "__main__" and frame.f_code.co_name == "<module>":
            self.on_loading[importer] |= packages

    def after(self, cell: Cell) -> None:
        """Write into `cell` what it did."""
        before, self.snapshots = self.snapshots, {}
        changed = {name for name, snapshot in before.items() if snapshot.changed()}
        for name, value in self.namespace.items():
            if name in self.ignored or HISTORY.fullmatch(name):
                continue
            if name in before and before[name].value is value and name not in changed:
                self.snapshots[name] = before[name]
            else:
                self.snapshots[name] = Snapshot(value)
        cell.record(before, self.snapshots, changed)
        cell.imports = sorted(self.imported - PROVIDED - sys.stdlib_module_names)
        self.imported = set()


def in_kernel(shell: Any, report: str) -> None:
    """Watch an IPython kernel, and add a line of JSON to the file `report` for each cell."""
    watcher, first = Watcher(shell.user_ns), True

    def after(result: Any) -> None:
        nonlocal first
        if first:  # the cell that called this function
            first = False
            watcher.ignored.intersection_update(shell.user_ns)
            return
        cell = Cell(result.info.raw_cell, result.info.raw_cell)
        watcher.after(cell)
        with Path(report).open("a", encoding="utf-8") as file:
            print(json.dumps(asdict(cell)), file=file)

    shell.events.register("post_run_cell", after)
