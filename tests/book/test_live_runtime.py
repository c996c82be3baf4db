"""The files that the site serves for its live cells, and the library's tests on that Python."""

import importlib
import os
import re
import shutil
import subprocess
import sys
import zipfile
from pathlib import Path

import pytest

from live import runtime
from tools import preview

PYTEST = ["pytest", "_pytest", "py", "pluggy", "iniconfig", "packaging", "pygments"]
# These files are about the checkout or a package that the page lacks, or they are not quick.
LEFT_OUT = ["book", "test_packaging.py", "test_benchmarks.py", "test_reproduction.py"]
LEFT_OUT += ["test_explorers.py", "test_sdr.py"]
# These compare with pickles from a desktop, which hold its 64-bit integers and its NumPy's names.
DESKTOP = "test_released_pickles_load_and_work or test_the_pickled_rows_of_an_earlier_release"


def test_the_library_s_quick_tests_pass_under_pyodide(has_node, tmp_path):
    runtime.install_packages()
    for name in PYTEST:
        file = Path(importlib.import_module(name).__file__)
        if file.name == "__init__.py":
            shutil.copytree(file.parent, tmp_path / name, ignore=shutil.ignore_patterns("*.pyc"))
        else:
            shutil.copy(file, tmp_path)
    script = Path(__file__).parent / "pyodide" / "run.mjs"
    command = ["node", script, runtime.ROOT, runtime.numpy_wheel(), tmp_path]
    command += ["-p", "numpy_alone", "-p", "no:cacheprovider", "-p", "no:faulthandler"]
    command += ["-o", "addopts=", "--capture=sys", "--doctest-modules", "-q", "--tb=short"]
    command += ["-k", f"not ({DESKTOP})"]
    command += ["isaclib", "tests", *(f"--ignore=tests/{name}" for name in LEFT_OUT)]
    run = subprocess.run(command, capture_output=True, text=True)
    assert run.returncode == 0, run.stdout[-8000:] + run.stderr[-2000:]
    assert int(re.search(r"(\d+) passed", run.stdout)[1]) >= 600


def test_a_wheel_with_another_hash_is_refused(has_node, tmp_path, monkeypatch):
    runtime.install_packages()
    real = runtime.numpy_wheel()
    for folder in ("index", "cache"):
        (tmp_path / folder).mkdir()
        (tmp_path / folder / real.name).write_bytes(real.read_bytes() + b"!")
    monkeypatch.setattr(runtime, "WHEELS", tmp_path / "cache")
    monkeypatch.setenv("PIP_NO_INDEX", "1")
    monkeypatch.setenv("PIP_FIND_LINKS", str(tmp_path / "index"))
    with pytest.raises(runtime.Unavailable, match="HASHES"):
        runtime.numpy_wheel()


def test_the_page_gets_every_file_of_the_library(tmp_path):
    runtime.pack_sources(tmp_path / "book.zip")
    with zipfile.ZipFile(tmp_path / "book.zip") as archive:
        for path in (runtime.ROOT / "isaclib").rglob("*.*"):
            if "__pycache__" not in path.parts:
                assert archive.read(path.relative_to(runtime.ROOT).as_posix()) == path.read_bytes()


def test_pyodide_s_distribution_lists_the_packages_that_the_page_offers(has_node):
    runtime.install_packages()
    packages = runtime.pyodide_lock()["packages"]
    waiting, modules = ["matplotlib", "scipy", "pandas", "cvxpy-base", "h5py"], set()
    while waiting:
        package = packages[re.sub("[_.]", "-", waiting.pop().lower())]  # as worker.js finds it
        modules |= set(package["imports"])
        waiting += package["depends"]
    assert {"matplotlib", "PIL", "scipy", "pandas", "cvxpy", "clarabel", "h5py"} <= modules


@pytest.mark.parametrize("required", [False, True])
def test_without_node_the_site_builds_and_says_so_unless_live_cells_are_required(
    tmp_path, required
):
    preview.stage([], tmp_path)
    (tmp_path / "_toc.yml").write_text("format: jb-book\nroot: chapters/01_welcome\n")
    program = Path(sys.executable).with_name("jupyter-book")
    env = {"PATH": str(program.parent), "PYTHONPATH": str(runtime.ROOT)}
    run = subprocess.run(
        [program, "build", tmp_path, "-W", "-n", "--keep-going", "-q"],
        env={**os.environ, **env, "ISAC_LIVE": "1" if required else ""},
        capture_output=True,
        text=True,
    )
    if required:
        assert run.returncode != 0 and "requires live cells, but Node.js" in run.stderr
    else:
        assert run.returncode == 0 and not (tmp_path / "_build/html/_static/live").exists()
        assert run.stderr == "The cells will not be live: Node.js and npm are not installed.\n"
