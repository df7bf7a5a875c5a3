"""Every page of the built site, opened from disk in a real browser."""

import json
import os
import re
from pathlib import Path
from urllib.parse import urlparse
from urllib.request import url2pathname

import pytest
from browsers import CUT_OFF, MATHS_FAULTS
from playwright.sync_api import expect
from preview import ROOT
from sample_chapter import HOSTILE

from mlmc_lab.course.text.book import Book

SITE = ROOT / "_build" / "html"
PAGES = sorted(path.stem for path in ROOT.glob("book/*.*") if path.suffix in {".md", ".ipynb"})

# What a reader would see as prose: the page without its code and its rendered maths.
PROSE = """article => {
    const copy = article.cloneNode(true);
    copy.querySelectorAll("pre, code, style, mjx-container, .cell").forEach(e => e.remove());
    return copy.textContent;
}"""

# The file that each of a control's values shows. Its name is a hash of its content.
FRAMES_ALONG = """async control => {
    const image = control.closest(".mlmc-explorer").querySelector("img");
    const size = control.options?.length ?? Number(control.max) + 1;
    const frames = [];
    // Back to the start: another control may matter only at the author's starting values.
    for (const value of [...Array(size).keys(), control.value]) {
        control.value = value;
        control.dispatchEvent(new Event("input", {bubbles: true}));
        await image.decode();
        frames.push(image.currentSrc);
    }
    return frames;
}"""
# A figure has 1.5 dots to a pixel, and its smallest type is 8 points, or 11 pixels.
SMALLEST_TYPE = """async images => {
    await new Promise(done => requestAnimationFrame(() => requestAnimationFrame(done)));
    await Promise.all(images.map(image => image.decode()));
    return images.map(image => 11 * 1.5 * image.width / image.naturalWidth);
}"""
MATHS = "div.math [display=true] >", "section > p span.math"
SIZES = "all => all.map(e => parseFloat(getComputedStyle(e).fontSize))"


@pytest.fixture(params=["sample", *PAGES])
def path(request, unavailable):
    if request.param == "sample":
        return request.getfixturevalue("sample_page")
    if not SITE.exists():
        unavailable("the site is not built: run `make book`")
    return SITE / "book" / f"{request.param}.html"


def visit(tab, path):
    """Open a page, and return a list that collects its errors and its requests for the network."""
    problems = []

    def refuse(route):
        problems.append(f"request for {route.request.url}")
        route.abort()

    tab.route(re.compile("^https?:"), refuse)
    tab.on("pageerror", lambda error: problems.append(str(error)))
    tab.on("requestfailed", lambda request: problems.append(f"failed: {request.url}"))
    tab.goto(path.as_uri())
    tab.wait_for_selector(".mlmc-fitted")
    tab.evaluate("document.querySelectorAll('article details').forEach(d => d.open = true)")
    expect(tab.locator(".mlmc-covered")).to_have_count(0)
    return problems


def frame(image):
    """The file that an image shows, once it has loaded. Its name is a hash of its content."""
    return image.evaluate("async image => { await image.decode(); return image.currentSrc }")


def test_page(tab, path):
    files = set()
    tab.on("request", lambda request: files.add(urlparse(request.url)))
    problems = visit(tab, path)
    check_it_loads_less_than_three_megabytes(tab, files)
    article = tab.locator("article.bd-article")
    check_maths(article)
    check_figures(article)
    for explorer in article.locator(".mlmc-explorer").all():
        for control in explorer.locator("input, select").all():
            frames = control.evaluate(FRAMES_ALONG)
            assert len(set(frames)) > 1, f"no effect: {control.locator('..').inner_text()}"
    for place in article.locator(".mlmc-live, .mlmc-exercise").all():
        assert "opened from a file" in place.inner_text()
    for lab in article.locator(".mlmc-live").all():
        assert lab.locator(":is(input, select, button):visible").count() == 1  # that of its stills
    check_fit(tab)
    tab.set_viewport_size({"width": 390, "height": 800})
    check_fit(tab)
    assert problems == []
    tab.set_viewport_size({"width": 718, "height": 1000})  # A4, less its margins
    tab.emulate_media(media="print")
    check_fit(tab)


def check_it_loads_less_than_three_megabytes(tab, files):
    # Playwright's "networkidle" can time out here, and the sizes need only the requests' starts.
    seen = None
    while seen != files:
        seen = set(files)
        tab.wait_for_timeout(500)
    sizes = [os.path.getsize(url2pathname(url.path)) for url in files if url.scheme == "file"]
    assert len(sizes) > 5 and sum(sizes) < 3e6


def check_maths(article):
    assert article.locator(".math:not(:has(mjx-container))").all_text_contents() == []
    assert article.locator(MATHS_FAULTS).all_text_contents() == []
    assert re.findall(r".*(?:\$|\\[a-z]{3}).*", article.evaluate(PROSE)) == []


def check_figures(article):
    assert article.locator(".mlmc-undescribed, .cell_output img:not(.mlmc-figure *)").count() == 0
    images = article.locator("img").evaluate_all("all => all.map(i => [i.alt, i.src])")
    assert all(alt and address.startswith("file:") for alt, address in images)


def check_fit(tab):
    assert min(tab.eval_on_selector_all("article .mlmc-figure img", SMALLEST_TYPE), default=9) > 8
    assert tab.evaluate(CUT_OFF) == []
    assert tab.evaluate("document.documentElement.scrollWidth <= innerWidth")
    displayed, inline = (tab.eval_on_selector_all(f"article {s} mjx-math", SIZES) for s in MATHS)
    assert min(displayed, default=99) >= max(inline, default=0) - 0.01


@pytest.mark.parametrize("path", ["sample", "index"], indirect=True)
def test_a_page_that_opens_on_a_phone_gets_the_sidebar(tab, path):
    tab.set_viewport_size({"width": 390, "height": 800})
    visit(tab, path)
    check_fit(tab)
    link = tab.locator(".bd-docs-nav").get_by_role("link", name="Bibliography")
    expect(link).not_to_be_in_viewport()
    tab.locator("button.primary-toggle:visible").click()
    link.scroll_into_view_if_needed()
    expect(link).to_be_in_viewport()


def test_an_explorer_loads_one_frame_and_shows_its_value(tab, sample_page):
    requests = set()
    tab.on("request", lambda request: requests.add(request.url))
    visit(tab, sample_page)
    assert sum("_frames" in url for url in requests) == tab.locator("article img").count() == 2
    expect(tab.locator("output")).to_have_text("5e-4")
    tab.get_by_role("slider", name="tolerance ε").press("ArrowRight")
    expect(tab.locator("output")).to_have_text("1e-4")


def test_on_a_phone_an_explorer_swaps_frames_whose_panels_are_stacked(tab, sample_page):
    tab.set_viewport_size({"width": 390, "height": 800})
    visit(tab, sample_page)
    image = tab.locator(".mlmc-explorer img")
    before = frame(image)
    tab.get_by_role("slider").press("ArrowRight")
    tab.wait_for_function("([i, was]) => i.currentSrc != was", arg=[image.element_handle(), before])
    assert frame(image) and image.evaluate("i => i.naturalHeight > i.naturalWidth")


def test_the_script_picks_the_frame_that_python_drew(tab, sample_page):
    drawn = re.search(r'<img src="\.\./(_frames/.*?)"', sample_page.read_text(encoding="utf-8"))[1]
    visit(tab, sample_page)
    assert frame(tab.locator(".mlmc-explorer img")).endswith(drawn)


def test_hostile_labels_stay_text(tab, sample_page):
    visit(tab, sample_page)
    explorer = tab.locator(".mlmc-explorer")
    assert explorer.locator("label > span").last.text_content() == HOSTILE
    assert explorer.locator("option").last.text_content() == HOSTILE
    assert explorer.locator("img").get_attribute("alt") == HOSTILE
    assert tab.evaluate("window.hacked") is None


def test_solutions_theorems_and_citations(tab, sample_page):
    tab.goto(sample_page.as_uri())
    answer = tab.locator(".mlmc-solution .cell_output")
    expect(answer).to_be_hidden()
    tab.locator(".mlmc-solution summary").click()
    expect(answer).to_have_text("42", use_inner_text=True)
    assert not re.search(
        "assert|%%|Checks|pip install", tab.locator("article").first.text_content()
    )
    tab.get_by_text("Skip the question").first.click()
    notice = tab.get_by_text("It holds on level")
    expect(notice).to_be_hidden()
    tab.get_by_text("What to notice").click()
    expect(notice).to_be_visible()
    tab.get_by_role("link", name="Theorem 99.1").first.click()
    expect(tab.locator(":target")).to_contain_text("Theorem 99.1 (cost)")
    tab.get_by_role("link", name="Giles (2008)").click()
    expect(tab.locator(":target")).to_contain_text("path simulation")


@pytest.mark.parametrize("word", ["Levy", "Lévy"])
@pytest.mark.parametrize("path", ["index"], indirect=True)
def test_search_finds_a_name_with_or_without_its_accent(tab, path, word):
    tab.goto(f"{(SITE / 'search.html').as_uri()}?q={word}")
    expect(tab.locator("#search-results a[href*='09-levy-areas']").first).to_be_visible()


@pytest.mark.parametrize("path", ["index"], indirect=True)
def test_the_sidebar_has_every_chapter_in_order_in_parts(tab, path):
    visit(tab, path)
    parts = tab.locator(".bd-docs-nav .caption + ul").all_inner_texts()
    numbers = [re.findall(r"(?m)^(\d+)\. ", part) for part in parts]
    assert [int(n) for part in numbers for n in part] == list(range(1, 28))
    assert max(map(len, numbers)) < 10


def test_the_download_button_gives_the_chapter_with_its_references_linked(
    tab, sample_page, sample_notebook
):
    tab.goto(sample_page.as_uri())
    address = tab.locator(".btn-download-source-button").evaluate("link => link.href")
    download = json.loads(Path(url2pathname(urlparse(address).path)).read_bytes())
    book = Book(sample_page.parents[3] / "book")
    stored = sample_notebook.read_text(encoding="utf-8")
    assert download == book.notebook_for_jupyter(stored, sample_notebook.name)
    assert "[(99.1)](#equation-99-1)" in str(download)
