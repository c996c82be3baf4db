"""Print the built site as one PDF: python -m tools.pdf SITE FILE.

Chromium prints each page of the site by itself, with its page numbers running on from the last.
pypdf joins them behind a title and the contents, and turns the links between them into jumps.
"""

import argparse
import html
import io
import json
from dataclasses import dataclass
from pathlib import Path
from urllib.parse import unquote, urlsplit

import yaml
from playwright.sync_api import Page
from pypdf import PdfReader, PdfWriter
from pypdf.generic import Destination, Fit, NameObject

from tools import browser

ROOT = Path(__file__).resolve().parents[1]
STYLE = Path(__file__).with_suffix(".css")
SCALE = 0.78
WIDTH = round(170 / 25.4 * 96 / SCALE)  # of the text on A4, in CSS pixels

# Leaves the article alone in the page, and returns its headings as [level, id, text].
PREPARE = """() => {
  const article = document.querySelector("article");
  document.body.innerHTML = '<main class="bd-main"><div class="bd-content"></div></main>';
  document.querySelector(".bd-content").append(article);
  article.querySelectorAll(".headerlink, .copybtn, .tag_hide-input details, mjx-assistive-mml")
    .forEach((node) => node.remove());
  // Paper cannot scroll, so shrink whatever would.
  for (const box of article.querySelectorAll("div.math mjx-container, .output, :has(> table)"))
    if (box.scrollWidth > box.clientWidth + 1 && box.firstElementChild)
      box.firstElementChild.style.zoom = (0.98 * box.clientWidth) / box.scrollWidth;
  // Chromium records where an element lands only if a link in the same page points to it.
  for (const { id } of article.querySelectorAll("section[id], span[id], dt[id], figure[id]"))
    document.body.append(Object.assign(document.createElement("a"), { href: "#" + id }));
  return [...article.querySelectorAll("section > :is(h1, h2)")].map((heading) =>
    [Number(heading.tagName[1]), heading.parentElement.id, heading.textContent]);
}"""


@dataclass
class Chapter:
    """One page of the site on paper."""

    name: str  # such as chapters/04_sensing
    part: str  # the caption of the part that it opens, if any
    first: int  # the number of its first page
    headings: list[tuple[int, str, str]]
    paper: PdfReader

    def __post_init__(self) -> None:
        page_of = self.paper.get_destination_page_number
        self.places = {  # the page number of each element's id
            unquote(key.lstrip("/")): self.first + page_of(to)
            for key, to in self.paper.named_destinations.items()
        }
        self.places[""] = self.first


def reading_order(toc: Path) -> list[tuple[str, str]]:
    """Each page of the book, with the caption of the part that it opens."""
    book = yaml.safe_load(toc.read_text(encoding="utf-8"))
    return [(book["root"], "")] + [
        (chapter["file"], "" if i else part["caption"])
        for part in book.get("parts", [])
        for i, chapter in enumerate(part["chapters"])
    ]


def printed(tab: Page) -> PdfReader:
    data = tab.pdf(prefer_css_page_size=True, print_background=True, scale=SCALE)
    return PdfReader(io.BytesIO(data))


def print_chapter(tab: Page, address: str, name: str, part: str, first: int) -> Chapter:
    browser.load(tab, f"{address}/{name}.html")
    browser.unfold(tab)
    if faults := browser.maths_faults(tab):
        raise ValueError(f"{name} would print with broken maths: {faults[0]}")
    tab.add_style_tag(path=STYLE)
    headings = tab.evaluate(PREPARE)
    title = json.dumps(headings[0][2], ensure_ascii=False)
    tab.add_style_tag(
        content=f"@page {{ @bottom-left {{ content: {title} }} "
        "@bottom-right { content: counter(page) } }"
        f"@page :first {{ counter-set: page {first} }}"
    )
    return Chapter(name, part, first, headings, printed(tab))


def print_front(tab: Page, address: str, book: dict, chapters: list[Chapter]) -> PdfReader:
    """The title page and the contents."""
    rows = []
    for chapter in chapters:
        rows += [f"<h3>{html.escape(chapter.part)}</h3>"] if chapter.part else []
        rows += [
            f'<a class="level-{level}" href="{address}/{chapter.name}.html#{anchor}">'
            f"{html.escape(text)}<span></span>{chapter.places[anchor]}</a>"
            for level, anchor, text in chapter.headings
        ]
    tab.goto("about:blank")
    tab.set_content(
        f'<body class="front"><header><h1>{html.escape(book["title"])}</h1>'
        f"<p>{html.escape(book['author'])}, {book['copyright']}</p>"
        "<footer>A figure with sliders is printed at its first setting. The book's website has "
        "the sliders, and the code that draws each figure.</footer></header>"
        f"<h2>Contents</h2>{''.join(rows)}"
    )
    tab.add_style_tag(path=STYLE)
    return printed(tab)


def bind(front: PdfReader, chapters: list[Chapter], address: str) -> PdfWriter:
    """Join the pages, with bookmarks, page labels, and links that stay within the file."""
    writer, offset = PdfWriter(), len(front.pages) - 1
    top = Fit.xyz(top=front.pages[0].mediabox.top)  # Chromium's heights ignore margins and scale
    places = {f"/{chapter.name}.html": chapter.places for chapter in chapters}
    papers = [(front, {}), *((chapter.paper, chapter.places) for chapter in chapters)]
    pages = [(writer.add_page(page), own) for paper, own in papers for page in paper.pages]
    for page, own in pages:
        for link in [annotation.get_object() for annotation in page.get("/Annots", [])]:
            url = str(link["/A"].get("/URI")) if "/A" in link else ""
            if "/Dest" in link:
                place = own.get(unquote(link.pop("/Dest").lstrip("/")))
            elif url.startswith(address):
                del link["/A"]
                known = places.get(urlsplit(url).path, {})
                place = known.get(unquote(urlsplit(url).fragment), known.get(""))
            else:
                continue
            if place:
                target = writer.pages[offset + place].indirect_reference
                link[NameObject("/Dest")] = Destination("", target, top).dest_array
    for chapter in chapters:
        parent = None
        for _, anchor, text in chapter.headings:
            index = offset + chapter.places[anchor]
            item = writer.add_outline_item(
                title=text, page_number=index, parent=parent, fit=top, is_open=False
            )
            parent = parent or item
    writer.set_page_label(0, offset, style="/r")
    writer.set_page_label(offset + 1, len(pages) - 1, style="/D", start=1)
    return writer


def write(site: Path, file: Path, source: Path = ROOT) -> int:
    """Print `site`, which was built from `source`, and return the number of pages."""
    order = reading_order(source / "_toc.yml")
    for name, _ in order:
        if not (site / f"{name}.html").is_file():
            raise FileNotFoundError(f"{site} has no {name}.html: run `make book` first")
    if file.suffix != ".pdf" or file.is_dir():
        raise ValueError(f"{file} must be the name of a .pdf file")
    file.parent.mkdir(parents=True, exist_ok=True)
    book = yaml.safe_load((source / "_config.yml").read_text(encoding="utf-8"))
    chapters: list[Chapter] = []
    with browser.serve(site) as address, browser.chromium() as chromium:
        tab = chromium.new_page(viewport={"width": WIDTH, "height": 1200}, device_scale_factor=2)
        tab.emulate_media(media="print", color_scheme="light", reduced_motion="reduce")
        tab.route("**/fontawesome.js*", lambda route: route.abort())  # slow, and only for buttons
        for name, part in order:
            first = 1 + sum(len(chapter.paper.pages) for chapter in chapters)
            chapters.append(print_chapter(tab, address, name, part, first))
        writer = bind(print_front(tab, address, book, chapters), chapters, address)
    writer.add_metadata({"/Title": book["title"], "/Author": book["author"]})
    writer.write(file)
    return len(writer.pages)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("site", type=Path, help="the built site, such as _build/html")
    parser.add_argument("file", type=Path)
    arguments = parser.parse_args()
    try:
        print(f"{arguments.file} has {write(arguments.site, arguments.file)} pages")
    except (FileNotFoundError, ValueError) as error:
        parser.error(str(error))
