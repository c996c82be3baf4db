"""A local web server and the system's Chromium, for previews and the browser tests."""

import functools
import os
import shutil
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path

from playwright.sync_api import Browser, Page, sync_playwright

MATHS_FAULTS = r"""() => {
  const article = document.querySelector("article");
  const faults = [];
  for (const node of article.querySelectorAll("mjx-merror, [mathcolor=red]"))
    faults.push("bad TeX: " + (node.dataset.mjxError || node.textContent));
  for (const node of article.querySelectorAll(".math"))
    if (!node.querySelector("mjx-container")) faults.push("not typeset: " + node.textContent);
  const prose = article.cloneNode(true);
  prose.querySelectorAll("pre, code, script, style, .math").forEach((node) => node.remove());
  for (const match of prose.textContent.matchAll(/.{0,30}(\$|\\[a-zA-Z(\[]|:::).{0,30}/g))
    faults.push("raw markup: " + match[0]);
  return faults;
}"""


def find_chromium() -> str | None:
    """The program that ISAC_CHROMIUM names, or else the first Chromium or Chrome on PATH."""
    chosen = os.environ.get("ISAC_CHROMIUM")
    names = [chosen] if chosen else ["chromium", "chromium-browser", "google-chrome"]
    return next(filter(None, map(shutil.which, names)), None)


@contextmanager
def chromium() -> Iterator[Browser]:
    program = find_chromium()
    if program is None:
        raise FileNotFoundError("no Chromium on PATH: install it, or set ISAC_CHROMIUM to it")
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(
            executable_path=program, args=["--disable-gpu", "--disable-quic"]
        )
        try:
            yield browser
        finally:
            browser.close()


class QuietHandler(SimpleHTTPRequestHandler):
    def log_message(self, format: str, *args: object) -> None:
        pass


@contextmanager
def serve(directory: Path) -> Iterator[str]:
    """Serve a directory on a free port of localhost, and yield its address."""
    handler = functools.partial(QuietHandler, directory=str(directory))
    with ThreadingHTTPServer(("127.0.0.1", 0), handler) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        try:
            yield f"http://127.0.0.1:{server.server_port}"
        finally:
            server.shutdown()


def load(page: Page, url: str) -> None:
    """Open a page of the site and wait until its maths is typeset."""
    page.goto(url, timeout=120_000)
    page.wait_for_function("window.MathJax?.startup?.promise", timeout=120_000)
    page.evaluate("MathJax.startup.promise.then(() => document.fonts.ready).then(() => null)")


def unfold(page: Page) -> None:
    page.evaluate("document.querySelectorAll('article details').forEach((d) => (d.open = true))")


def maths_faults(page: Page) -> list[str]:
    """TeX that failed, was never typeset, or stands raw in the prose."""
    return page.evaluate(MATHS_FAULTS)


def sideways_scroll(page: Page) -> int:
    """How many pixels wider than the window the page is."""
    return page.evaluate(
        "document.documentElement.scrollWidth - document.documentElement.clientWidth"
    )
