"""The published tables, and the arithmetic that compares our experiments with them."""

from dataclasses import replace
from functools import cache
from types import SimpleNamespace

import numpy as np
import pytest

import mlmc_lab as ml
from mlmc_lab.papers.giles2006 import euler, milstein
from mlmc_lab.papers.giles2006.published import Published, compare, least_cost, predicted_saving
from mlmc_lab.sde import exact_call

FINEST = {
    "gbm-call-euler": 4,
    "gbm-lookback-euler": 5,
    "heston-call-euler": 3,
    "gbm-asian-euler": 3,
    "gbm-digital-euler": 5,
    "gbm-call-milstein": 8,
    "gbm-asian-milstein": 8,
    "gbm-barrier-milstein": 9,
    "gbm-digital-milstein": 7,
    "gbm-lookback-milstein": 10,
}


@cache
def measured(name):
    problem, finest = ml.catalogue[name], len(Published.load(name).means) - 1
    samples = [min(200_000, int(1e7 / problem.cost(level))) for level in range(finest + 1)]
    return ml.convergence_test(problem, finest, samples, seed=1, warn=False)


@pytest.mark.parametrize("name", FINEST)
def test_level_statistics_match_the_published_table(name):
    for gaps in Published.load(name).gaps(measured(name)).values():
        assert np.abs(gaps).max() < 4


@pytest.mark.parametrize(("name", "finest"), FINEST.items())
def test_the_published_saving_follows_from_our_variances(name, finest):
    table, report = Published.load(name), measured(name)
    assert table.finest_level(report) == finest
    # The payoff's variance on the finest level is good to about 2.5%. The barrier's published run
    # also rests on variances with a kurtosis in the thousands.
    rel = 0.2 if "barrier" in name else 0.1
    assert predicted_saving(report, table.eps, finest) == pytest.approx(table.saving, rel=rel)


def verdicts(name, samples, **changes):
    problem = replace(ml.catalogue[name], engine="numpy", **changes)
    report = ml.convergence_test(problem, 2, samples, seed=1, warn=False)
    return [claim.verdict for claim in compare(name, "", report, 6)]


def test_a_wrong_estimator_differs_from_the_table():
    assert verdicts("gbm-lookback-euler", 10_000, estimator="naive") == ["differs"] * 2
    assert verdicts("gbm-call-euler", 10_000, coupling="independent")[1] == "differs"


def test_few_samples_earn_no_agreement():
    assert "agrees" not in verdicts("gbm-call-euler", 100)


def test_the_floor_under_a_published_variance_is_read_as_zero():
    name = "gbm-digital-milstein"
    assert Published.load(name).variances[0] == 0
    assert [c.verdict for c in compare(name, "", measured(name), 7)] == ["agrees"] * 2


def test_bad_input_is_refused():
    with pytest.raises(ValueError, match="published table"):
        Published.load("source")
    with pytest.raises(ValueError, match="plain Call on GBM"):
        exact_call.bias_and_variance(ml.catalogue["heston-call-euler"], 4)
    with pytest.raises(ValueError, match="needs more than"):
        exact_call.standard_charge(ml.catalogue["gbm-call-euler"], 1e-12)


def test_the_least_cost_goes_on_beyond_the_last_level():
    terms = 2.0 ** (-np.arange(6) / 2)
    short = SimpleNamespace(
        levels=np.arange(4), variances=terms[:4] ** 4, costs=terms[:4] ** -2,
        refinement=2, beta=2, gamma=1,
    )  # fmt: skip
    for finest in (2, 5):
        assert least_cost(short, 0.1, finest) == pytest.approx(
            terms[: finest + 1].sum() ** 2 / 0.0075
        )


@pytest.mark.parametrize(("scheme", "sigma"), [("euler", 0.3), ("milstein", 0.3), ("euler", 1)])
def test_the_exact_bias_and_variance_of_two_steps_match_a_direct_sum(scheme, sigma):
    problem = ml.Problem(ml.GBM(s0=1.2, r=0.1, sigma=sigma, T=2), ml.Call(1.1), scheme)
    dW = np.reshape(np.meshgrid(*[np.linspace(-8, 8, 600)] * 2), (2, -1))
    weights = np.exp(-(dW**2).sum(axis=0) / 2)
    P = np.exp(-0.2) * np.maximum(ml.simulate(problem.model, dW, scheme)[-1] - 1.1, 0)
    mean, square = np.average([P, P**2], axis=1, weights=weights)
    expected = problem.exact - mean, square - mean**2
    assert exact_call.bias_and_variance(problem, 2) == pytest.approx(expected, rel=2e-3)


def test_the_baseline_of_the_call_does_not_depend_on_the_seed():
    small = {"levels": 2, "samples": 2000, "tolerances": [5e-4, 1e-3]}
    first, second = (milstein.call(seed=seed, **small).data["study"] for seed in (2, 3))
    assert first.baseline == "standard Euler" and first.standard_levels.tolist() == [2, 3]
    assert np.array_equal(first.standard_costs, second.standard_costs)


@pytest.mark.parametrize("experiment", [euler.call, milstein.call])
def test_another_problem_gets_its_own_title_and_no_published_table(experiment):
    problem = ml.Problem(ml.GBM(sigma=0.3), ml.Put(1.1), engine="numpy")
    outcome = experiment(problem=problem, levels=3, samples=2000, tolerances=[1e-2, 5e-3, 2e-3])
    assert abs(outcome.data["study"].results[-1].estimate - problem.exact) < 4 * 2e-3
    assert outcome.data["report"].samples.tolist() == [2000] * 4
    assert outcome.figures[outcome.data["name"]]().get_suptitle() == "Put on GBM, Euler"
    assert not any("table" in claim.statement for claim in outcome.claims)


def test_the_refinements_are_compared_at_the_given_tolerances():
    outcome = euler.refinement(levels=2, samples=2000, tolerances=[4e-3, 2e-3], repeats=2)
    assert outcome.figures["refinement"]().axes[0].get_xticks().tolist() == [4e-3, 2e-3]


@pytest.mark.parametrize(("scheme", "order"), [("euler", 0.5), ("milstein", 1)])
def test_strong_order(scheme, order):
    rng, steps = np.random.default_rng(1), np.array([16, 64, 256])
    errors = np.array([milstein.strong_error(scheme, n, 4000, rng) for n in steps])
    rate = ml.fit_rate(1 / steps, *errors.T)
    assert abs(rate.value - order) < 0.02 + 4 * rate.error


def test_coarse_steps_are_counted_above_level_zero_only():
    run = SimpleNamespace(cost=156.0, samples=np.array([100, 10, 1]), costs=np.array([1, 4, 16]))
    assert euler.steps_on_both_paths(run, 4) == 100 + 10 * 5 + 20
