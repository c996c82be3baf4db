"""Fixtures for the tests of the book."""

import os
import re
import shutil
from pathlib import Path

import pytest

from tools import browser, chapter


def unavailable(reason):
    if os.environ.get("ISAC_REQUIRE_BROWSER") == "1":
        pytest.fail(reason)
    pytest.skip(reason)


@pytest.fixture(scope="session")
def has_chromium():
    if browser.find_chromium() is None:
        unavailable("no Chromium on PATH: install it, or set ISAC_CHROMIUM to it")


@pytest.fixture(scope="session")
def has_node():
    if shutil.which("npm") is None:
        unavailable("no Node.js and npm on PATH: the live cells need them")


# Not for the whole session: Playwright holds an event loop, and nbval needs to start its own.
@pytest.fixture(scope="module")
def chromium(has_chromium):
    with browser.chromium() as instance:
        yield instance


@pytest.fixture(scope="session")
def site():
    directory = Path(os.environ.get("ISAC_SITE", chapter.ROOT / "_build" / "html")).resolve()
    if not (directory / "index.html").exists():
        unavailable(f"no site in {directory}: run `make book`")
    return directory


@pytest.fixture(scope="session")
def live_site(site):
    if 'id="live-cells"' not in (site / "chapters/07_sgpi.html").read_text(encoding="utf-8"):
        unavailable(f"the site in {site} has no live cells: install Node.js, and run `make book`")
    return site


@pytest.fixture(scope="session")
def example(tmp_path_factory):
    """The example chapter of docs/chapters.md, as a notebook."""
    guide = (chapter.ROOT / "docs" / "chapters.md").read_text(encoding="utf-8")
    text = tmp_path_factory.mktemp("text") / "example.md"
    text.write_text(re.search(r"(?s)````markdown\n(.*)````", guide)[1], encoding="utf-8")
    notebook = tmp_path_factory.mktemp("example") / "02_arrays.ipynb"
    chapter.convert(text, notebook)
    return notebook
