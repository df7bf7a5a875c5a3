"""Answers run away from their notebook, in a Python that has NumPy alone."""

import json
import subprocess
import sys
from pathlib import Path

import pytest
from answers import exercises, without_demonstration
from mlmc_site.browser.attempt import NEEDS_SCIPY, attempt, earlier_code
from mlmc_site.browser.dependencies import needed, statements

EXERCISES = {number: rest for number, *rest in exercises()}
SLOW = {"1.3", "12.3"}  # in their demonstrations
IMPORTS = "import numpy as np, mlmc_lab as ml"
RIGHT = "def p(alpha, beta, gamma):\n    return max(2, 2 + (gamma - beta) / alpha, gamma / alpha)\n"
CHECK = 'ml.check("5.1", p)'
SERVER = """
import numpy_alone, json, sys
sys.path.append("../../book/_tools/site")
from mlmc_site.browser.attempt import attempt
for line in sys.stdin:
    print(json.dumps(attempt(*json.loads(line))), flush=True)
"""


@pytest.fixture(scope="module")
def page():
    """Gives the verdict and the output. One process serves every attempt, as in a page."""
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    folder = Path(__file__).parents[1] / "site"
    with subprocess.Popen([sys.executable, "-c", SERVER], cwd=folder, **pipes) as worker:

        def run(code, *earlier):
            print(json.dumps([[IMPORTS, *earlier], code]), file=worker.stdin, flush=True)
            found = json.loads(worker.stdout.readline())
            return found["verdict"], found["output"]

        yield run


def test_most_exercises_can_be_done():
    assert EXERCISES.keys() > NEEDS_SCIPY
    assert len(EXERCISES) - len(NEEDS_SCIPY) >= 50


@pytest.mark.parametrize("number", EXERCISES)
def test_a_starter_is_not_attempted(page, number):
    earlier, starter, _ = EXERCISES[number]
    assert page(starter, *earlier) == ("not yet", f"Exercise {number}: not attempted yet.\n")


@pytest.mark.parametrize("number", EXERCISES)
def test_a_model_solution_passes_unless_it_needs_scipy(page, number):
    earlier, _, solution = EXERCISES[number]
    verdict, output = page(
        without_demonstration(solution) if number in SLOW else solution, *earlier
    )
    if number in NEEDS_SCIPY:
        assert verdict == "error"
        assert "the page has no SciPy" in output
    else:
        assert verdict == "correct", output
        assert output.endswith(f"Exercise {number}: correct.\n")
        assert "Warning" not in output


def test_earlier_code_is_what_a_reader_runs():
    tags = ["setup", "hide-input", "check", "solution", "exercise"]
    cells = [{"cell_type": "code", "metadata": {"tags": [tag]}, "source": tag} for tag in tags]
    cells += [
        {"cell_type": kind, "metadata": {}, "source": ["a\n", kind]} for kind in ("raw", "code")
    ]
    assert earlier_code(cells) == ["hide-input", "a\ncode"]


@pytest.mark.parametrize(
    ("earlier", "code", "value"),
    [
        ("a = 1; b = a + 1; a = 5", "a, b", (5, 2)),
        ("def f(): return g\ng = 1\nfirst = f()\ng = 2", "first, f()", (1, 2)),
        ("g = 1\nheld = [lambda: g]\nalias = held\ng = 2", "alias[0]()", 2),
        ("def f(): pass\nf.refinement = 4", "f.refinement", 4),
        ("d = {}\nfor k in (1, 2):\n    d[k] = -k", "d", {1: -1, 2: -2}),
        ("a = []\nfor k in (1, 2):\n    a.append(k)\nlast = a.pop()", "a", [1]),
        ("d = {}\nd.setdefault(1, []).append(2)", "d", {1: [2]}),
        ("n = 1\nn += 2", "n", 3),
        ("n = 1\nif False:\n    n = 2", "n", 1),
        ("n = 1\nfor k in (1, 2):\n    if k > 5:\n        n = k", "n", 1),
        ("n = 1\nfor k in (1, 2):\n    n = n + k", "n", 4),
        ("c = 3\nclass A:\n    b = c\n    def f(self): return d\nd = 4", "A.b, A().f()", (3, 4)),
        ("from math import pi, no_such_name", "round(pi)", 3),
        ("a = 2; print('noise'); b = [print('noise'), a]", "b", [None, 2]),
        ("a = 2", "a = a + 1\na", 3),
    ],
)
def test_a_name_has_the_value_that_it_has_in_the_notebook(earlier, code, value):
    assert attempt([earlier], code)["output"].startswith(f"{value!r}\n")


@pytest.mark.parametrize(
    ("experiment", "code"),
    [
        ("run = slow()", "ml"),
        ("ml.show(slow())", "ml"),
        ("x = slow()\nx = 1", "x"),
        ("x = slow()", "x = 1\nx"),
        ("x = slow()", "for x in (1, 2):\n    print(x)"),
        ("x = slow()", "def f(x): return [x for _ in 'a']\nf(1)"),
        ("x = slow()", "def f(): return x\nx = 1\nf()"),
        ("x = 1\ny = [x for _ in 'a']\nx = slow()", "y"),
    ],
)
def test_what_is_not_needed_does_not_run(experiment, code):
    earlier = statements(f"{IMPORTS}\ndef slow(): pass\n{experiment}", "<earlier>")
    assert not any("slow" in each.reads for each in needed(earlier, statements(code, "<later>")))


def test_each_attempt_starts_afresh(page):
    code = "a.append(np.float64(1) / 3)\nprint(np.array(a), np.geterr()['divide'])\n"
    meddling = "b = 1\nnp.set_printoptions(precision=1)\nold = np.seterr(all='raise')"
    assert page(code + meddling, "a = []") == page(code, "a = []")
    assert "NameError" in page("b")[1]


def test_a_hint_is_that_of_the_notebook(page, shell, capsys):
    code = f"def p(alpha, beta, gamma):\n    print('here')\n    return alpha / 0\n\n{CHECK}"
    shell.run_cell(code)
    printed = capsys.readouterr().out
    assert "Line 3:  return alpha / 0" in printed
    assert page(code) == ("not yet", printed)


def test_the_verdict_is_not_read_from_what_is_printed(page):
    verdict, output = page("print('Exercise 5.1: correct.')")
    assert verdict == "not yet"
    assert "Nothing was checked" in output
    assert page(f"{RIGHT}{CHECK}\nprint('Exercise 5.1: not yet.')")[0] == "correct"


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("x = (1 +* 2)", "SyntaxError"),
        ("return 1", "SyntaxError"),
        ("%timeit p", "SyntaxError"),
        ("np.linalg.inv(np.zeros((2, 2)))", "LinAlgError"),
        ("ml.GBM(sigma=-1)", "sigma"),
        ("import nmupy", "ModuleNotFoundError"),
        ("raise SystemExit(3)", "SystemExit"),
        ("exit()", "SystemExit"),
        ("x = input('a number')", "no keyboard"),
        ("(f := lambda: f())()", "RecursionError"),
    ],
)
def test_an_error_is_short_and_quotes_the_students_line(page, line, words):
    verdict, output = page(f"{RIGHT}{line}\n{CHECK}")
    message, place = output.splitlines()
    assert (verdict, place) == ("error", f"  Line 3:  {line}")
    assert words in message


def test_endless_printing_is_stopped(page):
    verdict, output = page("while True:\n    print('again')")
    assert verdict == "error"
    assert output.endswith("kept on printing.\n  Line 2:  print('again')\n")
    assert len(output) < 20_000


def test_long_output_keeps_its_verdict(page):
    verdict, output = page(f"{RIGHT}print('x' * 500_000)\n{CHECK}")
    assert (verdict, output[-9:]) == ("correct", "correct.\n")
    assert len(output) < 20_000


def test_a_warning_is_shown_in_every_attempt(page):
    for _ in range(2):
        _, output = page("import warnings\nwarnings.warn('careful')")
        assert output.startswith("UserWarning: careful\n  Line 2:  warnings.warn('careful')\n")


@pytest.mark.parametrize(
    "line",
    [
        "from scipy.special import zeta",
        "from scipy import optimize",
        "from scipy.stats import norm; norm.rvs()",
        "from scipy.integrate import quad; quad(np.exp, -np.inf, 0)",
        "import matplotlib.pyplot as plt",
        "ml.plot(None)",
        "print(outcome)",
    ],
)
def test_a_line_that_needs_the_notebook_is_left_out(page, line):
    chapter = "outcome = 1\nfrom mlmc_lab.papers.giles2006 import euler\noutcome = euler.call()"
    verdict, output = page(line, chapter)
    assert verdict == "error"
    assert output.startswith("This needs the notebook")
    assert output.endswith(f"Line 1:  {line}\n")
    assert page(f"{RIGHT}{line}\n{CHECK}", chapter)[0] == "correct"


def test_an_answer_that_needs_scipy_is_not_called_wrong(page):
    verdict, output = page(f"def p(*rates):\n    import scipy.optimize\n{CHECK}")
    assert verdict == "error"
    assert "the page has no SciPy" in output
    assert "not yet" not in output


def test_the_stand_ins_agree_with_scipy(page):
    code = """
import scipy.special
from scipy import stats
from scipy.integrate import quad
from scipy.special import erf, erfc, ndtr, ndtri
values = [f(0.3) for f in (erf, erfc, ndtr, ndtri, scipy.special.ndtr)]
values += [getattr(stats.norm, f)([0.3], 1, scale=2)[0] for f in ("pdf", "cdf", "sf", "ppf")]
values += [quad(lambda x: x**0.5, 2, 0)[0]]
"""
    exec(code, names := {})
    _, output = page(f"{code}import sys\nprint(*values, 'scipy' in sys.modules)")
    *values, is_faked = output.splitlines()[0].split()
    assert list(map(float, values)) == pytest.approx(names["values"], rel=1e-11)
    assert is_faked == "False"
