"""The look of the book's figures. Needs the ``plots`` extra."""

from __future__ import annotations

import base64
import html
import io
import re
from types import MappingProxyType
from typing import TYPE_CHECKING, Any
from urllib.parse import quote

import numpy as np
from numpy.typing import ArrayLike

from . import _checks
from ._extras import require

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

__all__ = ["COLORS", "beampattern", "show", "use_style"]

_SVG_BYTES = 120_000  # the most that one figure may add to a page as SVG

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
    """Switch Matplotlib to the book's style, by setting its ``rcParams``.

    Figures are 7 by 3.4 inches and stay white, so that they read in a dark theme.
    """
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
    """Plot a beampattern in decibels against degrees.

    Parameters
    ----------
    ax : matplotlib.axes.Axes
        Where to draw. Its labels and the limits of its x axis are set.
    angles : array_like, shape (A,)
        Azimuths in radians.
    power : array_like, shape (A,) or (A, curves)
        Linear power, as from :func:`isaclib.beampattern`.
    floor : float
        Level in dB at which the nulls are cut off.
    **line
        Keywords for ``ax.plot``, such as ``label`` and ``color``.

    Examples
    --------
    >>> from matplotlib.figure import Figure
    >>> from isaclib import plots
    >>> ax = Figure().subplots()
    >>> plots.beampattern(ax, np.radians([-30, 0, 30]), [0, 100, 1], floor=-20)
    >>> ax.lines[0].get_ydata()
    array([-20.,  20.,   0.])
    """
    if not hasattr(ax, "plot"):
        raise ValueError(f"ax must be one Matplotlib Axes, not {type(ax).__name__}")
    degrees = np.degrees(_checks.numbers("angles", angles))
    power, floor = _checks.numbers("power", power), _checks.scalar("floor", floor)
    if not degrees.size or power.shape[:1] != degrees.shape[:1] or power.ndim not in (1, 2):
        raise ValueError(
            f"power has shape {power.shape} and angles {degrees.shape}: give one row an angle"
        )
    if np.abs(degrees).max() > 360.001:
        raise ValueError("angles go beyond ±2π and look like degrees: convert with np.deg2rad")
    if power.min() < -1e-6 * np.abs(power).max():
        raise ValueError("power is negative and looks like decibels: pass 10 ** (power / 10)")
    ax.plot(degrees, 10 * np.log10(np.maximum(power, 10 ** (floor / 10))), **line)
    ax.set(xlabel="Azimuth (degrees)", ylabel="Power (dB)", xlim=(degrees.min(), degrees.max()))


def show(figure: Figure, *, caption: str, alt: str) -> None:
    """Display a figure in a notebook, with a caption, and close it.

    The picture is SVG, unless it holds an image or a mesh or would exceed 120 kB. Then it is WebP.

    Parameters
    ----------
    figure : matplotlib.figure.Figure
        The finished figure.
    caption : str
        Plain text, with ``$...$`` for maths. The site puts the figure's number before it.
    alt : str
        What the picture shows, for a reader who cannot see it.
    """
    _check_words(caption, alt)
    if not hasattr(figure, "savefig"):
        raise ValueError(f"show takes a Matplotlib figure, not {type(figure).__name__}: pass fig")
    uri = _vector(figure) or _raster(figure, dpi=180, colors=256)
    markup = _captioned(_image(uri, alt), caption)
    require("IPython.display", "plots").display({"text/html": markup, "text/plain": alt}, raw=True)


def _check_words(caption: str, alt: str) -> None:
    cures = {"caption": "what is plotted, and for which setting", "alt": "what the picture shows"}
    for name, text in (("caption", caption), ("alt", alt)):
        if not isinstance(text, str):
            raise ValueError(f"{name} must be one string, not {type(text).__name__}")
        if not text.strip():
            raise ValueError(f"{name} is empty: say in words {cures[name]}")


def _vector(figure: Figure) -> str | None:
    """Close the figure and return it as an SVG data URI, or None if pixels suit it better."""
    mpl = require("matplotlib", "plots")
    require("matplotlib.pyplot", "plots").close(figure)
    if any(figure.findobj(kind) for kind in (mpl.image.AxesImage, mpl.collections.QuadMesh)):
        return None
    file = io.StringIO()
    with mpl.rc_context({"svg.hashsalt": "", "svg.fonttype": "path"}):  # the same text every time
        canvas = require("matplotlib.backends.backend_svg", "plots").FigureCanvasSVG(figure)
        canvas.print_svg(file)
    svg = "<svg" + file.getvalue().partition("<svg")[2]
    # Half the text is notes, indentation, and digits finer than a hundredth of a point.
    svg = re.sub(r'(?s)<!--.*?-->|<metadata>.*?</metadata>|(?<=<g) id="[^"]*"', "", svg)
    svg = re.sub(r' (?:d|x|y)="[^"]*"|translate\([^)]*', _rounded, svg)
    svg = re.sub(r"(?<=[>:;]) ", "", " ".join(svg.split())).replace("'", "&apos;")
    uri = "data:image/svg+xml," + quote(svg.replace('"', "'"), safe=" '=:;/(),")
    return uri if len(uri) <= _SVG_BYTES else None


def _rounded(coordinates: re.Match[str]) -> str:
    text = re.sub(r"(?<=\.\d\d)\d+", "", coordinates[0])
    return re.sub(r"\s*\b([MLQCz])\b\s*", r"\1", text)


def _raster(figure: Figure, dpi: int, colors: int) -> str:
    """Close the figure and return it as a WebP data URI. A palette makes it much smaller."""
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
    return f'<img src="{uri}" alt="{html.escape(alt)}" style="width:100%;max-width:760px">'


def _captioned(body: str, caption: str) -> str:
    text = re.sub(r"\$(.+?)\$", r'<span class="math">\\(\1\\)</span>', html.escape(caption))
    return f'<figure class="isac-figure">{body}<figcaption>{text}</figcaption></figure>'
