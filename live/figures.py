"""Figures for the page: pixels and plain text, where a notebook would get HTML and widgets."""

import base64
import io
import sys
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from isaclib import explorers, plots

from .output import Send

DPI = 160  # sharp on a dense screen, in a column of 760 pixels
MOST_FIGURES = 20  # from one cell, so that a loop cannot flood the page


def picture(figure: Any) -> str:
    """Close a Matplotlib figure, and return it as a PNG in base 64."""
    if not hasattr(figure, "savefig"):
        raise ValueError(f"expected a Matplotlib figure, not {type(figure).__name__}: pass fig")
    file = io.BytesIO()
    figure.savefig(file, format="png", dpi=DPI)
    if pyplot := sys.modules.get("matplotlib.pyplot"):
        pyplot.close(figure)
    return base64.b64encode(file.getvalue()).decode()


@dataclass
class Explorer:
    draw: Callable[..., Any]
    sliders: dict[str, explorers.Slider]

    def frame(self, steps: list[int]) -> str:
        chosen = zip(self.sliders.items(), steps, strict=True)
        return picture(self.draw(**{name: slider.values[step] for (name, slider), step in chosen}))


class Gallery:
    """Collects the figures of the cell that is running."""

    def __init__(self, send: Send) -> None:
        self.send = send
        self.count = 0
        self.explorers: list[Explorer] = []

    def install(self) -> None:
        """Take the place of `plots.show` and `explore`, before any cell imports them."""
        plots.show, explorers.explore = self.show, self.explore

    def begin(self) -> None:
        self.count, self.explorers = 0, []
        if pyplot := sys.modules.get("matplotlib.pyplot"):
            pyplot.close("all")  # left by a cell that failed

    def show(self, figure: Any, *, caption: str = "", alt: str = "A figure") -> None:
        self._send(picture(figure), caption, alt)

    def explore(
        self, draw: Callable[..., Any], /, *, caption: str, alt: str, **sliders: explorers.Slider
    ) -> None:
        explorer = Explorer(draw, sliders)
        controls: list[dict[str, Any]] = [
            {
                "label": slider.label,
                "texts": [slider._text(value) for value in slider.values],
                "start": slider.values.index(slider.start),
            }
            for slider in sliders.values()
        ]
        first = explorer.frame([control["start"] for control in controls])
        self._send(first, caption, alt, sliders=controls, explorer=len(self.explorers))
        self.explorers.append(explorer)

    def show_open_figures(self) -> None:
        """Show what the cell drew with pyplot and left open, as a notebook does."""
        if pyplot := sys.modules.get("matplotlib.pyplot"):
            for number in pyplot.get_fignums():
                self.show(pyplot.figure(number))

    def _send(self, png: str, caption: str, alt: str, **more: Any) -> None:
        self.count += 1
        if self.count > MOST_FIGURES:
            raise RuntimeError(f"a cell may show at most {MOST_FIGURES} figures in the page")
        sys.stdout.flush()
        self.send({"type": "figure", "png": png, "caption": str(caption), "alt": str(alt), **more})
