"""The export for students, and the round trip through text."""

import re
import subprocess
import sys

import nbformat
import pytest
from nbclient import NotebookClient

from tools import chapter, student


@pytest.fixture(scope="module")
def exported(tmp_path_factory):
    target = tmp_path_factory.mktemp("student")
    subprocess.run([sys.executable, "-m", "tools.student", target], cwd=chapter.ROOT, check=True)
    return target


def test_export_drops_the_solutions_and_nothing_else(exported):
    dropped = 0
    for path in student.CHAPTERS.glob("*.ipynb"):
        copy = nbformat.read(exported / path.name, as_version=4)
        nbformat.validate(copy)
        sources = {cell.id: cell.source for cell in copy.cells}
        for cell in nbformat.read(path, as_version=4).cells:
            if "solution" in cell.metadata.get("tags", []):
                assert sources.get(cell.id) in (None, "*Your answer:*")
                dropped += 1
            elif not any(page in cell.source for page in student.SITE_ONLY):
                assert sources[cell.id] == cell.source
    assert dropped


def test_no_exported_cell_needs_a_solution(exported):
    ruff = [sys.executable, "-m", "ruff", "check", "--isolated", "--no-cache", "--select", "F821"]
    run = subprocess.run([*ruff, *exported.glob("*.ipynb")], capture_output=True, text=True)
    assert run.returncode == 0, run.stdout


def test_exported_links_and_equation_references_lead_somewhere(exported):
    for path in exported.glob("*.ipynb"):
        cells = nbformat.read(path, as_version=4).cells
        text = "\n".join(cell.source for cell in cells if cell.cell_type == "markdown")
        for target in re.findall(r"\]\((\w+\.(?:ipynb|md))", text):
            assert (exported / target).exists(), f"{path.name} links to {target}"
        for label in re.findall(r"\{eq\}`(.+?)`", text):
            assert f"({label})" in text, f"{path.name} refers to {label}"


def test_an_exported_notebook_runs_and_has_room_for_answers(example, tmp_path):
    student.export(tmp_path, example.parent)
    notebook = NotebookClient(nbformat.read(tmp_path / example.name, as_version=4)).execute()
    printed = [out.get("text") for cell in notebook.cells for out in cell.get("outputs", [])]
    assert "Not solved yet.\n" in printed and "Correct.\n" not in printed
    assert [cell.source for cell in notebook.cells].count("*Your answer:*") == 2


def test_export_refuses_to_overwrite_the_chapters(example):
    with pytest.raises(ValueError, match="another directory"):
        student.export(example.parent, example.parent)


@pytest.mark.parametrize("suffix", [".md", ".py"])
def test_round_trip_through_text_changes_nothing(example, tmp_path, suffix):
    chapter.convert(example, tmp_path / f"text{suffix}")
    chapter.convert(tmp_path / f"text{suffix}", tmp_path / "back.ipynb")
    assert (tmp_path / "back.ipynb").read_bytes() == example.read_bytes()
