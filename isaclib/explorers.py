"""Figures with sliders that move in Jupyter and on the static site. Needs the ``plots`` extra.

In Jupyter each move of a slider calls the drawing function. The site has no Python behind it, so
its build sets ``ISAC_STATIC=1`` and every frame is drawn beforehand and stored in the page.
"""

from __future__ import annotations

import functools
import html
import itertools
import json
import os
from collections.abc import Callable, Iterable
from typing import TYPE_CHECKING, Any

import numpy as np

from ._extras import require
from .plots import _captioned, _encode, _image

if TYPE_CHECKING:
    from matplotlib.figure import Figure

__all__ = ["Slider", "explore"]

_MAX_FRAMES = 200
_Frame = Callable[[tuple[Any, ...]], str]  # the sliders' values -> the picture as a data URI


class Slider:
    """A control that steps through ``values``, which are numbers or short strings.

    ``label`` and ``unit`` are plain text. The slider starts at ``start``, by default the middle
    value. ``static`` is a shorter list of values for the site, which has to store a frame for
    every combination of the sliders; it must contain ``start``.
    """

    def __init__(
        self,
        label: str,
        values: Iterable[Any],
        *,
        unit: str = "",
        start: Any = None,
        static: Iterable[Any] | None = None,
    ) -> None:
        self.label, self.unit = label, unit
        self.values = _plain(values)
        self.static = self.values if static is None else _plain(static)
        for steps in (self.values, self.static):
            if len(steps) < 2 or len({self._text(value) for value in steps}) < len(steps):
                raise ValueError(f"slider {label!r} needs two or more values, all different")
        self.start = self.static[len(self.static) // 2] if start is None else _plain([start])[0]
        if self.start not in self.values or self.start not in self.static:
            raise ValueError(f"slider {label!r}: start={self.start!r} must be one of its values")

    def _text(self, value: Any) -> str:
        number = f"{value:.4g}".replace("e-0", "e-") if isinstance(value, float) else value
        return f"{number} {self.unit}".strip()


def explore(draw: Callable[..., Figure], /, *, caption: str, alt: str, **sliders: Slider) -> None:
    """Display the figure that ``draw`` returns, with one slider for each of its keywords.

    ``caption`` and ``alt`` are as in :func:`isaclib.plots.show`. Both ends of every slider are
    drawn at once, so that a fault there raises here and not later in a callback. A slider that
    never changes the picture raises ``ValueError``.
    """
    if not sliders:
        raise ValueError("explore needs a slider: pass name=Slider(...) for each argument of draw")
    static = os.environ.get("ISAC_STATIC") == "1"
    controls = list(sliders.values())

    @functools.lru_cache(maxsize=2 * _MAX_FRAMES)
    def frame(values: tuple[Any, ...]) -> str:
        figure = draw(**dict(zip(sliders, values, strict=True)))
        if not hasattr(figure, "savefig"):
            raise ValueError("draw must return its Matplotlib figure: end it with `return fig`")
        return _encode(figure, dpi=110, colors=128)

    start = tuple(slider.start for slider in controls)
    for i, slider in enumerate(controls):
        steps = slider.static if static else slider.values
        moves = [(*start[:i], value, *start[i + 1 :]) for value in steps]
        frame(moves[0])
        frame(moves[-1])
        if all(frame(move) == frame(start) for move in (moves[0], moves[-1], *moves)):
            raise ValueError(f"slider {slider.label!r} never changes the picture: use it in draw")

    display = require("IPython.display", "plots").display
    picture = _image(frame(start), alt)
    if static:
        body = f'<div class="isac-explorer">{_stored(frame, controls)}{picture}</div>'
        display({"text/html": _captioned(body, caption), "text/plain": alt}, raw=True)
    else:
        display(_live(frame, controls, alt))
        display({"text/html": _captioned("", caption), "text/plain": caption}, raw=True)


def _plain(values: Iterable[Any]) -> list[Any]:
    """Python scalars without rounding noise, so that 0.3 is found in a ``linspace``."""
    items = [value.item() if isinstance(value, np.generic) else value for value in values]
    return [float(f"{item:.12g}") if isinstance(item, float) else item for item in items]


def _stored(frame: _Frame, sliders: list[Slider]) -> str:
    """Range inputs and all their frames, last slider fastest, for ``_static/explorer.js``."""
    grid = list(itertools.product(*(slider.static for slider in sliders)))
    if len(grid) > _MAX_FRAMES:
        raise ValueError(
            f"the sliders make {len(grid)} frames and a page holds {_MAX_FRAMES}: "
            "give them fewer values with Slider(..., static=[...])"
        )
    rows = []
    for slider in sliders:
        label, text = html.escape(slider.label), html.escape(slider._text(slider.start))
        texts = html.escape(json.dumps([slider._text(value) for value in slider.static]))
        rows.append(
            f'<label><span>{label}</span><input type="range" min="0" max="{len(slider.static) - 1}"'
            f' value="{slider.static.index(slider.start)}" autocomplete="off" aria-label="{label}"'
            f' aria-valuetext="{text}" data-texts="{texts}"><output>{text}</output></label>'
        )
    frames = json.dumps([frame(values) for values in grid])
    return f'{"".join(rows)}<script type="application/json">{frames}</script>'


def _live(frame: _Frame, sliders: list[Slider], alt: str) -> Any:
    """The ipywidgets version: a column of sliders above a picture."""
    widgets = require("ipywidgets", "plots")
    picture = widgets.HTML()
    controls = [
        widgets.SelectionSlider(
            options=[(slider._text(value), value) for value in slider.values],
            value=slider.start,
            description=slider.label,
            continuous_update=False,
            style={"description_width": "14em"},
            layout={"width": "95%", "max_width": "40em"},
        )
        for slider in sliders
    ]

    def redraw(change: object = None) -> None:
        try:
            picture.value = _image(frame(tuple(control.value for control in controls)), alt)
        except Exception as error:  # Jupyter hides a callback's error and keeps the old picture
            picture.value = f'<pre role="alert">{html.escape(repr(error))}</pre>'
            raise

    for control in controls:
        control.observe(redraw, "value")
    redraw()
    return widgets.VBox([*controls, picture]).add_class("isac-explorer")
