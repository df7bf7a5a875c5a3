"""`ml.table`. It needs only NumPy, so that it also works in the website's exercises."""

import math
import re
import sys
from collections.abc import Iterable, Mapping, Sequence
from numbers import Integral, Real
from typing import Any

from mlmc_lab._tables import Table, Tabular
from mlmc_lab.estimators.rates import Rate

#: The metadata of a table's output, by which the book's tools know to store and compare it.
METADATA = {"mlmc_lab": "table"}

_MISSING = "–"
_HEADING_AND_FORMAT = re.compile(r"(.*):(\S+)")


def table(
    data: Mapping[str, Iterable[Any]] | Iterable[Iterable[Any]] | Tabular,
    headings: Sequence[str] | None = None,
    *,
    title: str = "",
) -> None:
    """Show a table of results. It is an HTML table in a notebook, and printed text elsewhere.

    A heading may end with a colon and a format, as in an f-string: `"cost:.1e"`. A colon that is
    followed by a space is part of the heading. If a column has no format, integers are shown in
    full, and other numbers get at least three significant digits.

    A cell may be a number, a string, `None` for a missing value, or a pair `(value, error)` such
    as a `Rate`, which is shown as value ± error.

    Args:
        data: a dict from each heading to its column, or a sequence of rows. It may also be one of
            the package's results, such as a `Report`, which has its own headings and title.
        headings: the heading of each column, if `data` is a sequence of rows.
        title: a line of text above the table.

    Example:
        >>> ml.table({"level": range(3), "variance:.1e": [0.016, 0.00023, 0.00013]})
        level  variance
            0   1.6e-02
            1   2.3e-04
            2   1.3e-04
        >>> rows = [("Euler", (0.10214, 0.00013), 1_000_000), ("exact", 0.10451, None)]
        >>> ml.table(rows, ["method", "price:.4f", "samples"])
        method            price    samples
        Euler   0.1021 ± 0.0001  1,000,000
        exact            0.1045          –

    References:
        Chapter 5 shows its results with this function.
    """
    if not isinstance(data, Tabular):
        _show([_formatted(_columns(data, headings), title)])
    elif headings is None and not title:
        _show(data.as_tables())
    else:
        raise TypeError(f"A {type(data).__name__} has its own headings and title, so pass neither.")


def _show(tables: list[Table]) -> None:
    text = "\n\n".join(each.text() for each in tables)
    if "IPython" in sys.modules and sys.modules["IPython"].get_ipython():
        from IPython.display import display

        html = "".join(each.html() for each in tables)
        display({"text/html": html, "text/plain": text}, metadata=METADATA, raw=True)
    else:
        print(text)


def _columns(data: Any, headings: Sequence[str] | None) -> list[tuple[str, list[Any]]]:
    """Return each heading with its column, whether the data came as columns or as rows."""
    if isinstance(data, Mapping) != (headings is None):
        raise TypeError(
            'Pass either a dict of columns, as in ml.table({"level": levels, "mean": means}), '
            'or rows and their headings, as in ml.table(rows, ["level", "mean"]).'
        )
    if isinstance(data, Mapping):
        columns = [(str(name), _as_list(data[name], f"The column {name!r}")) for name in data]
        if len({len(cells) for _, cells in columns}) > 1:
            lengths = ", ".join(f"{name!r} has {len(cells)}" for name, cells in columns)
            raise ValueError(
                f"All the columns must have the same number of cells, but {lengths}. "
                "Write None for a missing value."
            )
        return columns
    names = _as_list(headings, "The headings")
    rows = [_as_list(row, "Each row") for row in _as_list(data, "The rows")]
    for row in rows:
        if len(row) != len(names):
            raise ValueError(
                f"Each row must have one cell for each of the headings {names}, but the row {row} "
                f"has {len(row)}. Write None for a missing value."
            )
    return [(str(name), [row[k] for row in rows]) for k, name in enumerate(names)]


def _as_list(values: Any, what: str) -> list[Any]:
    if isinstance(values, str | Mapping) or not isinstance(values, Iterable):
        raise TypeError(f"{what} must be a sequence, such as a list or an array, not {values!r}.")
    return list(values)


def _formatted(columns: list[tuple[str, list[Any]]], title: str) -> Table:
    texts: dict[str, Sequence[str]] = {}
    left_aligned = []
    for name, cells in columns:
        match = _HEADING_AND_FORMAT.fullmatch(name)
        heading, spec = match.groups() if match else (name, "")
        if heading in texts:
            raise ValueError(f"Two columns have the heading {heading!r}. Rename one of them.")
        try:
            texts[heading] = _texts(cells, spec)
        except ValueError as error:
            raise ValueError(
                f"The numbers in the column {heading!r} cannot be shown with the format {spec!r}. "
                'Use a format such as ".3f", ".1e" or ".0%". If the colon is part of the heading, '
                "put a space after it."
            ) from error
        if not any(_is_number(cell) or _is_pair(cell) for cell in cells):
            left_aligned.append(heading)
    return Table(title, texts, left_aligned=left_aligned)


def _texts(cells: list[Any], spec: str) -> list[str]:
    """Format the cells of one column."""
    chosen = spec or _default_format(cells)

    def text(cell: Any) -> str:
        if _is_pair(cell) and (spec or not isinstance(cell, Rate)):  # a Rate can round itself
            return f"{_number(cell[0], chosen)} ± {_number(cell[1], chosen).lstrip('+')}"
        if _is_number(cell):
            return _number(cell, chosen)
        return _MISSING if cell is None else str(cell)

    return [text(cell) for cell in cells]


def _default_format(cells: list[Any]) -> str:
    """Choose one format for a whole column, so that its decimal points line up."""
    numbers = [cell for cell in cells if _is_number(cell)]
    pairs = [cell for cell in cells if _is_pair(cell)]
    if not pairs and all(isinstance(number, Integral) for number in numbers):
        return ","
    errors = [error for _, error in pairs if 0 < error < math.inf]
    sizes = [abs(x) for x in numbers + [value for value, _ in pairs] if 0 < abs(x) < math.inf]
    smallest, largest = min(sizes, default=1), max(sizes, default=1)
    if errors and min(errors) >= 1e-7 and largest < 1e6:
        return _fixed_point(min(errors), digits=2)
    if smallest >= 1e-3 and largest < min(1e6, 1000 * smallest):
        return _fixed_point(smallest, digits=3)
    return ".2e"


def _fixed_point(size: float, digits: int) -> str:
    """Return the format that shows `size` with this many significant digits."""
    return f",.{max(digits - 1 - math.floor(math.log10(size)), 0)}f"


def _number(value: Any, spec: str) -> str:
    zero = format(type(value)(0), spec)
    return zero if format(abs(value), spec) == zero else format(value, spec)  # never "-0.0"


def _is_number(cell: Any) -> bool:
    return isinstance(cell, Real) and not isinstance(cell, bool)


def _is_pair(cell: Any) -> bool:
    return isinstance(cell, tuple) and len(cell) == 2 and all(map(_is_number, cell))
