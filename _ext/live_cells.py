"""Sphinx extension: let the reader edit and run the cells. See docs/live.md.

It copies Python and the editor into the site, and gives each page its cells' sources with what
`execution.py` saw them do. ISAC_LIVE=0 leaves all that out, and ISAC_LIVE=1 requires it.
"""

import json
import os
import sys
from dataclasses import asdict
from pathlib import Path
from typing import Any

from docutils import nodes
from sphinx.application import Sphinx
from sphinx.errors import SphinxError

sys.path.append(str(Path(__file__).resolve().parents[1]))  # the checkout, which holds live/

#: How a reader knows the packages. Those that Pyodide's distribution has can be fetched.
TITLES = {
    "matplotlib": "Matplotlib",
    "scipy": "SciPy",
    "pandas": "pandas",
    "cvxpy": "cvxpy",
    "clarabel": "Clarabel",
    "scs": "SCS",
    "h5py": "h5py",
    "PIL": "Pillow",
    "tqdm": "tqdm",
    "threadpoolctl": "threadpoolctl",
    "threading": "threads",
    "concurrent": "threads or processes",
    "multiprocessing": "processes",
    "subprocess": "processes",
}


def prepare(app: Sphinx) -> None:
    """Set `env.live_site`, which is None if the cells will not be live."""
    env: Any = app.env
    env.live_site, env.live_cells, env.live_excuse = None, {}, ""
    wanted = os.environ.get("ISAC_LIVE", "")
    if wanted not in ("", "0", "1"):
        raise SphinxError(f"ISAC_LIVE must be 0, 1 or unset, not {wanted!r}")
    if wanted == "0" or app.builder.format != "html":
        return
    from live import runtime

    try:
        site = runtime.assemble(Path(app.outdir, "_static", "live"))
    except runtime.Unavailable as error:
        if wanted == "1":
            raise SphinxError(f"ISAC_LIVE=1 requires live cells, but {error}") from None
        env.live_excuse = f"The cells will not be live: {error}."
        return
    offered = {
        module: name
        for name, package in runtime.pyodide_lock()["packages"].items()
        for module in package["imports"]
        if module in TITLES
    }
    address = app.config.live_packages_url.format(version=site.pop("version"))
    address = address.rstrip("/") + "/" if address else ""
    env.live_site = {**site, "titles": TITLES, "address": address}
    env.live_site["offered"] = offered if address else {}


def mark_cells(app: Sphinx, page: nodes.document) -> None:
    """Give each code cell the id by which the page's script finds it."""
    if app.env.docname in app.env.live_cells:  # type: ignore[attr-defined]
        for node in page.findall(nodes.container):
            if node.get("nb_element") == "cell_code":
                node["ids"].append(f"cell-{node['cell_index']}")


def describe_cells(app: Sphinx, page: str, template: str, context: Any, tree: Any) -> None:
    env: Any = app.env
    if not env.live_cells.get(page):
        return
    from live.graph import Cell, analyse

    facts = {index: Cell(**seen) for index, seen in env.live_cells[page].items()}
    graph = analyse(list(facts.values()))
    cells = []
    for (index, cell), node in zip(facts.items(), graph, strict=True):
        seen = {key: value for key, value in asdict(cell).items() if key not in ("source", "seen")}
        packages = node.packages - ({"PIL"} if "matplotlib" in node.packages else set())
        cells.append(
            {"index": index, "needs": sorted(node.needs), "packages": sorted(packages), **seen}
        )
    notebook = context["pathto"](f"_sources/{page}.ipynb", 1)
    data = json.dumps({**env.live_site, "notebook": notebook, "cells": cells})
    escaped = data.replace("<", "\\u003c")  # a cell may hold the text "</script>"
    context["body"] += f'<script type="application/json" id="live-cells">{escaped}</script>'
    app.add_js_file("live/cells.js", loading_method="defer")
    app.add_css_file("live/cells.css")


def excuse(app: Sphinx, error: Exception | None) -> None:
    """Say it last, where it is seen. It is no warning, which would fail the build."""
    if message := getattr(app.env, "live_excuse", ""):
        print(message, file=sys.stderr)


def setup(app: Sphinx) -> dict[str, bool]:
    app.add_config_value("live_packages_url", "", "html", str)
    app.connect("builder-inited", prepare)
    app.connect("doctree-read", mark_cells)
    app.connect("html-page-context", describe_cells)
    app.connect("build-finished", excuse)
    return {"parallel_read_safe": True}
