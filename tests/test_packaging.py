"""A wheel works outside the checkout with nothing but NumPy and SciPy."""

import os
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


def test_import_loads_no_optional_package():
    code = "import sys, isaclib; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert not {"cvxpy", "matplotlib", "ipywidgets", "pandas", "h5py", "tqdm"} & set(loaded)


def test_every_declared_range_holds_its_pin():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]
    lines = (ROOT / "constraints.txt").read_text().splitlines()
    pairs = [line.split("==") for line in lines if not line.startswith("#")]
    pins = {canonicalize_name(name): version for name, version in pairs}
    for group in [project["dependencies"], *project["optional-dependencies"].values()]:
        for requirement in map(Requirement, group):
            if requirement.name != "isaclib":
                assert pins[canonicalize_name(requirement.name)] in requirement.specifier
