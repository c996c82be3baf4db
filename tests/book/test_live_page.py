"""The live cells as a reader meets them, in Chromium, on a small book served from a sub-path.

Starting Python takes seconds, so each test follows one reader through several steps.
"""

import re

import mirror as mirrors
import nbformat
import pytest
from playwright.sync_api import expect

from tools import browser, preview, reader
from tools.chapter import tidy
from tools.reader import button, finished, rerun, run, write

expect.set_options(timeout=120_000)

FIGURE = """# Figure: a strip
import matplotlib.pyplot as plt
from isaclib import plots
plots.show(plt.figure(figsize=(width, 1)), caption=rf"$\\theta$ is <b>{width}</b>", alt="A strip")
"""
EXPLORER = """# Explorer: a strip
from isaclib.explorers import Slider, explore
def draw(times):
    return plt.figure(figsize=(times * width, 1))
explore(draw, times=Slider("Times", [1, 2, 3], start=1), caption="Wider", alt="A wider strip")
"""
STARTER = """def double(x):
    return None  # your code here

def check_double(candidate):
    if candidate(width) is None:
        return print("Not solved yet.")
    assert candidate(3) == 6, "that is not twice x"
    print("Correct.")

check_double(double)"""
CELLS = {
    "setting": ("import numpy as np\nrng = np.random.default_rng(0)\nwidth = 2", []),
    "draw": ("print(rng.integers(1000), '</script>')", []),
    "alone": ("print('alone')", []),
    "next_draw": ("print(width, rng.integers(1000))", []),
    "scipy": ("import scipy\nprint(scipy.__version__)", []),
    "scs": ("import scs\nprint('stored')", []),
    "figure": (FIGURE, ["hide-input"]),
    "explorer": (EXPLORER, ["hide-input"]),
    "starter": (STARTER, ["starter"]),
    "solution": ("# Solution\ncheck_double(lambda x: 2 * x)", ["solution"]),
}
PATH = "chapters/01_welcome.html"


@pytest.fixture(scope="module")
def mirror():
    with mirrors.serve() as served:
        yield served


@pytest.fixture(scope="module")
def small_site(has_chromium, has_node, mirror, tmp_path_factory):
    book = tmp_path_factory.mktemp("book")
    preview.stage([], book)
    (book / "_toc.yml").write_text("format: jb-book\nroot: chapters/01_welcome\n")
    config = book / "_config.yml"
    setting = f"live_packages_url: http://{mirror.host}/v{{version}}"
    text, count = re.subn("live_packages_url: .*", setting, config.read_text())
    assert count == 1
    config.write_text(text)
    cells = [nbformat.v4.new_markdown_cell("# Title $x$")]
    cells += [nbformat.v4.new_code_cell(s, metadata={"tags": t}) for s, t in CELLS.values()]
    nbformat.write(tidy(nbformat.v4.new_notebook(cells=cells)), book / "chapters/01_welcome.ipynb")
    assert preview.build(book, live=True)
    mirror.enter_in(book / "_build/html")
    return book / "_build/html"


@pytest.fixture(scope="module")
def address(small_site):
    with reader.published(small_site) as url:
        yield url


@pytest.fixture
def page(chromium, address, mirror):
    mirror.fault, mirror.asked = None, []
    with reader.tab(chromium, address.removesuffix("/book"), f"http://{mirror.host}") as tab:
        browser.load(tab, f"{address}/{PATH}")
        yield tab


def cell(page, name):
    return page.locator(f"#cell-{list(CELLS).index(name) + 1}")


def status(cell):
    return cell.locator("[role=status]")


def outdated(page):
    return [name for name in CELLS if cell(page, name).locator(".live-outdated").is_visible()]


def test_the_first_run_fetches_python_shows_progress_and_runs_what_is_needed(page, mirror):
    asked = set()
    page.on("request", lambda request: asked.update(re.findall(r"/live/([^?]+)", request.url)))
    page.reload()
    assert asked == {"cells.js", "cells.css"}

    target = cell(page, "next_draw")
    stored = target.locator(".cell_output").inner_text().strip()
    button(target, "Run").click()
    expect(target.get_by_role("progressbar")).to_be_visible()
    expect(status(target)).to_contain_text("Python")
    assert finished(target) == stored
    expect(status(target)).to_contain_text("with 2 earlier cells")
    expect(target.locator(".cell_output")).to_be_hidden()
    assert run(target) == stored and "earlier" not in status(target).inner_text()
    assert "pyodide.asm.wasm" in asked and mirror.asked == []

    markup = "<img src=x onerror=alert(1)><b>"
    assert rerun(target, f"print({markup!r})\nraise ValueError({markup!r})").count(markup) == 3
    assert target.locator(".live-output :is(img, b)").count() == 0
    for _ in range(2):
        assert rerun(target, "np.mean([])").startswith("RuntimeWarning: Mean of empty slice")
    assert rerun(target, "x = 1\nx +").startswith("SyntaxError: invalid syntax\n\nLine 2")
    assert (
        rerun(target, "import isaclib\nnp.dtype(int), isaclib.ula(4).size") == "(dtype('int32'), 4)"
    )


def test_an_exercise_can_be_done_from_the_keyboard(page):
    starter, solution = cell(page, "starter"), cell(page, "solution")
    button(starter, "Run").focus()
    page.keyboard.press("Enter")
    assert finished(starter) == "Not solved yet."
    expect(starter.get_by_role("textbox")).to_be_focused()
    page.keyboard.type("x / 2")  # over the stub's None; the slash is also the search's shortcut
    page.keyboard.press("Shift+Enter")
    assert finished(starter) == "Not right yet: that is not twice x"

    page.keyboard.type(" * (")
    solution.locator("summary").click()
    assert run(solution) == "Correct."  # whatever state the reader's attempt is in
    starter.get_by_role("textbox").focus()
    page.keyboard.type("4)")
    page.keyboard.press("Shift+Enter")
    assert finished(starter) == "Correct."
    page.keyboard.press("Escape")
    page.keyboard.press("Tab")
    expect(button(starter, "Run")).to_be_focused()


def test_edits_outdate_outputs_survive_a_reload_download_and_reset(page, tmp_path):
    setting, later = cell(page, "setting"), cell(page, "next_draw")
    edited = CELLS["setting"][0].replace("width = 2", "width = 5")
    button(setting, "Run").click()
    button(setting, "Stop").click()  # also the download can be stopped
    write(setting, edited)
    dependent = ["draw", "next_draw", "figure", "explorer", "starter"]
    assert outdated(page) == dependent

    page.reload()
    expect(setting.get_by_role("textbox")).to_contain_text("width = 5")
    assert outdated(page) == dependent
    button(later, "Update").click()
    assert finished(later).startswith("5 ")
    assert outdated(page) == ["figure", "explorer", "starter"]

    with page.expect_download() as download:
        button(setting, "Download notebook").click()
    assert download.value.suggested_filename == "01_welcome.ipynb"
    download.value.save_as(tmp_path / "mine.ipynb")
    notebook = nbformat.read(tmp_path / "mine.ipynb", as_version=4)
    nbformat.validate(notebook)
    _, *others = (source for source, _ in CELLS.values())
    assert [each.source for each in notebook.cells[1:]] == [edited, *others]

    write(setting, "width = 1 / 0\nrng = None")
    button(later, "Run").click()
    expect(status(later)).to_contain_text("Not run: it needs an earlier cell, which failed")
    assert finished(setting).startswith("ZeroDivisionError")

    button(setting, "Reset").click()
    expect(setting.get_by_role("textbox")).to_contain_text("width = 2")
    assert run(later).startswith("2 ")
    page.reload()
    assert page.locator(".live-editor").count() == 0 and outdated(page) == []


def test_an_endless_flood_can_be_stopped_and_the_page_goes_on(page):
    alone, later = cell(page, "alone"), cell(page, "next_draw")
    run(alone)
    write(alone, "while True:\n    print('again')")
    page.keyboard.press("Shift+Enter")
    expect(alone.locator(".live-output")).to_contain_text("The output is cut here")
    button(later, "Run").click()
    expect(status(later)).to_contain_text("Waiting")
    assert len(alone.locator(".live-output").inner_text()) < 25_000
    button(alone, "Stop").click()
    for each in (alone, later):
        expect(status(each)).to_contain_text("Stopped")
    expect(alone.get_by_role("textbox")).to_contain_text("while True")
    assert run(later).startswith("2 ")


def test_an_edit_of_a_cell_that_the_book_has_changed_is_not_lost(page, address, tmp_path):
    alone = cell(page, "alone")
    button(alone, "Run").click()
    button(alone, "Stop").click()
    write(alone, "print('mine')")

    def new_edition(route):
        route.fulfill(body=route.fetch().text().replace("print('alone')", "print('changed')"))

    page.route(re.compile(r"01_welcome\.(html|ipynb)"), new_edition)
    page.reload()
    assert page.locator(".live-editor").count() == 0
    with page.expect_download() as download:
        button(page.locator(".live-orphans"), "Download notebook").click()
    notebook = nbformat.read(download.value.path(), as_version=4)
    nbformat.validate(notebook)
    assert notebook.cells[-1].source.endswith("print('mine')")


def test_packages_are_fetched_on_a_click_that_names_the_host_and_a_failure_harms_nothing(
    page, mirror
):
    scipy, scs, alone = cell(page, "scipy"), cell(page, "scs"), cell(page, "alone")
    fetch = f"Fetch from {mirror.host}"
    expect(scs.locator(".live-bar")).to_contain_text("Needs SCS: run this cell in JupyterLab.")
    expect(scs.locator(".live-bar button:visible")).to_have_count(0)
    expect(scipy.locator(".live-bar")).to_contain_text("Needs SciPy.")
    expect(button(scipy, "Run")).to_have_count(0)

    faults = {"down": "cannot be reached", "missing": "error 404", "tampered": "is not the file"}
    for mirror.fault, words in faults.items():
        button(scipy, fetch).click()
        expect(status(scipy)).to_contain_text(re.compile(f"The fetch failed.*{words}"))
        expect(scipy.locator(".cell_output")).to_be_visible()
        assert run(alone) == "alone"
    mirror.fault = None
    button(scipy, fetch).click()
    assert finished(scipy) == "from the mirror"
    expect(button(scipy, "Run")).to_be_visible()

    # The reader's own import is offered too, and not fetched before the click.
    assert "pandas is not loaded" in rerun(alone, "import pandas\nprint(pandas.__version__)")
    assert not any("pandas" in name for name in mirror.asked)
    button(alone, fetch).click()
    assert finished(alone) == "from the mirror"


def test_a_figure_and_an_explorer_redraw_after_an_edit(page, mirror):
    setting, figure, explorer = (cell(page, name) for name in ("setting", "figure", "explorer"))
    run(setting)
    write(setting, CELLS["setting"][0].replace("width = 2", "width = 3"))
    button(figure, f"Fetch Matplotlib from {mirror.host}").click()
    assert finished(figure).endswith("is <b>3</b>")
    expect(figure.get_by_role("img", name="A strip")).to_have_js_property("naturalWidth", 480)
    expect(figure.locator(".live-output figcaption mjx-container")).to_be_visible()
    assert sorted(name.split("-")[0] for name in mirror.asked) == ["cycler", "matplotlib"]

    button(explorer, "Update").click()
    finished(explorer)
    explorer.get_by_role("slider", name="Times").press("End")
    expect(explorer.get_by_role("img")).to_have_js_property("naturalWidth", 3 * 480)
    assert outdated(page) == ["draw", "next_draw", "starter"]


def test_a_damaged_download_is_named_and_can_be_tried_again(page):
    alone = cell(page, "alone")
    page.context.route("**/book.zip*", lambda route: route.fulfill(body="damaged"), times=1)
    run(alone)
    expect(status(alone)).to_contain_text("Python could not be loaded: book.zip is not the file")
    assert run(alone) == "alone"


def test_on_a_phone_in_the_dark(chromium, address):
    phone = {"viewport": {"width": 360, "height": 740}, "is_mobile": True, "has_touch": True}
    host = address.removesuffix("/book")
    with reader.tab(chromium, host, color_scheme="dark", **phone) as page:
        browser.load(page, f"{address}/{PATH}")
        starter = cell(page, "starter")
        assert button(starter, "Run").bounding_box()["height"] >= 40
        button(starter, "Run").tap()
        finished(starter)
        assert rerun(starter, "print('wide' * 99)\nassert False, 'wide' * 99").startswith("wide")
        assert browser.sideways_scroll(page) <= 0
        editor = starter.locator(".cm-editor")
        ink, ground = (
            int(re.search(r"\d+", editor.evaluate(f"e => getComputedStyle(e).{style}"))[0])
            for style in ("color", "backgroundColor")
        )
        assert ink > 180 and ground < 50


def test_from_a_file_the_page_says_how_to_serve_it(page, small_site):
    page.goto((small_site / PATH).as_uri())
    run(cell(page, "alone"))
    expect(status(cell(page, "alone"))).to_contain_text("make serve")


def test_print_shows_no_button(page):
    assert page.locator(".live-button:visible").count()
    page.emulate_media(media="print")
    assert page.locator(".live-button:visible, .live-lack:visible").count() == 0
