"""Figures and explorers, as a notebook displays them."""

import base64
import io
import json
import re
import subprocess
import sys
from urllib.parse import unquote
from xml.etree import ElementTree

import matplotlib
import matplotlib.pyplot as plt
import numpy as np
import pytest
from bs4 import BeautifulSoup
from matplotlib.figure import Figure
from PIL import Image

from isaclib import explorers, plots
from isaclib.explorers import Slider, explore
from isaclib.solvers.task import METHODS

WORDS = {"caption": "A caption.", "alt": "A flat colour."}


@pytest.fixture
def shown(monkeypatch):
    """All that is displayed."""
    items = []
    monkeypatch.setattr("IPython.display.display", lambda item, **options: items.append(item))
    monkeypatch.delenv("ISAC_STATIC", raising=False)
    return items


@pytest.fixture(params=["0", "1"], ids=["live", "static"])
def either_mode(request, shown, monkeypatch):
    monkeypatch.setenv("ISAC_STATIC", request.param)


def swatch(red=0, blue=0):
    return Figure(figsize=(0.2, 0.2), facecolor=(red / 255, 0, blue / 255))


def svg(uri):
    kind, _, text = uri.partition(",")
    assert kind == "data:image/svg+xml"
    return ElementTree.fromstring(unquote(text))


def red_and_blue(uri):
    if uri.startswith("data:image/svg"):
        fill = re.search(r"fill:#(\w{6})", svg(uri).find(".//{*}path").get("style", ""))
        return tuple(bytes.fromhex(fill[1] if fill else "000000"))[::2]
    image = Image.open(io.BytesIO(base64.b64decode(uri.split(",")[1]))).convert("RGB")
    return image.getpixel((5, 5))[::2]


def parse(markup):
    return BeautifulSoup(markup, "html.parser")


def test_importing_changes_no_matplotlib_setting():
    code = (
        "import matplotlib as m; before = repr(m.rcParams); "
        "import isaclib.plots, isaclib.explorers; assert repr(m.rcParams) == before"
    )
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0


def test_the_style_is_opaque_white_and_each_solver_has_its_own_colour():
    with matplotlib.rc_context({"figure.facecolor": "none"}):
        plots.use_style()
        assert Figure().get_facecolor() == (1, 1, 1, 1)
    assert len({plots.COLORS[method] for method in METHODS}) == len(METHODS)


def test_beampattern_plots_decibels_against_degrees():
    ax = Figure().subplots()
    plots.beampattern(ax, [-np.pi / 2, 0, np.pi / 6], [0, 100, 1], floor=-30, label="beam")
    np.testing.assert_allclose(ax.lines[0].get_xydata(), [[-90, -30], [0, 20], [30, 0]])
    assert ax.lines[0].get_label() == "beam"


def test_show_escapes_its_text_marks_maths_and_closes_the_figure(shown):
    matplotlib.use("agg")
    figure = plt.figure(figsize=(0.2, 0.2))
    plots.show(figure, caption="When $a<b$ & <i>", alt='A "blank"')
    page = parse(shown[0]["text/html"])
    assert page.img["alt"] == 'A "blank"'
    assert page.figcaption.text == r"When \(a<b\) & <i>"
    assert not plt.fignum_exists(figure.number)


@pytest.mark.parametrize("word", ["caption", "alt"])
def test_show_needs_a_caption_and_alt_text(shown, word):
    with pytest.raises(ValueError, match=f"{word} is empty"):
        plots.show(swatch(), **{**WORDS, word: " "})


def test_a_line_plot_is_svg_with_its_points_in_place(shown):
    figure = Figure(figsize=(1, 1))  # 72 points each way
    ax = figure.add_axes((0, 0, 1, 1), xlim=(0, 1), ylim=(0, 1))
    ax.plot([0, 1 / 7, 1], [0, 6 / 7, 0], color="#123456")
    ax.set_title("""it's "<a>" & 5% --> #1""")
    plots.show(figure, **WORDS)
    paths = svg(parse(shown[0]["text/html"]).img["src"]).findall(".//{*}path")
    (line,) = [path.get("d") for path in paths if "#123456" in path.get("style", "")]
    points = [float(number) for number in re.findall(r"[\d.]+", line)]
    np.testing.assert_allclose(points, [0, 72, 72 / 7, 72 / 7, 72, 72], atol=0.01)


@pytest.mark.parametrize("method", ["imshow", "pcolormesh", "scatter"])
def test_an_image_or_a_crowded_plot_is_shown_as_pixels(shown, method):
    figure, data = Figure(figsize=(1, 1)), np.random.default_rng(0).random((2, 3000))
    getattr(figure.subplots(), method)(*(data if method == "scatter" else [data]))
    plots.show(figure, **WORDS)
    assert parse(shown[0]["text/html"]).img["src"].startswith("data:image/webp")


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"angles": [-90, 0, 90]}, "look like degrees"),
        ({"power": [-30, 0, -30]}, "looks like decibels"),
        ({"power": [1, np.nan, 1]}, "NaN"),
        ({"power": [1j, 1, 1]}, "real numbers"),
        ({"power": [1, 1]}, "one row an angle"),
        ({"angles": [], "power": []}, "one row an angle"),
        ({"floor": np.nan}, "NaN"),
        ({"ax": Figure()}, "one Matplotlib Axes"),
    ],
)
def test_beampattern_refuses_what_it_would_misdraw(change, message):
    good = {"ax": Figure().subplots(), "angles": [-1, 0, 1], "power": [-1e-17, 1, 1]}
    plots.beampattern(**good)
    with pytest.raises(ValueError, match=message):
        plots.beampattern(**{**good, **change})


def test_a_refused_figure_stays_open(shown):
    matplotlib.use("agg")
    figure, ax = plt.subplots()
    with pytest.raises(ValueError, match="pass fig"):
        plots.show(ax, **WORDS)
    with pytest.raises(ValueError, match="one string, not tuple"):
        plots.show(figure, caption=("A stray comma",), alt="A blank.")
    assert plt.fignum_exists(figure.number)
    plt.close(figure)


@pytest.mark.parametrize(("budget", "kind"), [(10**6, "svg"), (1000, "webp")])
def test_static_frames_run_with_the_last_slider_fastest(shown, monkeypatch, budget, kind):
    monkeypatch.setattr(explorers, "_SVG_BYTES", budget)
    monkeypatch.setenv("ISAC_STATIC", "1")
    red = Slider("Red", range(256), unit="of 255", start=100, static=[0, 100, 200])
    explore(swatch, red=red, blue=Slider("Blue", [10, 90], start=10), **WORDS)
    page = parse(shown[0]["text/html"])
    frames = [red_and_blue(uri) for uri in json.loads(page.script.string)]
    assert frames == [(r, b) for r in (0, 100, 200) for b in (10, 90)]
    assert page.script.string.count(f"data:image/{kind}") == 6
    assert red_and_blue(page.img["src"]) == (100, 10)
    assert page.img["src"].startswith("data:image/svg")
    controls = [(i["aria-label"], i["value"], i["aria-valuetext"]) for i in page.select("input")]
    assert controls == [("Red", "1", "100 of 255"), ("Blue", "0", "10")]


def test_a_live_explorer_draws_only_the_ends_and_then_on_demand(shown):
    drawn = []
    explore(lambda red: drawn.append(red) or swatch(red), red=Slider("Red", range(201)), **WORDS)
    assert sorted(drawn) == [0, 100, 200]
    slider, picture = shown[0].children
    slider.value = 37
    assert red_and_blue(parse(picture.value).img["src"]) == (37, 0)


def test_two_explorers_share_nothing(shown):
    slider = Slider("Level", [0, 50, 100])
    explore(swatch, red=slider, **WORDS)
    explore(swatch, blue=slider, **WORDS)
    first, second = shown[0].children, shown[2].children
    first[0].value = 100
    assert red_and_blue(parse(first[1].value).img["src"]) == (100, 0)
    assert red_and_blue(parse(second[1].value).img["src"]) == (0, 50)


@pytest.mark.parametrize("bad", [0, 4])
def test_a_fault_at_either_end_raises(either_mode, bad):
    with pytest.raises(ZeroDivisionError):
        explore(lambda x: swatch(abs(200 // (x - bad))), x=Slider("x", range(5)), **WORDS)


def test_a_fault_inside_the_range_fails_the_build_and_is_shown_live(shown, monkeypatch):
    def draw(x):
        return swatch(abs(200 // (x - 1)))

    explore(draw, x=Slider("x", range(5)), **WORDS)
    slider, picture = shown[0].children
    with pytest.raises(ZeroDivisionError):
        slider.value = 1
    assert "ZeroDivisionError" in picture.value
    monkeypatch.setenv("ISAC_STATIC", "1")
    with pytest.raises(ZeroDivisionError):
        explore(draw, x=Slider("x", range(5)), **WORDS)


@pytest.mark.parametrize("budget", [10**6, 0], ids=["svg", "webp"])
def test_a_slider_that_moves_nothing_raises(either_mode, monkeypatch, budget):
    def draw(red, idle):
        figure = swatch(red)
        figure.subplots().plot([0, 1], "o-")  # markers and clipping have names in an SVG
        return figure

    monkeypatch.setattr(explorers, "_SVG_BYTES", budget)
    sliders = {"red": Slider("Red", [0, 99]), "idle": Slider("Idle", [1, 2, 3])}
    with pytest.raises(ValueError, match="'Idle' never changes"):
        explore(draw, **sliders, **WORDS)


def test_a_slider_may_look_the_same_at_its_ends_and_middle(either_mode, shown):
    explore(lambda x: swatch(99 * (x % 2)), x=Slider("x", range(5)), **WORDS)
    assert shown


def test_misuse_names_the_cure(shown, monkeypatch):
    monkeypatch.setenv("ISAC_STATIC", "1")
    with pytest.raises(ValueError, match="needs a slider"):
        explore(swatch, **WORDS)
    with pytest.raises(ValueError, match="needs a slider"):
        explore(swatch, red=[1, 2], **WORDS)
    with pytest.raises(ValueError, match="uncalled"):
        explore(swatch(), red=Slider("x", [1, 2]), **WORDS)
    with pytest.raises(ValueError, match="return fig"):
        explore(lambda x: None, x=Slider("x", [1, 2]), **WORDS)
    with pytest.raises(ValueError, match="256 frames.*static="):
        explore(swatch, red=Slider("Red", range(256)), **WORDS)


@pytest.mark.parametrize(
    "arguments",
    [
        *(
            {"values": bad}
            for bad in ([1], [1, 1], "abc", 5, [1, np.nan], np.eye(2), range(10**12))
        ),
        {"start": 5},
        {"start": 2, "static": [1, 3]},
        {"static": True},
    ],
)
def test_bad_slider(arguments):
    with pytest.raises(ValueError, match="slider 'x'"):
        Slider("x", **{"values": [1, 2, 3], **arguments})


def test_start_is_found_despite_rounding():
    assert Slider("x", np.linspace(0, 1, 11), start=0.3).start == 0.3


@pytest.mark.parametrize("values", [[None, 10, 20], [10, None, 20]])
def test_a_slider_moves_to_none(shown, values):
    explore(lambda x: swatch(255 if x is None else x), x=Slider("x", values), **WORDS)
    slider, picture = shown[0].children
    assert slider.index == 1
    for index in (0, 2, 1):
        slider.index = index
        assert red_and_blue(parse(picture.value).img["src"]) == (values[index] or 255, 0)


def test_a_slider_starts_at_none_or_at_a_value_of_single_precision():
    assert Slider("x", [None, 1, 2], start=None).start is None
    assert Slider("x", [0, 1, 2], start=None).start == 1
    assert Slider("x", np.linspace(0, 1, 11, dtype=np.float32), start=0.3).start == 0.3


def test_steps_that_are_equal_but_print_differently_are_refused():
    with pytest.raises(ValueError, match="all different"):
        Slider("x", [0, False, 2])
