"""Build single pages with the book's configuration, check them and take screenshots.

    python -m tools.preview chapters/04_sensing.ipynb /tmp/sensing

Every other page is replaced by its headings, so it may be missing or broken.
"""

import argparse
import json
import os
import re
import shutil
import subprocess
import sys
import time
from pathlib import Path

import nbformat

from tools import browser
from tools.chapter import ROOT, tidy

SLICE = 1400  # pixels of page in one screenshot
MARKDOWN_PAGES = {"api", "instructors", "bibliography"}


def page_names() -> list[str]:
    """The pages of the book in reading order, such as 04_sensing."""
    return re.findall(r"(?:root|file): chapters/(\w+)", (ROOT / "_toc.yml").read_text())


def outline(path: Path) -> str:
    """The headings of a page, which is all that links to it need."""
    try:
        text = path.read_text(encoding="utf-8")
        if path.suffix == ".ipynb":
            cells = [c for c in json.loads(text)["cells"] if c["cell_type"] == "markdown"]
            text = "\n".join("".join(cell["source"]) for cell in cells)
    except (OSError, ValueError):
        text = ""
    text = re.sub(r"(?ms)^```.*?^```", "", text)
    title = re.search(r"(?m)^# .+", text)
    sections = ["## " + heading for heading in re.findall(r"(?m)^#{2,3} (.+)", text)]
    return "\n\n".join([title[0] if title else f"# {path.stem}", *sections]) + "\n"


def stage(pages: list[Path], book: Path) -> None:
    """Lay out a copy of the book in which only ``pages`` have their content."""
    (book / "chapters").mkdir(parents=True)
    for name in ("_config.yml", "_toc.yml"):
        shutil.copy(ROOT / name, book)
    for name in ("_static", "_ext"):
        shutil.copytree(ROOT / name, book / name)
    for asset in (ROOT / "chapters").iterdir():
        if asset.suffix not in (".ipynb", ".md") and not asset.name.startswith("."):
            copy = shutil.copytree if asset.is_dir() else shutil.copy
            copy(asset, book / "chapters" / asset.name)
    chosen = {page.stem: page for page in pages}
    for name in page_names():
        file = Path("chapters", name + (".md" if name in MARKDOWN_PAGES else ".ipynb"))
        if name in chosen:
            shutil.copy(chosen[name], book / file)
        elif file.suffix == ".md":
            (book / file).write_text(outline(ROOT / file), encoding="utf-8")
        else:
            cell = nbformat.v4.new_markdown_cell(outline(ROOT / file))
            stub = tidy(nbformat.v4.new_notebook(cells=[cell]))
            stub.metadata["mystnb"] = {"execution_mode": "off"}
            nbformat.write(stub, book / file)


def build(book: Path, live: bool = False) -> bool:
    """Build a staged book as `make book` does, print its warnings, and say whether it passed."""
    program = Path(sys.executable).with_name("jupyter-book")
    path = os.pathsep.join([str(program.parent), os.environ["PATH"]])
    checkout = {"PYTHONPATH": str(ROOT)}  # for live/, which a staged book has no copy of
    run = subprocess.run(
        [program, "build", book, "-W", "-n", "--keep-going", "-q"],
        env={**os.environ, "PATH": path, "ISAC_LIVE": str(int(live)), **(checkout if live else {})},
        capture_output=True,
        text=True,
    )
    log = re.sub(r"\x1b\[[\d;]*m", "", run.stderr)
    print(log.strip()[:12_000])
    return run.returncode == 0


def inspect(site: Path, name: str, shots: Path, themes: list[str]) -> list[str]:
    """Take screenshots of one built page, with everything unfolded but the plotting code."""
    faults = []
    size = (site / "chapters" / f"{name}.html").stat().st_size / 1e6
    print(f"{name}: {size:.2f} MB")
    if size > 3:
        faults.append("the page is over 3 MB")
    with browser.serve(site) as address, browser.chromium() as chromium:
        for theme in themes:
            page = chromium.new_page(viewport={"width": 1300, "height": SLICE}, color_scheme=theme)
            browser.load(page, f"{address}/chapters/{name}.html")
            faults += browser.maths_faults(page)
            faults += [f"script error: {error}" for error in page.page_errors()]
            browser.unfold(page)
            page.evaluate(
                "document.querySelectorAll('.tag_hide-input details').forEach(d => d.open = false)"
            )
            box = page.locator("article").first.bounding_box()
            for number, top in enumerate(range(0, int(box["height"]), SLICE), 1):
                height = min(SLICE + 40, box["height"] - top)
                clip = {**box, "y": box["y"] + top, "height": height}
                file = shots / f"{name}-{theme}-{number:02}.png"
                page.screenshot(path=file, clip=clip, full_page=True, timeout=120_000)
            print(f"{number} screenshots: {shots}/{name}-{theme}-NN.png")
            page.set_viewport_size({"width": 400, "height": 800})
            page.wait_for_timeout(500)
            if browser.sideways_scroll(page) > 0:
                faults.append("the page scrolls sideways at 400 px: display long inline formulas")
    return list(dict.fromkeys(faults))


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("pages", type=Path, nargs="+", help="files named as in _toc.yml")
    parser.add_argument("output", type=Path, help="a directory outside the checkout")
    parser.add_argument("--dark", action="store_true", help="also take dark screenshots")
    parser.add_argument("--no-browser", action="store_true", help="only build")
    parser.add_argument("--live", action="store_true", help="build the cells' Run buttons too")
    arguments = parser.parse_args()
    for page in arguments.pages:
        if not page.is_file() or page.stem not in page_names():
            parser.error(f"{page} must exist and be named like a page in _toc.yml")
    work = arguments.output.resolve()
    if work.is_relative_to(ROOT) or work.is_file():
        parser.error("the last argument must be a directory outside the checkout")
    book, shots = work / "preview-book", work / "preview-shots"
    for directory in (book, shots):
        shutil.rmtree(directory, ignore_errors=True)
    stage(arguments.pages, book)

    before, start = os.times(), time.perf_counter()
    passed = build(book, arguments.live)
    cpu = sum(os.times()[2:4]) - sum(before[2:4])
    print(f"built in {time.perf_counter() - start:.0f} s ({cpu:.0f} s of CPU time)")
    site = book / "_build" / "html"
    themes = ["light", "dark"] if arguments.dark else ["light"]
    for page in [] if arguments.no_browser else arguments.pages:
        if (site / "chapters" / f"{page.stem}.html").exists():
            for fault in inspect(site, page.stem, shots, themes):
                print(f"FAULT in {page.stem}: {fault}")
                passed = False
    print(f"passed: {site}" if passed else "FAILED")
    return 0 if passed else 1


if __name__ == "__main__":
    sys.exit(main())
