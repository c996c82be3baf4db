"""The live scene on a page of its own. `python -m tools.scene` draws the README's picture of it."""

import tempfile
from pathlib import Path

from playwright.sync_api import Page

from tools import browser

ROOT = Path(__file__).resolve().parents[1]
SCRIPTS = ROOT / "_static" / "scene"


def open_scene(page: Page, steps: bool = False, theme: str = "light") -> None:
    """Load the scene from file://, as wide as the site's column, with or without SGPI's stepper."""
    scripts = "".join(f'<script src="{file.as_uri()}"></script>' for file in SCRIPTS.glob("*.js"))
    text = f"""<!doctype html><html data-theme="{theme}"><meta charset="utf-8">
        <meta name="viewport" content="width=device-width">
        <link rel="stylesheet" href="{(SCRIPTS / "scene.css").as_uri()}">{scripts}
        <body style="max-width: 790px; font-family: sans-serif">
        <p class="live-scene {"live-scene-steps" * steps}">The scene's stand-in.</p>"""
    with tempfile.TemporaryDirectory() as directory:
        file = Path(directory, "scene.html")
        file.write_text(text, encoding="utf-8")
        page.goto(file.as_uri())
    page.wait_for_selector(".isac-scene .lobe")


if __name__ == "__main__":
    with browser.chromium() as chromium:
        tab = chromium.new_page(viewport={"width": 900, "height": 950}, device_scale_factor=2)
        open_scene(tab)
        tab.wait_for_function("liveScenes[0].tradeoff.searched")
        tab.evaluate("liveScenes[0].redraw()")
        tab.locator(".isac-scene").screenshot(path=ROOT / "docs" / "scene.png")
