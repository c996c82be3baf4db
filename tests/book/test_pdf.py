"""The PDF of a small book: a first page, and the example chapter of docs/chapters.md."""

import re
import shutil

import nbformat
import pytest
from pypdf import PdfReader

from tools import pdf, preview

TOC = """
format: jb-book
root: chapters/01_welcome
parts:
  - caption: A part
    chapters: [file: chapters/04_sensing, file: chapters/bibliography, file: chapters/02_arrays]
"""
PAGES = {
    "01_welcome.md": "# 1. Welcome\n\nOn to [the exercises](02_arrays.ipynb#exercises).",
    "04_sensing.md": "# 4. Sensing",
    "bibliography.md": "# Bibliography\n\n## Fang 2025a",
}


@pytest.fixture(scope="module")
def paper(has_chromium, example, tmp_path_factory):
    book = tmp_path_factory.mktemp("book")
    preview.stage([example], book)
    (book / "_toc.yml").write_text(TOC)
    for name, text in PAGES.items():
        (book / "chapters" / name).with_suffix(".ipynb").unlink(missing_ok=True)
        (book / "chapters" / name).write_text(text)
    notebook = nbformat.read(book / "chapters" / example.name, as_version=4)
    for cell in notebook.cells:  # links to the notebook that a page of text stands in for
        cell.source = cell.source.replace("04_sensing.ipynb", "04_sensing.md")
    nbformat.write(notebook, book / "chapters" / example.name)
    assert preview.build(book, live=shutil.which("npm") is not None)
    pdf.write(book / "_build/html", book / "book.pdf", book)
    return PdfReader(book / "book.pdf")


@pytest.fixture(scope="module")
def texts(paper):
    """Each page's text, footer first and without spaces, by the page's label."""
    pages = zip(paper.page_labels, paper.pages, strict=True)
    return {label: "".join(page.extract_text().split()) for label, page in pages}


def test_pages_are_numbered_through_the_book(texts):
    assert list(texts)[:4] == ["i", "ii", "1", "2"]
    for label, text in list(texts.items())[2:]:
        assert re.match(rf"{label}(1\.Welcome|4\.Sensing|Bibliography|2\.Arrays)", text)


def test_contents_and_bookmarks_give_the_page_of_each_heading(paper, texts):
    title, sections = paper.outline[-2:]
    assert [item.title for item in sections] == ["The array gain", "Summary", "Exercises"]
    for item in [title, *sections]:
        label = paper.page_labels[paper.get_destination_page_number(item)]
        heading = item.title.replace(" ", "")
        assert heading + label in texts["ii"]
        assert heading in texts[label].removeprefix(label + title.title.replace(" ", ""))


def test_a_link_to_another_chapter_jumps_to_its_page(paper, texts):
    jumps = [
        link["/Dest"][0] for link in paper.pages[2].annotations if "/Dest" in link.get_object()
    ]
    (number,) = [paper.get_page_number(jump.get_object()) for jump in jumps]
    assert "ExercisesExercise2.1" in texts[paper.page_labels[number]]
    links = [link.get_object() for page in paper.pages for link in page.annotations or []]
    assert not any("127.0.0.1" in str(link.get("/A")) for link in links)


def test_maths_figures_and_solutions_are_printed_but_no_plotting_code(texts):
    text = "".join(texts.values())
    for wanted in ("Thegain(2.1)isatmost", "Figure2.1.", "Figure2.2.", "Antennas:16"):
        assert wanted in text  # numbered by the file, although it comes fourth
    assert "whichis3dB" in text and "deffirst_null_solution" in text
    assert "θ" in text and "\\theta" not in text
    assert "plt.subplots" not in text and "Showcode" not in text


def test_no_button_of_the_live_cells_is_printed(texts):
    assert not re.search("Run|Needs|Fetch|Reset|Download|outdated", "".join(texts.values()))


def test_a_missing_site_is_named(tmp_path):
    with pytest.raises(FileNotFoundError, match="make book"):
        pdf.write(tmp_path, tmp_path / "book.pdf")
