"""Questions, covers, links and previews, on the site and in JupyterLab."""

import json
import re

import nbformat
import pytest
from in_jupyterlab import IDLE, command, save, visit
from nbconvert import HTMLExporter
from nbformat.v4 import new_markdown_cell, new_notebook
from playwright.sync_api import expect
from refresh import BOOK, stored_form

from mlmc_lab.course.text import landing
from mlmc_lab.course.text.book import Book

expect.set_options(timeout=60_000)

WRONG, WHY_WRONG, WHY_RIGHT = "It grows like", "That is the cost of a sample", "It is less than"
COVERS = "all => all.filter(e => getComputedStyle(e, '::before').content.includes('skip')).length"
DEFAULT_WINDOWING = """async () => {
    await jupyterapp.serviceManager.settings.save("@jupyterlab/notebook-extension:tracker", "{}");
}"""


def results(tab):
    """The figure of the sample chapter's first prediction, its caption and its fold."""
    return [
        tab.locator(".mlmc-explorer img, .mlmc-widget img").first,
        tab.locator("p", has_text="The variance on each level").first,
        tab.locator("summary", has_text="What to notice").first,
    ]


def expect_results(tab, visible):
    for each in results(tab):
        expect(each).to_be_attached()
        expect(each).to_be_visible(visible=visible)


def test_a_choice_is_explained_uncovers_its_result_and_is_remembered(tab, sample_page):
    tab.goto(sample_page.as_uri())
    expect_results(tab, visible=False)
    expect(tab.get_by_text("falls too")).to_be_visible()
    expect(tab.locator(".mlmc-wrong summary mjx-container")).to_be_visible()
    tab.locator("summary", has_text=WRONG).press("Enter")
    for _ in range(2):
        expect_results(tab, visible=True)
        expect(tab.locator(".mlmc-chosen").get_by_text(WHY_WRONG)).to_be_visible()
        expect(tab.get_by_text(WHY_RIGHT)).to_be_hidden()
        expect(tab.get_by_alt_text("Four variances")).to_be_hidden()  # another question covers it
        tab.reload()


@pytest.mark.parametrize("button", ["I have made my prediction", "Skip the question"])
def test_a_prediction_without_choices_takes_text(tab, sample_page, button):
    tab.goto(sample_page.as_uri())
    question = tab.locator("blockquote", has_text="Are the four panels")
    question.get_by_role("textbox").fill("<b>Yes")
    question.get_by_text(button).click()
    expect(tab.get_by_alt_text("Four variances")).to_be_visible()
    tab.reload()
    expect(question.get_by_role("textbox")).to_have_value("<b>Yes")


def test_a_link_to_a_covered_figure_uncovers_it(tab, sample_page):
    tab.goto(f"{sample_page.as_uri()}#figure-99-1")
    for each in results(tab)[:2]:
        expect(each).to_be_in_viewport()


def test_a_fold_that_a_script_opens_is_not_the_readers_answer(tab, sample_page):
    tab.goto(sample_page.as_uri())
    tab.locator(".mlmc-wrong").evaluate("fold => fold.open = true")  # as pdf.py does
    expect_results(tab, visible=True)
    assert tab.locator(".mlmc-chosen").count() == 0


def test_nothing_is_covered_in_print(tab, sample_page):
    tab.goto(sample_page.as_uri())
    tab.emulate_media(media="print")
    expect_results(tab, visible=True)
    assert WHY_RIGHT in tab.inner_text("article") and "Skip" not in tab.inner_text("article")


def test_nothing_is_covered_without_javascript(browser, sample_page):
    with browser.new_context(java_script_enabled=False) as context:
        tab = context.new_page()
        tab.goto(sample_page.as_uri())
        expect_results(tab, visible=True)
        expect(tab.get_by_text("Skip the question").first).to_be_hidden()
        tab.get_by_text(WRONG).click()
        expect(tab.get_by_text(WHY_WRONG)).to_be_visible()


def test_a_reference_shows_its_equation_on_hover_and_on_focus(tab, sample_page):
    tab.goto(sample_page.as_uri())
    preview, link = tab.locator("#mlmc-preview"), tab.get_by_role("link", name="(1.1)")
    link.hover()
    expect(preview.locator("mjx-container")).to_contain_text("Δ")
    tab.mouse.move(0, 0)
    expect(preview).to_be_hidden()
    link.focus()
    tab.keyboard.press("Shift+Tab")
    expect(preview).to_contain_text("Bias. The bias of an estimator")
    tab.keyboard.press("Escape")
    expect(preview).to_be_hidden()
    link.click()
    expect(tab.locator("div.math:target")).to_be_in_viewport()
    assert tab.url.endswith(".html#equation-1-1") and "/01-" in tab.url


def test_on_a_phone_the_first_tap_previews_and_the_second_follows(browser, sample_page):
    with browser.new_context(has_touch=True, viewport={"width": 390, "height": 800}) as context:
        tab = context.new_page()
        tab.goto(sample_page.as_uri())
        preview = tab.locator("#mlmc-preview")
        tab.get_by_role("link", name="(99.1)").tap()
        expect(preview.locator("mlmc-run").first).to_be_visible()
        expect(preview).to_be_in_viewport(ratio=1)
        assert "#" not in tab.url and preview.evaluate("p => p.scrollWidth <= p.clientWidth")
        preview.get_by_role("link").tap()
        expect(tab).to_have_url(re.compile("#equation-99-1$"))
        expect(preview).to_be_hidden()


def open_in_jupyterlab(tab, server, name):
    visit(tab, server, name)
    tab.evaluate(DEFAULT_WINDOWING)
    visit(tab, server, name)


def test_a_cover_in_jupyterlab(tab, server, sample_notebook):
    path = server[0] / "99-sample.ipynb"
    notebook = Book(BOOK).notebook_for_jupyter(sample_notebook.read_text("utf-8"), path.name)
    path.write_text(json.dumps(notebook))
    second = tab.locator(".jp-OutputArea", has_text="Four variances").locator("img")
    tab.set_viewport_size({"width": 1280, "height": 2400})
    open_in_jupyterlab(tab, server, path.name)
    expect(tab.locator("summary", has_text="Skip").first).to_be_hidden()  # nothing is covered yet
    command(tab, "notebook:run-all-cells")
    tab.wait_for_function(IDLE)
    expect_results(tab, visible=False)
    expect(second).to_be_attached()
    assert tab.locator(".jp-OutputArea").evaluate_all(COVERS) == 2  # none is on the empty check
    for answer in WRONG, "Skip the question":
        fold = tab.locator("summary", has_text=answer).first
        fold.click()
        expect_results(tab, visible=True)
        expect(tab.locator("p", has_text=WHY_RIGHT)).to_be_hidden()
        expect(second).to_be_hidden()
        fold.click()
        expect_results(tab, visible=False)
    notebook = save(tab, path)
    tab.locator("p", has_text="how does the variance change").dblclick()  # which hides the choices
    expect_results(tab, visible=True)

    tab.route(re.compile("^https:"), lambda route: route.abort())  # nbconvert's own scripts
    tab.set_content(HTMLExporter().from_notebook_node(notebook)[0])
    expect(second).to_be_visible()
    expect(tab.get_by_text("The variance on each level")).to_be_visible()


@pytest.mark.parametrize("anchor", ["equation-4-8", "theorem-5-1", "term-levy-area"])
def test_a_link_to_another_file_in_jupyterlab_lands_on_its_target(tab, server, anchor):
    book = Book(BOOK)
    link = landing.link_to_cells(f"[There]({book.targets[anchor].page}#{anchor})", book.cell_ids)
    notebook = stored_form(new_notebook(cells=[new_markdown_cell(link)]))
    nbformat.write(notebook, server[0] / "links.ipynb")
    open_in_jupyterlab(tab, server, "links.ipynb")
    tab.get_by_role("link", name="There").click()
    expect_to_land(tab, anchor)


def test_a_link_within_a_chapter_in_jupyterlab_lands_on_its_target(tab, server):
    open_in_jupyterlab(tab, server, next(server[0].glob("04-*")).name)
    tab.locator("a[href='#equation-4-2']:not(details *)").last.click()
    expect_to_land(tab, "equation-4-2")


def expect_to_land(tab, anchor):
    top = f"document.querySelector('[data-jupyter-id={anchor}]')?.getBoundingClientRect().top"
    tab.wait_for_function(f"{top} > 50 && {top} < innerHeight / 2", timeout=60_000)
