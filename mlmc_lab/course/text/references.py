"""Numbered equations, theorems and figures, and the references to them, such as (5.7)."""

import re
from collections.abc import Callable, Iterator

from .prose import SPACE, substitute

BOXES = "Theorem|Lemma|Proposition|Corollary|Definition|Algorithm|Example|Exercise|Remark"
_NUMBER = r"[1-9]\d?\.[1-9]\d?(?!\.?\d)"  # so not 0.5, and not another book's 10.2.2
_PARAGRAPH = r".*(?:\n.+)*"

EQUATION = re.compile(r"(?m)^([> ]*)(\$\$[^$]*\\tag\{(\d+\.\d+)\}\s*\$\$)")
BOX = re.compile(rf"(?m)^> (\*\*({BOXES}) (\d+\.\d+).*(?:\n>.*)*)")
CAPTION = re.compile(rf"(?m)^\*\*Figure (\d+\.\d+)\.\*\*{_PARAGRAPH}")

_REFERENCE = rf"""
    (?P<owner>(?:\b(?:[Tt]heir|[Hh]is|[Hh]er|[Ii]ts)|\w's){SPACE}(?:equations?{SPACE})?)?
    (?P<reference>
        (?<![\w)\]])\({_NUMBER}\)
      | \b(?P<kind>{BOXES}|Figure|exercise){SPACE}{_NUMBER}
      | \b(?P<kinds>{BOXES}|Corollarie|Figure|exercise)s{SPACE}{_NUMBER}
        (?:(?:,|,?{SPACE}(?:and|or|to)){SPACE}{_NUMBER})*
    )
"""
_SOURCE_FOLLOWS = re.compile(
    rf"{SPACE}(?:of|in){SPACE}(?:\[[^\]]*\]\(bibliography|(?:the|that|their){SPACE}(?:paper|survey))"
)


def anchor(kind: str, number: str) -> str:
    """Return an id, such as `theorem-4-1`."""
    return f"{kind.lower()}-{number.replace('.', '-')}"


def targets(markdown: str) -> Iterator[tuple[str, str]]:
    """Yield the anchor and the Markdown of everything that has a number."""
    for _, equation, number in EQUATION.findall(markdown):
        yield anchor("equation", number), equation
    for statement, kind, number in BOX.findall(markdown):
        yield anchor(kind, number), re.sub(r"(?m)^> ?", "", statement)
    for caption in CAPTION.finditer(markdown):
        yield anchor("figure", caption[1]), caption[0]


def add_anchors(markdown: str) -> str:
    """Give each target an id in HTML, which is what a link needs in JupyterLab."""
    markdown = BOX.sub(lambda m: f'> <a id="{anchor(m[2], m[3])}"></a>{m[1]}', markdown)
    markdown = CAPTION.sub(
        lambda m: f'<a id="{anchor("figure", m[1])}" class="mlmc-figure-anchor"></a>{m[0]}',
        markdown,
    )
    return EQUATION.sub(
        lambda m: f'{m[1]}<a id="{anchor("equation", m[3])}"></a>\n{m[1].rstrip()}\n{m[0]}',
        markdown,
    )


def replace_references(markdown: str, link: Callable[[str, str], str]) -> str:
    """Replace each reference by `link(its text, its anchor)`.

    A number is another work's, and is left alone, in "their Theorem 3.1", "the paper's (2.4)" and
    "Theorem 3.1 of [a citation]".
    """

    def replace(match: re.Match[str]) -> str:
        if match["owner"] or _SOURCE_FOLLOWS.match(markdown, match.end()):
            return match[0]
        if match["kinds"]:
            kind = match["kinds"].replace("Corollarie", "Corollary")
            return re.sub(_NUMBER, lambda n: link(n[0], anchor(kind, n[0])), match[0])
        (number,) = re.findall(_NUMBER, match[0])
        return link(match[0], anchor(match["kind"] or "equation", number))

    return substitute(_REFERENCE, replace, markdown)
