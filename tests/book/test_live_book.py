"""The live cells of the built site: how many can run, and that each of those does, in Chromium."""

import json
import re
import tomllib
from pathlib import Path

import pytest
from bs4 import BeautifulSoup

from tools import browser, reader
from tools.preview import MARKDOWN_PAGES, page_names

NOTEBOOKS = [name for name in page_names() if name not in MARKDOWN_PAGES]
# An exercise about cvxpy or a file format names it in its own text or code.
EXEMPT = re.compile(r"cvxpy|\bcp\.|h5py|HDF5|\.mat\b|savemat|loadmat")


@pytest.fixture(scope="module")
def pages(live_site):
    """Each notebook's page, and what the build found about its code cells, by their ids."""
    found = {}
    for name in NOTEBOOKS:
        soup = BeautifulSoup((live_site / f"chapters/{name}.html").read_bytes(), "html.parser")
        data = soup.select_one("#live-cells")
        cells = json.loads(data.string)["cells"] if data else []
        found[name] = soup, {f"cell-{cell['index']}": cell for cell in cells}
        assert list(found[name][1]) == [cell.get("id") for cell in soup.select("div.cell")]
    return found


@pytest.fixture(scope="module")
def address(live_site):
    with reader.published(live_site) as url:
        yield url


@pytest.fixture
def page(chromium, address):
    with reader.tab(chromium, address.removesuffix("/book")) as tab:
        yield tab


def visible(cells):
    return [cell for cell in cells if "hide-input" not in cell["tags"]]


def blocked(cells):
    return [(c["stored"][:60], c["packages"]) for c in visible(cells) if c["packages"]]


@pytest.mark.parametrize("name", [name for name in NOTEBOOKS if "02" <= name[:2] <= "07"])
def test_every_visible_cell_of_chapters_2_to_7_needs_numpy_alone(pages, name):
    cells = pages[name][1].values()
    assert visible(cells) and blocked(cells) == []


def test_85_percent_of_the_visible_cells_need_numpy_alone(pages):
    cells = [cell for _, cells in pages.values() for cell in cells.values()]
    assert len(blocked(cells)) <= 0.15 * len(visible(cells))


@pytest.mark.parametrize("name", [name for name in NOTEBOOKS if "02" <= name[:2] <= "99"])
def test_every_coding_exercise_needs_numpy_alone_unless_it_is_about_a_package(pages, name):
    soup, cells = pages[name]
    sections = [starter.find_parent("section") for starter in soup.select(".tag_starter")]
    assert sections
    for section in sections:
        if not EXEMPT.search(section.text):
            assert blocked(cells[cell["id"]] for cell in section.select("div.cell")) == []


def test_the_download_is_under_25_mb(live_site):
    assert sum(path.stat().st_size for path in (live_site / "_static/live").iterdir()) < 25e6


def test_exercise_7_3_tells_wrong_from_right(page, address, pages):
    mistakes = tomllib.loads((Path(__file__).parent / "mistakes/07_sgpi.toml").read_text("utf-8"))
    mistake = next(m for m in mistakes["mistake"] if m["exercise"] == "7.3")
    browser.load(page, f"{address}/chapters/07_sgpi.html")
    section = reader.exercise(page, "7.3")
    cell = section.locator(".tag_starter")
    starter, right = (
        pages["07_sgpi"][1][section.locator(kind).first.get_attribute("id")]["stored"]
        for kind in (".tag_starter", ".cell.tag_solution")
    )
    wrong = mistake.get("code", right)
    for old, new in mistake.get("replace", []):
        wrong = wrong.replace(old, new)
    check = starter.rpartition("\n")[0]  # without its call on the stub

    assert reader.run(cell) == "Not solved yet."
    assert re.match(f"(?s)Not right yet: .*({mistake['says']})", reader.rerun(cell, check + wrong))
    assert reader.rerun(cell, check + right).startswith("Correct")


@pytest.mark.parametrize("name", NOTEBOOKS)
def test_every_cell_that_offers_run_does_run_and_the_others_say_why_not(page, address, pages, name):
    """A cell gets only the names that it was found to need, so the order here hides no fault."""
    page.route(re.compile("mathjax|fontawesome"), lambda route: route.abort())  # slow, and no part
    page.goto(f"{address}/chapters/{name}.html")
    browser.unfold(page)
    faults = []
    for key, facts in pages[name][1].items():
        cell = page.locator(f"#{key}")
        if facts["packages"]:
            assert cell.locator(".live-run").is_hidden()
            assert cell.locator(".live-lack").inner_text().startswith("Needs ")
            continue
        assert cell.locator(".live-run").is_visible()
        cell.locator(".live-run").dispatch_event("click")  # a real click waits for the scrolling
        text, status = reader.finished(cell), cell.locator("[role=status]").inner_text()
        checked = "solution" in facts["tags"] and re.search(r"(?m)^check_", facts["stored"])
        failed = cell.locator(".live-error, .live-check, .live-stderr").count()
        if failed or not status.startswith("Ran in") or (checked and "Correct" not in text):
            faults.append(f"{key} ({facts['stored'][:50]!r}): {status} {text[-500:]}")
    assert not faults, "\n\n".join(faults)
