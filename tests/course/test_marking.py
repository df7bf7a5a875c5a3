"""The machinery of `ml.check`, tried on Exercise 4.3."""

import inspect
import re

import nbformat
import numpy as np
import pytest

import mlmc_lab as ml
from mlmc_lab.course import handout
from mlmc_lab.course.expect import Hint, expect_close
from mlmc_lab.course.marking import find_checkers


def colleague(scale):
    def call(dW):
        return np.exp(-0.05) * np.maximum(ml.simulate(ml.GBM(), dW)[-1] - 1, 0)

    def sampler(level, n, rng):
        dW = rng.normal(scale=2 ** (-level / 2), size=(2**level, n))
        return call(dW), call(scale * dW[::2])

    return sampler


@pytest.mark.parametrize(
    ("answer", "words"),
    [
        (colleague(np.sqrt(2)), "correct."),
        (..., "not attempted yet."),
        (lambda level, n, rng: ..., "not attempted yet."),
        (lambda level, n, rng: (..., ...), "not attempted yet."),
        (lambda level, n, rng: None, "needs a `return`"),
        (lambda level, n, rng: rng.random(n), "(fine, coarse)"),
        (0.1, "Pass the sampler itself"),
        (colleague(2), "variance 2h"),
        (ml.Problem(ml.GBM(), ml.Put(1)), "this chapter's call"),
        (ml.Problem(ml.GBM(), ml.Call(1)), "odd increments"),
    ],
)
def test_each_kind_of_answer_gets_its_verdict(verdict, answer, words):
    assert words in verdict("4.3", answer)


@pytest.mark.parametrize(
    ("cell", "words", "line"),
    [
        (
            "def f(level, n, rng):\n    x = 1 / 0\n    return x\nml.check('4.3', f)",
            "ZeroDivisionError",
            "2:  x = 1 / 0",
        ),
        (
            "def f(level, n, rng):\n    return rng.normal(0, -1, n)\nml.check('4.3', f)",
            "ValueError",
            "2:  return rng",
        ),
        (
            "def f(level, n, rng):\n    return np.stack(n), 0\nml.check('4.3', f)",
            "TypeError",
            "2:  return np.stack",
        ),
        (
            "def f(level, n, rng):\n    x = np.ones(3)\n    return x, x\nml.check('4.3', f)",
            "shape (3,)",
            "3:  return x, x",
        ),
        (
            "def f(level, n, rng):\n    return np.ones(n), ...\nml.check('4.3', f)",
            "still `...`",
            "2:  return np.ones",
        ),
        (
            "def f(level, n, rng):\n    h = ...\n    return 2 * h\nml.check('4.3', f)",
            "still to fill",
            "3:  return 2 * h",
        ),
        ("def f(k):\n    return 2 * ...\nml.check('3.1', f)", "still to fill", "2:  return 2"),
        ("def f(k):\n    return k[..., 0]\nml.check('3.1', f)", "TypeError", "2:  return k"),
        (
            "def f(M):\n    return ...\ng = lambda a, b, c: 1\nml.check('4.2', f, g)",
            "still to fill",
            "2:  return ...",
        ),
        ("a = 1.28e8\nb = ...\nml.check('1.1', a, b)", "still to fill", "2:  b = ..."),
        ("a = 1.28e8\nb = [1, 2]\nml.check('1.1', a, b)", "shape (2,)", "2:  b = [1, 2]"),
        ("def f():\n    return 1\nml.check('1.3', f)", "arguments", "2:  return 1"),
        ("def f(alpha):\n    return runs\nml.check('5.3', f)", "NameError", "2:  return runs"),
    ],
)
def test_a_fault_in_the_answer_gets_a_hint_and_its_line(shell, capsys, cell, words, line):
    shell.run_cell(cell).raise_error()
    hint, _, place = capsys.readouterr().out.rpartition("\n  Line ")
    assert "not yet." in hint and words in " ".join(hint.split()) and place.startswith(line)


def test_a_fault_in_another_cell_is_traced_to_the_line_that_called_it(shell, capsys):
    shell.run_cell("def helper(n):\n    return n.size")
    shell.run_cell("def f(level, n, rng):\n    return helper(n)\nml.check('4.3', f)")
    assert "Line 2:  return helper(n)" in capsys.readouterr().out


@pytest.mark.parametrize("chapter", range(1, 28))
def test_an_answer_of_the_wrong_shape_has_its_line_quoted(shell, capsys, chapter):
    (path,) = handout.book_folder().glob(f"{chapter:02}-*.ipynb")
    cells = nbformat.read(path, as_version=4).cells
    starters = [cell.source for cell in cells if "exercise" in cell.metadata.get("tags", [])]
    assert starters
    for starter in starters:
        shell.run_cell(
            re.sub(r"(return|=) \.\.\.", r"\1 np.ones((2, 3, 7))", starter)
        ).raise_error()
        hint, _, line = capsys.readouterr().out.partition("\n  Line ")
        assert "not yet." in hint and "np.ones((2, 3, 7))" in line, hint


def fails(*_):
    raise KeyError("oops")


@pytest.mark.parametrize("chapter", range(1, 28))
def test_no_nonsense_stops_a_check_or_passes_it(verdict, chapter):
    nonsense = [fails, lambda *_: np.ones((2, 3, 5)), lambda: 1, np.ones((3, 2)), {}, None]
    for exercise, checker in find_checkers(chapter).items():
        for part in nonsense:
            count = len(inspect.signature(checker).parameters)
            assert verdict(exercise, *[part] * count).startswith("not yet."), (exercise, part)


def test_ctrl_c_still_stops_a_check():
    def interrupted(M):
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        ml.check("4.2", interrupted, interrupted)


@pytest.mark.parametrize(
    ("call", "words"),
    [((4.3, 1), "in quotes"), (("4.9", 1), "4.3"), (("77.1", 1), "none"), (("4.3",), "sampler")],
)
def test_a_bad_call_says_what_is_expected(call, words):
    with pytest.raises((ValueError, TypeError), match=words):
        ml.check(*call)


@pytest.mark.parametrize(
    ("answer", "words"),
    [(4, "squared"), (3, "general"), (np.nan, "general"), ([2, 2], "shape"), ("two", "got str")],
)
def test_a_common_mistake_has_its_own_hint(answer, words):
    expect_close(2.01, 2, "general", within=0.02)
    with pytest.raises(Hint, match=words):
        expect_close(answer, 2, "general", mistakes=[(4, "squared")])
