"""Sphinx extension: run every notebook in every build, one on each core.

myst-nb runs notebooks one after another, but takes the outputs of any that is in its cache. So the
cache is emptied and filled here, before the pages are read. It never outlives a build, because it
knows only a notebook's own code, and would not see that isaclib or ISAC_FULL has changed.
"""

import json
import os
from multiprocessing.pool import ThreadPool
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import jupyter_client
import nbformat
import zmq
from jupyter_cache import get_cache
from jupyter_cache.base import CacheBundleIn
from jupyter_cache.executors.utils import ExecutionResult, single_nb_execution
from sphinx.application import Sphinx
from sphinx.config import Config
from sphinx.environment import BuildEnvironment
from sphinx.errors import SphinxError
from sphinx.util import logging

logger = logging.getLogger(__name__)


class EncryptedKernel(jupyter_client.AsyncKernelManager):
    """Encrypts the traffic with a kernel where it can. Otherwise each kernel logs a warning."""

    def __init__(self, **options: Any) -> None:
        super().__init__(**options)
        if self.has_trait("transport_encryption") and zmq.has("curve"):
            self.transport_encryption = "auto"


def jobs() -> int:
    """How many notebooks run at once: never more than the cores, since some cells time solvers."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    chosen = os.environ.get("ISAC_JOBS") or str(cores or 1)
    if not chosen.isdecimal() or int(chosen) < 1:
        raise SphinxError(f"ISAC_JOBS must be a whole number of at least 1, not {chosen!r}")
    return int(chosen)


def allow_full_run(app: Sphinx, config: Config) -> None:
    """With ISAC_FULL=1 a cell may take as long as it needs, and draw a progress bar on stderr."""
    if os.environ.get("ISAC_FULL") == "1":
        config.nb_execution_timeout = -1
        config.nb_output_stderr = "remove"


def every_page(app: Sphinx, env: BuildEnvironment, *changes: set[str]) -> set[str]:
    """Read every page again, whether or not its file has changed."""
    return env.found_docs


def execute_watched(
    notebook: Any, cwd: str, timeout: int
) -> tuple[ExecutionResult, dict[int, Any]]:
    """Run a notebook, and return also what live.watch saw of each code cell, by its index."""
    import live

    with TemporaryDirectory() as folder:
        report = Path(folder, "cells.jsonl")
        report.touch()
        checkout = str(Path(live.__file__).parents[1])
        # The checkout leaves the path again, so that a cell can import no more than in JupyterLab.
        code = (
            f"import sys; sys.path.append({checkout!r}); import live.watch; sys.path.pop()\n"
            f"live.watch.in_kernel(get_ipython(), {str(report)!r}); del sys, live"
        )
        notebook.cells.insert(0, nbformat.v4.new_code_cell(code))
        result = single_nb_execution(notebook, cwd, timeout, False)
        del notebook.cells[0]
        seen = [json.loads(line) for line in report.read_text(encoding="utf-8").splitlines()]
    ran = [(n, c) for n, c in enumerate(notebook.cells) if c.get("execution_count") is not None]
    if result.err is None and [cell.source for _, cell in ran] != [s["source"] for s in seen]:
        raise SphinxError("live.watch did not report on every cell that ran")
    return result, {
        index: {**facts, "tags": cell.metadata.get("tags", [])}
        for (index, cell), facts in zip(ran, seen, strict=False)
    }


def run_notebooks(app: Sphinx, env: BuildEnvironment, pages: list[str]) -> None:
    """Fill myst-nb's cache with fresh outputs. The first cell that fails ends the build."""
    cache = get_cache(env.mystnb_config.execution_cache_path)  # type: ignore[attr-defined]
    cache.clear_cache()
    paths = [Path(env.doc2path(page)) for page in pages]
    notebooks = {p: nbformat.read(p, as_version=4) for p in paths if p.suffix == ".ipynb"}
    waiting = [
        path
        for path, notebook in notebooks.items()
        if notebook.metadata.get("mystnb", {}).get("execution_mode") != "off"
    ]
    waiting.sort(key=lambda path: -path.stat().st_size)  # so that the cores finish together

    def run(path: Path) -> tuple[Path, ExecutionResult]:
        timeout = app.config.nb_execution_timeout
        if not getattr(env, "live_site", None):  # live_cells.py sets it
            return path, single_nb_execution(notebooks[path], str(path.parent), timeout, False)
        result, cells = execute_watched(notebooks[path], str(path.parent), timeout)
        env.live_cells[env.path2doc(path)] = cells  # type: ignore[attr-defined]
        return path, result

    with ThreadPool(jobs()) as pool:  # threads suffice: each kernel is a process of its own
        for path, result in pool.imap_unordered(run, waiting):
            if result.err is not None:
                raise SphinxError(f"{path} failed:\n{result.err}")
            logger.info("ran %s in %.0f s", path.name, result.time)
            bundle = CacheBundleIn(result.nb, str(path), data={"execution_seconds": result.time})
            cache.cache_notebook_bundle(bundle, check_validity=False, overwrite=True)


def setup(app: Sphinx) -> dict[str, bool]:
    os.environ["ISAC_STATIC"] = "1"  # the kernels inherit it, and explorers then store frames
    for name in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"):
        os.environ.setdefault(name, "1")  # a kernel keeps to its own core
    jupyter_client.AsyncKernelManager = EncryptedKernel  # type: ignore[misc]  # no setting for it
    app.connect("config-inited", allow_full_run)
    app.connect("env-get-outdated", every_page)
    app.connect("env-before-read-docs", run_notebooks)
    return {"parallel_read_safe": True}
