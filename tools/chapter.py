"""Convert a chapter to editable text and back: python -m tools.chapter SOURCE [TARGET].

The suffix picks the format: .md is MyST Markdown, .py is the percent format, .ipynb is a notebook.
Without TARGET a notebook is tidied in place. Nothing but a chapter's other form is overwritten, so
a pattern that the shell expands to two files does no harm.
"""

import argparse
import re
import subprocess
import sys
from pathlib import Path

import jupytext
import nbformat
from nbformat import NotebookNode

ROOT = Path(__file__).resolve().parents[1]
KERNEL = {"display_name": "Python 3", "language": "python", "name": "python3"}
# What tells a chapter as text from a page or a program: its header, or the start of a code cell.
DRAFT = r"\A\Z|^(# )? *kernelspec:|^```+\{code-cell\}|^# %%"


def tidy(notebook: NotebookNode) -> NotebookNode:
    """Drop outputs, and derive from each cell's tags how the site and JupyterLab fold it."""
    notebook.metadata = nbformat.from_dict(
        {"kernelspec": KERNEL, "language_info": {"name": "python", "pygments_lexer": "ipython3"}}
    )
    notebook.nbformat_minor = 5
    for number, cell in enumerate(notebook.cells):
        tags = list(cell.metadata.get("tags", []))
        metadata: dict[str, object] = {}
        if cell.cell_type == "code":
            cell.outputs, cell.execution_count = [], None
            if "solution" in tags:
                tags += [] if "hide-cell" in tags else ["hide-cell"]
                metadata["jupyter"] = {"source_hidden": True, "outputs_hidden": True}
                metadata["mystnb"] = prompts("solution code")
            elif "hide-input" in tags:
                metadata["jupyter"] = {"source_hidden": True}
                metadata["mystnb"] = prompts("code")
        cell.metadata = nbformat.from_dict({**metadata, "tags": tags} if tags else {})
        cell.id = f"cell-{number}"
    return notebook


def prompts(what: str) -> dict[str, str]:
    return {"code_prompt_show": f"Show {what}", "code_prompt_hide": f"Hide {what}"}


def require_safe(source: Path, target: Path) -> None:
    """Refuse a pair of files where writing the target would destroy something else."""
    suffixes = sorted([source.suffix, target.suffix])
    if not source.is_file():
        raise ValueError(f"there is no file {source}")
    if suffixes == [".ipynb", ".ipynb"] and target.exists() and not source.samefile(target):
        raise ValueError(f"{target} would become a copy of {source}: tidy one notebook at a time")
    if suffixes[0] != ".ipynb" or suffixes[1] not in (".ipynb", ".md", ".py"):
        raise ValueError("convert a notebook (.ipynb) to text (.md or .py), or text to a notebook")
    for text in (source, target):
        if text.suffix != ".ipynb" and text.exists() and target.exists():
            if not re.search(DRAFT, text.read_text("utf-8"), re.MULTILINE):
                raise ValueError(
                    f"{text} is not a chapter: it has neither a header nor a code cell"
                )


def convert(source: Path, target: Path) -> None:
    require_safe(source, target)
    notebook = tidy(jupytext.read(source, fmt="md:myst" if source.suffix == ".md" else None))
    if not any(cell.source.strip() for cell in notebook.cells):
        raise ValueError(f"{source} is empty")
    target.parent.mkdir(parents=True, exist_ok=True)
    if target.suffix == ".ipynb":
        nbformat.write(notebook, target)
        ruff = [sys.executable, "-m", "ruff", "format", "-q", "--config", ROOT / "pyproject.toml"]
        subprocess.run([*ruff, target], check=True)
        return
    for cell in notebook.cells:  # tidy() derives the rest again
        cell.metadata = {"tags": cell.metadata.tags} if "tags" in cell.metadata else {}
    jupytext.write(notebook, target, fmt="md:myst" if target.suffix == ".md" else "py:percent")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("source", type=Path)
    parser.add_argument("target", type=Path, nargs="?")
    arguments = parser.parse_args()
    try:
        convert(arguments.source, arguments.target or arguments.source)
    except ValueError as error:
        parser.error(str(error))
