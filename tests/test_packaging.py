"""A wheel works outside the checkout with NumPy and SciPy, and each make target with its extra."""

import ast
import json
import os
import re
import shutil
import subprocess
import sys
import tomllib
import zipfile
from importlib import metadata
from pathlib import Path

import pytest
from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

ROOT = Path(__file__).resolve().parents[1]
PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]
SETTING = "import isaclib as isac; s = isac.Scenario.paper(); H = isac.rayleigh(16, 2, rng=0); "


@pytest.fixture(scope="module")
def installed(tmp_path_factory):
    """A directory with the unpacked wheel and links to NumPy and SciPy."""
    source, target = tmp_path_factory.mktemp("source"), tmp_path_factory.mktemp("installed")
    shutil.copytree(ROOT / "isaclib", source / "isaclib")
    for file in [ROOT / "pyproject.toml", ROOT / "LICENSE", *ROOT.glob("README.md")]:
        shutil.copy(file, source)
    subprocess.run([sys.executable, "-m", "build", "--wheel", source], check=True)
    with zipfile.ZipFile(next(source.glob("dist/*.whl"))) as wheel:
        wheel.extractall(target)
    for package in map(metadata.distribution, ("numpy", "scipy")):
        for top in {file.parts[0] for file in package.files} - {".."}:
            (target / top).symlink_to(package.locate_file(top))
    return target


def run_bare(installed, code):
    """Run Python with no site-packages, so that it finds only what is in `installed`."""
    env = {**os.environ, "PYTHONPATH": str(installed)}
    command = [sys.executable, "-S", "-c", code]
    return subprocess.run(command, cwd=installed, env=env, capture_output=True, text=True)


def test_the_wheel_holds_every_file_of_the_package(installed):
    def files(root):
        paths = (root / "isaclib").rglob("*.*")
        return {path.relative_to(root) for path in paths if "__pycache__" not in path.parts}

    assert files(installed) == files(ROOT)
    assert (installed / "isaclib" / "py.typed").exists()


def test_the_wheel_requires_only_numpy_and_scipy(installed):
    requires = metadata.Distribution.at(next(installed.glob("isaclib-*.dist-info"))).requires
    assert {Requirement(r).name for r in requires if "extra ==" not in r} == {"numpy", "scipy"}


def test_the_wheel_solves_a_problem(installed):
    run = run_bare(installed, SETTING + "print(isac.solve(s, H).converged, isac.__file__)")
    assert run.stdout == f"True {installed / 'isaclib' / '__init__.py'}\n", run.stderr


def test_limits_need_no_extra(installed):
    run = run_bare(installed, SETTING + "print(isac.minimize_crb(s, H, min_sinr=1.0).feasible)")
    assert run.stdout == "True\n", run.stderr


@pytest.mark.parametrize(
    ("code", "extra"),
    [
        ("isac.solve(s, H, method='sdr')", "convex"),
        ("isac.minimize_crb(s, H, min_sinr=1.0, method='sdr')", "convex"),
        ("isac.sweep(s, {'delta': [0.1]}, draws=2, progress=True)", "sweep"),
        ("from isaclib import explorers, plots; plots.use_style()", "plots"),
    ],
)
def test_a_missing_extra_is_named(installed, code, extra):
    message = run_bare(installed, SETTING + code).stderr.splitlines()[-1]
    assert message.startswith("ImportError") and f"[{extra}]" in message


def test_import_loads_numpy_alone():
    code = (
        "import sys, numpy; old = set(sys.modules); import isaclib; print(*set(sys.modules) - old)"
    )
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    packages = {module.partition(".")[0] for module in loaded} - sys.stdlib_module_names
    # NumPy's compiled parts register helpers under these names.
    packages = {name for name in packages if not name.startswith(("_cython", "cython_", "_cyutil"))}
    assert "isaclib" in packages and packages <= {"isaclib", "numpy"}


def test_the_solvers_work_without_scipy(installed):
    code = "print(isac.solve(s, H).converged, isac.minimize_crb(s, H, min_sinr=1.0).feasible)"
    run = run_bare(installed, f"import sys; sys.modules['scipy'] = None; {SETTING}{code}")
    assert run.stdout == "True True\n", run.stderr


def distributions(extra):
    """All that `pip install ".[extra]"` would bring, by the metadata of what is installed."""
    waiting, found = [Requirement(f"isaclib[{extra}]")], set()
    while waiting:
        requirement = waiting.pop()
        name = canonicalize_name(requirement.name)
        for option in {"", *requirement.extras}:
            if (name, option) in found:
                continue
            found.add((name, option))
            if name == "isaclib":  # whose installed metadata may be older than pyproject.toml
                lines = PROJECT["optional-dependencies"].get(option, PROJECT["dependencies"])
            else:
                lines = metadata.requires(name) or []
            needed = map(Requirement, lines)
            waiting += [r for r in needed if not r.marker or r.marker.evaluate({"extra": option})]
    return {name for name, _ in found}


def absent_modules(extra):
    """The modules that are installed here, but would not be with this extra alone."""
    present = distributions(extra)
    return {
        module
        for module, owners in metadata.packages_distributions().items()
        if not present & set(map(canonicalize_name, owners))
    }


def import_with_only(extra, modules):
    hide = f"import sys; sys.modules.update(dict.fromkeys({sorted(absent_modules(extra))}))"
    code = f"{hide}; sys.path.append('_ext'); import {', '.join(modules)}"
    return subprocess.run([sys.executable, "-c", code], cwd=ROOT, capture_output=True, text=True)


def make_targets():
    """Each target that has an extra short of `dev`, with the modules that its recipe starts."""
    programs = {"jupyter-book": "jupyter_book.cli.main", "jupyter-lab": "jupyterlab.labapp"}
    rule = r"(?m)^(\w+): \.venv/(?!dev)(\w+)\.stamp.*\n((?:\t.*\n)+)"
    for target, extra, recipe in re.findall(rule, (ROOT / "Makefile").read_text()):
        (program, module), *_ = re.findall(r"\$\(BIN\)/(\S+)(?: -m (\S+))?", recipe)
        modules = [f"{module}.__main__" if (ROOT / module / "__main__.py").exists() else module]
        if program != "python":
            modules = [programs[program]]
        if target == "book":
            modules += [path.stem for path in (ROOT / "_ext").glob("*.py")]
            modules += ["live.runtime", "live.watch", "sphinx_reredirects"]
        yield pytest.param(extra, modules, id=target)


@pytest.mark.parametrize(("extra", "modules"), list(make_targets()))
def test_a_make_target_starts_with_its_own_extra_alone(extra, modules):
    run = import_with_only(extra, modules)
    assert run.returncode == 0, run.stderr


def test_an_import_beyond_the_extra_would_be_noticed():
    assert "jupytext" in import_with_only("pdf", ["tools.chapter"]).stderr.splitlines()[-1]


def test_the_chapters_import_nothing_beyond_the_book_extra():
    imported = set()
    for path in (ROOT / "chapters").glob("*.ipynb"):
        cells = [c for c in json.loads(path.read_bytes())["cells"] if c["cell_type"] == "code"]
        for node in ast.walk(ast.parse("\n".join("".join(cell["source"]) for cell in cells))):
            if isinstance(node, ast.Import):
                imported |= {alias.name.partition(".")[0] for alias in node.names}
            elif isinstance(node, ast.ImportFrom):
                imported.add(node.module.partition(".")[0])
    assert "matplotlib" in imported and not imported & absent_modules("book")


def test_no_range_admits_a_release_that_numpy_2_cannot_import():
    built_for_numpy_1 = {
        "scipy": "1.12.0",
        "cvxpy": "1.4.3",
        "scs": "3.2.4.post1",
        "matplotlib": "3.8.3",
        "pandas": "2.2.1",
        "h5py": "3.10.0",
    }
    ranges = {r.name: r.specifier for r in requirements()}
    assert [name for name, old in built_for_numpy_1.items() if old in ranges[name]] == []


def test_npm_packages_are_locked_by_hash_and_not_by_address():
    packages = json.loads((ROOT / "package-lock.json").read_bytes())["packages"]
    del packages[""]
    assert all("integrity" in entry and "resolved" not in entry for entry in packages.values())


def requirements():
    groups = [PROJECT["dependencies"], *PROJECT["optional-dependencies"].values()]
    return [Requirement(line) for group in groups for line in group if "isaclib" not in line]


def test_every_declared_range_holds_its_pin():
    lines = (ROOT / "constraints.txt").read_text().splitlines()
    pairs = [line.split("==") for line in lines if not line.startswith("#")]
    pins = {canonicalize_name(name): version for name, version in pairs}
    for requirement in requirements():
        assert pins[canonicalize_name(requirement.name)] in requirement.specifier
