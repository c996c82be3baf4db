"""Figures with sliders that move in Jupyter and on the static site. Needs the ``plots`` extra.

In Jupyter each move of a slider calls the drawing function. The site has no Python behind it, so
its build sets ``ISAC_STATIC=1`` and every frame is drawn beforehand and stored in the page.
"""

from __future__ import annotations

import functools
import html
import itertools
import json
import math
import os
from collections.abc import Callable, Hashable, Iterable
from typing import TYPE_CHECKING, Any

import numpy as np

from ._extras import require
from .plots import _captioned, _check_words, _image, _raster, _vector

if TYPE_CHECKING:
    from matplotlib.figure import Figure

__all__ = ["Slider", "explore"]

_MAX_FRAMES = 200
_MAX_VALUES = 100_000
_SVG_BYTES = 1_000_000  # about the most that one explorer's frames may add to a page as SVG
_Frame = Callable[[tuple[Any, ...]], str]  # the sliders' values -> the picture as a data URI


class Slider:
    """A control of an explorer, which steps through a list of values.

    Parameters
    ----------
    label : str
        Plain text. Unicode is fine; TeX is not.
    values : iterable of numbers, short strings or None
        The steps, from 2 to 100,000, all different.
    unit : str
        Plain text that follows the value.
    start : optional
        One of `values`. By default the middle one.
    static : iterable, optional
        Fewer values for the site, which stores a frame for every combination of the sliders.
        It must contain `start`.

    Examples
    --------
    >>> from isaclib.explorers import Slider
    >>> Slider("Antennas", range(2, 33), static=[2, 8, 32]).start
    8
    """

    def __init__(
        self,
        label: str,
        values: Iterable[Any],
        *,
        unit: str = "",
        start: Any = ...,
        static: Iterable[Any] | None = None,
    ) -> None:
        if not isinstance(label, str) or not label.strip() or not isinstance(unit, str):
            raise ValueError('label and unit must be text, as in Slider("Power", [0, 5], unit="W")')
        self.label, self.unit = label, unit
        self.values = self._steps("values", values)
        self.static = self.values if static is None else self._steps("static", static)
        unset = start is ... or (start is None and None not in self.values)
        self.start = self.static[len(self.static) // 2] if unset else _plain(start)
        if self.start not in self.values or self.start not in self.static:
            raise ValueError(f"slider {label!r}: start={self.start!r} must be one of its values")

    def _steps(self, name: str, values: Iterable[Any]) -> list[Any]:
        where = f"slider {self.label!r}: {name}"
        if isinstance(values, str | set) or not np.iterable(values):
            raise ValueError(f"{where} must be a list of steps in order, not {values!r}")
        steps = [_plain(value) for value in itertools.islice(values, _MAX_VALUES + 1)]
        if not all(isinstance(step, Hashable) and step == step for step in steps):
            raise ValueError(f"{where} must hold numbers or strings, and no NaN, list or array")
        different = min(len(set(steps)), len(set(map(self._text, steps))))  # True equals 1
        if not 2 <= len(steps) <= _MAX_VALUES or different < len(steps):
            raise ValueError(f"{where} needs 2 to {_MAX_VALUES} steps, all different to 4 digits")
        return steps

    def _text(self, value: Any) -> str:
        number = f"{value:.4g}".replace("e-0", "e-") if isinstance(value, float) else value
        return f"{number} {self.unit}".strip()


def explore(draw: Callable[..., Figure], /, *, caption: str, alt: str, **sliders: Slider) -> None:
    """Display a figure with sliders in a notebook.

    Both ends of every slider are drawn at once, so that a fault there raises here and not later
    in a callback. Frames are SVG as in :func:`isaclib.plots.show`, but WebP on the site if
    together they would exceed 1 MB.

    Parameters
    ----------
    draw : callable
        Takes one keyword for each slider, and returns a Matplotlib figure of its own making.
    caption, alt : str
        As in :func:`isaclib.plots.show`.
    **sliders : Slider
        One for each keyword of `draw`.

    Raises
    ------
    ValueError
        If a slider never changes the picture, or the site would store over 200 frames.
    """
    _check_words(caption, alt)
    if not callable(draw):
        raise ValueError("draw must be the function that makes the figure: pass it, uncalled")
    if not sliders or not all(isinstance(slider, Slider) for slider in sliders.values()):
        raise ValueError("explore needs a slider: pass name=Slider(...) for each argument of draw")
    static = os.environ.get("ISAC_STATIC") == "1"
    controls = list(sliders.values())
    frames = math.prod(len(slider.static) for slider in controls) if static else 1
    if frames > _MAX_FRAMES:
        raise ValueError(
            f"the sliders make {frames} frames and a page holds {_MAX_FRAMES}: "
            "give them fewer values with Slider(..., static=[...])"
        )

    def figure_at(values: tuple[Any, ...]) -> Figure:
        figure = draw(**dict(zip(sliders, values, strict=True)))
        if not hasattr(figure, "savefig"):
            raise ValueError("draw must return its Matplotlib figure: end it with `return fig`")
        return figure

    start = tuple(slider.start for slider in controls)
    opening = figure_at(start)
    sharp = _vector(opening)  # shown until a slider moves, and in print, whatever the frames are
    as_svg = sharp is not None and len(sharp) * frames <= _SVG_BYTES

    @functools.lru_cache(maxsize=2 * _MAX_FRAMES)
    def frame(values: tuple[Any, ...]) -> str:
        if values == start and sharp and as_svg:
            return sharp
        # A figure that was laid out once shifts a little the second time, so draw it again.
        figure = opening if values == start and not sharp else figure_at(values)
        return (as_svg and _vector(figure)) or _raster(figure, dpi=110, colors=128)

    for i, slider in enumerate(controls):
        steps = slider.static if static else slider.values
        moves = [(*start[:i], value, *start[i + 1 :]) for value in steps]
        frame(moves[0])
        frame(moves[-1])
        if all(frame(move) == frame(start) for move in (moves[0], moves[-1], *moves)):
            raise ValueError(f"slider {slider.label!r} never changes the picture: use it in draw")

    display = require("IPython.display", "plots").display
    if static:
        picture = _image(sharp or frame(start), alt)
        body = f'<div class="isac-explorer">{_stored(frame, controls)}{picture}</div>'
        display({"text/html": _captioned(body, caption), "text/plain": alt}, raw=True)
    else:
        display(_live(frame, controls, alt))
        display({"text/html": _captioned("", caption), "text/plain": caption}, raw=True)


def _plain(value: Any) -> Any:
    """A Python scalar without rounding noise, so that 0.3 is found in a ``linspace``."""
    item = value.item() if isinstance(value, np.generic) else value
    digits = min(np.finfo(value.dtype).precision, 12) if isinstance(value, np.floating) else 12
    return float(f"{item:.{digits}g}") if isinstance(item, float) else item


def _stored(frame: _Frame, sliders: list[Slider]) -> str:
    """Range inputs and all their frames, last slider fastest, for ``_static/explorer.js``."""
    grid = itertools.product(*(slider.static for slider in sliders))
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
            # To ipywidgets a value of None means that nothing is selected.
            options=[(slider._text(v), ... if v is None else v) for v in slider.values],
            index=slider.values.index(slider.start),
            description=slider.label,
            continuous_update=False,
            style={"description_width": "14em"},
            layout={"width": "95%", "max_width": "40em"},
        )
        for slider in sliders
    ]

    def redraw(change: object = None) -> None:
        values = tuple(None if control.value is ... else control.value for control in controls)
        try:
            picture.value = _image(frame(values), alt)
        except Exception as error:  # Jupyter hides a callback's error and keeps the old picture
            picture.value = f'<pre role="alert">{html.escape(repr(error))}</pre>'
            raise

    for control in controls:
        control.observe(redraw, "value")
    redraw()
    return widgets.VBox([*controls, picture]).add_class("isac-explorer")
