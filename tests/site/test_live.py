"""The built site's labs and exercises in Chromium, served under a sub-path.

Python takes seconds to start, so each test tells a whole story on one page.
"""

import json
import math
import re
from urllib.parse import urlencode

import answers
import pytest
from chromium import CUT_OFF
from mlmc_site.browser.attempt import NEEDS_SCIPY
from mlmc_site.browser.worker import to_json_types
from playwright.sync_api import expect
from sample_chapter import HOSTILE
from serve import SITE, serving

from mlmc_lab.course import labs

expect.set_options(timeout=60_000)

EXERCISES = {number: rest for number, *rest in answers.exercises()}
RUN = "async job => (window.python ??= new Python(0)).run(job, () => {})"
POINT = """canvas => {
    const {x, y} = Chart.getChart(canvas).getDatasetMeta(0).data[0];
    return {x, y};
}"""
TOOLTIP = "canvas => Chart.getChart(canvas).tooltip.body?.[0].lines[0]"
INK = "canvas => Chart.getChart(canvas).options.plugins.title.color"


@pytest.fixture(scope="module")
def site(unavailable):
    if not (SITE / "_python").is_dir():
        unavailable("the site is not built, or was built without npm: run `make book`")
    with serving(SITE.parent) as address:
        yield f"{address}{SITE.name}/"


@pytest.fixture
def reader(browser, site):
    """Opens pages. None may throw, or ask for anything outside the site."""
    contexts, faults = [], []

    def visit(page, query=None, before=lambda context: None, **options):
        contexts.append(context := browser.new_context(**options))
        context.set_default_timeout(60_000)
        context.on("weberror", lambda error: faults.append(str(error.error)))
        context.on("request", lambda r: r.url.startswith((site, "data:")) or faults.append(r.url))
        before(context)
        tab = context.new_page()
        name = next(SITE.glob(f"book/{page}*.html")).name
        tab.goto(f"{site}book/{name}" + (f"?{urlencode(query)}" if query else ""))
        return tab, tab.locator(".mlmc-live")

    yield visit
    for context in contexts:
        context.close()
    assert faults == []


def button(place, name):
    return place.get_by_role("button", name=name, exact=True)


def headline(lab):
    expect(lab).to_have_attribute("data-state", "ready")
    return lab.locator(".mlmc-headline").text_content()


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
    assert everything.count('class="mlmc-exercise ') == len(EXERCISES) - len(NEEDS_SCIPY) >= 50
    links = re.findall(r'This exercise needs SciPy.*?href="(.*?)"', everything)
    assert len(links) == len(NEEDS_SCIPY) and all((SITE / "book" / x).is_file() for x in links)


def test_every_labs_numbers_are_those_of_the_numpy_engine(reader):
    tab, _ = reader("index")
    settings = [(name, {"seed": 7}) for name in labs.__all__]
    settings += [("improvements", {"payoff": "digital"}), ("work", {"eps": 1e-4})]
    settings += [("playground", {"example": e}) for e in ("barrier", "Heston", "double well")]
    settings += [("playground", {"estimator": "quasi-Monte Carlo"})]
    for name, values in settings:
        reply = tab.evaluate(RUN, {"lab": name, "values": values})
        assert same(to_json_types(getattr(labs, name)(**values)), reply["view"]), (name, values)


def test_every_model_answer_passes_in_the_browser(reader):
    tab, _ = reader("index")
    for number, (earlier, _, solution) in EXERCISES.items():
        if number not in NEEDS_SCIPY:
            job = {"earlier": earlier, "code": answers.without_demonstration(solution)}
            reply = tab.evaluate(RUN, job)
            assert reply["verdict"] == "correct", reply["output"]


def test_a_hint_does_not_quote_the_sites_own_code(reader):
    tab, _ = reader("index")
    code = "import mlmc_lab as ml\nfrom scipy.integrate import quad\nml.check('5.1', quad)"
    assert "In _quad" not in tab.evaluate(RUN, {"earlier": [], "code": code})["output"]


def test_a_lab_by_keyboard_on_a_dark_phone(reader):
    asked = []
    phone = {"viewport": {"width": 390, "height": 800}, "color_scheme": "dark"}
    tab, lab = reader(
        "index", before=lambda c: c.on("request", lambda r: asked.append(r.url)), **phone
    )
    tab.wait_for_selector(".mlmc-fitted")
    lab.get_by_role("slider", name="tolerance ε").focus()
    expect(lab.locator("img")).to_be_visible()
    assert not any("pyodide" in url for url in asked)

    tab.keyboard.press("ArrowRight")
    expect(lab.get_by_role("progressbar")).to_be_visible()
    assert headline(lab) == labs.work(eps=5.3e-4).headline
    expect(lab.locator("img")).to_be_hidden()
    tab.keyboard.press("Tab")
    tab.keyboard.press("Enter")
    assert headline(lab) == labs.work(eps=5.3e-4, seed=2).headline

    count = f"{labs.work(eps=5.3e-4, seed=2).panels[1].series[0].y[0]:,}"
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

    tab, lab = reader("01", before=before)
    workers = []
    tab.on("worker", lambda worker: workers.append(worker))
    slider, bar = lab.get_by_role("slider"), lab.get_by_role("progressbar")
    button(lab, "New sample").click()
    first = headline(lab)
    slider.press("Home")  # half a billion steps
    tab.wait_for_function("bar => bar.value > 0 && bar.value < 1", arg=bar.element_handle())
    button(lab, "Stop").click()
    expect(lab.locator(".mlmc-status")).to_contain_text("Stopped")
    expect(lab.locator(".mlmc-headline")).to_have_text(first)
    for key in ["ArrowRight"] * 5 + ["End"]:
        slider.press(key)
    assert headline(lab) == labs.race(eps=1e-3, seed=2).headline
    assert len(workers) == (1 if can_pause else 2)


def test_a_typed_sde_gives_its_known_value_and_its_address_shares_it(reader):
    tab, lab = reader("27")
    typed = {"drift": "2 * (3 - x)", "diffusion": "0.5 * sqrt(max(x, 0)", "payoff": "<i>x</i>"}
    for name, text in typed.items():
        lab.get_by_label(name, exact=True).clear()
        lab.get_by_label(name, exact=True).press_sequentially(text)
    tab.keyboard.press("Enter")
    for name in ("diffusion", "payoff"):
        field = lab.get_by_label(name, exact=True)
        expect(field).to_have_accessible_description(re.compile("Python cannot read this"))
    expect(lab.get_by_label("drift")).to_have_accessible_description("")

    typed |= {"diffusion": "0.5 * sqrt(max(x, 0))", "payoff": "x", "steps on level 0": "4"}
    for name, text in typed.items():
        lab.get_by_label(name, exact=True).fill(text)
    lab.get_by_label("scheme").select_option("Milstein")
    lab.get_by_label("finest level").press("ArrowLeft")
    said = headline(lab)
    mean = math.exp(-0.05) * (3 - 2 * math.exp(-2))  # a linear drift leaves the mean an ODE
    assert float(re.match(r"Estimate ([\d.]+)", said)[1]) == pytest.approx(mean, abs=3.5 * 2e-3)
    assert "exact" not in said and lab.locator("canvas").count() == 5
    expect(lab.locator("li").last).to_contain_text("of order 1 / ε²")
    expect(lab.get_by_role("alert").filter(has_text="Python")).to_have_count(0)

    tab.wait_for_url(re.compile("levels=7"))
    tab.reload()
    expect(lab.get_by_label("drift")).to_have_value(typed["drift"])
    expect(button(lab, "Run")).to_be_visible()  # one's own code needs no consent

    other, theirs = reader("index")
    other.goto(tab.url)
    expect(theirs.locator(".mlmc-consent")).to_contain_text(typed["drift"])
    button(theirs, "Run this code").click()
    assert headline(theirs) == said


def test_code_in_a_link_stays_text_until_the_reader_agrees(reader):
    asked = []
    link = {"drift": HOSTILE, "T": "print(1)", "scheme": HOSTILE, "levels": "1e9", "seed": "5"}
    tab, lab = reader("27", link, lambda c: c.on("request", lambda r: asked.append(r.url)))
    expect(lab.locator(".mlmc-consent pre")).to_have_text(f"drift: {HOSTILE}\ntime T: print(1)")
    expect(lab.locator(".mlmc-status")).to_contain_text("Its levels is not one")
    expect(lab.get_by_role("slider").first).to_be_disabled()
    lab.locator("img").click()
    tab.reload()
    expect(lab).to_have_attribute("data-state", "asking")
    button(lab, "Discard it").click()
    expect(lab.get_by_label("drift")).to_have_value("r * x")
    assert not any("pyodide" in url for url in asked) and tab.evaluate("window.hacked") is None

    _, lab = reader("27", {"payoff": "Digital(1)", "tolerance": 0.01})  # an example's own code
    expect(lab.locator(".mlmc-consent")).to_be_hidden()
    expect(lab.get_by_label("payoff")).to_have_value("Digital(1)")


def test_an_exercise_gives_hints_survives_a_reload_and_can_be_stopped(reader):
    tab, _ = reader("01", viewport={"width": 390, "height": 800})
    exercise = tab.locator(".mlmc-exercise").nth(2)
    editor, verdict = exercise.get_by_role("textbox"), exercise.locator(".mlmc-verdict")
    _, starter, _ = EXERCISES["1.3"]
    expect(editor).to_have_value(starter)
    expect(tab.locator(".tag_exercise:visible")).to_have_count(0)

    def check(expression):
        editor.fill(starter.replace("...", expression))
        editor.press("Control+Enter")

    check("np.std(estimates)")
    expect(verdict).to_contain_text("not yet. That is the scatter about the runs' own mean.")
    check(f"print({json.dumps(HOSTILE)}) or estimate")
    expect(verdict).to_contain_text("Line 2:")
    expect(verdict).to_contain_text(HOSTILE)
    assert tab.evaluate(CUT_OFF) == []

    check("sum(iter(int, 1))")
    button(exercise, "Stop").click()
    expect(exercise).to_contain_text("Stopped.")
    check(right := "np.sqrt(np.mean((estimates - exact) ** 2))")
    expect(verdict).to_have_text("Exercise 1.3: correct.")

    tab.reload()
    expect(editor).to_have_value(starter.replace("...", right))
    button(exercise, "Start again").click()
    expect(editor).to_have_value(starter)
    editor.press("Control+z")
    expect(editor).to_have_value(starter.replace("...", right))
    for key in ["Control+Home", "End", "Enter", "Tab"]:
        editor.press(key)
    assert editor.input_value().splitlines()[1] == " " * 8
    editor.press("Escape")
    editor.press("Tab")
    expect(button(exercise, "Check")).to_be_focused()


@pytest.mark.parametrize("lost", ["pyodide.asm.wasm", "worker.js*", "chart.js"])
def test_after_a_failed_download_the_stills_and_their_slider_remain(reader, lost):
    tab, lab = reader("02", before=lambda c: c.route(f"**/{lost}", lambda route: route.abort()))
    button(lab, "New sample").click()
    expect(lab.locator(".mlmc-status")).to_contain_text("Python could not be loaded")
    before = lab.locator("img").get_attribute("src")
    lab.get_by_role("slider").press("Home")
    expect(lab.locator("img")).not_to_have_attribute("src", before)
    if lost == "pyodide.asm.wasm":
        tab.context.unroute_all()
        button(lab, "Try again").click()
        assert headline(lab) == labs.errors(seed=2).headline


def test_without_javascript_there_is_a_still_and_a_reason(reader):
    tab, lab = reader("01", java_script_enabled=False)
    expect(lab.locator("img")).to_be_visible()
    for place in (lab, tab.locator(".mlmc-exercise").first):
        assert "JavaScript is off" in place.inner_text()
    expect(tab.locator(".tag_exercise").first).to_be_visible()
