"""How the playground reads what is typed, and that its advice can be followed with its controls."""

import re
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import mlmc_lab as ml
from mlmc_lab.course import labs
from mlmc_lab.course.labs import playground_advice, playground_run
from mlmc_lab.course.labs.playground_examples import EXAMPLES, Example
from mlmc_lab.course.labs.playground_input import read_fields
from mlmc_lab.display.live.lab import Mistake
from mlmc_lab.sampling.errors import Finding

NAMES = {control.label: name for name, control in labs.playground.controls.items()}
PYTHON_ONLY = re.compile(r"Problem|PathPayoff|mlmc\b|ml2r|\w=|max_|convergence_test|compiled|twin")
TWO = {"example": "Clark–Cameron"}


@pytest.fixture(autouse=True)
def short_convergence_test(monkeypatch):
    monkeypatch.setattr(playground_run, "_TEST_STEPS", 1e6)


def first_notes(**values):
    return next(labs.playground.views(values)).notes


def mistakes(**values):
    with pytest.raises(Mistake) as caught:
        labs.playground(**values)
    assert not PYTHON_ONLY.search(" ".join(caught.value.messages.values()))
    return caught.value.messages


def all_that_is_said(values):
    try:
        view = labs.playground(**values)
    except Mistake as mistake:
        return " ".join(mistake.messages.values())
    return " ".join([view.headline, *view.notes])


def setting_advised_in(text):
    label, value = re.search("Set “(.*?)” to “(.*?)”", text).groups()
    return {NAMES[label]: int(value) if label == "finest level" else value}


@pytest.mark.parametrize(
    ("values", "words"),
    [
        ({}, "one component and one Brownian motion: dx = (r * x) dt + (0.2 * x) dW."),
        ({"diffusion": "0, 5"}, "2 Brownian motions: dx = (r * x) dt + (0) dW[0] + (5) dW[1]."),
        (TWO | {"diffusion": "0.5"}, "(0.5) dW[0];  dx[1] = (0) dt + (0.5) dW[1]."),
        (TWO | {"diffusion": "[[1], [x[0]]]"}, "(1) dW;  dx[1] = (0) dt + (x[0]) dW."),
        (TWO | {"diffusion": "np.array([[1,0],[2,3]])"}, "dx[1] = (0) dt + (2) dW[0] + (3) dW[1]"),
        (TWO | {"x0": "1,1", "drift": "0,0"}, "It starts from x = 1, 1,"),
        (TWO | {"payoff": "Call(1)"}, "The payoff follows the path of x[0]."),
        ({"example": "Heston"}, "diffusion[1, 1] dW[1]. At the start, the diffusion is [[0.2, 0"),
        ({"payoff": "max(x-1,0)", "T": "1/4"}, "T = 0.25. We estimate the mean of max(x - 1, 0),"),
        ({"payoff": "max(path.mean-1,0)"}, "the mean of max(path.mean - 1, 0),"),
        ({"payoff": "(x > 1) ^ (x > 2)"}, "the mean of (x > 1) ^ (x > 2),"),
    ],
)
def test_the_first_view_shows_the_equation_as_it_was_understood(values, words):
    assert words in " ".join(first_notes(**values))


@pytest.mark.parametrize(
    ("field", "text", "suggestions"),
    [
        ("diffusion", "0,5", ["0.5", "0, 5"]),
        ("diffusion", "0,2*x", ["0.2*x", "0, 2*x"]),
        ("diffusion", "max(x,0,1)", ["max(x,0.1)", "max(x, 0, 1)"]),
        ("drift", "0,5*x+0,3", ["0.5*x+0.3"]),
        ("payoff", "max(x-1,5,0)", ["max(x-1.5,0)", "max(x-1, 5, 0)"]),
        ("payoff", "DownAndOut(1,0,85)", ["DownAndOut(1,0.85)"]),
        ("T", "0,5", ["0.5"]),
        ("r", "0,05", ["0.05"]),
        ("r", "5%", ["(5 / 100)"]),
        ("drift", "2(1-x)", ["2 * (1-x)"]),
        ("drift", "x(1-x)(2-x)", ["x * (1-x) * (2-x)"]),
        ("drift", "−2x²", ["-2 * x**2"]),
        ("drift", "dX = r x dt", ["r * x"]),
        ("drift", "ln(1 + x*x)", ["log(1 + x*x)"]),
        ("drift", "log10(1 + t)*x", ["np.log10(1 + t)*x"]),
        ("diffusion", "0.2*x*dW", ["0.2*x"]),
        ("diffusion", "x^2", ["x**2"]),
        ("diffusion", "sqr(x*x)", ["sqrt(x*x)"]),
        ("payoff", "S - 1", ["x - 1"]),
        ("payoff", "(x - 1)^+", ["max(x - 1, 0)"]),
        ("payoff", "path.max - x", ["path.max - path.final"]),
        ("payoff", "path.at(t)", ["path.at(T)"]),
        ("payoff", "path.stays_positive(g)", ["path.stays_positive(lambda x, t: x - 0.8)"]),
        ("payoff", "PathPayoff(f)", ["path.max - 1"]),
        ("payoff", "x.mean()", ["path.mean", "path.min", "path.max"]),
        ("payoff", "Call", ["Call(1)", "Lookback()", "DownAndOut(1, 0.85)"]),
    ],
)
def test_every_text_that_a_message_suggests_is_accepted(field, text, suggestions):
    ((name, message),) = mistakes(**{field: text}).items()
    assert name == field and re.findall("“(.*?)”", message) == suggestions
    assert all(first_notes(**{field: suggestion}) for suggestion in suggestions)


def test_every_field_with_a_decimal_comma_is_asked_about_at_once():
    typed = {"x0": "1,5", "T": "0,5", "diffusion": "0,3"}
    said = mistakes(**typed)
    assert said.keys() == typed.keys() and all("needs a point" in each for each in said.values())


@pytest.mark.parametrize(
    "values",
    [
        {"diffusion": "sqrt(x)"},
        {"diffusion": "x**0.5", "scheme": "Milstein"},
        {"diffusion": "math.sqrt(x)"},
        {"drift": "-log(x) / 10", "diffusion": "1"},
        {"payoff": "log(x - 1)"},
    ],
)
def test_a_root_of_a_negative_state_is_laid_at_its_field_with_a_remedy_that_works(values):
    values = {"tolerance": 0.1} | values
    ((name, message),) = mistakes(**values).items()
    assert name == list(values)[1] and "A path reached x =" in message
    fixed = labs.playground(**values | {name: re.search("“(.*)”", message)[1]})
    assert "the estimate is" in fixed.headline


@pytest.mark.parametrize(
    ("values", "words"),
    [
        ({"example": "double well", "steps": "1"}, "Some samples are infinite"),
        ({"drift": "-10 * x", "diffusion": "1", "payoff": "x"}, "needs 16 steps"),
        ({"drift": "-5000 * x", "diffusion": "1", "payoff": "x"}, "at most 4096"),
        ({"drift": "-5000 * x", "payoff": "x + 1", "steps": "auto"}, "needs 8192 steps"),
        ({"drift": "sin(16 * pi * t)**2"}, "vary in time too fast"),
        ({"levels": 3, "tolerance": 2e-3}, "too much bias"),
        ({"estimator": "unbiased"}, "needs β to be clearly above 1"),
        ({"estimator": "multilevel, antithetic"}, "only one Brownian motion"),
        (TWO | {"scheme": "Milstein"}, "leaves out this model's Lévy areas"),
        (TWO | {"estimator": "multilevel, antithetic"}, "not the rest of the error"),
    ],
)
def test_following_the_advice_removes_the_fault(values, words):
    values = {"tolerance": 0.2} | values
    said = all_that_is_said(values)
    assert words in said and not PYTHON_ONLY.search(said)
    then = all_that_is_said(values | setting_advised_in(said))
    assert words not in then and "the estimate is" in then and "not converged" not in then


@pytest.mark.parametrize("steps", [1, 3, 4096])
@pytest.mark.parametrize("max_level", [3, 10])
def test_no_warning_of_the_package_brings_advice_that_the_controls_refuse(steps, max_level):
    problem = ml.Problem(ml.GBM(), ml.Call(1), steps=steps, engine="numpy")
    reference = (Path(__file__).parents[2] / "book/api.md").read_text()
    codes = re.findall(r"(?m)^\| `([a-z-]+)` \|", reference.partition("| Code | Meaning |")[2])
    assert len(codes) > 15
    for code in codes:
        finding = Finding(code, "Something was seen.", "Call Problem(..., steps=8192).")
        said = playground_advice.describe_finding(finding, problem, max_level)
        assert not PYTHON_ONLY.search(said)
        if "Set “" in said:
            advised = labs.playground.settings(**setting_advised_in(said))
            assert read_fields(advised)


@pytest.mark.parametrize(
    ("values", "words"),
    [
        ({"diffusion": "0.2 * round(x)"}, "one path at a time"),
        ({"estimator": "multilevel, naive payoff"}, "also the best"),
        ({"payoff": "1e9 * x"}, "Divide the payoff"),
        ({"payoff": "1e3 * x", "tolerance": 1e-4}, "Choose a larger tolerance"),
        ({"payoff": "log(path.min - 0.9)"}, "logarithm of a negative number"),
    ],
)
def test_a_fault_is_reported_once_and_in_the_playgrounds_words(values, words):
    said = all_that_is_said({"tolerance": 0.1} | values)
    assert said.count(words) == 1 and not PYTHON_ONLY.search(said)


@pytest.mark.parametrize(
    ("field", "text", "words"),
    [
        ("drift", "sqrt(x", "cannot read"),
        ("drift", "", "empty"),
        ("drift", "sigma*x", "Type a number in place of sigma"),
        ("drift", "x, x", "this gives 2"),
        ("drift", "x[1]", "x is one number"),
        ("drift", "path.mean", "Only the payoff"),
        ("drift", "exit()", "SystemExit"),
        ("diffusion", "sqrt(-x)", "nan"),
        ("diffusion", "[1, 2], [3, 4]", "shape"),
        ("payoff", "path.last", "path.final"),
        ("payoff", "x, x", "one number"),
        ("payoff", "path.min, path.max", "one number"),
        ("payoff", "x > 1 & x < 2", "in brackets"),
        ("x0", "one", "Type a number"),
        ("T", "0", "positive"),
        ("r", "1e999", "finite"),
        ("steps", "2.5", "whole number"),
        ("steps", "8192", "from 1 to 4096"),
    ],
)
def test_a_mistake_is_laid_at_its_own_field(field, text, words):
    said = mistakes(**{field: text})
    assert list(said) == [field] and words in said[field]


@settings(max_examples=200)
@given(st.sampled_from(["drift", "payoff", "x0"]), st.text("xt12.,+-/()[]:' ", max_size=7))
def test_any_text_gives_a_model_or_a_mistake(field, text):
    try:
        with np.errstate(all="ignore"):
            model, *_ = read_fields(Example()._asdict() | {field: text})
    except Mistake as mistake:
        assert all(mistake.messages.values())
    else:
        assert np.isfinite(model.drift(np.array(model.x0)[()], 0.0)).all()


@pytest.mark.parametrize("example", EXAMPLES)
@pytest.mark.parametrize("field", ["diffusion", "payoff"])
def test_the_other_fields_of_an_example_are_not_blamed(example, field):
    text = {"diffusion": "np.ones((3, 3))", "payoff": "path.at(9)"}[field]
    assert list(mistakes(example=example, **{field: text})) == [field]
