"""Prepare the chapters and pages that a reader can download, each for use on its own."""

import json
import posixpath
import re
from pathlib import Path
from urllib.parse import unquote

import nbformat
from sphinx.application import Sphinx

from mlmc_lab.course.text.book import Book

from . import repository

_INSTALL_COMMAND = re.compile(r"%pip install FOLDER +\(.*?\)")  # as refresh.py writes it
# The file and the anchor in [text](file#anchor), [label]: file#anchor and href="file#anchor".
_LINK = re.compile(r'(?:(?<=\]\()|(?<=\]: )|(?<=href="))([\w./-]+\.\w+)(?:#([^\s")]+))?')


def rewrite(app: Sphinx, error: Exception | None) -> None:
    """Rewrite the copies that Sphinx has made of the sources. Every change to them is made here."""
    origin = repository.address(Path(app.srcdir))
    book = Book(Path(app.srcdir) / "book")

    def rewritten(text: str, page: str, is_markdown: bool) -> str:
        if origin:
            text = _INSTALL_COMMAND.sub(f"%pip install git+{origin}", text)
        if is_markdown and app.config.html_baseurl:
            text = _LINK.sub(lambda link: _on_the_site(app, page, link), text)
        return text

    sources = Path(app.outdir) / "_sources"
    for path in [*sources.rglob("*.ipynb"), *sources.rglob("*.md")]:
        page = path.relative_to(sources).with_suffix("").as_posix()
        text = path.read_text(encoding="utf-8")
        if path.suffix == ".md":
            path.write_text(rewritten(text, page, is_markdown=True), encoding="utf-8")
            continue
        notebook = nbformat.reads(json.dumps(book.notebook_for_jupyter(text, path.name)), 4)
        for cell in notebook.cells:
            cell.source = rewritten(cell.source, page, cell.cell_type == "markdown")
        nbformat.write(notebook, path)


def _on_the_site(app: Sphinx, page: str, link: re.Match[str]) -> str:
    """Return the web address of what a link from `page` points at."""
    site = app.config.html_baseurl.rstrip("/")
    file = posixpath.normpath(posixpath.join(posixpath.dirname(page), link[1]))
    target = app.env.path2doc(file)
    if target not in app.env.found_docs:
        copy = app.env.dlfiles.get(file)  # such as references.bib
        return f"{site}/_downloads/{copy[1]}" if copy else link[0]
    address = f"{site}/{app.builder.get_target_uri(target)}"
    if not link[2]:
        return address
    # A heading's id on the site can differ from its anchor in Markdown: it has no accents, say.
    known = app.env.metadata[target].get("myst_slugs", {}).get(unquote(link[2]))
    return f"{address}#{known[1] if known else link[2]}"
