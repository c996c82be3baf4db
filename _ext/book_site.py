"""Sphinx extension: what the site needs beyond the settings in _config.yml."""

import os
from typing import Any

from sphinx.application import Sphinx


def drop_thebe(app: Sphinx, page: str, template: str, context: dict[str, Any], tree: Any) -> None:
    """Remove Thebe's scripts: the book does not use them, and they are declared twice."""
    context["script_files"][:] = [
        script
        for script in context["script_files"]
        if "thebe" not in f"{script.filename} {script.attributes.get('body', '')}".lower()
    ]


def setup(app: Sphinx) -> dict[str, bool]:
    os.environ["ISAC_STATIC"] = "1"  # the kernels inherit it, and explorers then store frames
    app.connect("html-page-context", drop_thebe, priority=900)
    app.set_html_assets_policy("always")  # a caption may hold a page's only formula
    return {"parallel_read_safe": True}
