"""Assemble the files that the site serves for its live cells. This needs Node.js.

npm checks Pyodide and the editor against package-lock.json, and pip NumPy against wheels.txt.
"""

import base64
import hashlib
import json
import re
import shutil
import subprocess
import sys
import zipfile
from pathlib import Path
from typing import Any

from .snapshot import PROVIDED

HERE = Path(__file__).resolve().parent
ROOT = HERE.parent
PYODIDE = ROOT / "node_modules" / "pyodide"
WHEELS = ROOT / "_build" / "wheels"
PYODIDE_FILES = ("pyodide.mjs", "pyodide.asm.mjs", "pyodide.asm.wasm", "python_stdlib.zip")
IN_THE_PAGE = ("__init__", "figures", "graph", "names", "output", "session", "snapshot")


class Unavailable(Exception):
    """The files cannot be had. The message is one line, and says why."""


def _call(command: list[Any], purpose: str) -> None:
    run = subprocess.run(command, cwd=ROOT, capture_output=True, text=True)
    if run.returncode:
        raise Unavailable(f"{purpose} failed: {' '.join(run.stderr.split())[:400]}")


def install_packages() -> None:
    """Run `npm ci`, unless node_modules is newer than the lock."""
    npm = shutil.which("npm")
    if npm is None or shutil.which("node") is None:
        raise Unavailable("Node.js and npm are not installed")
    stamp = ROOT / "node_modules" / ".package-lock.json"
    if not stamp.exists() or stamp.stat().st_mtime < (ROOT / "package-lock.json").stat().st_mtime:
        _call([npm, "ci", "--ignore-scripts"], "npm ci")


def pyodide_lock() -> dict[str, Any]:
    """Pyodide's list of the packages in its distribution, with their hashes."""
    return json.loads((PYODIDE / "pyodide-lock.json").read_text(encoding="utf-8"))


def numpy_wheel() -> Path:
    """The wheel that wheels.txt pins, downloaded only if no file in WHEELS has its hash."""
    pins = HERE / "wheels.txt"
    hashes = re.findall(r"--hash=sha256:(\w+)", pins.read_text(encoding="utf-8"))

    def pinned() -> list[Path]:
        wheels = WHEELS.glob("numpy-*.whl")
        return [w for w in wheels if hashlib.sha256(w.read_bytes()).hexdigest() in hashes]

    if not pinned():
        info = pyodide_lock()["info"]
        _call(
            [sys.executable, "-m", "pip", "download", "--quiet", "--no-deps", "--require-hashes"]
            + ["--only-binary", ":all:", "--python-version", info["python"]]
            + ["--platform", f"pyemscripten_{info['abi_version']}_{info['arch']}"]
            + ["--requirement", pins, "--dest", WHEELS],
            "pip download",
        )
    return pinned()[0]


def pack_sources(file: Path) -> None:
    """Zip the project's Python, laid out as in the checkout. The same sources give the same zip."""
    paths = [HERE / f"{name}.py" for name in IN_THE_PAGE]
    for package in sorted(PROVIDED - {"__main__", "numpy"}):
        paths += sorted(path for path in (ROOT / package).rglob("*") if path.is_file())
    with zipfile.ZipFile(file, "w") as archive:
        for path in paths:
            name = path.relative_to(ROOT)
            if not any(part.startswith((".", "__pycache__")) for part in name.parts):
                entry = zipfile.ZipInfo(name.as_posix())
                archive.writestr(entry, path.read_bytes(), zipfile.ZIP_DEFLATED)


def bundle_scripts(target: Path) -> None:
    esbuild = [shutil.which("npm"), "exec", "--no", "--", "esbuild", "--bundle", "--minify"]
    esbuild += ["--target=es2022", "--log-level=error", f"--outdir={target}"]
    # The page's own script is a classic one, since a browser refuses modules from file://.
    _call([*esbuild, "--format=iife", "live/web/cells.js", "live/web/cells.css"], "esbuild")
    _call([*esbuild, "--format=esm", "live/web/editor.js", "live/web/worker.js"], "esbuild")


def write_licences(file: Path) -> None:
    """The terms of the JavaScript that the site serves. NumPy's are in its wheel."""
    lock = json.loads((ROOT / "package-lock.json").read_text(encoding="utf-8"))
    parts = []
    for folder, package in lock["packages"].items():
        if folder and not package.get("dev"):
            name = folder.removeprefix("node_modules/")
            parts.append(f"{name} {package['version']} from npm, unchanged: {package['license']}")
            parts += [path.read_text(encoding="utf-8") for path in (ROOT / folder).glob("LICENSE*")]
    file.write_text("\n\n".join(parts), encoding="utf-8")


def assemble(target: Path) -> dict[str, Any]:
    """Fill the directory `target`, and return what the page must know of it."""
    install_packages()
    wheel, lock = numpy_wheel(), pyodide_lock()
    shutil.rmtree(target, ignore_errors=True)
    target.mkdir(parents=True)
    for path in [wheel, *(PYODIDE / name for name in PYODIDE_FILES)]:
        shutil.copyfile(path, target / path.name)
    lock["packages"]["numpy"].update(
        file_name=wheel.name,
        version=wheel.name.split("-")[1],
        sha256=hashlib.sha256(wheel.read_bytes()).hexdigest(),
    )
    (target / "pyodide-lock.json").write_text(json.dumps(lock), encoding="utf-8")
    pack_sources(target / "book.zip")
    downloads = [path.name for path in sorted(target.iterdir())]
    bundle_scripts(target)
    write_licences(target / "LICENSES.txt")
    return {
        "version": json.loads((PYODIDE / "package.json").read_bytes())["version"],
        "downloads": downloads,
        "files": {path.name: describe(path) for path in sorted(target.iterdir())},
    }


def describe(path: Path) -> dict[str, Any]:
    data = path.read_bytes()
    return {"size": len(data), "hash": base64.b64encode(hashlib.sha256(data).digest()).decode()}
