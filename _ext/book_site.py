"""Sphinx extension: what the site needs beyond the settings in _config.yml."""

from typing import Any

from sphinx.application import Sphinx
from sphinx.config import Config


def add_launch_buttons(app: Sphinx, config: Config) -> None:
    """Link to the repository and to Binder, if `repository.url` says where the book lives."""
    options = config.html_theme_options
    if options.get("repository_url"):
        options["use_repository_button"] = True
        options["launch_buttons"].update(
            binderhub_url="https://mybinder.org", notebook_interface="jupyterlab"
        )


def drop_thebe(app: Sphinx, page: str, template: str, context: dict[str, Any], tree: Any) -> None:
    """Remove Thebe's scripts: the book does not use them, and they are declared twice."""
    context["script_files"][:] = [
        script
        for script in context["script_files"]
        if "thebe" not in f"{script.filename} {script.attributes.get('body', '')}".lower()
    ]


def keep_colons(app: Sphinx, kind: str, name: str, obj: Any, options: Any, text: list[str]) -> None:
    """Napoleon reads an attribute's "words: more words" as a type. Give it an empty one."""
    if kind in ("attribute", "data", "property") and text and text[0]:
        text[0] = ": " + text[0]


def setup(app: Sphinx) -> dict[str, bool]:
    app.connect("config-inited", add_launch_buttons)
    app.connect("autodoc-process-docstring", keep_colons, priority=100)
    app.connect("html-page-context", drop_thebe, priority=900)
    app.set_html_assets_policy("always")  # a caption may hold a page's only formula
    return {"parallel_read_safe": True}
