"""The live scene in Chromium: its solver against isaclib, and its controls in use."""

import re
import warnings

import numpy as np
import pytest
from playwright.sync_api import expect

import isaclib as isac
from benchmarks import scene as benchmark
from tools import browser
from tools.scene import open_scene

PATIENCE = 30_000  # milliseconds


def place(degrees, metres=60):
    return {"degrees": degrees, "metres": metres}


def scene_of(users, target=0, antennas=16, dbm=10, delta=1e-5):
    sliders = {"antennas": antennas, "dbm": dbm, "delta": delta}
    return {**sliders, "users": [place(degrees) for degrees in users], "target": place(target)}


def random_scene(seed):
    """Any position of the controls. In a third of the scenes everyone crowds into one sector."""
    rng = np.random.default_rng(seed)
    width = 25 if seed % 3 == 0 else 85
    target, *users = (
        place(rng.uniform(-width, width), rng.uniform(15, 100)) for _ in range(2 + seed % 8)
    )
    sliders = {"antennas": int(rng.integers(4, 33)), "dbm": int(rng.integers(0, 31))}
    return {**sliders, "delta": 10 ** rng.uniform(-8, -2), "users": users, "target": target}


SCENES = [random_scene(seed) for seed in range(56)]


def in_python(scene):
    """The scenario and the channels, written apart from the scene's own Python lines."""
    tx, target = isac.ula(scene["antennas"]), scene["target"]
    reflector = isac.Target(np.radians(target["degrees"]), 250 / target["metres"] ** 2)
    scenario = isac.Scenario(tx, isac.ula(20), [reflector], power=10 ** (scene["dbm"] / 10))
    columns = [tx.steering(np.radians(u["degrees"])) * 50 / u["metres"] for u in scene["users"]]
    return scenario, np.column_stack(columns)


def beams(design):
    return np.array(design["W"], float).view(complex).T


def rated(scene, design):
    return isac.evaluate(*in_python(scene), beams(design), scene["delta"])


def new_tab(chromium, **options):
    """A tab that fails its test on a script error or a request to any host."""
    tab, faults = chromium.new_page(**options), []
    tab.on("pageerror", lambda error: faults.append(error))
    tab.on("request", lambda r: r.url.startswith(("file:", "data:")) or faults.append(r.url))
    yield tab
    tab.close()
    assert not faults


@pytest.fixture(scope="module")
def tab(chromium):
    yield from new_tab(chromium, permissions=["clipboard-read", "clipboard-write"])


@pytest.fixture
def page(tab):
    open_scene(tab, steps=True)
    return tab


@pytest.fixture
def phone(chromium):
    yield from new_tab(chromium, viewport={"width": 400, "height": 800}, has_touch=True)


def settle(page):
    page.evaluate("new Promise((done) => requestAnimationFrame(() => setTimeout(done)))")


def state(page):
    settle(page)
    return page.evaluate("liveScenes[0].scene")


def show(page, scene):
    page.evaluate("(scene) => liveScenes[0].load(scene)", scene)


def text(page, selector):
    settle(page)
    return page.locator(f".isac-scene {selector}").text_content()


def picture(page):
    """What must follow every change: the beams, the rates and the point on the curve."""
    settle(page)
    return [page.locator(part).inner_html() for part in (".beams", ".bars", ".tradeoff")]


def press(page, name):
    page.get_by_role("button", name=name).press("Enter")


def slider(page, name):
    return page.locator(".isac-scene").get_by_role("slider", name=name)


def centre(locator):
    box = locator.bounding_box()
    return np.array([box["x"] + box["width"] / 2, box["y"] + box["height"] / 2])


def assert_screen_shows(page, scenario, design):
    bits = [float(rate) for rate in page.locator(".bars span").all_text_contents()]
    assert bits == pytest.approx(design.rates / np.log(2), abs=0.06)
    assert float(text(page, ".rate b")) == pytest.approx(design.sum_rate / np.log(2), abs=0.06)
    degrees = isac.root_crb_degrees(scenario, design.crb)[0]
    assert float(text(page, ".bound b").strip("°")) == pytest.approx(degrees, rel=0.05)


def test_the_same_beams_get_the_same_figures(page):
    rng = np.random.default_rng(0)
    for scene in SCENES:
        scenario, H = in_python(scene)
        columns = rng.normal(size=(H.shape[1], 2 * len(H))).tolist()
        for design in page.evaluate(
            "([scene, W]) => [Model.evaluate(scene, W), Solver.solve(scene)]", [scene, columns]
        ):
            ours = rated(scene, design)
            assert design["rates"] == pytest.approx(ours.rates, rel=1e-9, abs=1e-12)
            names = ["sumRate", "trace", "objective", "degrees", "echo"]
            degrees = isac.root_crb_degrees(scenario, ours.crb)[0]
            echo = isac.echo_snr(scenario, ours.W)[0]
            wanted = [ours.sum_rate, ours.crb_trace, ours.objective, degrees, echo]
            np.testing.assert_allclose([design[name] for name in names], wanted, rtol=1e-9)


def test_sgpi_takes_the_steps_of_the_library(page):
    refused = converged = 0
    for scene in SCENES:
        run = page.evaluate("(scene) => Sgpi.run(scene, 25)", scene)
        options = {"method": "sgpi", "init": isac.mrt, "max_iterations": 25, "history": True}
        with warnings.catch_warnings(action="ignore", category=RuntimeWarning):
            ours = isac.solve(*in_python(scene), scene["delta"], **options)
        history = [design["objective"] for design in run["designs"]]
        np.testing.assert_allclose(history, ours.history, rtol=1e-7)
        assert np.linalg.norm(beams(run["designs"][-1]) - ours.W) < 1e-6 * np.linalg.norm(ours.W)
        assert run["converged"] == ours.converged
        refused += (np.diff(history) == 0).any()
        converged += run["converged"]
    assert refused and converged, "the scenes must try the safeguard and the stopping rule"


def test_nine_designs_in_ten_are_within_1_percent_of_the_default(page):
    gaps = []
    for scene in SCENES:
        scenario, H = in_python(scene)
        shown = page.evaluate(
            "(scene) => { liveScenes[0].load(scene); return liveScenes[0].solve().path[0]; }", scene
        )
        assert np.linalg.norm(beams(shown)) ** 2 == pytest.approx(scenario.power, rel=1e-9)
        assert text(page, ".rate b") == f"{shown['sumRate'] / np.log(2):.1f}"
        best = isac.solve(scenario, H, scene["delta"]).objective
        gaps.append((best - rated(scene, shown).objective) / abs(best))
    assert np.mean(np.array(gaps) <= 0.01) >= 0.9


def test_the_curve_is_the_librarys_and_passes_through_the_design(page):
    page.wait_for_function("liveScenes[0].tradeoff.searched")
    solved, (scenario, H) = page.evaluate("liveScenes[0].solve()"), in_python(state(page))
    assert solved["path"][0] in solved["curve"]
    rates, traces = np.array([[d["sumRate"], d["trace"]] for d in solved["curve"]]).T
    for delta in (1e-8, 1e-6, 1e-4, 1e-2):
        best = isac.solve(scenario, H, delta).objective
        assert max(delta * rates - traces) == pytest.approx(best, rel=0.01)


@pytest.mark.parametrize(
    ("scene", "remark"),
    [
        (scene_of([30, 30, -20]), "cannot tell user . from user ."),
        (scene_of([0, 40]), "User 1 is in line with the target"),
        (scene_of([0] * 8), "cannot tell"),
        (scene_of([-90, 90], target=10), "cannot tell"),
        (scene_of([30], target=0, delta=1e-2), "real receiver"),  # in the null of the user's beam
        (scene_of([20, -40], target=89.9), "Near endfire"),
        (scene_of([90, 20], target=90), "At endfire"),
        (scene_of([20], target=-90), "At endfire"),
    ],
)
def test_awkward_scenes_are_explained(page, scene, remark):
    show(page, scene)
    assert re.search(remark, text(page, ".remark"))
    assert page.locator(".lobe").count() == (remark != "At endfire") * len(scene["users"])
    slider(page, "Iteration").fill("30")
    settle(page)
    assert not re.search("NaN|Infinity|∞|undefined", page.locator(".isac-scene").inner_html())


def test_no_corner_of_the_controls_gives_nan(page):
    faults = page.evaluate(
        """() => {
          const [live, faults] = [liveScenes[0], []];
          const crowds = [[0], [0, 0, 0], [30, 30.1, -90, 90], Array(8).fill(89.9)];
          for (let corner = 0; corner < 32; corner++) {
            const pick = (bit, low, high) => (corner & (1 << bit) ? high : low);
            crowds.forEach((crowd, i) => {
              live.control("sgpi").checked = (corner + i) % 3 === 0;
              live.control("iteration").value = 5;
              live.load({
                antennas: pick(0, 4, 32), dbm: pick(1, 0, 30), delta: pick(2, 1e-8, 1e-2),
                users: crowd.map((degrees) => ({degrees, metres: pick(3, 15, 100)})),
                target: {degrees: i % 2 ? crowd[0] : 0, metres: pick(4, 15, 100)},
              });
              if (/NaN|Infinity|∞|undefined/.test(live.root.innerHTML)) faults.push(live.scene);
            });
          }
          return faults;
        }"""
    )
    assert faults == []


def test_sgpi_says_when_its_start_misses_the_target(page):
    show(page, scene_of([30], target=0))
    press(page, "Next iteration")
    assert "sends nothing at the target" in text(page, ".remark")


@pytest.mark.filterwarnings("ignore:sgpi stopped")
@pytest.mark.parametrize("steps", [0, 1, 4])
def test_copied_python_gives_the_scene_on_the_screen(page, steps):
    press(page, "Add a user")
    for name, key in [("Target", "ArrowLeft"), ("User 2", "ArrowDown"), ("Weight", "ArrowLeft")]:
        slider(page, name).press(key)
    slider(page, "Power").fill("13")
    slider(page, "Antennas").fill("21")
    for _ in range(steps):
        press(page, "Next iteration")
    press(page, "Copy as Python")
    expect(page.locator("[name=copy]")).to_have_text("Copied", timeout=PATIENCE)
    code, names = page.evaluate("navigator.clipboard.readText()"), {}
    assert code == page.locator(".python").inner_text()
    exec(code, names)
    np.testing.assert_allclose(names["H"], in_python(state(page))[1])
    assert names["design"].delta == state(page)["delta"]
    assert not steps or names["design"].iterations == steps - 1
    assert_screen_shows(page, names["scenario"], names["design"])


def test_without_a_clipboard_the_python_is_selected(page):
    page.evaluate("delete Navigator.prototype.clipboard")  # as on a page served by plain http
    press(page, "Copy as Python")
    assert "isac.solve" in page.evaluate("getSelection().toString()")


def test_the_mouse_drags_everyone(page):
    for name in ("Target", "User 1", "User 4"):
        before, goal = picture(page), centre(slider(page, name)) + [-30, 25]
        slider(page, name).hover()
        page.mouse.down()
        page.mouse.move(*goal)
        assert all(old != new for old, new in zip(before, picture(page), strict=True))  # mid-drag
        page.mouse.up()
        page.mouse.move(5, 5)
        settle(page)
        assert centre(slider(page, name)) == pytest.approx(goal, abs=1.5)
    scenario, H = in_python(state(page))
    assert_screen_shows(page, scenario, isac.solve(scenario, H, state(page)["delta"]))


def test_the_keyboard_reaches_and_moves_everything(page):
    opening, reached = state(page), set()
    for _ in range(16):
        page.keyboard.press("Tab")
        reached.add(
            page.evaluate("document.activeElement.name || document.activeElement.ariaLabel")
        )
    assert reached >= {"Target", "User 4", "delta", "antennas", "sgpi", "add", "remove", "copy"}
    for name in ("Target", "User 3", "Weight", "Power", "Antennas"):
        before = picture(page)
        slider(page, name).press("ArrowRight")
        assert picture(page)[0] != before[0]
    assert state(page)["target"]["degrees"] == opening["target"]["degrees"] + 1

    slider(page, "User 1").press("Delete")
    assert state(page)["users"][0] == opening["users"][1]
    for name, limit in [("Add a user", 8), ("Remove a user", 1)]:
        for _ in range(8):
            press(page, name)
        assert len(state(page)["users"]) == page.locator(".bars div").count() == limit
    press(page, "Reset")
    assert state(page) == opening


@pytest.mark.parametrize(("name", "theme"), [("01_welcome", "light"), ("playground", "dark")])
def test_on_a_phone_the_site_opens_on_a_scene_that_a_finger_drags(phone, site, name, theme):
    phone.emulate_media(color_scheme=theme)
    phone.goto((site / "chapters" / f"{name}.html").as_uri(), timeout=120_000)
    expect(phone.locator(".map")).to_be_in_viewport(ratio=1, timeout=PATIENCE)
    assert slider(phone, "Iteration").count() == (name == "playground")
    assert browser.sideways_scroll(phone) <= 0
    ink = phone.locator(".isac-scene").evaluate("scene => getComputedStyle(scene).color")
    assert (int(re.search(r"\d+", ink)[0]) > 128) == (theme == "dark")

    before, start = picture(phone), centre(slider(phone, "Target"))
    finger = phone.context.new_cdp_session(phone)
    for kind, shift in [("touchStart", 0), ("touchMove", 20), ("touchMove", 40), ("touchEnd", 0)]:
        points = [{"x": start[0] - shift, "y": start[1] + shift}] * (kind != "touchEnd")
        finger.send("Input.dispatchTouchEvent", {"type": kind, "touchPoints": points})
    assert picture(phone)[0] != before[0]
    assert centre(slider(phone, "Target")) == pytest.approx(start + [-40, 40], abs=1.5)
    slider(phone, "Target").press("ArrowRight")  # which the theme would take to turn the page
    settle(phone)
    assert name in phone.url

    assert not phone.locator(".live-scene").is_visible()
    phone.emulate_media(media="print")
    assert phone.locator(".live-scene").is_visible()
    assert not phone.locator(".isac-scene").is_visible()


def test_the_benchmark_times_each_move(page):
    times = benchmark.drag_times(page, moves=4)
    assert times.shape == (4, 2) and (times > 0).all()
    assert state(page)["target"]["degrees"] > 60


def test_the_benchmark_skips_without_a_browser(monkeypatch, capsys):
    monkeypatch.setenv("ISAC_CHROMIUM", "no-such-browser")
    benchmark.main()
    assert "Skipped: no Chromium" in capsys.readouterr().out
