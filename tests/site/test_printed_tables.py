"""A chapter shows a table with `ml.table`. On a phone, a printed table wraps and is unreadable."""

import re
from itertools import pairwise

import nbformat
import pytest
from refresh import BOOK

NUMBER = r"[-+]?\d[\d,.]*(?:e[-+]\d+)?"


def printed_rows(text):
    """The lines that are padded to make columns, or that repeat their neighbour's pattern."""

    def pattern(line):  # without its numbers, and without the label that it starts with
        return re.sub(NUMBER, "#", re.sub(r"^[^:\d]*:", "", line))

    lines = [line for line in text.splitlines() if not line.startswith("Exercise ")]
    numeric = [line for line in lines if re.search(NUMBER, line)]
    padded = [line for line in numeric if re.search("^ |  ", re.sub(r"\[.*\]", "[]", line))]
    repeated = [b for a, b in pairwise(numeric) if pattern(a) == pattern(b)]
    return padded + repeated if len(lines) > 1 else []


@pytest.mark.parametrize(
    ("text", "is_table"),
    [
        ("level  variance\n    0   1.6e-02", True),
        ("L = 4: saving 64\nL = 7: saving 1,999", True),
        ("call: beta = 0.98 ± 0.02\ndigital: beta = 0.47 ± 0.01", True),
        ("The estimate is 0.345.\nThe variances are [0.1  0.25].", False),
        ("The price is 0.1755.\nExercise 7.3: correct.", False),
    ],
)
def test_a_printed_table_is_told_from_sentences(text, is_table):
    assert bool(printed_rows(text)) == is_table


@pytest.mark.parametrize(
    "path",
    sorted(BOOK.glob("*.ipynb")),
    ids=lambda path: path.stem,
)
def test_a_chapter_prints_no_table(path):
    found = {
        index: rows
        for index, cell in enumerate(nbformat.read(path, as_version=4).cells)
        for output in cell.get("outputs", [])
        if (rows := printed_rows(output.get("text", "")))
    }
    assert found == {}, "These cells print tables. Use ml.table, or print complete sentences."
