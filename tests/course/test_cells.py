"""`%%check` and `%%solution`, for a reader and for the tests."""

import subprocess
import sys

import pytest

from mlmc_lab import _mode
from mlmc_lab.display import _live, source

CHECKS = """%%check
leaked = sigma
assert sigma == 0.2, "the volatility is 0.2"
assert sigma > 0, "it is positive"
for key in (1, 2):
    assert table[key], "both keys are there"
"""
SOLUTION = """%%solution
def answer():
    return 2 * sigma

print(answer())

# Checks of the text
assert answer() == 0.4, "it doubles to 0.4"
"""


@pytest.fixture
def shown(monkeypatch):
    items = []
    for module in (_live, source):
        monkeypatch.setattr(module, "display", lambda item, **_: items.append(item))
    return items


def test_importing_the_package_defines_the_magics_without_loading_them():
    script = """
import sys
from IPython.core.interactiveshell import InteractiveShell
shell = InteractiveShell.instance()
shell.run_cell("import mlmc_lab as ml")
assert shell.find_cell_magic("solution") and "mlmc_lab.course" not in sys.modules
shell.run_cell("%%check\\nassert False, 'it ran'")
shell.run_cell("ml.check?")
"""
    printed = subprocess.check_output([sys.executable, "-c", script], text=True)
    assert "right that it ran" in printed and "coding exercise" in printed


def test_checks_that_hold_say_nothing_and_bind_nothing(shell, capsys):
    shell.run_cell("sigma, table = 0.2, {1: 1, 2: 1}")
    assert shell.run_cell(CHECKS).success
    assert capsys.readouterr().out == "" and "leaked" not in shell.user_ns


def test_checks_that_fail_or_cannot_run_give_one_line(shell, capsys):
    shell.run_cell("sigma, table = 0.3, {1: 1}")
    assert shell.run_cell(CHECKS).success
    (line,) = capsys.readouterr().out.splitlines()
    assert "volatility is 0.2" in line and "both keys" in line and "positive" not in line


@pytest.mark.parametrize("variable", [_mode.STRICT, _mode.SITE])
@pytest.mark.parametrize("cell", [CHECKS, SOLUTION])
def test_the_same_checks_are_fatal_in_the_tests_and_the_build(shell, monkeypatch, variable, cell):
    monkeypatch.setenv(variable, "1")
    shell.run_cell("sigma, table = 0.2, {1: 1, 2: 1}")
    assert shell.run_cell(cell).success
    shell.run_cell("sigma = 0.3")
    assert isinstance(shell.run_cell(cell).error_in_exec, AssertionError)


def test_a_solution_waits_for_its_button_and_leaves_the_answer_alone(shell, shown, capsys):
    shell.run_cell("sigma, answer = 0.3, 'mine'")
    shell.run_cell(SOLUTION)
    assert capsys.readouterr().out == "" and "sigma" not in str(shown)
    shown[0].children[0].click()
    printed = capsys.readouterr().out
    assert "0.6\n" in printed and "it doubles to 0.4" in printed
    assert shown[-1]["text/plain"].endswith("print(answer())")
    assert shell.user_ns["answer"] == "mine"


def test_a_refusal_mentions_changed_parameters_only_while_a_check_of_the_text_fails(shell, capsys):
    for sigma in (0.3, 0.2):
        shell.run_cell(f"sigma, table = {sigma}, {{1: 1, 2: 1}}")
        shell.run_cell(CHECKS)
        shell.run_cell("ml.check('1.1', 1, 2)")
        assert ("parameters" in capsys.readouterr().out) == (sigma == 0.3)
