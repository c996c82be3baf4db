"""Each coding exercise's check rejects the mistakes that students make, and names their cause.

The wrong answers are in mistakes/<chapter>.toml, out of the pages. docs/chapters.md has the format.
"""

import re
import tomllib
from functools import lru_cache
from pathlib import Path

import nbformat
import pytest

from tools.chapter import ROOT

HEADING = re.compile(r"(?m)^### Exercise (\d+\.\d+) \((.+?)\)")
CHAPTERS = sorted(path.stem for path in (ROOT / "chapters").glob("[0-9]*.ipynb"))[1:]


def mistakes(chapter):
    path = Path(__file__).parent / "mistakes" / f"{chapter}.toml"
    return tomllib.loads(path.read_text(encoding="utf-8"))["mistake"] if path.exists() else []


def cells(chapter):
    """Each visible code cell, with its tags and the coding exercise that it is in, if any."""
    exercise = None
    for cell in nbformat.read(ROOT / "chapters" / f"{chapter}.ipynb", as_version=4).cells:
        tags = cell.metadata.get("tags", [])
        if cell.cell_type == "markdown":
            for number, kind in HEADING.findall(cell.source):
                exercise = number if kind == "code" else None
        elif "hide-input" not in tags:
            yield cell.source, tags, exercise


@lru_cache(maxsize=1)
def exercises(chapter):
    """For each coding exercise, its stored solution and the names that a student has there."""
    names, found = {"__name__": "__main__"}, {}
    for source, tags, exercise in cells(chapter):
        if "solution" not in tags:
            exec(source, names)
        elif exercise and "check_" in source:
            found.setdefault(exercise, (source, dict(names)))
    return found


@pytest.mark.parametrize("chapter", CHAPTERS)
def test_every_coding_exercise_has_at_least_two_wrong_answers(chapter):
    listed = [mistake["exercise"] for mistake in mistakes(chapter)]
    coding = {exercise for _, _, exercise in cells(chapter) if exercise}
    assert {exercise for exercise in listed if listed.count(exercise) >= 2} == coding


@pytest.mark.parametrize(
    ("chapter", "mistake"),
    [
        pytest.param(chapter, mistake, id=f"{chapter}: {mistake['exercise']}, {mistake['what']}")
        for chapter in CHAPTERS
        for mistake in mistakes(chapter)
    ],
)
def test_the_check_rejects_a_mistake_and_names_it(chapter, mistake, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    source, names = exercises(chapter)[mistake["exercise"]]
    for right, wrong in mistake.get("replace", []):
        assert right in source, f"the solution no longer contains {right!r}"
        source = source.replace(right, wrong)
    with pytest.raises(AssertionError, match=mistake["says"]):
        exec(mistake.get("code", source), dict(names))
