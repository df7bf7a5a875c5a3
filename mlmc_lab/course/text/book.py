"""Everything that the book's pages can refer to, and the pages with those references linked."""

import json
from pathlib import Path
from typing import Any, NamedTuple

from . import glossary, landing, questions, references

CHAPTERS = "[0-9][0-9]-*.ipynb"
_SHOW_STYLE = """

# Cover the result of each prediction until its question is answered.
__import__("mlmc_lab.course.cells").course.cells.show_style(covers={})"""


class Target(NamedTuple):
    page: str  # the name of its file
    markdown: str


def read_prose(path: Path) -> str:
    """Return all the Markdown of a page or of a notebook."""
    text = path.read_text(encoding="utf-8")
    if path.suffix == ".md":
        return text
    return "\n\n".join("".join(cell["source"]) for cell in _markdown_cells(json.loads(text)))


def _markdown_cells(notebook: dict[str, Any]) -> list[dict[str, Any]]:
    return [cell for cell in notebook["cells"] if cell["cell_type"] == "markdown"]


class Book:
    """The numbered items and the glossary of the book in `folder`."""

    def __init__(self, folder: Path) -> None:
        self.terms = glossary.entries(read_prose(folder / glossary.PAGE))
        self.targets = {term.anchor: Target(glossary.PAGE, term.markdown) for term in self.terms}
        self.cell_ids: dict[str, str] = {}
        for path in sorted(folder.glob(CHAPTERS)):
            self.cell_ids |= landing.cell_ids(json.loads(path.read_bytes())["cells"])
            for anchor, markdown in references.targets(read_prose(path)):
                self.targets[anchor] = Target(path.name, markdown)

    def link_references(self, markdown: str) -> str:
        """Link (5.7), Theorem 4.1 and the like. One that has no target stays as it is."""

        def link(text: str, anchor: str) -> str:
            target = self.targets.get(anchor)
            return f"[{text}]({target.page}#{anchor})" if target else text

        return references.replace_references(markdown, link)

    def expand(self, notebook: dict[str, Any]) -> int:
        """Add links and mark up the questions, in place. Return the number of covers."""
        cells = _markdown_cells(notebook)
        texts = [self.link_references("".join(cell["source"])) for cell in cells]
        for cell, text in zip(cells, glossary.link_first_uses(texts, self.terms), strict=True):
            cell["source"] = text
        return questions.mark_up(notebook["cells"])

    def page_for_jupyter(self, markdown: str, name: str) -> str:
        """Return a Markdown page as a reader gets it in JupyterLab."""
        markdown = self.link_references(markdown)
        return glossary.add_anchors(markdown) if name == glossary.PAGE else markdown

    def notebook_for_jupyter(self, stored: str, name: str) -> dict[str, Any]:
        """Return a notebook as a reader gets it in JupyterLab, given its file's text and name."""
        notebook: dict[str, Any] = json.loads(stored)
        notebook["cells"] = landing.split_at_targets(notebook["cells"])
        covers = self.expand(notebook)
        for cell in notebook["cells"]:
            source = "".join(cell["source"])
            if cell["cell_type"] == "markdown":
                # Without the file's name, a link survives when the notebook is renamed or exported.
                source = references.add_anchors(source).replace(f"]({name}#", "](#")
            elif "setup" in cell["metadata"].get("tags", []):
                source += _SHOW_STYLE.format(covers)
            cell["source"] = source.splitlines(keepends=True)
        return notebook
