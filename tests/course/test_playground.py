"""The playground's estimates, rates and predictions. test_playground_advice.py has its messages."""

import re

import numpy as np
import pytest

import mlmc_lab as ml
from mlmc_lab.course import labs
from mlmc_lab.course.labs import playground_advice, playground_notes, playground_run
from mlmc_lab.course.labs.forecast import forecast, standard_forecast
from mlmc_lab.course.labs.playground_examples import EXAMPLES, exact_value
from mlmc_lab.course.labs.playground_run import ESTIMATORS, finished_experiment
from mlmc_lab.sde.exact_call import bias_and_variance


def run(**changes):
    return finished_experiment(labs.playground.settings(**changes))


def legend(view, panel):
    return {series.label: series for series in view.panels[panel].series}


def exact_baseline(r, eps):
    """The least cost of standard Monte Carlo for the call, over both schemes and all levels."""
    return min(
        2**level * V / (eps**2 - bias**2)
        for scheme in ("euler", "milstein")
        for level in range(11)
        for bias, V in [bias_and_variance(ml.Problem(ml.GBM(r=r), ml.Call(1), scheme), 2**level)]
        if abs(bias) < eps
    )


def test_the_start_shows_a_fair_saving_and_the_rates_of_the_theory_for_nine_seeds_in_ten():
    wins, fair = 0, exact_baseline(0.2, labs.playground.settings()["tolerance"])
    for seed in range(1, 11):
        view = labs.playground(seed=seed)
        saving = float(re.search(r"predicted saving .* is about (\S+)\.$", view.headline)[1])
        rates = [float(panel.title.split()[2]) for panel in view.panels[2:4]]
        wins += saving >= 5 and rates == pytest.approx([1, 1], abs=0.2)
        baseline = float(re.search(r"about (\S+) steps", view.notes[2])[1].replace(",", ""))
        # The bias is extrapolated over two levels, with an alpha whose standard error is 0.013.
        assert baseline == pytest.approx(fair, rel=0.1)
    assert wins >= 9


def test_the_baseline_has_its_own_best_scheme():
    found = run(example="call", scheme="Milstein")
    standard, scheme = found.baseline(found.eps)
    assert scheme == "euler" and standard.cost < 1.05 * exact_baseline(0.05, found.eps)


@pytest.mark.parametrize("eps", [1e-2, 1e-3, 2e-4, 2e-5])
def test_without_a_measured_alpha_the_baseline_is_a_lower_bound(eps):
    call = ml.Problem(ml.GBM(), ml.Call(1), engine="numpy")
    standard = standard_forecast(ml.convergence_test(call, 5, 40_000, seed=1), eps, None)
    # The payoff's variance has a relative standard error of 0.012.
    assert standard.is_lower_bound and standard.cost < 1.05 * exact_baseline(0.05, eps)


@pytest.mark.parametrize("example", list(EXAMPLES)[1:])
def test_each_example_measures_beta_and_finds_its_exact_value(example):
    found = run(example=example)
    result, exact = found.runs[-1], exact_value(**found.texts)
    assert result.converged and result.eps == found.eps and found.rate("beta")
    assert (exact is None) == (example == "double well")
    assert exact is None or abs(result.estimate - exact) < 3.5 * result.eps
    assert exact_value(**found.texts | {"T": "0.5"}) is None


@pytest.mark.parametrize("estimator", ESTIMATORS)
def test_each_estimator_closes_in_on_the_exact_value(estimator, monkeypatch):
    monkeypatch.setattr(playground_run, "_TEST_STEPS", 1e5)
    example, eps = ("Clark–Cameron", 3e-3) if "antithetic" in estimator else ("call", 3e-4)
    eps /= 10 if estimator == "quasi-Monte Carlo" else 1  # its first samples are more accurate
    view = labs.playground(example=example, scheme="Milstein", estimator=estimator, tolerance=eps)
    exact, estimates = view.panels[1].series
    assert len(estimates.y) > 5 and estimates.error[-1] < estimates.error[0] / 3
    assert abs(estimates.y[-1] - exact.y[0]) < 3.5 * eps


def test_the_first_picture_has_every_panel_and_states_no_rough_rate():
    view = next(labs.playground.views({"example": "digital"}))
    assert len(view.panels) == 6 and all(np.any(p.series[1].y) for p in view.panels[2:4])
    assert "±" not in " ".join([view.headline, *view.notes, *(p.title for p in view.panels)])


def test_a_drift_that_varies_slowly_in_time_is_no_fault():
    assert run(drift="t * x", tolerance=0.01).can_predict


@pytest.mark.parametrize(
    "changes",
    [
        {"drift": "-50 * x", "diffusion": "0.2"},  # unstable levels
        {"drift": "-10 * x", "diffusion": "1", "payoff": "x", "tolerance": 0.05},
        {"payoff": "1 / (x - 1.1)"},  # an infinite variance
    ],
)
def test_faulty_levels_give_no_rate_no_saving_and_no_forecast(changes):
    view = labs.playground(**changes)
    text = " ".join([view.headline, *view.notes, *(panel.title for panel in view.panels)])
    assert not re.search("(α|β|beta) =|saving|We predict", text)
    assert not any(series.style == "dashed" for panel in view.panels for series in panel.series)


def test_means_that_are_noise_give_no_alpha_and_no_forecast():
    view = labs.playground(example="Clark–Cameron", payoff="x[1] > 1", tolerance=0.01)
    assert view.panels[3].title == "α is not measured well"
    assert list(legend(view, 5)) == ["these runs"] and "no clear saving" in view.headline


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"scheme": "Milstein"}, "like 1 / ε²"),
        ({}, "like (log ε)² / ε²"),
        ({"example": "digital", "tolerance": 0.01}, "faster than 1 / ε²"),
    ],
)
def test_the_playground_names_the_case_of_the_complexity_theorem(changes, words):
    assert words in playground_notes.notes(run(**changes))[-1]


@pytest.mark.parametrize("scheme", ["Euler", "Milstein"])
def test_the_forecast_is_near_the_measured_cost(scheme):
    found = run(scheme=scheme, levels=10, tolerance=2e-4)
    plan, result = forecast(found.report, 2e-4), found.runs[-1]
    assert abs(len(plan.samples) - len(result.levels)) <= 1
    assert 0.5 < plan.cost / result.cost < 1.5


def test_a_run_beyond_the_limit_leaves_the_last_estimate_that_was_affordable(monkeypatch):
    monkeypatch.setattr(playground_advice, "MAX_COST", 6e5)
    view = labs.playground()
    assert view.headline.startswith("At ε = 0.0008, the estimate")
    assert any(note.startswith("A run to ε = 0.0004 would take more") for note in view.notes)
    assert np.min(legend(view, 5)["multilevel, predicted"].x) < 4e-4


def test_an_example_keeps_its_equation_and_a_run_is_that_of_the_package():
    found = run(example="call", tolerance=2e-3, seed=2)
    assert (found.problem.model.r, found.problem.model.T) == (0.05, 1)
    assert found.runs[-1].estimate == ml.mlmc(found.problem, 2e-3, seed=2, max_level=8).estimate
