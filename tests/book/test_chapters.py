"""The notebooks have the structure that docs/chapters.md describes."""

import ast
import re

import nbformat
import pytest

from tools.chapter import ROOT, tidy
from tools.preview import MARKDOWN_PAGES, page_names

NOTEBOOKS = [name for name in page_names() if name not in MARKDOWN_PAGES]
TEACHING = [name for name in NOTEBOOKS if name[0].isdigit() and name[:2] != "01"]
EXERCISE = re.compile(r"### Exercise (\d+)\.(\d+) \((derive|code|predict, then try)\): \S.*")


def read(name):
    return nbformat.reads((ROOT / "chapters" / f"{name}.ipynb").read_bytes(), as_version=4)


def tags(cell):
    return cell.metadata.get("tags", [])


def calls(cell, *names):
    """The calls in a cell of functions with these names, such as plots.show."""
    nodes = ast.walk(ast.parse(cell.source)) if cell.cell_type == "code" else []
    return [n for n in nodes if isinstance(n, ast.Call) and ast.unparse(n.func) in names]


def exercises(name):
    """For each exercise, its parsed heading and the cells up to the next exercise."""
    found = []
    for cell in read(name).cells:
        if found:
            found[-1][1].append(cell)
        for line in re.findall(r"(?m)^#+ Exercise .*", cell.source):
            assert EXERCISE.fullmatch(line), f"malformed heading: {line}"
            found.append((EXERCISE.fullmatch(line), []))
    return found


def test_the_table_of_contents_lists_every_page():
    files = [p for p in (ROOT / "chapters").iterdir() if p.suffix in (".ipynb", ".md")]
    assert sorted(path.stem for path in files) == sorted(page_names())


def test_the_numbers_follow_the_order_of_reading():
    numbers = [int(name[:2]) for name in page_names() if name[0].isdigit()]
    assert numbers == list(range(1, len(numbers) + 1))


def test_the_book_has_at_most_72000_words():
    """A word is whatever stands between spaces in the prose, maths included."""
    texts = [(ROOT / "chapters" / f"{name}.md").read_text("utf-8") for name in MARKDOWN_PAGES]
    for name in NOTEBOOKS:
        texts += [cell.source for cell in read(name).cells if cell.cell_type == "markdown"]
    assert sum(len(text.split()) for text in texts) <= 72_000


@pytest.mark.parametrize("name", NOTEBOOKS)
def test_notebook_is_saved_without_outputs_and_folds_by_its_tags(name):
    notebook = read(name)
    nbformat.validate(notebook)
    assert not any(cell.get("outputs") or cell.get("execution_count") for cell in notebook.cells)
    assert notebook == tidy(read(name)), f"run: python -m tools.chapter chapters/{name}.ipynb"


@pytest.mark.parametrize("name", NOTEBOOKS)
def test_title_has_the_number_of_the_file(name):
    title = re.match(r"# (?:(\d+)\. )?\w", read(name).cells[0].source)
    assert title
    assert title[1] == (str(int(name[:2])) if name[0].isdigit() else None)


@pytest.mark.parametrize("name", NOTEBOOKS)
def test_equation_references_stay_in_their_notebook(name):
    text = "\n".join(cell.source for cell in read(name).cells if cell.cell_type == "markdown")
    assert set(re.findall(r"\{eq\}`(.+?)`", text)) <= set(re.findall(r"\$\$ *\((.+?)\)", text))


@pytest.mark.parametrize("name", NOTEBOOKS)
def test_figures_have_captions_and_alt_text(name):
    for cell in read(name).cells:
        assert not calls(cell, "plt.show", "fig.show"), "use plots.show"
        for call in calls(cell, "plots.show", "explore"):
            assert {"caption", "alt"} <= {keyword.arg for keyword in call.keywords}


@pytest.mark.parametrize("name", [*TEACHING, "playground"])
def test_chapter_has_an_explorer(name):
    assert any(calls(cell, "explore") for cell in read(name).cells if "solution" not in tags(cell))


@pytest.mark.parametrize("name", TEACHING)
def test_chapter_has_numbered_exercises_of_each_kind(name):
    headings = [heading for heading, _ in exercises(name)]
    assert {heading[3] for heading in headings} == {"derive", "code", "predict, then try"}
    numbers = [(int(heading[1]), int(heading[2])) for heading in headings]
    assert numbers == [(int(name[:2]), n + 1) for n in range(len(headings))]


@pytest.mark.parametrize("name", TEACHING)
def test_exercises_have_solutions_and_checks(name):
    for heading, cells in exercises(name):
        solutions = [cell for cell in cells if "solution" in tags(cell)]
        assert solutions, f"no solution: {heading[0]}"
        if heading[3] == "code":
            starter = "\n".join(cell.source for cell in cells if "starter" in tags(cell))
            checks = re.findall(r"def (check_\w+)", starter)
            assert any(calls(cell, *checks) for cell in solutions), f"no check: {heading[0]}"


@pytest.mark.parametrize("name", NOTEBOOKS)
def test_solutions_are_folded_and_tagged(name):
    for cell in read(name).cells:
        if "solution" not in tags(cell):
            assert not re.search(r"(?m)\{dropdown\} Solution|^# Solution", cell.source)
        elif cell.cell_type == "code":
            assert cell.source.startswith("# Solution")
        else:
            assert re.fullmatch(r"(?s)(:{3,})\{dropdown\} .*\n\1", cell.source.strip())


def test_the_book_has_36_exercises():
    assert sum(len(exercises(name)) for name in TEACHING) >= 36
