"""The entries of the glossary, and the links to them."""

import re
import unicodedata
from typing import NamedTuple

from .prose import SPACE, substitute

PAGE = "glossary.md"
_ENTRY = re.compile(r"(?m)^\*\*(.+?)\.\*\*.*(?:\n.+)*")
_PHRASES = re.compile(r"\s*<!-- linked from:(.*?)-->")


class Entry(NamedTuple):
    anchor: str
    markdown: str
    phrases: list[str]  # the words that link to it, in lower case and in the singular


def anchor(term: str) -> str:
    """Return an id, such as `term-levy-area`."""
    plain = re.sub("['’\u0300-\u036f]", "", unicodedata.normalize("NFD", term.lower()))
    return "-".join(["term", *re.findall(r"[a-z0-9]+", plain)])


def entries(page: str) -> list[Entry]:
    """Read the page. An entry is linked from its term, unless a comment lists other phrases."""
    found = []
    for entry in _ENTRY.finditer(page):
        listed = _PHRASES.search(entry[0])
        phrases = [phrase.strip().lower() for phrase in (listed or entry)[1].split(",")]
        found.append(Entry(anchor(entry[1]), _PHRASES.sub("", entry[0]), [*filter(None, phrases)]))
    return found


def add_anchors(page: str) -> str:
    return _ENTRY.sub(lambda entry: f'<a id="{anchor(entry[1])}"></a>{entry[0]}', page)


def link_first_uses(texts: list[str], terms: list[Entry]) -> list[str]:
    """Link the first use of each term in a chapter's cells. A use in a fold does not count."""
    anchors = {phrase: term.anchor for term in terms for phrase in term.phrases}
    longest_first = sorted(anchors, key=len, reverse=True)
    phrases = "|".join(SPACE.join(map(re.escape, phrase.split())) for phrase in longest_first)
    pattern = rf"<details(?s:.*?)</details> | (?<![\w–-])(?P<phrase>(?i:{phrases}))s?(?![\w–'-])"
    linked = set(re.findall(rf"{PAGE}#([\w-]+)", "".join(texts)))  # by the author

    def link(match: re.Match[str]) -> str:
        target = match["phrase"] and anchors[re.sub(SPACE, " ", match["phrase"]).lower()]
        if not target or target in linked:
            return match[0]
        linked.add(target)
        return f"[{match[0]}]({PAGE}#{target})"

    return [substitute(pattern, link, text) for text in texts]
