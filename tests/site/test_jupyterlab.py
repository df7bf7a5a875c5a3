"""A student's session in a real JupyterLab, served on the loopback interface."""

import re

import nbformat
from in_jupyterlab import IDLE, command, run, save, skip_questions, visit, wait_until
from nbconvert import HTMLExporter, MarkdownExporter
from nbformat.v4 import new_code_cell, new_markdown_cell, new_notebook
from playwright.sync_api import expect
from refresh import METADATA, stored_form
from sample_chapter import HOSTILE

from mlmc_lab.course import labs

expect.set_options(timeout=30_000)

MOVED = "tolerance ε = 1.1e-4"  # the first lab of chapter 1, one step from its start
BUSY = "getComputedStyle(document.querySelector('.mlmc-widget'), ':after').visibility == 'visible'"
PROGRESS = """import os, time
from mlmc_lab.sampling.progress import Progress

bar = Progress(True)
bar.update(1, 2)
while not os.path.exists("seen"):
    time.sleep(0.1)
bar.close()"""
SLOW_EXPLORER = """import time
from mlmc_lab.display import explorer, figures

def draw(n):
    print(n, file=open("drawn", "a"))
    time.sleep(0.5)
    return figures.panels()[0]

explorer.explore(draw, alt="Axes", n=range(21))"""


def check_slider(explorer):
    image, handle = explorer.locator("img"), explorer.locator(".noUi-handle").first
    before = image.get_attribute("src")
    at_end = handle.get_attribute("aria-valuenow") == handle.get_attribute("aria-valuemax")
    handle.press("ArrowLeft" if at_end else "ArrowRight")
    expect(image).not_to_have_attribute("src", before, timeout=60_000)
    assert image.evaluate("async image => { await image.decode(); return image.naturalWidth }") > 0


def test_edit_run_all_slide_save_reopen_and_export(tab, server):
    (path,) = server[0].glob("01-*.ipynb")
    tab.goto(server[1].replace("lab/tree/{}?reset&", "?"))  # the bare address opens chapter 1
    tab.wait_for_function(IDLE, timeout=240_000)
    tab.locator(".cm-line", has_text="sigma=0.2").click()
    tab.keyboard.press("End")
    tab.keyboard.press("Shift+Home")
    tab.keyboard.insert_text("model, K = ml.GBM(r=0.05, sigma=0.3), 1.0")
    starter = tab.locator(".cm-line", has_text="standard_steps = ...")
    starter.click()
    tab.keyboard.press("End")
    tab.keyboard.press("Shift+Home")
    tab.keyboard.insert_text("standard_steps = 7")
    command(tab, "notebook:run-all-cells")
    skip_questions(tab, 3)

    outputs = tab.locator(".jp-OutputArea-output:visible")
    expect(tab.get_by_role("button", name="Show and run")).to_have_count(3)
    expect(outputs.filter(has_text="exact price is 0.14231")).to_have_count(1)
    expect(outputs.filter(has_text="Line 2:  multilevel_steps = ...")).to_have_count(1)
    assert outputs.filter(has_text="Note: with your settings").count() > 0
    assert outputs.filter(has_text=re.compile(r"correct\.|Error|A still")).count() == 0
    expect(tab.locator("p", has_text="Both estimates get closer")).to_be_hidden()
    check_slider(tab.locator(".mlmc-widget").first)
    expect(tab.locator(".mlmc-caption").first).to_contain_text(MOVED)
    tab.get_by_role("button", name="Show and run").first.click()
    expect(tab.locator(".mlmc-widget", has_text="Exercise 1.1: correct.")).to_be_visible()

    kept = [output for cell in save(tab, path).cells for output in cell.get("outputs", [])]
    assert not any(out.output_type == "error" or "correct." in out.get("text", "") for out in kept)

    # With its kernel still there, a reloaded notebook is live again.
    visit(tab, server, path.name)
    skip_questions(tab, 3)
    check_slider(tab.locator(".mlmc-widget").first)
    tab.evaluate("jupyterapp.serviceManager.sessions.shutdownAll()")
    visit(tab, server, path.name)
    skip_questions(tab, 3)
    check_stills(tab)
    assert (
        tab.get_by_text(re.compile("(Loading|displaying) widget")).locator("visible=true").count()
        == 0
    )

    # A teacher's JupyterLab does not trust the file, and strips the styles from its outputs.
    untrusted = nbformat.read(path, as_version=4)
    untrusted.cells[0].source += " "
    nbformat.write(untrusted, server[0] / "handed-in.ipynb")
    visit(tab, server, "handed-in.ipynb")
    check_stills(tab)

    page, _ = HTMLExporter().from_filename(path)
    tab.route(re.compile("^https:"), lambda route: route.abort())  # nbconvert's own scripts
    tab.set_content(page)
    check_stills(tab)
    assert "%%" not in tab.inner_text("body") and "term_variances" not in page
    assert len(MarkdownExporter().from_filename(path)[0].split("A still, at")) == 4


def check_stills(tab):
    expect(tab.get_by_text(MOVED)).to_be_visible()
    stills = tab.locator(".jp-RenderedImage img:visible")
    expect(stills).to_have_count(3)
    for still in stills.all():
        assert still.evaluate("async i => { await i.decode(); return i.naturalWidth }") > 500


def test_a_progress_bar_shows_and_leaves_nothing_in_the_saved_notebook(tab, server):
    cells = [new_code_cell(PROGRESS)]
    nbformat.write(stored_form(new_notebook(cells=cells)), server[0] / "bar.ipynb")
    visit(tab, server, "bar.ipynb")
    tab.evaluate("void jupyterapp.commands.execute('notebook:run-all-cells')")
    expect(tab.locator(".jp-OutputArea")).to_contain_text("50%")
    (server[0] / "seen").touch()
    expect(tab.locator(".jp-OutputArea")).to_have_text("")
    (cell,) = save(tab, server[0] / "bar.ipynb").cells
    assert [output.data for output in cell.outputs] == [{"text/plain": ""}]


def test_citations_and_appendices_open_as_pages(tab, server):
    links = "[Xia](bibliography.md#xiagiles2012) and the [reference](api.md)"
    nbformat.write(
        new_notebook(cells=[new_markdown_cell(links)], metadata=METADATA), server[0] / "links.ipynb"
    )
    for link, text in [("Xia", "Yuan Xia and"), ("reference", "The sampler contract")]:
        visit(tab, server, "links.ipynb")
        tab.get_by_role("link", name=link).click()
        page = tab.locator(".jp-MarkdownViewer:visible")
        expect(page.get_by_text(text).first).to_be_in_viewport()
        assert not re.search(r"@article|eval-rst|autofunction", page.inner_text())
    expect(page).to_contain_text("mlmc_lab.mlmc(sampler")


def test_the_sample_chapter(tab, server, sample_notebook):
    explorer = run(tab, server, sample_notebook.name, nbformat.read(sample_notebook, 4))
    check_slider(explorer)
    expect(explorer.locator(".widget-readout")).to_have_text("1e-4")
    expect(explorer.locator(".widget-dropdown label")).to_have_text(HOSTILE)
    assert tab.evaluate("window.hacked") is None
    expect(tab.get_by_text("Figure: Four variances")).to_be_attached()
    expect(tab.locator(".jp-RenderedImage img:visible")).to_have_count(1)
    solution = tab.locator(".jp-RenderedMarkdown details", has_text="Solution")
    expect(solution.locator("p")).to_be_hidden()
    solution.locator("summary").click()
    expect(solution.locator("mjx-container")).to_be_visible()


def test_the_playground_on_the_kernel(tab, server):
    elsewhere = []
    tab.on("request", lambda request: "//127.0.0.1" in request.url or elsewhere.append(request.url))
    cell = new_code_cell("from mlmc_lab.course import labs\nlabs.playground.show()")
    lab = run(tab, server, "lab.ipynb", stored_form(new_notebook(cells=[cell])))
    expect(lab).to_contain_text(labs.playground().headline)
    lab.get_by_role("button", name="New sample").click()
    expect(lab).to_contain_text(labs.playground(seed=2).headline)
    assert lab.locator("span[title^='correction: ']").count() >= 8

    def type_in(label, text):
        lab.get_by_label(label, exact=True).fill(text)
        lab.get_by_label(label, exact=True).press("Enter")

    type_in("drift", "<b>x")
    expect(lab.locator(".widget-vbox", has_text="drift").get_by_role("alert")).to_contain_text(
        "read"
    )
    type_in("drift", "r * x")
    # It sleeps in each of over a thousand batches, so no processor is quick enough to end first.
    type_in("payoff", "30 * x + (__import__('time').sleep(0.03) or 0)")
    lab.get_by_role("button", name="Stop").click()
    expect(lab).to_contain_text("Stopped.")
    lab.get_by_label("start from").select_option("digital")
    expect(lab).to_contain_text(labs.playground(example="digital", seed=2).headline)
    assert [url for url in elsewhere if url.startswith("http")] == []


def test_a_slow_explorer_shows_that_it_is_busy_and_skips_stale_frames(tab, server):
    notebook = stored_form(new_notebook(cells=[new_code_cell(SLOW_EXPLORER)]))
    run(tab, server, "slow.ipynb", notebook).locator(".noUi-handle").focus()
    assert not tab.evaluate(BUSY)
    for _ in range(20):
        tab.keyboard.press("ArrowRight")
    tab.wait_for_function(BUSY)
    drawn = server[0] / "drawn"
    wait_until(lambda: "20" in drawn.read_text().split())
    assert len(drawn.read_text().split()) < 15
    tab.wait_for_function(f"!({BUSY})")
