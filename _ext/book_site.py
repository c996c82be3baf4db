"""Sphinx extension: what the site needs beyond the settings in _config.yml."""

import os
from typing import Any

import jupyter_client
import zmq
from sphinx.application import Sphinx
from sphinx.config import Config
from sphinx.environment import BuildEnvironment


def add_launch_buttons(app: Sphinx, config: Config) -> None:
    """Link to the repository and to Binder, if `repository.url` says where the book lives."""
    options = config.html_theme_options
    if options.get("repository_url"):
        options["use_repository_button"] = True
        options["launch_buttons"].update(
            binderhub_url="https://mybinder.org", notebook_interface="jupyterlab"
        )


def allow_full_run(app: Sphinx, config: Config) -> None:
    """With ISAC_FULL=1 a cell may take as long as it needs, and draw a progress bar on stderr."""
    if os.environ.get("ISAC_FULL") == "1":
        config.nb_execution_timeout = -1
        config.nb_output_stderr = "remove"


def every_page(app: Sphinx, env: BuildEnvironment, *changes: set[str]) -> set[str]:
    """Run every page in every build: Sphinx cannot see that isaclib or ISAC_FULL has changed."""
    return env.found_docs


def drop_thebe(app: Sphinx, page: str, template: str, context: dict[str, Any], tree: Any) -> None:
    """Remove Thebe's scripts: the book does not use them, and they are declared twice."""
    context["script_files"][:] = [
        script
        for script in context["script_files"]
        if "thebe" not in f"{script.filename} {script.attributes.get('body', '')}".lower()
    ]


class EncryptedKernel(jupyter_client.AsyncKernelManager):
    """Encrypts the traffic with a kernel where it can. Otherwise each kernel logs a warning."""

    def __init__(self, **options: Any) -> None:
        super().__init__(**options)
        if self.has_trait("transport_encryption") and zmq.has("curve"):
            self.transport_encryption = "auto"


def setup(app: Sphinx) -> dict[str, bool]:
    os.environ["ISAC_STATIC"] = "1"  # the kernels inherit it, and explorers then store frames
    jupyter_client.AsyncKernelManager = EncryptedKernel  # myst-nb has no setting for it
    app.connect("config-inited", add_launch_buttons)
    app.connect("config-inited", allow_full_run)
    app.connect("env-get-outdated", every_page)
    app.connect("html-page-context", drop_thebe, priority=900)
    app.set_html_assets_policy("always")  # a caption may hold a page's only formula
    return {"parallel_read_safe": True}
