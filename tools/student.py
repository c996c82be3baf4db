"""Export the notebooks without their solutions: python -m tools.student DIRECTORY."""

import argparse
import re
import shutil
from pathlib import Path

import nbformat
from nbformat import NotebookNode

CHAPTERS = Path(__file__).resolve().parents[1] / "chapters"
SITE_ONLY = ("api.md", "instructors.md")


def without_solutions(notebook: NotebookNode) -> NotebookNode:
    """Drop the solutions, and leave room for an answer where an exercise has no starter."""
    cells, needs_room = [], False
    for cell in notebook.cells:
        tags = cell.metadata.get("tags", [])
        if "solution" in tags:
            if needs_room:
                cells.append(nbformat.v4.new_markdown_cell("*Your answer:*", id=cell.id))
            needs_room = False
            continue
        if cell.cell_type == "markdown":
            needs_room |= "### Exercise" in cell.source
            for page in SITE_ONLY:
                cell.source = re.sub(rf"\[([^\]]+)\]\({page}[^)]*\)", r"\1", cell.source)
        else:
            needs_room &= "starter" not in tags
            cell.outputs, cell.execution_count = [], None
        cells.append(cell)
    notebook.cells = cells
    return notebook


def export(target: Path, chapters: Path = CHAPTERS) -> None:
    """Copy the chapters and what they link to into `target`, replacing earlier copies."""
    if target.resolve().is_relative_to(chapters.resolve()):
        raise ValueError(f"{target} is in the book's own chapters: export to another directory")
    skipped = shutil.ignore_patterns(".*", "__pycache__", "*.ipynb", *SITE_ONLY)
    shutil.copytree(chapters, target, ignore=skipped, dirs_exist_ok=True)
    for path in chapters.glob("*.ipynb"):
        nbformat.write(without_solutions(nbformat.read(path, as_version=4)), target / path.name)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("directory", type=Path)
    directory = parser.parse_args().directory
    try:
        export(directory)
    except ValueError as error:
        parser.error(str(error))
    print(f"The notebooks for students are in {directory}")
