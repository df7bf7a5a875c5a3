"""The pictures that a notebook keeps when it is saved in JupyterLab, reopened and exported."""

import nbformat
import pytest
from in_jupyterlab import IDLE, command, run, save, visit
from nbformat.v4 import new_code_cell, new_notebook
from playwright.sync_api import expect
from refresh import BOOK, stored_form

expect.set_options(timeout=60_000)

CELLS = [
    """import mlmc_lab as ml
def draw(n):
    figure, ax = ml.panels(height=2)
    ax.plot([0, n])
    return figure
ml.show(draw(1), "A <b>fixed</b> line")""",
    'ml.explore(draw, alt="A moving line", n=range(9))',
    """from mlmc_lab.display.live.lab import Slider, lab
from mlmc_lab.display.live.view import BLUE, Axis, Panel, Series, View
@lab("A lab's line", stills=[1], m=Slider("m", 0, 9, start=0, step=1))
def line(m, seed):
    "How steep?"
    series = Series("", [0, 1], [0, m], "joined", BLUE)
    yield View(f"The slope is {m}.", [Panel("", Axis("x", (0, 1)), Axis("y", (0, 9)), [series])])
line.show()""",
    'ml.show_source(ml.GBM.drift)\nml.table({"level": [0], "cost": [1.5]})',
]


@pytest.fixture(scope="module", autouse=True)
def installed():
    """Give the server the settings that installing the package puts in `etc/jupyter`."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("JUPYTER_CONFIG_PATH", str(BOOK.parent / "mlmc_lab/display/jupyter"))
        yield


def start(tab, server, name):
    run(tab, server, name, stored_form(new_notebook(cells=list(map(new_code_cell, CELLS)))))
    expect(tab.locator(".mlmc-table")).to_be_visible()
    return server[0] / name


def move_sliders(tab, to):
    explorer, lab = tab.locator(".mlmc-widget").nth(0), tab.locator(".mlmc-widget").nth(1)
    before = explorer.locator("img").get_attribute("src")
    for widget in (explorer, lab):
        widget.locator(".noUi-handle").press("ArrowRight")
    expect(explorer.locator("img")).not_to_have_attribute("src", before)
    expect(lab).to_contain_text(f"The slope is {to}.")


def saved_stills(tab, path, at):
    """Return the saved pictures of the explorer and the lab, whose captions must say `at`."""
    for _ in range(20):  # a lab updates its still just after its widget
        explorer, lab = (cell.outputs for cell in save(tab, path).cells[1:3])
        captions = explorer[1].data["text/plain"], lab[1].data["text/plain"]
        if is_new := f"n = {at}." in captions[0] and f"m = {at};" in captions[1]:
            break
        tab.wait_for_timeout(250)
    assert is_new, captions
    return {explorer[2].data["image/png"], lab[2].data["image/png"]}


def test_a_reopened_notebook_is_saved_with_its_new_settings_and_pictures(tab, server):
    path = start(tab, server, "reopened.ipynb")
    pictures = saved_stills(tab, path, at=0)

    command(tab, "application:close")
    command(tab, "docmanager:open", path=path.name)
    tab.wait_for_function(IDLE)
    move_sliders(tab, to=1)
    pictures |= saved_stills(tab, path, at=1)

    visit(tab, server, path.name)
    move_sliders(tab, to=2)
    pictures |= saved_stills(tab, path, at=2)
    assert len(pictures) == 6
    expect(tab.locator(".jp-OutputArea img:visible")).to_have_count(3)

    # The page still holds the stills that it loaded, and must not save them again.
    tab.evaluate("jupyterapp.serviceManager.sessions.shutdownAll()")
    command(tab, "docmanager:save")
    assert "n = 2." in nbformat.read(path, 4).cells[1].outputs[1].data["text/plain"]


def test_the_sanitised_export_has_every_figure_and_its_description(tab, server):
    path = start(tab, server, "exported.ipynb")
    expect(tab.locator(".jp-OutputArea img:visible")).to_have_count(3)
    for alt in ["A <b>fixed</b> line", "A moving line", "A lab's line"]:
        assert tab.locator(".jp-Notebook").aria_snapshot().count(alt) == 1
    save(tab, path)

    address = server[1].format(path.name).replace("lab/tree", "nbconvert/html")
    page = tab.request.get(f"{address}&sanitize_html=true").text()
    tab.goto("about:blank")
    tab.route("**", lambda route: route.abort())  # nbconvert's own scripts
    tab.set_content(page)
    images = tab.locator("img:visible")
    assert images.evaluate_all("all => all.map(i => i.naturalWidth > 500)") == [True] * 3
    text = " ".join(tab.locator(".jp-OutputArea").all_inner_texts())
    assert all(alt in text for alt in ["A <b>fixed</b> line", "A moving line", "A lab's line"])
    assert "<" not in text.replace("<b>fixed</b>", "")
