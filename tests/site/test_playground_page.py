"""The playground of chapter 27 and its addresses, on the built site."""

import math
import re

import pytest
from playwright.sync_api import expect
from reading import button, headline
from sample_chapter import HOSTILE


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
