"""The playground of chapter 27 and its addresses, on the built site and in JupyterLab."""

import math
import re
from urllib.parse import parse_qsl, urlsplit

import pytest
from in_jupyterlab import run
from nbformat.v4 import new_code_cell, new_notebook
from playwright.sync_api import expect
from reading import button, headline
from refresh import stored_form
from sample_chapter import HOSTILE

from mlmc_lab.course import labs

CALL = {"drift": "r * x", "diffusion": "0.2 * x", "payoff": "max(x - 1, 0)", "x0": "1", "T": "1"}
CALL |= {"r": "0.05", "steps": "1", "scheme": "Euler", "estimator": "multilevel"}
CALL |= {"example": "call", "tolerance": "0.002", "levels": "8", "seed": "1"}
# Addresses that readers have stored, which hold only what differed from `CALL`. Never edit them.
STORED = [
    "seed=2",
    "scheme=Milstein&levels=7",
    "example=digital&payoff=Digital%281%29&tolerance=0.005",
    "example=Asian&payoff=max%28path.mean+-+1%2C+0%29",
    "example=barrier&payoff=max%28path.final+-+1%2C+0%29+*+path.stays_above%280.85%29",
    "example=Ornstein%E2%80%93Uhlenbeck&drift=-x&diffusion=0.5&payoff=x**2&r=0",
    "example=Heston&drift=r+*+x%5B0%5D%2C+5+*+%280.04+-+x%5B1%5D%29&diffusion=sqrt%28max%28x%5B1%5D"
    "%2C+0%29%29+*+np.array%28%5B%5Bx%5B0%5D%2C+0%5D%2C+%5B-0.125%2C+0.25+*+sqrt%280.75%29%5D%5D%29"
    "&payoff=max%28x%5B0%5D+-+1%2C+0%29&x0=1%2C+0.04&steps=8",
    "example=Clark%E2%80%93Cameron&drift=0%2C+0&diffusion=1%2C+x%5B0%5D&payoff=max%28x%5B1%5D+-+1"
    "%2C+0%29&x0=1%2C+1&r=0&tolerance=0.005",
    "example=double+well&drift=x+-+x**3&diffusion=1&payoff=x**2&x0=0&T=4&r=0&steps=auto"
    "&tolerance=0.02",
]


def type_in(lab, label, text):
    lab.get_by_label(label, exact=True).fill(text)
    lab.get_by_label(label, exact=True).press("Enter")


def address(tab):
    return dict(parse_qsl(urlsplit(tab.url).query))


@pytest.mark.firefox
def test_a_typed_sde_gives_its_known_value_and_its_address_shares_it(reader):
    tab, lab = reader("27", {"tolerance": 5e-3})
    typed = {"drift": "2 * (3 - x)", "diffusion": "0.5 * sqrt(max(x, 0)", "payoff": "<i>x</i>"}
    for name, text in typed.items():
        lab.get_by_label(name, exact=True).clear()
        lab.get_by_label(name, exact=True).press_sequentially(text)
    tab.keyboard.press("Enter")
    for name in ("diffusion", "payoff"):
        field = lab.get_by_label(name, exact=True)
        expect(field).to_have_accessible_description(re.compile("Python cannot read this"))
    expect(lab.get_by_label("drift", exact=True)).to_have_accessible_description("")

    typed |= {"diffusion": "0.5 * sqrt(max(x, 0))", "payoff": "x", "steps on level 0": "4"}
    for name, text in typed.items():
        lab.get_by_label(name, exact=True).fill(text)
    lab.get_by_label("scheme").select_option("Milstein")
    lab.get_by_label("finest level").press("ArrowLeft")
    said = headline(lab)
    mean = math.exp(-0.05) * (3 - 2 * math.exp(-2))  # a linear drift leaves the mean an ODE
    assert float(re.search(r"estimate is ([\d.]+)", said)[1]) == pytest.approx(mean, abs=3.5 * 5e-3)
    assert "exact" not in said and lab.locator("canvas").count() == 6
    expect(lab.locator("li").last).to_contain_text("like 1 / ε²")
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
    tab.evaluate("location.hash = 'summary'")
    tab.go_back()  # this rewrites the address, but must not count as consent
    tab.reload()
    expect(lab).to_have_attribute("data-state", "asking")
    button(lab, "Discard it").click()
    expect(lab.get_by_label("drift")).to_have_value("r * x")
    tab.wait_for_url(lambda url: "drift" not in url)
    assert not any("pyodide" in url for url in asked) and tab.evaluate("window.hacked") is None


def without_python(context):
    context.route("**/_python/**", lambda route: route.abort())


def case_opened_by(tab, lab, query):
    """Return all the settings, which Run writes into the address."""
    tab.goto(f"{tab.url.partition('?')[0]}?{query}")
    expect(lab.locator(".mlmc-consent")).to_be_hidden()
    button(lab, "Run").click()
    tab.wait_for_url(re.compile("estimator=.*seed="))
    return address(tab)


def test_a_stored_address_opens_the_same_case_and_asks_for_no_consent(reader):
    tab, lab = reader("27", before=without_python)
    for query in STORED:
        tab.evaluate("sessionStorage.clear()")
        assert case_opened_by(tab, lab, query) == CALL | dict(parse_qsl(query))


def test_an_address_names_an_example_only_over_that_examples_equations(reader):
    tab, lab = reader("27", {"example": "Heston"}, without_python)
    expect(lab.get_by_label("start from", exact=True)).to_have_value("Heston")
    heston = labs.playground.settings(example="Heston", scheme="Milstein")
    opened = case_opened_by(tab, lab, "example=Heston&scheme=Milstein")
    assert opened == {name: str(value) for name, value in heston.items()}
    start = labs.playground.settings()  # a new address of the start is not taken for the call
    assert case_opened_by(tab, lab, "") == {name: str(value) for name, value in start.items()}

    _, lab = reader("27", {"example": "Heston", "T": "4"})
    expect(lab.get_by_label("start from", exact=True).locator(":checked")).to_have_text(
        "your own case"
    )


@pytest.mark.firefox
def test_back_and_forward_keep_the_case_in_the_address(reader):
    tab, lab = reader("27", before=without_python)
    tab.locator("a[href='#what-to-type']").first.evaluate(
        "link => link.click()"
    )  # Contents may be folded
    type_in(lab, "drift", "-3 * x")
    tab.wait_for_url(re.compile("drift=-3.*#."))
    tab.evaluate("history.back()")
    tab.wait_for_function("location.hash == '' && location.search.includes('drift=-3')")
    tab.reload()
    type_in(lab, "drift", "-4 * x")
    tab.wait_for_url(re.compile("drift=-4"))
    tab.evaluate("history.forward()")
    tab.wait_for_function("location.hash != '' && location.search.includes('drift=-4')")


def test_printing_shows_the_readers_case_and_never_the_picture_of_another(reader):
    tab, lab = reader("27", {"payoff": "Digital(1)", "tolerance": 0.05})
    tab.emulate_media(media="print")
    expect(lab.get_by_label("payoff")).to_be_visible()
    expect(lab.locator("img:visible")).to_have_count(0)
    tab.emulate_media(media="screen")
    button(lab, "Run").click()
    expect(lab.locator(".mlmc-headline")).to_contain_text("estimate is 0.5")
    tab.emulate_media(media="print")
    expect(lab.locator("canvas:visible")).to_have_count(6)
    expect(lab.get_by_text("the mean of Digital(1)")).to_be_visible()
    expect(lab.locator("img:visible, button:visible")).to_have_count(0)
    type_in(lab, "payoff", "x +")
    expect(lab.get_by_text("Python cannot read this")).to_be_visible()
    expect(lab.locator("canvas:visible, img:visible")).to_have_count(0)


def follow_the_questions_and_the_advice(lab):
    def alert(words):
        return lab.get_by_role("alert").filter(has_text=words)

    type_in(lab, "diffusion", "0,5")
    expect(alert("If you meant separate numbers")).to_contain_text("Did you mean “0.5”?")
    type_in(lab, "diffusion", "0, 5")
    expect(lab).to_contain_text("2 Brownian motions: dx = (r * x) dt + (0) dW[0] + (5) dW[1].")
    type_in(lab, "diffusion", "sqrt(x)")
    type_in(lab, "diffusion", re.search("“(.*)”", alert("A path reached").text_content())[1])
    expect(lab).to_contain_text("dx = (r * x) dt + (sqrt(maximum(x, 0))) dW.")
    type_in(lab, "drift", "2(1-x)")
    expect(alert("every product")).to_contain_text("“2 * (1-x)”")
    # This drift never finishes, so the old message must go before the answer comes.
    type_in(lab, "drift", "x + (__import__('time').sleep(0.03) or 0)")
    expect(button(lab, "Stop")).to_be_visible()
    expect(alert("every product")).to_have_count(0, timeout=5000)
    type_in(lab, "drift", "10 * (1 - x)")
    expect(lab).to_contain_text("Set “steps on level 0” to “16”.")
    type_in(lab, "steps on level 0", "16")
    expect(lab).not_to_contain_text("unstable")


def test_on_the_site_a_reader_can_follow_the_questions_and_the_advice(reader):
    _, lab = reader("27", {"tolerance": 0.05})
    follow_the_questions_and_the_advice(lab)
    type_in(lab, "drift", "ln(x)")
    drift = lab.get_by_label("drift", exact=True)
    expect(drift).to_have_accessible_description(re.compile("log"))
    drift.press("Backspace")
    expect(drift).to_have_accessible_description("")


def test_in_jupyterlab_a_reader_can_follow_the_questions_and_the_advice(tab, server):
    cell = new_code_cell("from mlmc_lab.course import labs\nlabs.playground.show(tolerance=0.05)")
    lab = run(tab, server, "advice.ipynb", stored_form(new_notebook(cells=[cell])))
    expect(lab).to_contain_text("If this continues")
    tab.wait_for_function("document.querySelector('.jp-InputPrompt').textContent == '[1]:'")
    follow_the_questions_and_the_advice(lab)
