"""The adaptive driver, standard Monte Carlo and the studies, on samplers with known answers."""

import json
import pickle

import numpy as np
import pytest

import mlmc_lab as ml


def test_the_result_adds_up(euler_call):
    result = ml.mlmc(euler_call, 1e-3, seed=1)
    assert result.converged and result.rmse <= 1e-3
    assert abs(result.estimate - euler_call.exact) < 4 * result.rmse
    assert result.estimate == pytest.approx(result.means.sum())
    assert 1 < result.cost / (result.samples @ 2.0**result.levels) < 1.25  # for the look
    assert result.standard_error**2 == pytest.approx(
        np.sum(result.variances / result.samples), rel=0.05
    )
    assert result.history[-1].estimate == result.estimate
    assert json.loads(json.dumps(result.to_dict()))["samples"] == result.samples.tolist()


def test_the_cost_is_near_the_optimum(toy):
    result = ml.mlmc(toy(), 2e-3, seed=1, coarsest=0)
    optimum = np.sum(np.sqrt(2.0**-result.levels)) ** 2 / (0.75 * 2e-3**2)
    assert result.levels[-1] == 10  # the first level whose bias, 2**-L, is below eps / 2
    assert 0.95 < result.cost / optimum < 1.15


@pytest.mark.parametrize(("beta", "exponent"), [(2, 2), (0.5, 2.5)])
def test_the_cost_grows_as_the_complexity_theorem_says(toy, beta, exponent):
    sampler = toy(spread=lambda l: 2.0 ** (-beta * l / 2))
    study = ml.cost_study(sampler, 2.0 ** -np.arange(6, 10), seed=1, alpha=1, coarsest=0)
    L = np.array([result.levels[-1] for result in study.results])
    roots = [np.sum(2.0 ** ((1 - beta) * np.arange(finest + 1) / 2)) for finest in L]
    sampled = [result.samples @ result.costs for result in study.results]  # without the look
    assert sampled == pytest.approx(np.square(roots) / (0.75 * study.eps**2), rel=0.3)
    assert -ml.fit_rate(study.eps, study.costs).value == pytest.approx(exponent, abs=0.25)


def test_confidence_intervals_cover(toy):
    check = ml.rmse_check(toy(), 0.03, seed=1)
    assert check.coverage >= 0.95 - 3 * np.sqrt(0.95 * 0.05 / 200)
    assert 0.75 < check.rmse / check.eps < 1.15  # the lower bound catches needless work


@pytest.mark.parametrize("confidence", [0.5, 0.9, 0.99])
def test_an_interval_covers_at_its_stated_level_and_no_more(unbiased_runs, confidence):
    intervals = np.array([run.confidence_interval(confidence) for run in unbiased_runs])
    covered = np.mean((intervals[:, 0] < 2) & (intervals[:, 1] > 2))
    error = np.sqrt(confidence * (1 - confidence) / len(intervals))
    assert covered == pytest.approx(confidence, abs=3.5 * error)


@pytest.fixture(scope="module")
def unbiased_runs(toy):
    """With no bias to widen them, their intervals should be exact."""
    sampler = toy(lambda l: 2.0 * (l == 0), lambda l: float(l == 0))
    return ml.rmse_check(sampler, 0.05, repeats=1000, seed=1).results


def test_the_error_of_a_variance_is_its_spread_over_seeds():
    problem, seeds = ml.catalogue["gbm-digital-euler"], 400  # far from normal on every level
    reports = [ml.convergence_test(problem, 2, 20_000, seed=s, workers=1) for s in range(seeds)]
    spread = np.std([report.variances for report in reports], axis=0, ddof=1)
    claimed = np.mean([report.variance_errors for report in reports], axis=0)
    assert claimed == pytest.approx(spread, rel=4 / np.sqrt(2 * seeds))


def test_the_check_exposes_a_biased_sampler(toy):
    sampler = toy()
    check = ml.rmse_check(sampler, 0.03, exact=sampler.exact + 0.1, repeats=30, seed=1)
    assert check.rmse - 3 * check.rmse_error > 2 * check.eps


def test_a_seed_repeats_and_is_recorded(euler_call):
    first = ml.mlmc(euler_call, 5e-3)
    assert ml.mlmc(euler_call, 5e-3, seed=first.seed).estimate == first.estimate
    assert ml.mlmc(euler_call, 5e-3, seed=first.seed + 1).estimate != first.estimate


def test_resuming_keeps_every_sample(euler_call):
    drawn = []

    def counted(level, n, rng):
        drawn.append(n * 2**level)
        return euler_call(level, n, rng)

    loose = ml.mlmc(counted, 2e-3, seed=1)
    tight = loose.resume(5e-4)
    assert tight.converged and tight.rmse <= 5e-4 < loose.rmse
    assert tight.cost == sum(drawn) < 1.3 * ml.mlmc(euler_call, 5e-4, seed=1).cost
    assert loose.resume(1e-2).cost == loose.cost


def test_a_pickled_result_resumes_to_the_same_bits(euler_call):
    result = ml.mlmc(euler_call, 4e-3, seed=1)
    assert pickle.loads(pickle.dumps(result)).resume(2e-3).estimate == result.resume(2e-3).estimate


@pytest.mark.parametrize("budget", [100, 1e4, 3e6])
def test_a_budget_is_spent_and_never_exceeded(toy, budget):
    sampler = toy()
    result = ml.mlmc(sampler, budget=budget, seed=1)
    assert 0.9 * budget <= result.cost <= budget
    assert abs(result.estimate - sampler.exact) < 4 * result.rmse


def test_a_budget_buys_as_much_accuracy_as_a_tolerance(toy):
    by_tolerance = ml.mlmc(toy(), 3e-3, seed=1)
    assert ml.mlmc(toy(), budget=by_tolerance.cost, seed=2).rmse < 1.05 * by_tolerance.rmse
    assert by_tolerance.resume(budget=4 * by_tolerance.cost).rmse < 0.55 * by_tolerance.rmse


def test_the_unit_of_cost_does_not_matter(euler_call):
    in_steps = ml.mlmc(euler_call, 2e-3, seed=1, cost=lambda l: 2.0**l)
    scaled = ml.mlmc(euler_call, 2e-3, seed=1, cost=lambda l: 2.0 ** (l - 10))
    assert (scaled.estimate, scaled.cost) == (in_steps.estimate, in_steps.cost / 1024)


def test_a_sampler_may_report_its_own_cost(euler_call):
    result = ml.mlmc(lambda l, n, rng: (*euler_call(l, n, rng), 3**l * n), 5e-3, seed=1)
    assert result.costs.tolist() == (3**result.levels).tolist()


def test_standard_monte_carlo_on_one_level(toy):
    result = ml.monte_carlo(toy(), level=3, samples=40_000, seed=1)
    assert result.standard_error == pytest.approx(np.sqrt((1 + 4.0**-3) / 40_000), rel=0.02)
    assert abs(result.estimate - 1.875) < 4 * result.standard_error
    assert (result.cost, result.bias) == (8 * 40_000, None)


def test_standard_monte_carlo_reaches_a_tolerance_at_the_predicted_cost(toy):
    sampler = toy()
    result = ml.monte_carlo(sampler, 0.01, seed=1)
    assert result.rmse <= 0.01 and abs(result.estimate - sampler.exact) < 0.04
    study = ml.cost_study(sampler, [0.01], seed=1)
    per_step = study.standard_costs[0] / 2.0 ** study.results[0].levels[-1]
    assert result.samples[0] == pytest.approx(per_step, rel=0.2)


def test_the_convergence_test_recovers_known_rates(toy):
    sampler = toy(lambda l: 4.0 ** (-0.8 * l), lambda l: 4.0 ** (-0.75 * l))
    sampler.refinement = 4
    report = ml.convergence_test(sampler, levels=5, samples=20_000, seed=1)
    for name, truth in {"alpha": 0.8, "beta": 1.5, "gamma": 1}.items():
        assert abs(report.rates[name].value - truth) <= 4 * report.rates[name].error + 1e-12
        assert report.rates[name].error < 0.01
    assert report.kurtosis == pytest.approx(3, abs=4 * np.sqrt(24 / 20_000))
    assert report.refit(1, 2).fitted_levels == range(1, 3)
    assert report.warnings == []


def test_results_print_as_tables(euler_call):
    results = [
        ml.mlmc(euler_call, 5e-3, seed=1),
        ml.convergence_test(euler_call, 2, 1000, seed=1),
        ml.cost_study(euler_call, [5e-3, 1e-2], seed=1),
        ml.rmse_check(euler_call, 1e-2, repeats=3, seed=1),
    ]
    for result, word in zip(results, ["variance", "kurtosis", "saving", "RMSE"], strict=True):
        assert word in repr(result) and f"{word}" in result._repr_html_()
        assert "nan" not in repr(result) and "<table>" in result._repr_html_()


def test_a_progress_bar_appears_only_when_wanted(euler_call, capsys):
    ml.mlmc(euler_call, 5e-3, seed=1)
    assert capsys.readouterr().err == ""
    ml.mlmc(euler_call, 5e-3, seed=1, progress=True)
    assert "steps" in capsys.readouterr().err


@pytest.mark.parametrize(("built", "shown"), [("", True), ("1", False)])
def test_a_long_run_shows_a_bar_in_a_terminal_but_not_in_the_book(
    euler_call, capsys, monkeypatch, built, shown
):
    monkeypatch.setattr("mlmc_lab.sampling.progress._DELAY", 0.0)
    monkeypatch.setattr("sys.stderr.isatty", lambda: True)
    monkeypatch.setenv("MLMC_LAB_STATIC", built)
    monkeypatch.delenv("MLMC_LAB_PROGRESS", raising=False)
    ml.mlmc(euler_call, 5e-3, seed=1)
    assert ("steps" in capsys.readouterr().err) == shown


def test_in_a_notebook_the_bar_is_one_output_that_ends_empty():
    nbclient, nbformat = pytest.importorskip("nbclient"), pytest.importorskip("nbformat")
    cell = nbformat.v4.new_code_cell(
        "import os, mlmc_lab as ml\n"
        "os.environ.pop('MLMC_LAB_PROGRESS', None)\n"
        "ml.sampling.progress._DELAY = 0\n"
        "result = ml.mlmc(lambda l, n, rng: (rng.normal(size=n),) * 2, 0.01, seed=1)"
    )
    (output,) = nbclient.execute(nbformat.v4.new_notebook(cells=[cell])).cells[0].outputs
    assert (output.output_type, output.data) == ("display_data", {"text/plain": ""})


def test_a_budget_holds_when_the_sampler_reports_its_own_cost(euler_call):
    result = ml.mlmc(lambda l, n, rng: (*euler_call(l, n, rng), 64 * 4**l * n), budget=1e5, seed=1)
    assert 0.9e5 < result.cost <= 1e5


def test_a_saving_does_not_depend_on_the_unit_of_cost():
    problem = ml.Problem(ml.GBM(), ml.Call(1))
    plain = ml.cost_study(problem, [1e-3], seed=1)
    scaled = ml.cost_study(problem, [1e-3], seed=1, cost=lambda l: 1024 * 2**l)
    assert scaled.savings == pytest.approx(plain.savings)
