"""Turn the chapters' plain Markdown into the site's boxes, folds and anchors.

Chapters use no MyST directives, so that they read well in any notebook viewer.
CONTRIBUTING.md lists the conventions that this module recognises.
"""

import inspect
import itertools
import re
from collections.abc import Iterator
from typing import Any

import nbformat
from docutils import nodes
from sphinx.application import Sphinx

from mlmc_lab._mode import CHECKS_FOLLOW
from mlmc_lab.course import _api_reference
from mlmc_lab.course.text import glossary, references

from . import cross_references

_BOX = re.compile(
    rf"({references.BOXES}|Predict first|Check your understanding|What to notice|Note|Warning)"
    r"\b(?: (\d+\.\d+))?"
)
_CAPTION = re.compile(r"Figure (\d+\.\d+)\.")
# These tags fold a solution's Markdown in JupyterLab. The site folds the whole solution instead.
_LAB_FOLD = re.compile(r"\A<details><summary>.*</summary>\s*|\s*</details>\Z")
_ANCHOR = re.compile(r'<a id="(\w+)">')


def connect(app: Sphinx) -> None:
    cross_references.connect(app)
    app.connect("source-read", prepare_source)
    app.connect("doctree-read", mark_boxes)
    app.connect("doctree-read", anchor_references)
    app.connect("doctree-read", anchor_captions_and_terms)
    app.connect("doctree-read", trim_solutions)
    app.connect("doctree-read", separate_equation_numbers)
    app.add_css_file("teaching.css")
    app.add_js_file("questions.js")
    app.add_js_file("previews.js")


def prepare_source(app: Sphinx, docname: str, source: list[str]) -> None:
    """Fill in the API reference. Fold a notebook's solutions, and hide its checks."""
    if docname == "book/api":
        source[0] = _api_reference.expand(source[0], _autodoc_directive)
    if str(app.env.doc2path(docname)).endswith(".ipynb"):
        source[0] = nbformat.writes(prepare_notebook(source[0]))


def _autodoc_directive(name: str, item: Any, members: list[str]) -> str:
    if inspect.ismodule(item):  # autodoc would print its docstring without its name
        return f"\n**`{name}`**\n\n```{{eval-rst}}\n.. automodule:: {name}\n```\n"
    kind = "class" if inspect.isclass(item) else "function"
    arguments = "" if _api_reference.signature_text(item) else "()"
    listed = f"\n   :members: {', '.join(members)}" * bool(members)
    return f"\n```{{eval-rst}}\n.. auto{kind}:: {name}{arguments}{listed}\n```\n"


def prepare_notebook(text: str) -> Any:
    """Parse a notebook, hide its setup and check cells, and fold its solutions."""
    notebook = nbformat.reads(text, as_version=4)
    for cell in notebook.cells:
        if {"setup", "check"} & set(cell.metadata.get("tags", [])):
            cell.metadata["tags"].append("remove-cell")  # it still runs
    notebook.cells = _fold_solutions(notebook.cells)
    return notebook


def _fold_solutions(cells: list[Any]) -> list[Any]:
    """Put each run of cells tagged `solution` inside one <details> element."""
    markdown = nbformat.v4.new_markdown_cell
    folded: list[Any] = []
    for is_solution, run in itertools.groupby(cells, _is_solution):
        if not is_solution:
            folded += run
            continue
        folded.append(markdown('<details class="mlmc-solution"><summary>Solution</summary>'))
        for cell in run:
            cell.source = _LAB_FOLD.sub("", cell.source)
            folded.append(cell)
        folded.append(markdown("</details>"))
    return folded


def _is_solution(cell: Any) -> bool:
    return "solution" in cell.metadata.get("tags", [])


def mark_boxes(app: Sphinx, doctree: nodes.document) -> None:
    """Style blockquotes that open with **Theorem 5.1** or the like, and anchor numbered ones."""
    for quote, title in _with_bold_titles(doctree, nodes.block_quote):
        if match := _BOX.match(title):
            quote["classes"] += ["mlmc-box", f"mlmc-box-{nodes.make_id(match[1])}"]
            if match[2]:
                _anchor(app, quote, references.anchor(match[1], match[2]), match[0])


def anchor_references(app: Sphinx, doctree: nodes.document) -> None:
    """Make each entry of the bibliography the target of its key."""
    for tag in list(doctree.findall(nodes.raw)):
        if match := _ANCHOR.fullmatch(tag.astext()):
            _anchor(app, tag.parent, match[1], match[1])
            tag[:] = [nodes.Text("<a>")]


def anchor_captions_and_terms(app: Sphinx, doctree: nodes.document) -> None:
    """Anchor paragraphs that open with **Figure 5.1.**, and the entries of the glossary."""
    for paragraph, title in _with_bold_titles(doctree, nodes.paragraph):
        if match := _CAPTION.fullmatch(title):
            paragraph["classes"].append("mlmc-figure-caption")
            _anchor(app, paragraph, references.anchor("figure", match[1]), match[0])
        elif app.env.docname == "book/glossary":
            _anchor(app, paragraph, glossary.anchor(title), title)


def _with_bold_titles(doctree: nodes.document, kind: type) -> Iterator[tuple[Any, str]]:
    """Yield each node of this kind that opens with bold text, together with that text."""
    for node in doctree.findall(kind):
        title = node.next_node(nodes.strong)
        if title is not None and node.astext().startswith(title.astext()):
            yield node, title.astext()


def _anchor(app: Sphinx, node: nodes.Element, anchor: str, title: str) -> None:
    node["ids"].append(anchor)
    # MyST checks links such as 05-complexity.ipynb#theorem-5-1 against this table.
    slugs = app.env.metadata[app.env.docname].setdefault("myst_slugs", {})
    slugs[anchor] = (node.line, anchor, title)


def trim_solutions(app: Sphinx, doctree: nodes.document) -> None:
    """Show a solution as plain Python, without its first line and its checks."""
    for block in doctree.findall(nodes.literal_block):
        first, _, code = block.astext().partition("\n")
        if first.startswith("%%solution"):
            block.rawsource = code.partition(CHECKS_FOLLOW)[0].strip()
            block[:] = [nodes.Text(block.rawsource)]


def separate_equation_numbers(app: Sphinx, doctree: nodes.document) -> None:
    """Typeset an equation's number separately, so that it can move below on a narrow screen."""
    for block in doctree.findall(nodes.math_block):
        if not block.get("nowrap"):
            block["nowrap"] = True  # or Sphinx would put maths of several lines in `split`
            tex, *number = re.split(r"\\tag\{(.*?)\}\s*\Z", block.astext())
            block[:] = [nodes.Text(rf"\[{tex}\]" + (rf"\(({number[0]})\)" if number else ""))]
            if number:
                _anchor(app, block, references.anchor("equation", number[0]), f"({number[0]})")
