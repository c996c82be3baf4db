"""tools.chapter never overwrites one file with another that has nothing to do with it."""

import subprocess
import sys

import nbformat
import pytest

from tools.chapter import ROOT, convert

DRAFT = "# 2. Arrays\n\n```{code-cell} ipython3\nx = 1\n```\n"


@pytest.fixture
def folder(tmp_path):
    for name in ("02", "03"):
        cells = [nbformat.v4.new_markdown_cell(f"# Chapter {name}")]
        nbformat.write(nbformat.v4.new_notebook(cells=cells), tmp_path / f"{name}.ipynb")
    texts = {"02.md": DRAFT, "03.md": DRAFT + "More.\n", "page.md": "# Notation\n", "empty.md": ""}
    for name, text in (texts | {"program.py": "x = 1\n", "_toc.yml": "root: a\n"}).items():
        (tmp_path / name).write_text(text)
    return tmp_path


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


@pytest.mark.parametrize(
    ("source", "target", "cause"),
    [
        ("02.ipynb", "03.ipynb", "would become a copy"),
        ("02.md", "03.md", "convert a notebook"),
        ("02.md", "program.py", "convert a notebook"),
        ("page.md", "page.md", "convert a notebook"),
        ("02.ipynb", "_toc.yml", "convert a notebook"),
        ("02.ipynb", "page.md", "page.md is not a chapter"),
        ("02.ipynb", "program.py", "program.py is not a chapter"),
        ("page.md", "02.ipynb", "page.md is not a chapter"),
        ("empty.md", "02.ipynb", "is empty"),
        ("missing.md", "02.ipynb", "no file"),
    ],
)
def test_nothing_else_is_overwritten(folder, source, target, cause):
    before = contents(folder)
    with pytest.raises(ValueError, match=cause):
        convert(folder / source, folder / target)
    assert contents(folder) == before


def test_the_command_refuses_two_notebooks(folder):
    before = contents(folder)
    command = [sys.executable, "-m", "tools.chapter", *sorted(folder.glob("0[23]*.ipynb"))]
    run = subprocess.run(command, cwd=ROOT, capture_output=True, text=True)
    assert run.returncode == 2 and "one notebook at a time" in run.stderr
    assert contents(folder) == before


@pytest.mark.parametrize("text", ["03.md", "new.md", "new.py", "empty.md"])
def test_a_chapter_goes_back_and_forth_over_its_own_files(folder, text):
    for _ in range(2):
        convert(folder / "03.ipynb", folder / text)
        convert(folder / text, folder / "03.ipynb")
    convert(folder / "03.ipynb", folder / "03.ipynb")
    assert [cell.source for cell in nbformat.read(folder / "03.ipynb", 4).cells] == ["# Chapter 03"]
