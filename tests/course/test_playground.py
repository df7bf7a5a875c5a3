"""The playground's estimates and predictions, and what it says about faults and typing mistakes."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import mlmc_lab as ml
from mlmc_lab.course import labs
from mlmc_lab.course.labs import playground_run
from mlmc_lab.course.labs.forecast import forecast
from mlmc_lab.course.labs.playground_examples import EXAMPLES, Example
from mlmc_lab.course.labs.playground_input import read_fields
from mlmc_lab.display.live.lab import Mistake

TEXTS = Example()._asdict()


def run(**changes):
    return playground_run.run_playground(**labs.playground.settings(**changes))


def legend(view, panel):
    return {series.label: series for series in view.panels[panel].series}


@pytest.mark.parametrize("example", EXAMPLES)
def test_each_example_is_sound_and_finds_its_exact_value(example):
    found = run(example=example)
    assert found.result.converged and (found.exact is None) == (example == "double well")
    assert found.exact is None or abs(found.result.estimate - found.exact) < 3.5 * found.result.eps
    assert run(example=example, T="0.5").exact is None


@pytest.mark.parametrize("seed", range(5))
def test_the_predicted_baseline_goes_on_climbing_where_the_means_are_noise(seed):
    costs = legend(labs.playground(seed=seed), 4)["standard Euler"]
    assert costs.x[0] < costs.x[1] / 2 and costs.y[0] > 1.5 * costs.y[1]


@pytest.mark.parametrize("estimator", labs.playground.controls["estimator"].options)
def test_each_estimator_finds_the_exact_value_of_a_typed_model(estimator):
    example = "Clark–Cameron" if "antithetic" in estimator else "call"
    found = run(example=example, scheme="Milstein", estimator=estimator, levels=8)
    assert abs(found.result.estimate - found.exact) < 3.5 * found.result.eps


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"scheme": "Milstein"}, "of order 1 / ε²"),
        ({}, "of order (log ε)² / ε²"),
        ({"example": "digital", "tolerance": 1e-3, "levels": 7}, "of a higher order"),
        ({"example": "double well", "steps": "1"}, "steps on level 0"),
        ({"example": "double well", "steps": "1", "diffusion": "3", "T": "1"}, "needs 4 steps"),
        ({"drift": "-10 * x", "diffusion": "1", "payoff": "x", "tolerance": 0.05}, "more steps"),
        ({"drift": "-50 * x", "diffusion": "0.2", "levels": 6}, "needs 64 steps"),
        ({"payoff": "Lookback()", "estimator": "unbiased"}, "unbiased needs beta"),
        ({"estimator": "multilevel, naive payoff"}, "also the best"),
        ({"example": "Clark–Cameron", "scheme": "Milstein"}, "has Lévy areas"),
        ({"example": "Clark–Cameron", "estimator": "multilevel, antithetic"}, "Try Milstein"),
        ({"payoff": "log(x - 1)"}, "logarithm of a negative number"),
        ({"payoff": "1 / (x - 1.1)"}, "mean little"),
        ({"tolerance": 1e-5}, "Predicted, not measured"),
        ({"tolerance": 2e-4, "scheme": "Milstein", "levels": 3}, "allow more levels"),
        ({"diffusion": "0.2 * round(x)", "tolerance": 0.1, "levels": 3}, "path by path"),
    ],
)
def test_the_playground_diagnoses_in_words(changes, words):
    notes = " ".join(labs.playground(**changes).notes)
    assert words in notes and "Problem(" not in notes


@pytest.mark.parametrize(
    ("field", "text", "words"),
    [
        ("drift", "2x", "cannot read"),
        ("drift", "", "empty"),
        ("drift", "x, x", "this has 2"),
        ("drift", "x[1]", "x is one number"),
        ("drift", "x.mean()", "reduction"),
        ("drift", "exit()", "SystemExit"),
        ("diffusion", "x^2", "**"),
        ("diffusion", "sqr(x)", "Try sqrt"),
        ("diffusion", "sqrt(-x)", "nan"),
        ("diffusion", "[1, 2], [3, 4]", "shape"),
        ("payoff", "S - 1", "in terms of x"),
        ("payoff", "path.last", "path.final"),
        ("payoff", "x, x", "one number"),
        ("payoff", "Call", "Call(1)"),
        ("x0", "one", "no meaning"),
        ("T", "0", "positive"),
        ("r", "1e999", "finite"),
        ("steps", "2.5", "whole number"),
        ("estimator", "multilevel, antithetic", "only one"),
    ],
)
def test_a_mistake_is_laid_at_its_own_field(field, text, words):
    with pytest.raises(Mistake) as caught:
        labs.playground(**{field: text})
    assert list(caught.value.messages) == [field] and words in caught.value.messages[field]


@settings(max_examples=200)
@given(st.sampled_from(["drift", "payoff", "x0"]), st.text("xt12.,+-/()[]:' ", max_size=7))
def test_any_text_gives_a_model_or_a_mistake(field, text):
    try:
        with np.errstate(all="ignore"):
            model, *_ = read_fields(TEXTS | {field: text})
    except Mistake as mistake:
        assert all(mistake.messages.values())
    else:
        assert np.isfinite(model.drift(np.array(model.x0)[()], 0.0)).all()


@pytest.mark.parametrize("example", EXAMPLES)
@pytest.mark.parametrize("field", ["diffusion", "payoff"])
def test_the_other_fields_of_an_example_are_not_blamed(example, field):
    text = {"diffusion": "np.ones((3, 3))", "payoff": "path.at(9)"}[field]
    with pytest.raises(Mistake) as caught:
        labs.playground(example=example, **{field: text})
    assert list(caught.value.messages) == [field]


def test_a_fault_that_the_run_and_the_test_both_find_is_reported_once():
    found = run(payoff="0 * x", levels=3)
    assert "all-zero" in set(found.result.warning_codes) & set(found.report.warning_codes)
    assert sum("exactly zero" in note for note in found.notes) == 1


@pytest.mark.parametrize("scheme", ["Euler", "Milstein"])
def test_the_forecast_is_near_the_measured_cost(scheme):
    found = run(scheme=scheme, levels=9, tolerance=2e-4)
    short = ml.convergence_test(found.problem, 3, 30_000, seed=1)  # this one must extrapolate
    for report in (found.report, short):
        plan = forecast(report, 2e-4)
        assert abs(plan.finest - found.result.levels[-1]) <= 1
        assert 0.5 < plan.cost / found.result.cost < 1.5


@pytest.mark.parametrize(
    ("scheme", "eps", "level"),
    [("Euler", 1e-2, 0), ("Milstein", 2.5e-3, 2), ("Milstein", 1.25e-3, 3)],
)
def test_standard_monte_carlo_gets_the_level_that_its_own_bias_needs(scheme, eps, level):
    # Each tolerance lies well between two levels' thresholds. Euler's bias on the finer levels is
    # too small beside the sampling error: at eps = 1e-3 the level depends on the seed.
    setting = {"scheme": scheme, "estimator": "standard", "levels": 6, "tolerance": eps}
    found = run(**setting)
    plan = forecast(found.report, eps)
    assert plan.standard_level == found.result.levels[-1] == level
    assert plan.standard_cost == pytest.approx(found.result.cost, rel=0.3)
    assert found.result.standard_error == pytest.approx(0.82 * eps, rel=0.25)
    assert legend(labs.playground(**setting), 3)[f"standard {scheme}"].x == [level]


@pytest.mark.parametrize(("limit", "is_run"), [(2e4, False), (2e5, True)])
def test_a_run_beyond_the_limit_is_only_predicted(monkeypatch, limit, is_run):
    monkeypatch.setattr(playground_run, "MAX_COST", limit)
    view = labs.playground(tolerance=1e-3)
    assert ("this run (measured)" in legend(view, 4)) == is_run
    assert view.headline.startswith("Estimate" if is_run else "Not run, exact 0.1045")


def test_a_refused_run_is_not_said_to_be_affordable(monkeypatch):
    """The forecast leaves out the pilot, which alone would pass this limit."""
    monkeypatch.setattr(playground_run, "MAX_COST", 5000)
    found = run(tolerance=0.01)
    assert found.result is None and forecast(found.report, 0.01).cost < 5000
    assert "too hopeful" in found.notes[0] and "Predicted" not in found.notes[0]
