"""Run one cell of a notebook as if the notebook had run from the top, in whatever order is asked.

Each run leaves snapshots of the names that it wrote. A cell starts from the snapshots of the cells
that it needs, which run again only if they, or what they need, have changed since.
"""

import ast
import json
import linecache
import os
import sys
import time
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager, redirect_stderr, redirect_stdout
from dataclasses import asdict, dataclass, field
from typing import Any, NoReturn

from .figures import Explorer, Gallery
from .graph import Cell, Node, analyse
from .output import Printer, Stream, describe
from .snapshot import Snapshot


@dataclass(eq=False)
class Run:
    """A cell that has run to its end."""

    source: str
    inputs: dict[str, "Run"]
    values: dict[str, Snapshot]
    explorers: list[Explorer]
    spent: set[str] = field(default_factory=set)  # opaque values that a later cell has used


class Session:
    """The page's Python. Requests and the events sent to `post` are JSON: see web/protocol.js."""

    def __init__(self, post: Callable[[str], object]) -> None:
        self.post = post
        self.namespace: dict[str, Any] = {}  # always this one: it is the functions' globals
        self.runs: dict[int, Run] = {}
        self.gallery = Gallery(self.send)

    def take_over(self) -> None:
        """Change this process for the page: figures and warnings are shown, and nothing is read."""
        os.environ["MPLBACKEND"] = "agg"
        self.gallery.install()
        if not hasattr(time, "thread_time"):  # Pyodide has one thread, and no clock of CPU time
            time.thread_time = time.perf_counter
        warnings.filterwarnings("ignore", "FigureCanvasAgg is non-interactive")  # from plt.show()
        warnings.formatwarning = lambda text, kind, *_, **__: f"{kind.__name__}: {text}\n"

    def send(self, event: dict[str, Any]) -> None:
        self.post(json.dumps(event))

    def run(self, request: str) -> bool:
        """Run the cell `target` of `cells`, and say whether it reached its end."""
        asked = json.loads(request)
        cells, target = [Cell(**cell) for cell in asked["cells"]], asked["target"]
        used: list[tuple[Run, str]] = []
        while True:  # each run may show that a cell changes more than was known
            nodes = analyse(cells)
            number = self._next(target, cells, nodes)
            behind = self._behind(cells, nodes)
            waiting = len((nodes[target].needs & behind) | {number} - {target})
            self.send({"type": "begin", "cell": number, "waiting": waiting})
            inputs = {name: self.runs[writer] for name, writer in nodes[number].inputs.items()}
            finished = self._execute(number, cells[number], inputs, tolerant=number != target)
            used += [(run, name) for name, run in inputs.items() if name in run.values]
            needs = [sorted(node.needs) for node in analyse(cells)]
            self.send({"type": "end", "facts": asdict(cells[number]), "needs": needs})
            if number == target or not finished:
                break
        for run, name in used:
            if "opaque" in run.values[name].kinds:
                run.spent.add(name)
        return finished

    def draw(self, request: str) -> bool:
        """Draw an explorer at other `steps` of its sliders. False if its cell must run again."""
        asked = json.loads(request)
        run = self.runs.get(asked["cell"])
        if run is None or asked["explorer"] >= len(run.explorers):
            return False
        self._restore({**run.inputs, **dict.fromkeys(run.values, run)})
        try:
            png = run.explorers[asked["explorer"]].frame(asked["steps"])
        except Exception:
            return False
        self.send({"type": "frame", "png": png})
        return True

    def _behind(self, cells: list[Cell], nodes: list[Node]) -> set[int]:
        """The cells whose last run, if there is one, no longer holds."""
        behind: set[int] = set()
        for number, (cell, node) in enumerate(zip(cells, nodes, strict=True)):
            run = self.runs.get(number)
            if (
                run is None
                or run.source != cell.source
                or behind.intersection(node.inputs.values())
                or any(run.inputs.get(name) is not self.runs[w] for name, w in node.inputs.items())
            ):
                behind.add(number)
        return behind

    def _next(self, number: int, cells: list[Cell], nodes: list[Node]) -> int:
        """The first cell that must run for the sake of cell `number`, or else that cell."""
        behind = self._behind(cells, nodes)
        while wanted := [
            writer
            for name, writer in nodes[number].inputs.items()
            if writer in behind or name in self.runs[writer].spent
        ]:
            number = min(wanted)
        return number

    def _restore(self, inputs: dict[str, Run]) -> dict[str, Snapshot]:
        """Leave only these names in the namespace, each as its cell left it."""
        self.namespace.clear()
        self.namespace.update(__name__="__main__", input=_no_input)
        order = {run: number for number, run in self.runs.items()}
        snapshots = {
            name: run.values[name]
            for name, run in sorted(inputs.items(), key=lambda item: order.get(item[1], -1))
            if name in run.values
        }
        self.namespace.update({name: snapshot.restore() for name, snapshot in snapshots.items()})
        return snapshots

    def _execute(self, number: int, cell: Cell, inputs: dict[str, Run], tolerant: bool) -> bool:
        before = self._restore(inputs)
        self.runs.pop(number, None)
        file = f"<cell {number}>"
        linecache.cache[file] = (len(cell.source), None, cell.source.splitlines(True), file)
        self.gallery.begin()
        errors: list[BaseException] = []
        finished = False
        with self._printing():
            try:
                self._statements(cell.source, file, errors if tolerant else None)
                self.gallery.show_open_figures()
                finished = True
            except BaseException as error:  # also the reader's sys.exit()
                errors = [error]
        for failure in errors[:1]:
            self.send(describe(failure, number))
        if finished:
            after = {
                name: Snapshot(value)
                for name, value in self.namespace.items()
                if not name.startswith("__") and value is not _no_input
            }
            cell.record(before, after, {name for name in before if before[name].changed()})
            self.runs[number] = Run(cell.source, inputs, after, self.gallery.explorers)
        return finished

    def _statements(self, source: str, file: str, failed: list[BaseException] | None) -> None:
        """Run a cell. Given the list `failed`, put a failed assertion or check there and go on."""
        body = ast.parse(source, file).body
        compile(ast.Module(body, []), file, "exec")  # every syntax error comes before any work
        for node in body:
            try:
                if node is body[-1] and isinstance(node, ast.Expr):
                    value = eval(compile(ast.Expression(node.value), file, "eval"), self.namespace)
                    if value is not None and not source.rstrip().endswith(";"):
                        print(repr(value))
                else:
                    exec(compile(ast.Module([node], []), file, "exec"), self.namespace)
            except Exception as error:
                if failed is None or not _only_checks(node):
                    raise
                failed.append(error)

    @contextmanager
    def _printing(self) -> Iterator[None]:
        printer = Printer(self.send)
        with warnings.catch_warnings():  # this makes Python forget which it has already shown
            pass
        with redirect_stdout(Stream(printer, "stdout")), redirect_stderr(Stream(printer, "stderr")):
            yield
        printer.close()


def _only_checks(node: ast.stmt) -> bool:
    """Whether a statement is an assertion or an exercise's check, which no later cell needs."""
    match node:
        case ast.Assert():
            return True
        case ast.Expr(ast.Call(ast.Name(name))):
            return name.startswith("check_")
    return False


def _no_input(prompt: object = "") -> NoReturn:
    raise OSError("input() does not work in the page: assign the value in the cell")


def start(post: Callable[[str], object]) -> Session:
    """What the worker calls."""
    sys.path.insert(0, "")  # as in a notebook
    session = Session(post)
    session.take_over()
    return session
