"""Each public name is in the reference, and its docstring says what goes in and what comes out."""

import ast
import doctest
import inspect
import json
import pkgutil
import re
from pathlib import Path

import numpy as np
import pytest

import mlmc_lab as ml
from mlmc_lab import applications
from mlmc_lab.course import labs
from mlmc_lab.sde.schemes import SCHEMES

BOOK = Path(__file__).parents[1] / "book"
ENTRIES = {
    "mlmc_lab." + name.removeprefix("ml."): re.findall(r"`(\w+)`", members)
    for name, members in re.findall(
        r"(?m)^- `(\w+\.[\w.]+)`(?::.*|, with (.*))?$", (BOOK / "api.md").read_text("utf-8")
    )
}
MEMBERS = [f"{name}.{member}" for name, members in ENTRIES.items() for member in members]
CALLABLE = [name for name in [*ENTRIES, *MEMBERS] if callable(pkgutil.resolve_name(name))]
# The 30 that the chapters call most often, and a few more that a user's own problem needs.
WITH_EXAMPLES = """check Problem Control mlmc show panels explore Call convergence_test GBM
    reference_slope Digital SDE simulate fit_rate show_source plot rmse_check Lookback ClarkCameron
    monte_carlo mlqmc Heston ticks_at applications.Greek applications.NestedExpectation
    applications.RareOption applications.PolymerChain applications.DigitalOption
    applications.HestonDistribution applications.ExitTime PathPayoff cost_study from_sums load
    optimal_samples"""


def section(text, title):
    found = re.search(rf"(?m)^{title}:\n((?:(?: .*)?(?:\n|\Z))+)", text)
    return found[1] if found else ""


def imported_by_the_chapters():
    """From every cell that a reader can see, folded or not."""
    for chapter in BOOK.glob("*.ipynb"):
        for cell in json.loads(chapter.read_text("utf-8"))["cells"]:
            if cell["cell_type"] == "code" and "check" not in cell["metadata"].get("tags", []):
                code = re.sub(r"(?m)^%%.*", "", "".join(cell["source"]))
                code = code.partition("# Checks of the text")[0]
                for node in ast.walk(ast.parse(code)):
                    if isinstance(node, ast.ImportFrom) and node.module.startswith("mlmc_lab"):
                        yield from (f"{node.module}.{alias.name}" for alias in node.names)


def test_the_reference_lists_every_public_name():
    public = {f"mlmc_lab.{name}" for name in ml.__all__}
    public |= {f"mlmc_lab.applications.{name}" for name in applications.__all__}
    assert (public | set(imported_by_the_chapters())) - ENTRIES.keys() == set()


def test_the_reference_names_every_lab_and_every_scheme():
    reference = (BOOK / "api.md").read_text("utf-8")
    assert [name for name in labs.__all__ if f"`{name}`" not in reference] == []
    assert [name for name in SCHEMES if f'"{name}"' not in ml.Problem.__doc__] == []


@pytest.mark.parametrize("name", CALLABLE)
def test_a_docstring_describes_every_argument_and_the_result(name):
    item = pkgutil.resolve_name(name)
    text = inspect.cleandoc(item.__doc__ or "")
    assert text
    if inspect.isclass(item) and issubclass(item, BaseException):
        return
    described = section(text, "Args") + section(text, "Attributes")
    described = set(re.findall(r"\w+", " ".join(re.findall(r"(?m)^    ([\w*, ]+):", described))))
    if shared := re.search(r"Its other arguments[^`]*`(\w+)`", text):
        described |= set(inspect.signature(getattr(ml, shared[1])).parameters)
    if inspect.isclass(item) and issubclass(item, ml.Result) and item is not ml.Result:
        described |= set(inspect.signature(ml.Result).parameters)
    signature = inspect.signature(item)
    arguments = {each for each in signature.parameters if each != "self" and each[0] != "_"}
    assert arguments - described == set()
    if not inspect.isclass(item) and signature.return_annotation is not None:
        assert section(text, "Returns")


@pytest.mark.parametrize("name", WITH_EXAMPLES.split())
def test_the_most_used_names_have_an_example_and_a_reference(name):
    text = inspect.getdoc(pkgutil.resolve_name(f"mlmc_lab.{name}"))
    assert ">>>" in section(text, "Example")
    assert re.search(r"[Cc]hapters? \d+|\(\d{4}\w?\)", section(text, "References"))


@pytest.mark.parametrize(
    "name", [n for n in CALLABLE if ">>>" in str(pkgutil.resolve_name(n).__doc__)]
)
def test_an_example_prints_what_it_shows(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    text = pkgutil.resolve_name(name).__doc__
    test = doctest.DocTestParser().get_doctest(text, {"ml": ml, "np": np}, name, None, None)
    flags = doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE
    assert doctest.DocTestRunner(optionflags=flags).run(test).failed == 0
