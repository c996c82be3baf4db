"""Use a page's live cells as a reader does. `python -m tools.reader` times Exercise 7.3."""

import argparse
import re
import statistics
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from playwright.sync_api import Browser, Locator, Page

from tools import browser

PATIENCE = 600_000  # milliseconds: the limit on a cell in the build


@contextmanager
def published(site: Path) -> Iterator[str]:
    """Serve a site from a sub-path, as GitHub Pages does, and yield its address."""
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "book").symlink_to(site.resolve())
        Path(folder, "favicon.ico").touch()  # a browser asks the host for it
        with browser.serve(Path(folder)) as host:
            yield f"{host}/book"


@contextmanager
def tab(chromium: Browser, *hosts: str, **options: Any) -> Iterator[Page]:
    """A new reader's tab. A script error, or a request beyond these addresses, is an error."""
    faults: list[str] = []

    def refuse(route: Any) -> None:
        faults.append(f"outside request: {route.request.url}")
        route.abort()

    with chromium.new_context(**{"viewport": {"width": 1300, "height": 900}, **options}) as context:
        allowed = "|".join(re.escape(f"{host}/") for host in hosts)
        context.route(re.compile(f"^(?!{allowed})http"), refuse)
        context.set_default_timeout(120_000)
        page = context.new_page()
        page.on("pageerror", lambda error: faults.append(f"script error: {error}"))
        yield page
    if faults:
        raise RuntimeError(faults)


def button(cell: Locator, name: str) -> Locator:
    return cell.get_by_role("button", name=name, exact=True)


def finished(cell: Locator) -> str:
    """Wait until no cell is running, and return the output of this cell's run."""
    idle = "!document.querySelector('.live-is-busy')"
    cell.page.wait_for_function(idle, polling=20, timeout=PATIENCE)
    return "".join(cell.locator(".live-output").all_inner_texts()).strip()


def run(cell: Locator) -> str:
    button(cell, "Run").click()
    return finished(cell)


def write(cell: Locator, source: str) -> None:
    """Replace the code in a cell's open editor."""
    cell.get_by_role("textbox").click()
    cell.page.keyboard.press("ControlOrMeta+a")
    cell.page.keyboard.insert_text(source)


def rerun(cell: Locator, source: str) -> str:
    write(cell, source)
    cell.page.keyboard.press("Shift+Enter")
    return finished(cell)


def exercise(page: Page, number: str) -> Locator:
    return page.locator(f"section[id^='exercise-{number.replace('.', '-')}-']")


def measure(site: Path, visits: int) -> None:
    size = sum(path.stat().st_size for path in (site / "_static" / "live").iterdir())
    times: dict[str, list[float]] = {"first result": [], "same cell again": [], "solution": []}
    with published(site) as address, browser.chromium() as chromium:
        for _ in range(visits):
            with tab(chromium, address.removesuffix("/book")) as page:
                browser.load(page, f"{address}/chapters/07_sgpi.html")
                browser.unfold(page)
                cells = exercise(page, "7.3").locator(".cell")
                for name, number in zip(times, (0, 0, 1), strict=True):
                    button(cells.nth(number), "Run").hover()
                    start = time.perf_counter()
                    run(cells.nth(number))
                    times[name].append(time.perf_counter() - start)
    print(f"download: {size / 1e6:.1f} MB")
    for name, seconds in times.items():
        print(f"{name}: {statistics.median(seconds):.1f} s")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("site", type=Path, nargs="?", default=Path("_build/html"))
    site = parser.parse_args().site
    if not (site / "_static" / "live").is_dir():
        parser.error(f"{site} has no live cells: install Node.js, and run `make book`")
    measure(site, visits=3)
