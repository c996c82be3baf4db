"""Say which visible cells cannot run in the browser on NumPy alone, and why.

    python -m tools.cells chapters/07_sgpi.ipynb

It runs the visible cells once, to see what the library imports for them, and draws no figure.
"""

import argparse
import contextlib
import io
import sys
import time
from pathlib import Path

import nbformat

from live.graph import Cell, Node, analyse
from live.watch import Watcher


def read(path: Path) -> list[Cell]:
    cells = nbformat.read(path, as_version=4).cells
    return [
        Cell(cell.source, cell.source, cell.metadata.get("tags", []))
        for cell in cells
        if cell.cell_type == "code"
    ]


def label(cells: list[Cell], number: int) -> str:
    lines = [line for line in cells[number].source.splitlines() if line and line != "# Solution"]
    return f"code cell {number} `{lines[0][:50] if lines else ''}`"


def run(cells: list[Cell], watcher: Watcher) -> list[float]:
    """Run the visible cells and the hidden ones that they need. Return each one's CPU time."""
    seconds = [0.0] * len(cells)
    for number, cell in enumerate(cells):
        nodes = analyse(cells)
        visible = [n for n, other in enumerate(cells) if "hide-input" not in other.tags]
        if number in visible or any(number in nodes[n].needs for n in visible):
            start = time.process_time()
            try:
                with contextlib.redirect_stdout(io.StringIO()):
                    exec(cell.source, watcher.namespace)
            except Exception as error:
                print(f"  {label(cells, number)} FAILED: {error!r:.200}")
            seconds[number] = time.process_time() - start
            watcher.after(cell)
    return seconds


def reason(cells: list[Cell], nodes: list[Node], number: int) -> str:
    node = nodes[number]
    causes = [f"imports {', '.join(sorted(node.imports))}"] if node.imports else []
    for writer in sorted({w for w in node.inputs.values() if nodes[w].packages}):
        names = ", ".join(sorted(name for name, w in node.inputs.items() if w == writer))
        packages = ", ".join(sorted(nodes[writer].packages))
        causes.append(f"takes {names} from {label(cells, writer)}, which needs {packages}")
    return "; ".join(causes)


def report(path: Path, watcher: Watcher) -> None:
    print(path.name)
    cells = read(path)
    with contextlib.chdir(path.parent):
        seconds = run(cells, watcher)
    nodes = analyse(cells)
    visible = [n for n, cell in enumerate(cells) if "hide-input" not in cell.tags]
    blocked = [n for n in visible if nodes[n].packages]
    for number in blocked:
        tags = "".join(f" [{tag}]" for tag in cells[number].tags if tag != "hide-cell")
        print(f"  {label(cells, number)}{tags} {reason(cells, nodes, number)}")
    print(f"  {len(visible) - len(blocked)} of {len(visible)} visible cells run on NumPy alone.")
    waits = {n: sum(seconds[m] for m in {n, *nodes[n].needs}) for n in set(visible) - set(blocked)}
    if waits:
        slowest = max(waits, key=lambda n: waits[n])
        print(f"  The longest wait is {waits[slowest]:.1f} s here, for {label(cells, slowest)}.")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("notebooks", type=Path, nargs="+")
    paths = parser.parse_args().notebooks
    for path in paths:
        if path.suffix != ".ipynb" or not path.is_file():
            parser.error(f"{path} is not a notebook")
    sys.path.insert(0, "")  # as in a kernel
    watcher = Watcher({"__name__": "__main__"})
    for path in paths:
        report(path, watcher)
        watcher.namespace.clear()
        watcher.namespace["__name__"] = "__main__"
        watcher.snapshots.clear()
