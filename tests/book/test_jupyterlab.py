"""The notebooks in a real JupyterLab, which the tests start on localhost."""

import json
import os
import secrets
import shutil
import subprocess
import sys
import time

import pytest
from playwright.sync_api import expect

from tools.chapter import ROOT

NOTEBOOKS = sorted(path.name for path in (ROOT / "chapters").glob("*.ipynb"))
SETTINGS = {
    "notebook-extension/tracker": {"windowingMode": "none"},  # render the cells out of view too
    "apputils-extension/notification": {"fetchNews": "false", "checkForUpdates": False},
}


@pytest.fixture(scope="module")
def lab(chromium, tmp_path_factory):
    """A tab with JupyterLab, on a copy of the chapters and with settings of its own."""
    home, token = tmp_path_factory.mktemp("lab"), secrets.token_hex()
    shutil.copytree(ROOT / "chapters", home / "chapters")
    for name, settings in SETTINGS.items():
        file = home / "config/lab/user-settings/@jupyterlab" / f"{name}.jupyterlab-settings"
        file.parent.mkdir(parents=True)
        file.write_text(json.dumps(settings))
    folders = {f"JUPYTER_{k.upper()}_DIR": str(home / k) for k in ("config", "data", "runtime")}
    command = [sys.executable, "-m", "jupyterlab", "--no-browser", "--allow-root", "--ip=127.0.0.1"]
    command += ["--expose-app-in-browser", "--LabApp.extension_manager=readonly"]
    with (home / "log").open("w") as log:
        server = subprocess.Popen(
            command,
            cwd=home / "chapters",
            env={**os.environ, **folders, "JUPYTER_TOKEN": token},
            stdout=log,
            stderr=log,
        )
    try:
        deadline = time.monotonic() + 120
        while "is running at" not in (text := (home / "log").read_text()):
            assert server.poll() is None and time.monotonic() < deadline, text
            time.sleep(0.2)
        url = json.loads(next((home / "runtime").glob("jpserver-*.json")).read_text())["url"]
        tab = chromium.new_page(viewport={"width": 1300, "height": 900})
        tab.set_default_timeout(120_000)
        tab.goto(f"{url}lab?token={token}")
        tab.wait_for_function("window.jupyterapp?.restored.then(() => true)")
        yield tab
        tab.close()
    finally:
        server.terminate()
        server.wait(60)


def open_notebook(lab, name, kernel):
    lab.evaluate(
        """async ([path, shouldStart]) => {
          for (const widget of [...jupyterapp.shell.widgets("main")]) widget.dispose();
          const options = {path, kernelPreference: {shouldStart, canStart: shouldStart}};
          const panel = await jupyterapp.commands.execute("docmanager:open", options);
          await panel.context.ready;
          if (shouldStart) await panel.sessionContext.ready;
        }""",
        [name, kernel],
    )
    return lab.locator(".jp-NotebookPanel")


@pytest.mark.parametrize("name", NOTEBOOKS)
def test_notebook_reads_well(lab, name):
    cells = json.loads((ROOT / "chapters" / name).read_bytes())["cells"]
    prose = ["".join(cell["source"]) for cell in cells if cell["cell_type"] == "markdown"]
    panel = open_notebook(lab, name, kernel=False)
    rendered = panel.locator(".jp-MarkdownCell .myst:not(:empty)")
    expect(rendered).to_have_count(len(prose), timeout=120_000)
    faults = rendered.evaluate_all(
        r"""cells => cells.flatMap((cell) => {
          const copy = cell.cloneNode(true);
          const errors = [...copy.querySelectorAll(".katex-error, .text-red-500, .text-red-600")];
          copy.querySelectorAll("pre, code, .katex").forEach((node) => node.remove());
          const markup = /.{0,30}(\$|\\[a-zA-Z]|:::|eq-\w+-|\?\?|Unknown Directive).{0,30}/g;
          const raw = copy.textContent.match(markup);
          return [...errors.map((node) => node.textContent), ...(raw ?? [])];
        })"""
    )
    assert faults == []
    assert bool(panel.locator(".katex").count()) == any("$" in text for text in prose)
    folded = panel.locator(".myst details:not([open]) > summary")
    assert folded.count() >= sum(text.count("{dropdown} Solution") for text in prose)
    hidden = [cell for cell in cells if cell["metadata"].get("jupyter", {}).get("source_hidden")]
    expect(panel.locator(".jp-InputPlaceholder")).to_have_count(len(hidden), timeout=120_000)


def test_a_live_slider_redraws_its_picture(lab):
    panel = open_notebook(lab, "02_arrays.ipynb", kernel=True)
    lab.evaluate("jupyterapp.commands.execute('notebook:run-all-cells').then(() => null)")
    assert panel.locator("[data-mime-type='application/vnd.jupyter.stderr']").count() == 0
    explorer = panel.locator(".isac-explorer").first
    picture, slider = explorer.locator("img"), explorer.get_by_role("slider").first
    before = picture.get_attribute("src")
    slider.press("ArrowLeft" if float(slider.get_attribute("aria-valuenow")) else "ArrowRight")
    expect(picture).not_to_have_attribute("src", before, timeout=120_000)
    assert picture.evaluate("image => image.decode().then(() => image.naturalWidth)") > 0
