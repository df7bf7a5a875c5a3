"""Results that print as a table, in a terminal and in a notebook."""

import re
import sys
import textwrap
import unicodedata
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from html import escape
from itertools import zip_longest

_IN_ASCII = {"≤": "<=", "≥": ">=", "±": "+-", "·": "|", "×": "x", "√": "sqrt ", "−": "-", "–": "-"}
_SUPERSCRIPTS = re.compile("[⁰¹²³⁴⁵⁶⁷⁸⁹⁻]+")


@dataclass(frozen=True)
class Table:
    """A title, columns of text under their headings, and notes below."""

    title: str
    columns: dict[str, Sequence[str]]
    notes: Sequence[str] = ()
    left_aligned: Sequence[str] = ()  # the headings of the columns that hold words, not numbers
    links: dict[str, Sequence[str]] = field(default_factory=dict)  # by heading, a URL for each cell
    subtitle_column: str = ""  # a heading; HTML shows that column in small type, under the first
    row_colours: Sequence[str] = ()  # for each row, a background colour or ""

    def text(self) -> str:
        padded = []
        for heading, cells in self.columns.items():
            column = [_printable(cell) for cell in [heading, *cells]]
            width = max(map(len, column))
            pad = str.ljust if heading in self.left_aligned else str.rjust
            padded.append([pad(cell, width) for cell in column])
        rows = ["  ".join(row).rstrip() for row in zip(*padded, strict=True)]
        notes = (textwrap.fill(_printable(note), 88) for note in self.notes)
        title = [_printable(self.title)] if self.title else []
        return "\n".join([*title, *rows, *notes])

    def html(self) -> str:
        """JupyterLab's export would print tags such as <th> and <p> as text, so none is used."""
        columns = {heading: self._html_cells(heading) for heading in self.columns}
        if self.subtitle_column:
            pairs = zip(
                next(iter(columns.values())), columns.pop(self.subtitle_column), strict=True
            )
            small = '<div style="font-size:0.8em;font-weight:normal">'
            columns[next(iter(columns))] = [f"{a}{small}{b}</div>" for a, b in pairs]
        sides = ["left" if heading in self.left_aligned else "right" for heading in columns]

        def row(cells: Sequence[str], style: str, role: str = "") -> str:
            tagged = (
                f'<td{role} style="text-align:{side};padding:0.15em 0.7em">{cell}</td>'
                for side, cell in zip(sides, cells, strict=True)
            )
            start = f'<tr style="{style}">' if style else "<tr>"
            return f"{start}{''.join(tagged)}</tr>\n"

        headings = [f"<strong>{escape(heading)}</strong>" for heading in columns]
        head = row(headings, "border-bottom:1px solid", ' role="columnheader"')
        rows = zip_longest(zip(*columns.values(), strict=True), self.row_colours, fillvalue="")
        body = "".join(row(cells, tint and f"background:{tint}") for cells, tint in rows)
        title = _paragraph(f"<strong>{escape(self.title)}</strong>") if self.title else ""
        grid = f"<table>\n{head}{body}</table>" if columns else ""
        notes = "".join(_paragraph(escape(note)) for note in self.notes)
        return (
            '<div class="mlmc-table tex2jax_ignore mathjax_ignore" style="overflow-x:auto">'
            f"{title}{grid}{notes}</div>"
        )

    def _html_cells(self, heading: str) -> list[str]:
        cells = zip_longest(self.columns[heading], self.links.get(heading, ()), fillvalue="")
        return [f'<a href="{escape(to)}">{escape(c)}</a>' if to else escape(c) for c, to in cells]


def _paragraph(markup: str) -> str:
    return f'<div style="margin:0.5em 0">{markup}</div>'


def _printable(text: str) -> str:
    """Spell out the characters that the output cannot encode, such as β on Windows."""
    encoding = getattr(sys.stdout, "encoding", None) or "utf-8"
    with suppress(UnicodeError):
        return text.encode(encoding).decode(encoding)

    def spell_out(c: str) -> str:
        name = unicodedata.name(c, "")
        greek = name.split()[-1].lower() if name.startswith("GREEK") else ""
        greek = greek.title() if "CAPITAL" in name else greek
        return _IN_ASCII.get(c) or greek or unicodedata.normalize("NFKD", c)[0]

    # Convert each exponent as a whole, since an encoding may have ² but not ⁻.
    text = _SUPERSCRIPTS.sub(lambda power: "^" + unicodedata.normalize("NFKD", power[0]), text)
    plain = "".join(c if c.encode(encoding, "ignore") else spell_out(c) for c in text)
    return plain.encode(encoding, "replace").decode(encoding)


class Tabular:
    """A base class that prints as text or HTML. A subclass defines `as_table` or `as_tables`."""

    def as_table(self) -> Table:
        raise NotImplementedError

    def as_tables(self) -> list[Table]:
        return [self.as_table()]

    def __repr__(self) -> str:
        return "\n\n".join(table.text() for table in self.as_tables())

    def _repr_html_(self) -> str:
        return "".join(table.html() for table in self.as_tables())
