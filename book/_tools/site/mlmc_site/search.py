"""Add to Sphinx's search index. `static/search.js` makes the results, and opens their passages."""

import re
import unicodedata

from docutils import nodes
from sphinx import addnodes
from sphinx.application import Sphinx
from sphinx.search.en import SearchEnglish

_NUMBERED_ID = re.compile(r"([a-z]+)-(\d+)-(\d+)")  # such as theorem-4-2


def connect(app: Sphinx) -> None:
    app.add_search_language(_WithoutAccents)
    app.connect("doctree-resolved", _index_numbered_things, priority=900)
    app.add_js_file("search.js")


class _WithoutAccents(SearchEnglish):
    """Index "Lévy" under "Levy" too."""

    def split(self, input: str) -> list[str]:
        words = super().split(input)
        plain = (re.sub("[\u0300-\u036f]", "", unicodedata.normalize("NFD", w)) for w in words)
        return [*words, *plain]


def _index_numbered_things(app: Sphinx, doctree: nodes.document, docname: str) -> None:
    """Give the element with the id `theorem-4-2` the index entry "theorem 4.2", and so on."""
    anchors = [anchor for node in doctree.findall(nodes.Element) for anchor in node["ids"]]
    entries = [
        ("single", "{} {}.{}".format(*match.groups()), match[0], "main", None)
        for match in filter(None, map(_NUMBERED_ID.fullmatch, anchors))
    ]
    doctree.append(addnodes.index(entries=entries))
