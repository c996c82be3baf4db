"""The built site, read from disk and in Chromium on localhost."""

import re
from urllib.parse import unquote, urlsplit

import pytest
from bs4 import BeautifulSoup
from playwright.sync_api import expect

import isaclib
from isaclib import explorers, plots
from tools import browser
from tools.preview import page_names

PAGES = [f"chapters/{name}.html" for name in page_names()]
WIDTHS = [400, 1300]
# Every page of the first edition, and the page that has its subject. Others have linked to them.
SAME_ADDRESS = """01_welcome 02_arrays 03_communications 04_sensing 05_joint_problem 06_lemmas
    07_sgpi 08_sdr 09_reproduction 10_faster 11_many_targets 12_estimation 18_other_methods
    notation differences api instructors bibliography""".split()
FIRST_EDITION = {name: name for name in SAME_ADDRESS} | {
    "13_certificates": "19_certificates",
    "14_own_channels": "16_own_channels",
    "15_playground": "playground",
    "16_specification": "14_specification",
    "17_own_model": "13_own_model",
}
expect.set_options(timeout=30_000)


@pytest.fixture(scope="module")
def documents(site):
    files = [site / page for page in [*PAGES, "search.html", "genindex.html"]]
    return {file: BeautifulSoup(file.read_bytes(), "html.parser") for file in files}


@pytest.fixture(scope="module")
def address(site):
    with browser.serve(site) as url:
        yield url


@pytest.fixture
def page(chromium, address):
    """A tab that fails its test on a console error, a missing file or an outside request."""
    tab, faults = chromium.new_page(viewport={"width": 1300, "height": 900}), []

    def refuse(route):
        faults.append(f"outside request: {route.request.url}")
        route.abort()

    tab.route(re.compile(f"^(?!{re.escape(address)}/)"), refuse)
    tab.on("pageerror", lambda error: faults.append(f"script error: {error}"))
    tab.on("console", lambda m: m.type == "error" and faults.append(f"{m.text} {m.location}"))
    yield tab
    tab.close()
    assert not faults


@pytest.mark.parametrize("path", PAGES)
def test_page_weighs_under_3_mb(site, documents, path):
    sources = [image["src"] for image in documents[site / path].select("article img")]
    files = [(site / path).parent / src for src in sources if not src.startswith("data:")]
    assert sum(file.stat().st_size for file in [site / path, *files]) < 3e6


@pytest.mark.parametrize("path", PAGES)
def test_figures_have_captions_and_alt_text(site, documents, path):
    article = documents[site / path].article
    for image in article.select("img"):
        assert image.find_parent("figure"), "a figure was not shown with plots.show"
        assert image["alt"].strip() and image.find_parent("figure").figcaption.text.strip()


@pytest.mark.parametrize("path", PAGES)
def test_equations_and_figures_are_numbered_by_chapter(site, documents, path):
    article, chapter = documents[site / path].article, re.match(r"chapters/0?(\d+)_", path)
    prefix = f"{chapter[1]}." if chapter else ""
    numbers = {f"#{tag.parent['id']}": tag.contents[0] for tag in article.select(".eqno")}
    assert list(numbers.values()) == [f"({prefix}{n + 1})" for n in range(len(numbers))]
    for link in article.select("a.reference[href^='#equation-']"):
        assert link.text == numbers[link["href"]]
    for n, caption in enumerate(article.select(".isac-figure figcaption"), 1):
        assert caption.text.startswith(f"Figure {prefix}{n}. ")


def test_no_link_is_broken(site, documents):
    ids = {file: {tag["id"] for tag in soup.select("[id]")} for file, soup in documents.items()}
    broken = []
    for file, soup in documents.items():
        for tag in soup.select("[href], [src]"):
            url = urlsplit(tag.get("href", tag.get("src")))
            if url.scheme:
                continue
            target = (file.parent / unquote(url.path)).resolve() if url.path else file
            lost = url.fragment and target in ids and unquote(url.fragment) not in ids[target]
            if lost or not target.exists():
                broken.append(f"{file.name}: {url.geturl()}")
    assert not broken


def test_the_api_reference_covers_every_public_name(site, documents):
    entries = {tag["id"] for tag in documents[site / "chapters/api.html"].select("dt[id]")}
    modules = (isaclib, plots, explorers)
    assert {f"{m.__name__}.{name}" for m in modules for name in m.__all__} <= entries


def check_sliders(page):
    """Move each slider through its range from the keyboard, and back to where it was."""
    for explorer in page.locator(".isac-explorer").all():
        picture = explorer.locator("img")
        for slider in explorer.get_by_role("slider").all():
            label, start = slider.get_attribute("aria-label"), slider.input_value()
            assert label
            pictures, readings = set(), set()
            steps = int(slider.get_attribute("max"))
            for key in ["Home", *["ArrowRight"] * steps]:
                slider.press(key)
                pictures.add(picture.evaluate("image => image.decode().then(() => image.src)"))
                readings.add(slider.get_attribute("aria-valuetext"))
            assert len(pictures) > 1, f"slider {label!r} does not change the picture"
            assert len(readings) == steps + 1
            slider.fill(start)


@pytest.mark.parametrize("path", PAGES)
def test_page_renders_moves_and_fits(page, address, path):
    browser.load(page, f"{address}/{path}")
    assert page.locator(".tag_solution details[open], details.sd-dropdown[open]").count() == 0
    browser.unfold(page)
    assert browser.maths_faults(page) == []
    if re.match(r"chapters/(?!01)\d\d_", path):
        assert page.locator(".isac-explorer input").count()
    check_sliders(page)
    for width in WIDTHS:
        page.set_viewport_size({"width": width, "height": 900})
        page.wait_for_timeout(400)  # the sidebars slide
        assert browser.sideways_scroll(page) <= 0, f"scrolls sideways at {width} px"


@pytest.mark.parametrize(("old", "new"), FIRST_EDITION.items())
def test_an_address_of_the_first_edition_works_and_keeps_its_anchor(
    chromium, address, site, documents, old, new
):
    anchor = documents[site / f"chapters/{new}.html"].select("article section[id]")[-1]["id"]
    with chromium.new_page() as tab:
        tab.route("**/_static/**", lambda route: route.abort())  # slow, and no part of this
        tab.goto(f"{address}/chapters/{old}.html#{anchor}", wait_until="commit")
        expect(tab.locator("article section:target")).to_have_id(anchor)
        assert tab.url == f"{address}/chapters/{new}.html#{anchor}"


def test_bad_maths_would_be_noticed(page, address):
    browser.load(page, f"{address}/{PAGES[0]}")
    page.locator("article").first.evaluate(
        "(article, html) => { article.innerHTML = html; return MathJax.typesetPromise(); }",
        r'<span class="math">\(\nosuchmacro\)</span><span class="math">\(\frac{1}\)</span> $x',
    )
    kinds = [fault.split(":")[0] for fault in browser.maths_faults(page)]
    assert kinds == ["bad TeX", "bad TeX", "raw markup"]


@pytest.mark.parametrize("width", WIDTHS)
def test_the_sidebar_opens_closes_and_leads_to_a_chapter(page, address, width):
    page.set_viewport_size({"width": width, "height": 900})
    page.goto(address)
    page.wait_for_url(f"**/{PAGES[0]}")
    link = page.locator("nav.bd-links a[href='04_sensing.html']")
    toggle = page.locator("button.primary-toggle:visible")
    if width > 1000:
        expect(link).to_be_in_viewport()
        toggle.click()
    expect(link).not_to_be_in_viewport()
    toggle.click()
    link.click()
    page.wait_for_url("**/04_sensing.html")
    expect(page.locator("article h1")).to_contain_text("4. ")


@pytest.mark.parametrize("width", WIDTHS)
def test_search_finds_a_page(page, address, width):
    page.set_viewport_size({"width": width, "height": 900})
    browser.load(page, f"{address}/{PAGES[0]}")
    page.locator("button.search-button__button:visible").last.click()
    field = page.locator("input[type=search]:visible")
    field.fill("Bekkerman")
    field.press("Enter")
    page.wait_for_url("**/search.html?q=Bekkerman")
    result = page.locator("#search-results a[href*='bibliography.html']").first
    expect(result).to_be_visible()
    assert browser.sideways_scroll(page) <= 0
    result.click()
    expect(page.locator("article h1")).to_contain_text("Bibliography")
