"""The book's configuration, on a book of one small page."""

import nbformat
import pytest
from bs4 import BeautifulSoup

from tools import preview
from tools.chapter import ROOT, tidy

DOCUMENTED = '''
class Result:
    """A result.

    Parameters
    ----------
    H : array_like, shape (..., Nt, K)
        Channels.

    Attributes
    ----------
    W : ndarray of complex
        Beams.
    """

    @property
    def names(self):
        """Names of the rows: azimuths first."""

    def rates(self):
        """Rates.

        Returns
        -------
        ndarray, shape (..., K)
            In nats.
        """
'''


@pytest.fixture
def book(tmp_path, monkeypatch):
    monkeypatch.delenv("ISAC_FULL", raising=False)
    preview.stage([], tmp_path)
    (tmp_path / "_toc.yml").write_text("format: jb-book\nroot: chapters/01_welcome\n")
    return tmp_path


def write(book, code, name="01_welcome"):
    cells = [nbformat.v4.new_markdown_cell("# Title"), nbformat.v4.new_code_cell(code)]
    nbformat.write(tidy(nbformat.v4.new_notebook(cells=cells)), book / f"chapters/{name}.ipynb")


def configure(book, old, new):
    text = (ROOT / "_config.yml").read_text()
    assert old in text
    (book / "_config.yml").write_text(text.replace(old, new))


def built(book):
    assert preview.build(book)
    return (book / "_build/html/chapters/01_welcome.html").read_text(encoding="utf-8")


def test_a_second_build_sees_a_changed_module(book):
    write(book, "import library\nprint(library.ANSWER)")
    (book / "chapters/library.py").write_text("ANSWER = 'stale-answer'")
    assert "stale-answer" in built(book)
    (book / "chapters/library.py").write_text("ANSWER = 'the-fresh-answer'")
    assert "the-fresh-answer" in built(book)


@pytest.mark.parametrize("code", ["1 / 0", "import warnings\nwarnings.warn('odd')"])
def test_an_error_or_a_warning_in_a_cell_fails_the_build(book, code):
    write(book, code)
    assert not preview.build(book)


def test_the_full_run_has_no_time_limit_and_may_show_progress(book, monkeypatch):
    write(book, "import time, tqdm\nfor _ in tqdm.trange(3):\n    time.sleep(1)\nprint(111 * 1111)")
    configure(book, "timeout: 600", "timeout: 1")
    assert not preview.build(book)
    monkeypatch.setenv("ISAC_FULL", "1")
    assert "123321" in built(book)


def test_notebooks_run_side_by_side(book, monkeypatch):
    """Each of two notebooks can finish only once the other has started."""
    monkeypatch.setenv("ISAC_JOBS", "2")
    code = (
        "import os, time\nopen('{}', 'w').close()\nwhile not os.path.exists('{}'): time.sleep(0.1)"
    )
    write(book, code.format("first", "second"))
    write(book, code.format("second", "first"), "02_arrays")
    with (book / "_toc.yml").open("a") as toc:
        toc.write("chapters: [file: chapters/02_arrays]")
    configure(book, "timeout: 600", "timeout: 120")
    assert preview.build(book)


def test_numpydoc_types_are_text_and_not_references(book):
    (book / "_ext/documented.py").write_text(DOCUMENTED)
    (book / "chapters/01_welcome.ipynb").unlink()
    directive = "```{eval-rst}\n.. autoclass:: documented.Result\n   :members:\n```"
    (book / "chapters/01_welcome.md").write_text(f"# Title\n\n{directive}\n")
    page = BeautifulSoup(built(book), "html.parser")
    fields = [field.text.strip(":") for field in page.select(".field-list > dt")]
    assert fields == ["Parameters", "Attributes", "Returns"]
    assert "array_like, shape (…, Nt, K)" in page.text
    assert page.select_one(".property dd").text.strip() == "Names of the rows: azimuths first."


def test_launch_buttons_follow_from_the_repository_setting(book):
    write(book, "pass")
    setting = next(line for line in (book / "_config.yml").open() if line.startswith("  url:"))
    configure(book, setting, '  url: ""\n')
    assert "mybinder.org" not in built(book)
    configure(book, setting, "  url: https://github.com/OWNER/NAME\n")
    page = built(book)
    assert "mybinder.org/v2/gh/OWNER/NAME/main?urlpath=lab/tree/chapters/01_welcome.ipynb" in page
    assert 'href="https://github.com/OWNER/NAME"' in page
