"""The editors of the exercises, on the built site."""

import json

import answers
from chromium import CUT_OFF
from mlmc_site.browser.attempt import NEEDS_SCIPY
from playwright.sync_api import expect
from reading import RUN, button
from sample_chapter import HOSTILE

EXERCISES = {number: rest for number, *rest in answers.exercises()}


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
