"""`ml.table`, as text. `tests/site/test_table_pages.py` has its HTML."""

import re
import subprocess
import sys

import numpy as np
import pytest

import mlmc_lab as ml


@pytest.fixture
def shown(capsys):
    def lines(*arguments, **options):
        ml.table(*arguments, **options)
        return capsys.readouterr().out.splitlines()

    return lines


def test_rows_and_columns_give_the_same_table_with_words_left_and_numbers_right(shown):
    expected = ["Costs", "scheme    cost: all", "Euler       1.0e+03", "Milstein    2.5e+01"]
    names, costs, headings = (
        ["Euler", "Milstein"],
        np.array([1000, 25]),
        ["scheme", "cost: all:.1e"],
    )
    assert shown(zip(names, costs, strict=True), headings, title="Costs") == expected
    assert shown(dict(zip(headings, [names, costs], strict=True)), title="Costs") == expected


@pytest.mark.parametrize(
    ("heading", "cells", "expected"),
    [
        ("x", np.array([7, 1_000_000]), ["7", "1,000,000"]),
        ("x", [0.10451, 2.0, 0], ["0.105", "2.000", "0.000"]),
        ("x", [1234.5, 98765.4], ["1,234", "98,765"]),
        ("x", [0.016, 3.5e-5], ["1.60e-02", "3.50e-05"]),
        ("x", [0.5, np.nan, np.inf, None, "2, log²"], ["0.500", "nan", "inf", "–", "2, log²"]),
        ("x", [True, np.False_], ["True", "False"]),
        ("x", [(0.10214, 0.00013), 0.104506], ["0.10214 ± 0.00013", "0.10451"]),
        ("x", [(3.3e-12, 1e-13)], ["3.30e-12 ± 1.00e-13"]),
        ("x", [ml.Rate(0.9771, 0.003), ml.Rate(0.5, 0.02)], ["0.977 ± 0.003", "0.50 ± 0.02"]),
        ("x:+.1f", [ml.Rate(0.97, 0.12), "none"], ["+1.0 ± 0.1", "none"]),
        ("x:.1f", [-0.01, -0.06], ["0.0", "-0.1"]),
        ("x:.0%", [0.874], ["87%"]),
        ("x", [], []),
    ],
)
def test_a_column_is_formatted(shown, heading, cells, expected):
    assert [line.strip() for line in shown({heading: cells})] == ["x", *expected]


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ([{"a": [1, 2], "b": [1]}], "'a' has 2, 'b' has 1"),
        ([[(1, 2), (3,)], ["a", "b"]], "the row [3] has 1"),
        ([[(1, 2)]], "rows and their headings"),
        ([{"a": [1]}, ["a"]], "a dict of columns"),
        ([{"a": "word"}], "The column 'a' must be a sequence"),
        ([[1, 2], ["a", "b"]], "Each row must be a sequence"),
        ([[(1, 2)], "ab"], "The headings must be a sequence"),
        ([[(1, 2)], ["a:d", "a:.1f"]], "Two columns have the heading 'a'"),
        ([{"fine:coarse": [1.5]}], "put a space after it"),
        ([ml.catalogue, ["a"]], "its own headings"),
    ],
)
def test_a_mistake_is_explained(arguments, words):
    with pytest.raises((TypeError, ValueError), match=re.escape(words)):
        ml.table(*arguments)


def test_a_result_of_the_package_shows_its_own_table(shown):
    assert shown(ml.catalogue) == repr(ml.catalogue).splitlines()


def test_it_needs_only_numpy_and_prints_where_there_is_only_ascii():
    script = """import sys
sys.modules.update(matplotlib=None, scipy=None, ipywidgets=None)
sys.stdout.reconfigure(encoding="ascii")
import mlmc_lab as ml
ml.table({"\\u03b2:.1f": [(1, 0.1), None]})
assert "IPython" not in sys.modules"""
    printed = subprocess.check_output([sys.executable, "-c", script], text=True)
    assert printed.split() == ["beta", "1.0", "+-", "0.1", "-"]
