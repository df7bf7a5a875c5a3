"""The built site's labs in a browser, served under a sub-path.

Python takes seconds to start, so each test tells a whole story on one page.
"""

import re

import answers
import pytest
from browsers import CUT_OFF
from mlmc_site.browser.json_types import to_json_types
from playwright.sync_api import expect
from reading import RUN, button, headline
from serve import SITE

from mlmc_lab.course import labs

EXERCISES = {number: rest for number, *rest in answers.exercises()}
POINT = """canvas => {
    const {x, y} = Chart.getChart(canvas).getDatasetMeta(0).data[0];
    return {x, y};
}"""
TOOLTIP = "canvas => Chart.getChart(canvas).tooltip.body?.[0].lines[0]"
WATCH = """lab => {
    const headline = lab.querySelector(".mlmc-headline");
    window.seen = [];
    const note = () => seen.push(headline.textContent);
    new MutationObserver(note).observe(headline, {childList: true});
}"""
INK = "canvas => Chart.getChart(canvas).options.plugins.title.color"


def same(ours, theirs):
    """Two builds of NumPy may round a logarithm differently."""
    if isinstance(ours, dict):
        return ours.keys() == theirs.keys() and all(same(ours[k], theirs[k]) for k in ours)
    if isinstance(ours, list):
        return len(ours) == len(theirs) and all(map(same, ours, theirs))
    return theirs == (pytest.approx(ours, rel=1e-7, abs=1e-13) if type(ours) is float else ours)


def test_the_site_has_its_labs_and_editors(site):
    texts = {path.stem: path.read_text(encoding="utf-8") for path in SITE.glob("book/*.html")}
    name = re.compile(r'class="mlmc-live [^>]*?&quot;name&quot;: &quot;(\w+)')
    everything = "".join(texts.values())
    assert sorted(name.findall(everything)) == sorted(labs.__all__)  # each is on one page
    assert everything.count('class="mlmc-exercise ') == len(EXERCISES) >= 50


SETTINGS = [(name, {"seed": 7}) for name in labs.__all__]
SETTINGS += [("improvements", {"payoff": "digital"})]
SETTINGS += [("playground", {"example": e}) for e in ("barrier", "Heston", "double well")]
SETTINGS += [("playground", {"estimator": "quasi-Monte Carlo"})]


def test_every_labs_numbers_are_those_of_the_numpy_engine(reader):
    tab, _ = reader("index")
    for name, values in SETTINGS:
        reply = tab.evaluate(RUN, {"lab": name, "values": values})
        assert same(to_json_types(getattr(labs, name)(**values)), reply["view"]), (name, values)


@pytest.mark.firefox
def test_a_lab_goes_on_sampling_and_a_touch_restarts_it(reader):
    tab, lab = reader("index")
    lab.evaluate(WATCH)
    button(lab, "New sample").click()
    expected = [view.headline for view in labs.work.views({"seed": 2})]
    assert headline(lab) == expected[-1]
    assert list(dict.fromkeys(tab.evaluate("seen.splice(0)")))[-5:] == expected[-5:]

    lab.get_by_role("slider").press("Home")
    expect(lab).to_have_attribute("data-state", "sampling")
    expect(lab.locator(".mlmc-answer")).to_have_css("opacity", "1")
    lab.get_by_role("slider").press("End")
    assert headline(lab) == labs.work(eps=2e-3, seed=2).headline
    assert not any("± 0.00002." in text for text in tab.evaluate("seen"))


@pytest.mark.firefox
def test_a_lab_by_keyboard_on_a_dark_phone(reader, request):
    asked = []
    phone = {"viewport": {"width": 390, "height": 800}, "color_scheme": "dark"}
    tab, lab = reader(
        "index", before=lambda c: c.on("request", lambda r: asked.append(r.url)), **phone
    )
    assert request.node.callspec.id[:5] in tab.evaluate("navigator.userAgent").lower()
    tab.wait_for_selector(".mlmc-fitted")
    lab.get_by_role("slider", name="tolerance ε").focus()
    expect(lab.locator("img")).to_be_visible()
    assert not any("pyodide" in url for url in asked)

    tab.keyboard.press("ArrowRight")
    expect(lab.get_by_role("progressbar")).to_be_visible()
    assert headline(lab) == labs.work(eps=5.3e-5).headline
    expect(lab.locator("img")).to_be_hidden()
    tab.keyboard.press("Tab")
    tab.keyboard.press("Enter")
    view = labs.work(eps=5.3e-5, seed=2)
    assert headline(lab) == view.headline

    count = f"{view.panels[1].series[0].y[0]:,}"
    for key in ["Tab", "Tab", "ArrowRight"]:
        tab.keyboard.press(key)
    expect(lab.locator(".visually-hidden").last).to_contain_text(count)
    tab.keyboard.press("ArrowRight")
    bars = lab.locator("canvas").last
    assert count not in bars.evaluate(TOOLTIP)
    bars.hover(position=bars.evaluate(POINT))
    tab.wait_for_function(
        f"([c, n]) => ({TOOLTIP})(c)?.includes(n)", arg=[bars.element_handle(), count]
    )

    assert (
        tab.evaluate(CUT_OFF) == [] and tab.evaluate("document.documentElement.scrollWidth") == 390
    )
    assert bars.bounding_box()["width"] > 300 and int(bars.evaluate(INK)[1:3], 16) > 180
    tab.evaluate("document.documentElement.dataset.theme = 'light'")
    assert int(bars.evaluate(INK)[1:3], 16) < 80


@pytest.mark.parametrize("can_pause", [True, False])
def test_long_work_shows_its_progress_stops_and_gives_way(reader, can_pause):
    def as_in_an_older_browser(route):
        lacking = "delete WebAssembly.Suspending; delete WebAssembly.promising;\n"
        route.fulfill(response=(real := route.fetch()), body=lacking + real.text())

    def before(context):
        return can_pause or context.route("**/worker.js*", as_in_an_older_browser)

    tab, lab = reader("index", before=before)
    workers = []
    tab.on("worker", lambda worker: workers.append(worker))
    slider, bar = lab.get_by_role("slider"), lab.get_by_role("progressbar")
    slider.press("Home")  # a quarter of a billion steps
    expect(lab).to_have_attribute("data-state", "sampling")
    tab.wait_for_function("bar => bar.value > 0.01 && bar.value < 1", arg=bar.element_handle())
    button(lab, "Stop").click()
    expect(lab.locator(".mlmc-status")).to_have_text(
        "Stopped. The picture shows the samples so far."
    )
    so_far = headline(lab)
    tab.wait_for_timeout(2500)  # longer than an unwanted job is given to end
    assert headline(lab) == so_far
    for key in ["ArrowRight"] * 5 + ["End"]:
        slider.press(key)
    assert headline(lab) == labs.work(eps=2e-3).headline
    assert len(workers) == 1 or not can_pause


@pytest.mark.parametrize("lost", ["pyodide.asm.wasm", "worker.js*", "chart.js"])
def test_after_a_failed_download_the_stills_and_their_slider_remain(reader, lost):
    tab, lab = reader("index", before=lambda c: c.route(f"**/{lost}", lambda route: route.abort()))
    button(lab, "New sample").click()
    expect(lab.locator(".mlmc-status")).to_contain_text("Python could not be loaded")
    before = lab.locator("img").get_attribute("src")
    lab.get_by_role("slider").press("Home")
    expect(lab.locator("img")).not_to_have_attribute("src", before)
    if lost == "pyodide.asm.wasm":
        tab.context.unroute_all()
        button(lab, "Try again").click()
        assert headline(lab) == labs.work(seed=2).headline


def test_without_javascript_there_is_a_still_and_a_reason(reader):
    tab, lab = reader("01", java_script_enabled=False)
    expect(lab.locator("img")).to_be_visible()
    for place in (lab, tab.locator(".mlmc-exercise").first):
        assert "JavaScript is off" in place.inner_text()
    expect(tab.locator(".tag_exercise").first).to_be_visible()
