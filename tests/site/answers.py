"""The book's coding exercises, as a page of the site hands them to `attempt`."""

import json
import re
from pathlib import Path

from mlmc_site.browser.attempt import earlier_code
from mlmc_site.browser.dependencies import needed, statements

from mlmc_lab._mode import CHECKS_FOLLOW

BOOK = Path(__file__).parents[2] / "book"


def exercises():
    """Yields the number, the earlier code, the starter, and the solution as the site shows it."""
    for chapter in sorted(BOOK.glob("[0-9][0-9]-*.ipynb")):
        cells = json.loads(chapter.read_text(encoding="utf-8"))["cells"]
        solutions = {number: source for _, number, source in checked(cells, "solution")}
        for k, number, starter in checked(cells, "exercise"):
            shown = solutions[number].partition("\n")[2].partition(CHECKS_FOLLOW)[0].strip()
            yield number, earlier_code(cells[:k]), starter, shown


def checked(cells, tag):
    for k, cell in enumerate(cells):
        source = "".join(cell["source"])
        call = re.search(r'ml\.check\(\s*"([\d.]+)"', source)
        if call and cell["cell_type"] == "code" and tag in cell["metadata"].get("tags", []):
            yield k, call[1], source


def without_demonstration(solution):
    """Only what its check depends on. The rest is slow on NumPy, and the chapter runs it."""
    solution = f"import mlmc_lab as ml\n{solution}"  # or `ml.table(...)` would seem to change `ml`
    *before, check = statements(solution, "<solution>")
    kept = [each.node for each in [*needed(before, [check]), check]]
    lines = solution.splitlines()
    return "\n".join(line for node in kept for line in lines[node.lineno - 1 : node.end_lineno])
