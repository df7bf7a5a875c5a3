"""Add labs and exercise editors to the pages, with the scripts and the Python that they need."""

import json
import re
import shutil
from html import escape
from pathlib import Path
from typing import Any

import nbformat
from sphinx.application import Sphinx

from mlmc_lab.course import labs

from . import runtime
from .browser.attempt import earlier_code
from .kernel.labs import lab_html

_LAB = re.compile(r"(?m)^<!-- lab: (\w+)\. (.*) -->$")
_CHECK = re.compile(r'ml\.check\(\s*"(\d+\.\d+)"')
_NO_SCRIPT = "JavaScript is off. With it on, you can write and check this exercise here."

#: A note for each exercise whose statement or solution has a part that the page cannot run.
#: It is shown above the editor. A test runs every solution, and says which exercises belong here.
NEEDS_NOTEBOOK = {
    "6.2": "This page cannot run the chapter's experiments, so `outcomes` is not defined here. "
    "To predict the saving, read the two variances from the call's figure, or measure them with "
    "`ml.convergence_test`.",
    "16.1": "You can do the whole exercise here. The solution also reads the results of the "
    "chapter's experiment, and that part of it runs only in the notebook.",
    "18.1": "You can do the whole exercise here. The solution also reads the results of the "
    "chapter's experiments, and that part of it runs only in the notebook.",
    "19.2": "You can write and check the two functions here. To use them with `ml.mlqmc`, you need "
    "the notebook, because this page does not have SciPy's Sobol points.",
}


def connect(app: Sphinx) -> None:
    scripts = _Scripts()
    app.connect("builder-inited", _delete_old_runtimes)
    app.connect("source-read", _add_labs_and_editors)
    app.connect("html-page-context", scripts.add)
    app.connect("build-finished", scripts.report)


def _delete_old_runtimes(app: Sphinx) -> None:
    shutil.rmtree(Path(app.outdir) / runtime.FOLDER, ignore_errors=True)


def _add_labs_and_editors(app: Sphinx, docname: str, source: list[str]) -> None:
    """A Markdown page asks for a lab with a line `<!-- lab: name. Its introduction. -->`."""
    if not str(app.env.doc2path(docname)).endswith(".ipynb"):
        source[0] = _LAB.sub(lambda line: f"{line[2]}\n\n{_default_lab_html(line[1])}", source[0])
        return
    notebook, cells = nbformat.reads(source[0], as_version=4), []
    for cell in notebook.cells:
        cells.append(cell)
        if "exercise" in cell.metadata.get("tags", []) and (check := _CHECK.search(cell.source)):
            markup = _editor_html(check[1], cell.source, earlier_code(cells))
            cells.append(nbformat.v4.new_markdown_cell(markup))
    notebook.cells = cells
    source[0] = nbformat.writes(notebook)


def _default_lab_html(name: str) -> str:
    lab = getattr(labs, name)
    return lab_html(lab, lab.settings())


def _editor_html(number: str, starter: str, earlier: list[str]) -> str:
    note = NEEDS_NOTEBOOK.get(number, "")
    exercise = {"number": number, "starter": starter, "earlier": earlier, "note": note}
    description = escape(json.dumps(exercise))
    return (
        f'<div class="mlmc-exercise mlmc-screen-only mathjax_ignore" data-exercise="{description}">'
        f'<noscript><p class="mlmc-status">{_NO_SCRIPT}</p></noscript></div>'
    )


class _Scripts:
    """Gives each page the scripts that it needs. The first such page fetches the runtime."""

    def __init__(self) -> None:
        self.runtime: dict[str, Any] | None = None
        self.missing = ""

    def add(self, app: Sphinx, name: str, _: str, context: dict[str, Any], tree: object) -> None:
        body = context.get("body", "")
        has_lab, has_editor = ' data-lab="' in body, ' data-exercise="' in body
        if not (has_lab or has_editor):
            return
        if self.runtime is None and not self.missing:
            try:
                self.runtime = runtime.install(Path(app.outdir))
            except runtime.Unavailable as reason:
                self.missing = str(reason)
        app.add_js_file(None, body=f"window.mlmcRuntime = {json.dumps(self.runtime)};")
        files = ["address.js", "lab.js"] * has_lab + ["exercise.js"] * has_editor
        for file in ["python.js", "charts.js", *files]:
            app.add_js_file(f"live/{file}")

    def report(self, app: Sphinx, error: Exception | None) -> None:
        """Print directly: a Sphinx warning would fail the build, and --quiet hides other logs."""
        if self.missing:
            print(
                f"\n{self.missing}, so the labs are built as pictures, and the exercises have no "
                "editors. For the full site, build again with npm and a network.\n"
            )
