"""Answers run away from their notebook, in a Python that has NumPy alone."""

import json
import subprocess
import sys
from pathlib import Path

import pytest
from answers import exercises, without_demonstration
from mlmc_site.browser.attempt import attempt, earlier_code
from mlmc_site.browser.dependencies import needed, statements
from mlmc_site.interactive import NEEDS_NOTEBOOK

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
    """Gives the verdict, and all of the text. One process serves every attempt, as in a page."""
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    folder = Path(__file__).parents[1] / "site"
    with subprocess.Popen([sys.executable, "-c", SERVER], cwd=folder, **pipes) as worker:

        def run(code, *earlier, number="5.1"):
            print(json.dumps([[IMPORTS, *earlier], code, number]), file=worker.stdin, flush=True)
            found = json.loads(worker.stdout.readline())
            return found["verdict"], f"{found['output']}{found['message']}\n"

        yield run


@pytest.mark.parametrize("number", EXERCISES)
def test_a_starter_is_not_attempted(page, number):
    earlier, starter, _ = EXERCISES[number]
    found = page(starter, *earlier, number=number)
    assert found == ("not yet", f"Exercise {number}: not attempted yet.\n")


@pytest.mark.parametrize("number", EXERCISES)
def test_a_model_solution_runs_whole_unless_its_editor_has_a_note(page, number):
    earlier, _, solution = EXERCISES[number]
    code = without_demonstration(solution) if number in SLOW else solution
    verdict, output = page(code, *earlier, number=number)
    assert verdict == "correct", output
    assert "Warning" not in output and "Your code raised" not in output
    assert ("left out" in output) == (number in NEEDS_NOTEBOOK), output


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
    assert attempt([earlier], code, "5.1")["output"].startswith(f"{value!r}\n")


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
        "ml.panels(2)",
    ],
)
def test_a_line_that_needs_the_notebook_is_left_out(page, line):
    verdict, output = page(line)
    assert verdict == "error"
    assert output.startswith("Some of your code needs the notebook")
    assert output.endswith(f"Line 1:  {line}\n")
    assert page(f"{RIGHT}{line}\n{CHECK}")[0] == "correct"


def test_a_name_from_an_experiment_is_explained(page):
    chapter = "outcome = 1\nfrom mlmc_lab.papers.giles2006 import euler\noutcome = euler.call()"
    verdict, output = page(f"{RIGHT}print(outcome)\n{CHECK}", chapter)
    assert verdict == "correct"
    assert "`outcome` is not defined here, because the page cannot run" in output


def test_a_name_that_a_figure_left_behind_is_simply_not_defined(page):
    chapter = "figure, axes = ml.panels(2)\nfor ax, T in zip(axes, [1, 2]):\n    ax.plot([T])"
    assert page("T", chapter)[1].startswith("Your code raised NameError: name 'T' is not defined.")


def test_only_the_exercises_own_check_counts(page):
    other = "ml.check('1.3', lambda x, exact: np.sqrt(np.mean((x - exact) ** 2)))"
    assert page(other, number="1.3")[0] == "correct"
    for code in [other, f"ml.check('5.1', ...)\n{other}"]:
        verdict, output = page(code)
        assert verdict == "not yet"
        assert "Your code checks exercise 1.3" in output and "correct" not in output


def test_a_report_is_plotted_from_its_own_numbers():
    problem = "ml.Problem(ml.GBM(), ml.Call(1), engine='numpy')"
    test = f"report = ml.convergence_test({problem}, 3, 1000, seed=1)"
    exec(f"{IMPORTS}\n{test}", names := {})
    reply = attempt([IMPORTS, test], "ml.show(ml.plot(report), 'Four panels.')", "5.1")
    report, drawn = names["report"], [[s["y"] for s in p["series"]] for p in reply["panels"]]
    assert drawn[0] == [list(report.fine_variances), list(report.variances[1:])]
    assert drawn[1] == [list(abs(report.fine_means)), list(abs(report.means[1:]))]
    assert (drawn[2][0], drawn[3][1]) == (list(report.kurtosis[1:]), list(report.telescoping[1:]))


@pytest.mark.parametrize(
    "code",
    [
        "class A(dict):\n    def __init__(self): super().__init__(a=1)\nx = A()",
        "def f(a: int | None = 1 + 1):\n    b = a * 2\n    return locals()\nx = f()",
        "def f():\n    global x\n    x += [2]\nalias = x = [1]\nf()\nx = alias",
        "match 1 + 2j:\n    case 1 + 2j:\n        x = 'complex'",
        "x = [3, 1, 2]\nnp.random.default_rng(1).shuffle(x)",
        "x = np.zeros(2)\nnp.add.at(x, [0, 0], 1)\nnp.multiply(x, 2, out=x)",
        "x = np.concatenate([[1], [2, 3]]), f'{2 * 3 = }', np.sum([[1.5], [2]], 0)",
    ],
)
def test_widening_the_integers_changes_nothing_else(code):
    exec(f"{IMPORTS}\n{code}", names := {})
    assert attempt([IMPORTS], f"{code}\nx", "5.1")["output"] == f"{names['x']!r}\n"


def test_an_answer_that_needs_scipy_is_not_called_wrong(page):
    verdict, output = page(f"def p(*rates):\n    import scipy.optimize\n{CHECK}")
    assert verdict == "error"
    assert "only a few of SciPy's functions" in output
    assert "not yet" not in output


def test_the_stand_ins_agree_with_scipy(page):
    code = """
import scipy.special
from scipy import stats
from scipy.integrate import quad
from scipy.interpolate import CubicSpline
from scipy.special import erf, erfc, ndtr, ndtri
values = [f(0.3) for f in (erf, erfc, ndtr, ndtri, scipy.special.ndtr)]
values += [getattr(stats.norm, f)([0.3], 1, scale=2)[0] for f in ("pdf", "cdf", "sf", "ppf")]
values += [quad(lambda x: x**0.5, 2, 0)[0]]
values += [*stats.binom.pmf([-1, 0, 0.5, 40, 100], 100, 0.3), stats.binom.pmf(3, 3, 1)]
values += [*stats.poisson.pmf([-1, 0, 1.5, 7], 2.5), stats.poisson.pmf(0, 0)]
spline = CubicSpline([0, 1, 1.5, 3, 4, 6], [0, 2, 1, -1, 0.5, 3])
values += [*spline([-1, 1, 2.2, 7]), spline(2.2), spline(2.2, 1), spline(5, nu=2)]
values += [*spline.solve(1), *spline.solve(2.5, extrapolate=False), *spline.solve(-3)]
"""
    exec(code, names := {})
    _, output = page(f"{code}import sys\nprint(*values, 'scipy' in sys.modules)")
    *values, is_faked = output.splitlines()[0].split()
    expected = list(map(float, names["values"]))
    assert list(map(float, values)) == pytest.approx(expected, rel=1e-11)
    assert is_faked == "False"
