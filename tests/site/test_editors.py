"""The editors of the exercises, on the built site."""

import json
from urllib.parse import urlsplit

import answers
import pytest
from browsers import CUT_OFF
from mlmc_site.interactive import NEEDS_NOTEBOOK
from playwright.sync_api import expect
from reading import RUN, button
from sample_chapter import HOSTILE

EXERCISES = {number: rest for number, *rest in answers.exercises()}
PHONE = {"viewport": {"width": 390, "height": 800}}
STARTER = EXERCISES["1.3"][1]
RIGHT = STARTER.replace("...", "np.sqrt(np.mean((estimates - exact) ** 2))")
ENDLESS = STARTER.replace("...", "sum(iter(int, 1))")


def exercise_on(tab, number):
    """The exercise, its editor and its verdict."""
    editor = tab.get_by_label(f"Your answer to exercise {number}")
    exercise = tab.locator(".mlmc-exercise").filter(has=editor)
    return exercise, editor, exercise.locator(".mlmc-verdict")


def check(editor, code):
    editor.fill(code)
    editor.press("Control+Enter")


def test_every_model_answer_passes_in_the_browser(reader):
    """`tests/course/test_attempt.py` runs the demonstrations too."""
    tab, _ = reader("index")
    for number, (earlier, _, solution) in EXERCISES.items():
        code = answers.without_demonstration(solution)
        reply = tab.evaluate(RUN, {"earlier": earlier, "code": code, "number": number})
        assert reply["verdict"] == "correct", reply["message"]


def test_a_hint_does_not_quote_the_sites_own_code(reader):
    tab, _ = reader("index")
    code = "import mlmc_lab as ml\nfrom scipy.integrate import quad\nml.check('5.1', quad)"
    message = tab.evaluate(RUN, {"earlier": [], "code": code, "number": "5.1"})["message"]
    assert message.startswith("Exercise 5.1: not yet.") and "In _quad" not in message


@pytest.mark.firefox
def test_an_exercise_gives_hints_survives_a_reload_and_can_be_stopped(reader):
    tab, _ = reader("01", **PHONE)
    exercise, editor, verdict = exercise_on(tab, "1.3")
    expect(editor).to_have_value(STARTER)
    expect(tab.locator(".tag_exercise:visible")).to_have_count(0)

    def answer(expression):
        check(editor, STARTER.replace("...", expression))

    answer("np.std(estimates)")
    expect(verdict).to_contain_text("not yet. That is the scatter about the runs' own mean.")
    answer(f"print({json.dumps(HOSTILE)}) or estimate")
    expect(verdict).to_contain_text("Line 2:")
    expect(exercise.locator(".mlmc-printed")).to_contain_text(HOSTILE)
    answer("estimate")
    expect(verdict).to_contain_text("Line 2:  return estimate")
    assert tab.evaluate(CUT_OFF) == []

    answer("sum(iter(int, 1))")
    button(exercise, "Stop").click()
    expect(exercise).to_contain_text("Stopped.")
    answer(right := "np.sqrt(np.mean((estimates - exact) ** 2))")
    expect(verdict).to_have_text("Exercise 1.3: correct.")

    tab.reload()
    expect(editor).to_have_value(STARTER.replace("...", right))
    button(exercise, "Start again").click()
    expect(editor).to_have_value(STARTER)
    editor.press("Control+z")
    expect(editor).to_have_value(STARTER.replace("...", right))
    for key in ["Control+Home", "End", "Enter", "Tab"]:
        editor.press(key)
    assert editor.input_value().splitlines()[1] == " " * 8
    editor.press("Escape")
    editor.press("Tab")
    expect(button(exercise, "Check")).to_be_focused()


@pytest.mark.firefox
def test_an_answer_stored_by_the_first_release_opens_whole(reader, site):
    tab, _ = reader("index")
    text = f"# σ, “quotes” and a\ttab\n{HOSTILE}\n\n{RIGHT}  \n\n"
    key = f"mlmc-lab {urlsplit(site).path} exercise 1.3"
    tab.evaluate("([key, text]) => localStorage.setItem(key, text)", [key, text])
    tab.goto(f"{site}book/{next(answers.BOOK.glob('01-*.ipynb')).stem}.html")
    expect(exercise_on(tab, "1.3")[1]).to_have_value(text)
    assert tab.evaluate("key => localStorage.getItem(key)", key) == text


@pytest.mark.firefox
def test_an_idle_tab_follows_the_other_and_stores_nothing(reader):
    first, _ = reader("02")
    second = first.context.new_page()
    second.add_init_script("""
        window.writes = [];
        for (const name of ["setItem", "removeItem"]) {
          const write = Storage.prototype[name];
          Storage.prototype[name] = function (key, text) {
            if (key.includes("exercise")) writes.push(text);
            write.call(this, key, text);
          };
        }""")
    (_, here, _), (_, there, _) = exercise_on(first, "2.3"), exercise_on(second, "2.3")
    here.fill("")
    second.goto(first.url, wait_until="commit")
    here.press_sequentially(text := "a = -x**3  # the drift, typed while another tab loads")
    expect(there).to_have_value(text)
    here.press_sequentially(" and after")
    expect(there).to_have_value(text := f"{text} and after")
    assert (second.evaluate("writes"), here.input_value()) == ([], text)

    there.press("Control+End")
    there.press("s")
    expect(here).to_have_value(f"{text}s")
    first.reload()
    expect(here).to_have_value(f"{text}s")


@pytest.mark.firefox
def test_starting_again_loses_no_answer_and_needs_no_keyboard(reader):
    tab, _ = reader("01", **PHONE)
    exercise, editor, _ = exercise_on(tab, "1.3")
    again, back = button(exercise, "Start again"), button(exercise, "Bring back my answer")
    editor.fill(RIGHT)
    expect(back).to_be_hidden()
    again.dblclick()
    expect(editor).to_have_value(STARTER)
    editor.fill("second")
    again.click()
    tab.reload()
    editor.fill("third")
    for text in ["second", RIGHT, "third"]:
        back.click()
        expect(editor).to_have_value(text)


def test_an_answer_can_be_brought_back_where_nothing_can_be_stored(reader):
    full = "Storage.prototype.setItem = (key) => { if (key.includes('exercise')) throw key; }"
    tab, _ = reader("01", before=lambda context: context.add_init_script(full))
    exercise, editor, _ = exercise_on(tab, "1.3")
    editor.fill(RIGHT)
    button(exercise, "Start again").click()
    expect(exercise).to_contain_text("This browser will not keep your text")
    button(exercise, "Bring back my answer").click()
    expect(editor).to_have_value(RIGHT)


def test_starting_again_ends_its_own_run_and_no_other(reader):
    tab, _ = reader("01")
    exercise, editor, verdict = exercise_on(tab, "1.3")
    check(editor, RIGHT)
    button(exercise_on(tab, "1.1")[0], "Start again").click()
    expect(verdict).to_have_text("Exercise 1.3: correct.")

    (worker,) = tab.workers
    check(editor, ENDLESS)
    expect(button(exercise, "Stop")).to_be_visible()
    with worker.expect_event("close"):
        button(exercise, "Start again").click()
    expect(button(exercise, "Stop")).to_be_hidden()
    expect(exercise).to_have_attribute("data-state", "ready")


@pytest.mark.firefox
def test_correct_is_said_only_of_this_exercise_and_of_the_code_in_the_editor(reader):
    tab, _ = reader("01")
    exercise, editor, verdict = exercise_on(tab, "1.3")
    check(editor, RIGHT)
    editor.fill(STARTER)  # while Python is still starting
    expect(verdict).to_contain_text("You have changed the code")
    expect(exercise).not_to_contain_text("correct")
    editor.fill(RIGHT)
    expect(verdict).to_have_text("Exercise 1.3: correct.")
    editor.press("x")
    expect(exercise).to_have_attribute("data-state", "changed")
    expect(exercise).not_to_contain_text("correct")

    check(editor, EXERCISES["1.1"][2])
    expect(verdict).to_contain_text("Your code checks exercise 1.1")
    expect(exercise).to_have_attribute("data-state", "not yet")
    expect(exercise).not_to_contain_text("correct")

    check(editor, STARTER.replace("...", "np.std(estimates)"))
    expect(verdict).to_contain_text("Exercise 1.3: not yet.")
    editor.press("x")
    expect(verdict).to_contain_text("The last check said: Exercise 1.3: not yet.")


def test_long_output_does_not_hide_the_verdict(reader):
    tab, _ = reader("01", **PHONE)
    exercise, editor, verdict = exercise_on(tab, "1.3")
    noise = "print(*range(300), sep='\\n')"
    for code, words in [(RIGHT, "Exercise 1.3: correct."), ("1 / 0", "ZeroDivisionError")]:
        check(editor, f"{noise}\n{code}\n{noise}")
        expect(verdict).to_contain_text(words)
        button(exercise, "Check").evaluate("b => b.scrollIntoView({block: 'center'})")
        expect(verdict).to_be_in_viewport(ratio=1)
        assert verdict.evaluate("v => v.scrollHeight <= v.clientHeight")


def test_a_forgotten_name_is_not_blamed_on_the_page(reader):
    tab, _ = reader("02")
    _, editor, verdict = exercise_on(tab, "2.4")
    check(editor, EXERCISES["2.4"][1].replace("...", "T / len(dW)"))
    expect(verdict).to_contain_text("name 'T' is not defined")
    expect(verdict).not_to_contain_text("notebook")


def test_the_page_draws_the_four_panels_of_a_report(reader):
    tab, _ = reader("26")
    exercise, editor, verdict = exercise_on(tab, "26.2")
    plot = "ml.plot(ml.convergence_test(share, levels=4, samples=2000, seed=1))"
    check(editor, f"{EXERCISES['26.2'][2]}\n{plot}")
    expect(verdict).to_have_text("Exercise 26.2: correct.")
    expect(exercise.get_by_role("img")).to_have_count(4)
    check(editor, EXERCISES["26.2"][1])
    expect(exercise.get_by_role("img")).to_have_count(0)


def test_an_editor_says_what_the_page_cannot_do(reader):
    number, note = next(iter(NEEDS_NOTEBOOK.items()))
    tab, _ = reader(number.partition(".")[0].zfill(2))
    expect(exercise_on(tab, number)[0]).to_contain_text(note.replace("`", ""))
