"""Which earlier cells, and which packages, each cell of a notebook needs.

A cell must find each name as it would be if the notebook had run from the top. So it needs the
last earlier cell that assigned the name or changed its value in place. The source shows what is
assigned. What is changed, and what the library imports on the way, is seen by running the cell.
"""

import sys
from collections.abc import Iterable
from dataclasses import dataclass, field

from .names import Statement, statements
from .snapshot import PROVIDED, Snapshot

#: Parts of the standard library that can be imported in a browser, but not used.
NO_BROWSER = frozenset({"concurrent", "multiprocessing", "subprocess", "threading"})


@dataclass
class Cell:
    """A code cell, and what was seen when it last ran."""

    stored: str  # the book's source
    source: str  # the reader's
    tags: list[str] = field(default_factory=list)
    seen: str | None = None  # the source that ran, which the next three describe
    changes: list[str] = field(default_factory=list)  # names whose value it changed in place
    kinds: dict[str, list[str]] = field(default_factory=dict)  # Snapshot.kinds of what it left
    imports: list[str] = field(default_factory=list)

    def record(
        self, before: dict[str, Snapshot], after: dict[str, Snapshot], changed: set[str]
    ) -> None:
        """Take note of a run: the names before and after it, and those changed in place."""
        assigned = {name for statement in _statements(self) for name in statement.binds}
        fresh = {
            name
            for name, snapshot in after.items()
            if name not in before or snapshot.value is not before[name].value
        }
        # A function with `global`, or `import *`, assigns names that the source does not show.
        self.changes = sorted({*self.changes, *changed, *(fresh - assigned)})
        written = (assigned | set(self.changes)) & after.keys()
        self.kinds = {name: sorted(after[name].kinds) for name in written if after[name].kinds}
        self.seen = self.source


@dataclass
class Node:
    """A cell's place in the graph. Cells are known by their position among the code cells."""

    inputs: dict[str, int] = field(default_factory=dict)  # a name, and the cell that it comes from
    # Each name that it writes, with the globals that the value reads if it is called.
    outputs: dict[str, set[str]] = field(default_factory=dict)
    kinds: dict[str, list[str]] = field(default_factory=dict)
    needs: set[int] = field(default_factory=set)  # its inputs' cells, and theirs
    imports: set[str] = field(default_factory=set)  # the packages that it imports itself
    packages: set[str] = field(default_factory=set)  # with those of the cells that it needs


def analyse(cells: list[Cell]) -> list[Node]:
    nodes: list[Node] = []
    latest: dict[str, int] = {}
    latest_outside_solutions: dict[str, int] = {}  # a student has not run the solutions
    for number, cell in enumerate(cells):
        solution = "solution" in cell.tags
        node = _place(cell, latest if solution else latest_outside_solutions, nodes)
        nodes.append(node)
        latest.update(dict.fromkeys(node.outputs, number))
        if not solution:
            latest_outside_solutions.update(dict.fromkeys(node.outputs, number))
    return nodes


def _statements(cell: Cell) -> list[Statement]:
    """A cell that an edit has broken is still the one that should define its names."""
    for source in (cell.source, cell.stored):
        try:
            return statements(source)
        except (SyntaxError, ValueError):
            continue
    return [Statement(imports={"IPython"})]  # a magic


def _place(cell: Cell, writers: dict[str, int], nodes: list[Node]) -> Node:
    node = Node(imports=set(cell.imports))

    def read(names: Iterable[str]) -> set[str]:
        """Read these names, and return the globals that the functions among them read."""
        waiting = list(names)
        later: set[str] = set()
        while waiting:
            name = waiting.pop()
            if name in node.outputs:
                more = node.outputs[name] - later
            elif name in writers:
                node.inputs[name] = writers[name]
                more = nodes[writers[name]].outputs[name] - later
            else:
                continue
            later |= more
            waiting += more
        return later

    touched, reachable = set(), set()
    for statement in _statements(cell):
        later = read(statement.reads) | statement.later
        node.outputs.update(dict.fromkeys(statement.binds, later))
        node.imports |= statement.imports
        touched |= statement.touches
        reachable |= later

    has_run = cell.seen == cell.source
    node.inputs.update({name: writers[name] for name in cell.changes if name in writers})
    changed = set(cell.changes)
    for name, writer in node.inputs.items():
        kinds = nodes[writer].kinds.get(name, [])
        suspect = "random" in kinds or (name in touched and "module" not in kinds)
        if "opaque" in kinds or (suspect and not has_run):
            changed.add(name)
    for name in changed - node.outputs.keys():
        before = nodes[writers[name]] if name in writers else Node()
        node.outputs[name] = reachable | before.outputs.get(name, set())
        node.kinds[name] = before.kinds.get(name, [])
    node.kinds.update(cell.kinds)
    for name in node.outputs:
        if has_run and "code" not in node.kinds.get(name, []):
            node.outputs[name] = set()

    node.imports -= PROVIDED | (sys.stdlib_module_names - NO_BROWSER)
    node.packages = set(node.imports)
    for writer in set(node.inputs.values()):
        node.needs |= {writer} | nodes[writer].needs
        node.packages |= nodes[writer].packages
    return node
