"""Link the pages' references and terms, and give each page the previews of what it links to."""

import json
import re
from html import escape
from pathlib import Path
from typing import Any

from markdown_it import MarkdownIt
from mdit_py_plugins.dollarmath import dollarmath_plugin
from sphinx.application import Sphinx

from mlmc_lab.course.text.book import Book

_CHOICE = re.compile(r'(?m)^(> <details class="mlmc-choice.*<summary>)(.*)(</summary>)')


def connect(app: Sphinx) -> None:
    links = _Links()
    app.connect("builder-inited", links.read_book)
    # These come before the other changes to a source, and before MathJax is added.
    app.connect("source-read", links.expand, priority=100)
    app.connect("html-page-context", links.add_previews, priority=100)


class _Links:
    book: Book

    def read_book(self, app: Sphinx) -> None:
        self.book = Book(Path(app.srcdir) / "book")

    def expand(self, app: Sphinx, docname: str, source: list[str]) -> None:
        if not str(app.env.doc2path(docname)).endswith(".ipynb"):
            source[0] = self.book.link_references(source[0])
            return
        notebook = json.loads(source[0])
        self.book.expand(notebook)
        for cell in notebook["cells"]:
            if cell["cell_type"] == "markdown":  # MyST reads maths in HTML only between blank lines
                cell["source"] = _CHOICE.sub(r"\1\n>\n> \2\n>\n> \3", cell["source"])
        source[0] = json.dumps(notebook)

    def add_previews(
        self, app: Sphinx, page: str, template: str, context: dict[str, Any], doctree: object
    ) -> None:
        anchors = set(re.findall(r'href="[^"#]*#([\w-]+)"', context.get("body", "")))
        targets = self.book.targets
        previews = {a: _html(targets[a].markdown) for a in sorted(anchors & targets.keys())}
        if previews:
            data = json.dumps(previews).replace("<", r"\u003c")
            app.add_js_file(None, body=f"window.mlmcPreviews = {data};")
            app.env.domaindata["math"]["has_equations"][page] = True


def _html(markdown: str) -> str:
    """Render a preview, with its maths left for MathJax, and without links or equation numbers."""
    markdown = re.sub(
        r"\\tag\{.*?\}", "", re.sub(r"\[([^\[\]]*)\]\(\S*?\.\w+(#.*?)?\)", r"\1", markdown)
    )
    parser = MarkdownIt().use(dollarmath_plugin, double_inline=True, renderer=_delimited)
    return str(parser.render(markdown))


def _delimited(tex: str, options: dict[str, Any]) -> str:
    return escape(rf"\[{tex}\]" if options["display_mode"] else rf"\({tex}\)")
