"""`ml.table` in a notebook: stored, compared, exported, and read on a phone."""

import subprocess
import sys

import nbformat
import pytest
import refresh
from nbconvert import HTMLExporter
from nbformat.v4 import new_code_cell, new_notebook
from playwright.sync_api import expect
from reading import RUN
from sample_chapter import HOSTILE

from mlmc_lab.course import handout

TABLE = f"""import mlmc_lab as ml
ml.table({{{HOSTILE!r}: [{HOSTILE!r}], "product": [6 * 7]}}, title={HOSTILE!r})"""

# For each table: its lines of headings and cells. The heading of a cell is the one that a reader
# would take for it: the label on a card, or else the heading that is drawn above the cell.
AS_SEEN = """tables => tables.map(table => {
    const box = element => element.getBoundingClientRect();
    const middle = element => (box(element).left + box(element).right) / 2;
    return [...table.querySelectorAll("td")].map(cell => {
        const label = cell.querySelector("mlmc-label");
        const above = [...table.querySelectorAll("th")].find(
            heading => box(heading).left < middle(cell) && middle(cell) < box(heading).right);
        return {
            heading: (label?.checkVisibility() ? label : above)?.textContent,
            own: table.tHead.rows[0].cells[cell.cellIndex].textContent,
            fits: box(cell).width > 0 && box(cell).right <= box(table.parentNode).right + 1,
            size: parseFloat(getComputedStyle(cell).fontSize),
        };
    });
})"""


def write(folder, *sources):
    path = folder / "a.ipynb"
    nbformat.write(new_notebook(cells=[new_code_cell(source) for source in sources]), path)
    return path


@pytest.fixture(scope="module")
def stored(tmp_path_factory):

    path = write(
        tmp_path_factory.mktemp("tables"), TABLE + "\nprint('after')", "ml.table(ml.catalogue)"
    )
    assert refresh.refresh(path) == []
    return path


def test_nbval_fails_when_a_number_in_a_stored_table_changes(stored, tmp_path):
    table, printed = nbformat.read(stored, as_version=4).cells[0].outputs
    assert table.data["text/plain"].endswith(" 42") and printed.text == "after\n"
    (tmp_path / "a.ipynb").write_text(stored.read_text("utf-8").replace("6 * 7", "6 * 8"), "utf-8")
    command = [sys.executable, "-m", "pytest", "--nbval", "--nbval-current-env", tmp_path]
    assert "1 failed, 1 passed" in subprocess.run(command, capture_output=True, text=True).stdout


def test_refresh_refuses_a_table_that_would_be_misplaced_or_not_compared(tmp_path):
    path = write(tmp_path, f"print(1)\n{TABLE}\nprint(2)", f"{TABLE}\ndisplay(2)")
    between, beside = refresh.refresh(path)
    assert "before and after a table" in between and "another display" in beside


def test_a_students_copy_has_no_table_of_a_solution(tmp_path):
    def solution_tables(folder):
        cells = nbformat.read(folder / "07-milstein.ipynb", as_version=4).cells
        solutions = [cell for cell in cells if "solution" in cell.metadata.get("tags", [])]
        return [out for cell in solutions for out in cell.get("outputs", []) if "data" in out]

    handout.hand_out(tmp_path)
    assert solution_tables(refresh.BOOK) and not solution_tables(tmp_path)


@pytest.mark.parametrize("sanitise", [True, False])
def test_an_export_has_the_table_and_its_text_stays_text(stored, tab, sanitise):
    tab.route("**", lambda route: route.abort())  # nbconvert's own scripts
    tab.set_content(HTMLExporter(sanitize_html=sanitise).from_filename(stored)[0])
    ours, catalogue = tab.locator(".mlmc-table").all()
    assert ours.locator("td").all_inner_texts() == [HOSTILE, "product", HOSTILE, "42"]
    assert "<" not in ours.inner_text().replace(HOSTILE, "") + catalogue.inner_text()
    assert tab.evaluate("window.hacked") is None


@pytest.mark.parametrize("chapter", ["05", "07", "19"])
def test_on_a_phone_every_number_is_under_its_own_heading(reader, chapter):
    tab, _ = reader(chapter, viewport={"width": 390, "height": 800})
    tab.wait_for_selector(".mlmc-fitted")
    expect(tab.locator(".mlmc-solution .mlmc-table").first).to_be_hidden()
    tab.evaluate("document.querySelectorAll('article details').forEach(d => d.open = true)")
    expect(tab.locator(".mlmc-solution .mlmc-table").first).to_be_visible()
    tables = tab.eval_on_selector_all(".mlmc-table table", AS_SEEN)
    assert len(tables) >= 5
    for cell in (cell for table in tables for cell in table):
        assert cell["heading"] == cell["own"] and cell["fits"] and cell["size"] >= 12, cell


def test_in_the_browsers_editor_a_table_is_printed(reader):
    tab, _ = reader("05")
    code = 'import mlmc_lab as ml\nml.table({"level": [0], "V:.1f": [(2, 0.5)]})'
    output = tab.evaluate(RUN, {"earlier": [], "code": code, "number": "5.1"})["output"]
    assert output.startswith("level          V\n    0  2.0 ± 0.5\n")
