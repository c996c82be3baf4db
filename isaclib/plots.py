"""The look of the book's figures. Needs the ``plots`` extra."""

from __future__ import annotations

import base64
import html
import io
import re
from types import MappingProxyType
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from ._extras import require

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

__all__ = ["COLORS", "beampattern", "show", "use_style"]

#: One colour for each method, the same in every figure.
COLORS = MappingProxyType(
    {
        "pqn": "#0072b2",
        "sgpi": "#d55e00",
        "sdr": "#009e73",
        "paper": "#e69f00",
        "mrt": "#cc79a7",
        "zf": "#56b4e9",
        "rzf": "#6a3d9a",
        "scipy": "#8c564b",
        "pymanopt": "#7f7f7f",
        "bound": "#000000",
        "wmmse": "#8f9a00",
        "fp": "#b3005e",
        "slsqp": "#0b4f4a",
    }
)


def use_style() -> None:
    """Switch Matplotlib to the book's style. Figures stay white, so they read in a dark theme."""
    mpl = require("matplotlib", "plots")
    mpl.rc("figure", figsize=(7.0, 3.4), facecolor="white")
    mpl.rc("figure.constrained_layout", use=True)
    mpl.rc("axes", grid=True, axisbelow=True, titlesize=10.5, facecolor="white")
    mpl.rc("axes", prop_cycle=mpl.cycler(color=list(COLORS.values())))
    mpl.rc("axes.spines", top=False, right=False)
    mpl.rc("grid", color="#e3e3e3")
    mpl.rc("legend", fontsize=9, framealpha=0.9, edgecolor="none")


def beampattern(
    ax: Axes, angles: ArrayLike, power: ArrayLike, *, floor: float = -40.0, **line: Any
) -> None:
    """Plot linear ``power`` in dB, cut off at ``floor`` dB, against ``angles`` given in radians.

    The axis is in degrees. Other keywords, such as ``label`` and ``color``, go to ``ax.plot``.
    """
    degrees = np.degrees(angles)
    ax.plot(degrees, 10 * np.log10(np.maximum(power, 10 ** (floor / 10))), **line)
    ax.set(xlabel="Azimuth (degrees)", ylabel="Power (dB)", xlim=(degrees.min(), degrees.max()))


def show(figure: Figure, *, caption: str, alt: str) -> None:
    """Display ``figure`` in a notebook and close it.

    ``caption`` is plain text with ``$...$`` for maths. ``alt`` describes the picture in words.
    """
    markup = _captioned(_image(_encode(figure, dpi=150, colors=256), alt), caption)
    require("IPython.display", "plots").display({"text/html": markup, "text/plain": alt}, raw=True)


def _encode(figure: Figure, dpi: int, colors: int) -> str:
    """Close the figure and return it as a data URI. A palette makes it several times smaller."""
    pillow = require("PIL.Image", "plots")
    require("matplotlib.pyplot", "plots").close(figure)
    figure.set_dpi(dpi)
    canvas = require("matplotlib.backends.backend_agg", "plots").FigureCanvasAgg(figure)
    canvas.draw()
    image = pillow.fromarray(np.asarray(canvas.buffer_rgba())).convert("RGB")
    file = io.BytesIO()
    image = image.quantize(colors, pillow.Quantize.FASTOCTREE)
    image.save(file, "webp", lossless=True, method=1, quality=20)  # low effort, the same size
    return "data:image/webp;base64," + base64.b64encode(file.getvalue()).decode()


def _image(uri: str, alt: str) -> str:
    if not alt.strip():
        raise ValueError("alt is empty: say in words what the picture shows")
    return f'<img src="{uri}" alt="{html.escape(alt)}" style="width:100%;max-width:760px">'


def _captioned(body: str, caption: str) -> str:
    if not caption.strip():
        raise ValueError("caption is empty: say what is plotted, and for which setting")
    text = re.sub(r"\$(.+?)\$", r'<span class="math">\\(\1\\)</span>', html.escape(caption))
    return f'<figure class="isac-figure">{body}<figcaption>{text}</figcaption></figure>'
