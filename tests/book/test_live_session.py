"""The Python behind the live cells, under CPython: what a cell needs, and what a run shows."""

import base64
import io
import json
import random
import subprocess
import sys
from dataclasses import asdict

import matplotlib
import nbformat
import pytest
from PIL import Image

from isaclib import explorers, plots
from live import output
from live.graph import Cell, analyse
from live.session import Session
from live.snapshot import Snapshot
from tools.chapter import ROOT

RNG = "import numpy as np\nrng = np.random.default_rng(0)"


class Page:
    """Stands in for the page: it holds the cells, as the build saw them, and asks for runs."""

    def __init__(self, *sources, tags=None):
        self.cells = [Cell(s, s, (tags or {}).get(n, [])) for n, s in enumerate(sources)]
        self.events = []
        self.session = Session(lambda event: self.events.append(json.loads(event)))

    def build(self):
        """Run from the top, as the build does."""
        namespace = {"__name__": "__main__"}
        for cell in self.cells:
            before = snapshots(namespace)
            exec(cell.source, namespace)
            changed = {name for name in before if before[name].changed()}
            cell.record(before, snapshots(namespace), changed)
        return self

    def edit(self, number, source):
        self.cells[number].source = source

    def run(self, target):
        """Run a cell, and return what it printed. `ran` lists every cell that was run."""
        self.events.clear()
        request = {"cells": [asdict(cell) for cell in self.cells], "target": target}
        self.finished, self.ran, text = self.session.run(json.dumps(request)), [], ""
        for event in self.events:
            if event["type"] == "begin":
                self.ran.append(event["cell"])
                text = ""
            elif event["type"] == "end":
                self.cells[self.ran[-1]] = Cell(**event["facts"])
            elif event["type"] == "text":
                text += event["text"]
        return text.strip()

    def all(self, kind):
        return [event for event in self.events if event["type"] == kind]


def snapshots(namespace):
    return {name: Snapshot(value) for name, value in namespace.items() if name[:2] != "__"}


def from_the_top(sources):
    """What each cell prints in a notebook that is run in order."""
    namespace, printed = {"__name__": "__main__"}, []
    for source in sources:
        file = io.StringIO()
        namespace["print"] = lambda *values, file=file: print(*values, file=file)
        exec(source, namespace)
        printed.append(file.getvalue().strip())
    return printed


NOTEBOOKS = {
    "a name is assigned again": ["x = 1", "print(x)", "x = 2", "print(x)", "x += 5", "print(x)"],
    "an entry is set": [RNG, "x = np.zeros(2)", "print(x)", "x[0] += 1", "print(x)"],
    "a list grows": ["x = []", "x.append(1)", "print(x)", "n = len(x); x += [n]", "print(x)"],
    "a view is written": [RNG, "x = np.zeros(3); v = x[1:]", "print(x)", "v[0] += 1", "print(x)"],
    "two names for one dict": ["a = {}", "b = a", "print(b)", "a[len(a)] = 1", "print(b, a is b)"],
    "a generator is shared": [RNG, "print(rng.normal())", "y = 1", "print(rng.normal())"],
    "a function draws": [RNG, "def f(): return rng.normal()", "print(f())", "print(f())"],
    "a default draws": [
        RNG,
        "def f(r=rng): return r.normal()",
        "print(f())",
        "print(rng.random())",
    ],
    "a function changes its argument": ["def f(x): x.append(0)", "y = []", "f(y)", "print(y)"],
    "a function reads a later global": ["def f(): return x", "x = 1", "print(f())", "x = 2"]
    + ["def g(): return f()", "print(g())"],
    "a function is kept in a dict": ["x = 1", "d = {'f': lambda: x}", "x = 2", "print(d['f']())"],
    "a function is added to a list": ["d = []", "d.append(lambda: x)", "x = 2", "print(d[0]())"],
    "a closure is returned": ["def f(): return lambda: x", "g = f()", "x = 3", "print(g())"],
    "a method reads a global": ["class A:\n def f(self): return x", "a = A()", "x = 3"]
    + ["print(a.f())"],
    "an attribute is set": ["class A: n = 0", "a = A()", "a.n += 1", "print(a.n)", "a.n += 1"],
    "a closure counts": ["def f(n=0):\n def g():\n  nonlocal n; n += 1; return n\n return g"]
    + ["g = f()", "print(g())", "print(g())"],
    "a function assigns a global": ["n = 0", "def f():\n global n; n += 1", "f()", "print(n)"],
    "a branch is not taken": ["x = 1", "if x > 5:\n x = 2", "print(x)"],
    "an iterator is used up": ["i = iter(range(9))", "print(next(i))", "print(next(i))"],
    "a name is deleted": ["x = 1", "del x", "try: x\nexcept NameError: print('gone')"],
    "a star import": ["from math import *", "print(floor(pi))"],
}


@pytest.mark.parametrize("sources", NOTEBOOKS.values(), ids=NOTEBOOKS)
def test_in_any_order_a_cell_prints_what_it_does_from_the_top(sources):
    expected = from_the_top(sources)
    for number in range(len(sources)):
        assert Page(*sources).build().run(number) == expected[number]
    page = Page(*sources).build()
    for number in random.Random(0).choices(range(len(sources)), k=30):
        assert page.run(number) == expected[number] and page.finished


def test_only_the_needed_cells_run_and_only_once():
    page = Page(RNG, "a = rng.normal()", "slow = 1", "def f(): return slow", "b = a + rng.normal()")
    page.build().run(4)
    assert page.ran == [0, 1, 4]
    page.run(4)
    assert page.ran == [4]


def test_a_result_does_not_need_what_the_function_behind_it_reads_later():
    page = Page("x = 1", "def f(): return x", "y = f()", "x = 2", "print(y)").build()
    assert analyse(page.cells)[4].needs == {0, 1, 2}


@pytest.mark.parametrize(
    "edit",
    ["x = [7]", "x[0] = 7", "x.append(7)", "rng.normal()", "y = rng.normal()", "k = 7", "x += [7]"],
)
@pytest.mark.parametrize("warm", [False, True])
def test_an_edit_of_an_earlier_cell_counts_although_it_was_never_run(edit, warm):
    sources = [RNG, "x = [1]; k = 1\ndef f(): return k", "pass", "print(x, f(), rng.normal())"]
    page = Page(*sources).build()
    if warm:
        page.run(3)
    page.edit(2, edit)
    assert page.run(3) == from_the_top([*sources[:2], edit, sources[3]])[3]
    page.edit(2, "pass")
    assert page.run(3) == from_the_top(sources)[3]


def test_a_change_that_only_a_run_shows_counts_after_a_restart():
    page = Page("x = []\ndef grow(y): y.append(1)", "pass", "print(x)").build()
    page.edit(1, "grow(x)")
    page.run(1)
    page.session = Session(page.session.post)
    assert page.run(2) == "[1]"


def test_an_answer_may_use_any_earlier_name_but_no_solution():
    page = Page("x = 1", "x = 2", "pass", tags={1: ["solution"], 2: ["starter"]}).build()
    page.edit(2, "x")
    assert page.run(2) == "1"


def test_a_cached_function_forgets_after_an_edit_of_what_it_reads():
    page = Page("x = 1", "from functools import cache\n@cache\ndef f(): return x", "f()").build()
    page.run(2)
    page.edit(0, "x = 2")
    assert page.run(2) == "2"


def test_an_earlier_assertion_that_an_edit_breaks_is_shown_and_passed():
    page = Page("x = 1", "assert x == 1\ny = x", "print(y)").build()
    page.edit(0, "x = 2")
    assert page.run(2) == "2" and "assert x == 1" in page.all("error")[0]["traceback"]
    page.run(1)
    assert not page.finished


@pytest.mark.parametrize(("edit", "title"), [("x = 1 / 0", "ZeroDiv"), ("x = (", "SyntaxError")])
def test_a_needed_cell_that_fails_ends_the_run_and_another_does_not(edit, title):
    page = Page("x = 1", "print(x)", "print(5)").build()
    page.edit(0, edit)
    page.run(1)
    assert page.ran == [0] and not page.finished and title in page.all("error")[0]["title"]
    assert page.run(2) == "5"


def test_a_traceback_is_short_and_has_only_the_notebook_s_lines():
    page = Page("import isaclib\ndef f(n):\n    return f(n - 1) if n else isaclib.ula(-1)", "f(50)")
    page.run(1)
    (error,) = page.all("error")
    assert error["title"] == "ValueError"
    assert error["traceback"].splitlines()[::2] == ["Line 1:", "Line 3 of an earlier cell, in f:"]


@pytest.mark.parametrize(
    ("source", "words"), [("input()", "input()"), ("raise SystemExit(3)", "3")]
)
def test_neither_input_nor_exit_ends_the_session(source, words):
    page = Page(source, "1 + 1")
    page.run(0)
    assert words in page.all("error")[0]["message"] and page.run(1) == "2"


@pytest.mark.parametrize("flood", ["for n in range(10**5): print(n)", "print('9' * 10**7)"])
def test_a_flood_is_cut_and_keeps_its_end(flood):
    page = Page(flood + "\nprint('the end')")
    text = page.run(0)
    assert len(text) < 1.2 * output.HEAD_CHARACTERS and len(page.events) < 2 * output.HEAD_PIECES
    assert "more characters" in text and text.endswith("9\nthe end")


@pytest.fixture
def drawing(monkeypatch):
    """Make a page whose figures are captured, and put the library's helpers back afterwards."""
    matplotlib.use("agg")
    monkeypatch.setattr(plots, "show", plots.show)
    monkeypatch.setattr(explorers, "explore", explorers.explore)

    def make(*sources):
        page = Page(*sources)
        page.session.gallery.install()
        return page

    with matplotlib.rc_context():
        yield make


def size(event):
    return Image.open(io.BytesIO(base64.b64decode(event["png"]))).size


def test_a_figure_left_open_is_shown_once(drawing):
    page = drawing("import matplotlib.pyplot as plt", "plt.figure(figsize=(2, 1));", "1")
    page.run(1)
    assert [size(figure) for figure in page.all("figure")] == [(320, 160)]
    page.run(2)
    assert not page.all("figure")


def test_the_example_chapter_redraws_its_figure_and_its_explorer(drawing, example):
    cells = [c.source for c in nbformat.read(example, as_version=4).cells if c.cell_type == "code"]
    figure, explorer = (n for n, s in enumerate(cells) if "caption=" in s)
    page = drawing(*cells)
    page.run(figure)
    (before,) = page.all("figure")
    assert before["caption"].endswith("Peak: 16.") and size(before) == (1120, 544)
    page.edit(figure - 1, cells[figure - 1].replace("** 2 / antennas", "** 2"))
    page.run(figure)
    (after,) = page.all("figure")
    assert after["caption"].endswith("Peak: 256.") and after["png"] != before["png"]

    page.run(explorer)
    (opening,) = page.all("figure")
    page.run(0)  # which leaves other names in the namespace
    start = [slider["start"] for slider in opening["sliders"]]
    for steps in (start, [0, 0]):
        assert page.session.draw(json.dumps({"cell": explorer, "explorer": 0, "steps": steps}))
    assert [frame["png"] == opening["png"] for frame in page.all("frame")] == [True, False]


def test_the_report_names_what_each_cell_lacks(tmp_path):
    """Two cells import SciPy through the library, and the second must be noticed too."""
    sources = [
        f"{RNG}\nimport isaclib as isac\ns, H = isac.Scenario.paper(), isac.rayleigh(16, 2, rng=0)",
        "import matplotlib.pyplot as plt\nx = rng.normal()",
        "rng.normal()",
        "bound = isac.upper_bound(s, H, 0.01)",
        "isac.upper_bound(s, H, 0.1)",
        "print(bound)",
        "isac.solve(s, H)",
    ]
    cells = [nbformat.v4.new_code_cell(source) for source in sources]
    cells[1].metadata.tags = ["hide-input"]
    nbformat.write(nbformat.v4.new_notebook(cells=cells), tmp_path / "a.ipynb")
    command = [sys.executable, "-m", "tools.cells", tmp_path / "a.ipynb"]
    lines = subprocess.check_output(command, cwd=ROOT, text=True).splitlines()
    assert "takes rng from code cell 1" in lines[1] and lines[1].endswith("needs matplotlib")
    assert lines[2].endswith("imports scipy") and lines[3].endswith("imports scipy")
    assert "takes bound from code cell 3" in lines[4] and "2 of 6 visible" in lines[5]
