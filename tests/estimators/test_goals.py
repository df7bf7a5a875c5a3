"""Several outputs, a relative tolerance, and a fixed set of models."""

import math

import numpy as np
import pandas as pd
import pytest

import mlmc_lab as ml
from mlmc_lab.applications import Pool

CALL = ml.catalogue["gbm-call-milstein"]
PAYOFFS = [ml.Call(0.9), ml.Digital(1.2), lambda s: s**2, ml.Lookback()]
SEVERAL = ml.Problem(ml.GBM(), PAYOFFS, "milstein")
EXACT = np.array([ml.Problem(ml.GBM(), p).exact or math.exp(0.09) for p in PAYOFFS])


def pair(toy, first, second):
    """Two outputs, of which one needs many samples and the other many levels."""
    parts = toy(**first), toy(**second)

    def sampler(level, n, rng):
        return tuple(np.stack([part(level, n, rng) for part in parts], axis=-1))

    sampler.exact = np.array([part.exact for part in parts])
    return sampler


def test_each_output_meets_the_tolerance_over_200_seeds(toy):
    noisy = {"mean": lambda l: 8.0**-l, "spread": lambda l: 2 * 4.0**-l}
    sampler = pair(toy, noisy, {"spread": lambda l: 0.1 * 2.0**-l})
    check = ml.rmse_check(sampler, 0.02, seed=1)
    ratios = np.sqrt(np.mean(check.errors**2, axis=0)) / check.eps
    print(ratios.round(2))
    assert np.all(ratios < 1.15) and ratios[0] > 0.7 and check.coverage > 0.92


@pytest.mark.parametrize("method", [ml.mlmc, ml.mlqmc, ml.ml2r, ml.monte_carlo])
def test_every_estimator_with_a_tolerance_takes_several_outputs_and_a_relative_one(method):
    result = method(SEVERAL, rtol=0.005, seed=1)
    assert result.converged and result.means.shape == (len(result.levels), 4)
    assert result.eps == pytest.approx(0.005 * result.estimate)
    assert np.all(result.rmse <= result.eps) and np.all(
        abs(result.estimate - EXACT) < 4 * result.eps
    )


def test_the_outputs_come_from_the_same_paths_and_keep_their_own_estimators():
    plain = {"scheme": "milstein", "engine": "numpy"}
    together = np.array(ml.Problem(ml.GBM(), PAYOFFS[:3], **plain)(3, 9, np.random.default_rng(1)))
    for k, payoff in enumerate(PAYOFFS[:3]):
        alone = ml.Problem(ml.GBM(), payoff, **plain)(3, 9, np.random.default_rng(1))
        assert np.array_equal(together[..., k], alone)


def test_a_list_of_one_is_still_a_list():
    result = ml.mlmc(ml.Problem(ml.GBM(), [ml.Call(1)], "milstein"), 1e-3, seed=1)
    assert result.estimate.tolist() == [ml.mlmc(CALL, 1e-3, seed=1).estimate]


def test_several_outputs_print_plot_and_keep_within_a_budget():
    result = ml.mlmc(SEVERAL, budget=3e5, seed=1)
    assert 2.9e5 < result.cost <= 3e5 and "4 outputs" in repr(result) + result._repr_html_()
    assert np.array(result.to_dict()["confidence_interval"]).shape == (2, 4)
    assert len(ml.plot(result).axes) == 2
    assert ml.cost_study(SEVERAL, [5e-3], seed=1).savings[0] > 1


def test_a_warning_names_the_output_that_it_is_about(toy):
    def sampler(level, n, rng):
        fine, coarse = toy()(level, n, rng)
        return np.c_[fine, fine], np.c_[coarse, coarse + 2.0**-level]

    with pytest.warns(ml.MLMCWarning, match="^Output 1: The sum does not telescope"):
        assert not ml.mlmc(sampler, 0.01, seed=1).converged


def test_a_fault_in_a_later_output_is_seen(toy):
    shift = [0.0]

    def sampler(level, n, rng):
        return tuple(np.c_[P, P + shift[0]] for P in toy()(level, n, rng))

    result, shift[0] = ml.mlmc(sampler, 0.05, seed=1), 1.0
    with pytest.raises(ml.SamplerError, match="has changed"):
        result.resume(0.01)
    shift[0] = math.nan
    with pytest.raises(ml.SamplerError, match="NaN"):
        ml.mlmc(sampler, 0.05, seed=1)


@pytest.mark.parametrize(
    ("action", "message"),
    [
        (lambda: ml.Problem(ml.GBM(), []), "empty list"),
        (lambda: ml.Problem(ml.GBM(), PAYOFFS, noise="binomial"), "needs a single payoff"),
        (lambda: ml.unbiased(SEVERAL, 0.01), "one output at a time"),
        (lambda: ml.mlmc(lambda l, n, rng: (rng.random((n, 2 + l)),) * 2, 1), "not paths"),
        (lambda: ml.mlmc(lambda l, n, rng: (rng.random((n, 2)), np.ones(n)), 1), "for coarse"),
        (lambda: ml.mlmc(CALL, rtol=1), "fraction between 0 and 1"),
        (lambda: ml.mlmc(CALL, rtol=0.1, budget=1e5), "either eps or rtol"),
        (lambda: ml.mlmc(CALL, 0.1, finest=-1), "finest must be"),
        (lambda: ml.mlmc(CALL, 0.1, finest=3, max_level=5), "fixes the levels"),
    ],
)
def test_bad_input_is_named(action, message):
    with pytest.raises((TypeError, ValueError), match=message):
        action()


@pytest.mark.parametrize("scale", [1e-9, -1e6])
def test_a_relative_tolerance_is_met_over_200_seeds_in_any_unit(toy, scale):
    sampler = toy(lambda l: scale * 2.0**-l / 8, lambda l: abs(scale) * 4.0**-l)
    errors = [ml.mlmc(sampler, rtol=0.05, seed=k).estimate / sampler.exact - 1 for k in range(200)]
    print(f"{np.sqrt(np.mean(np.square(errors))) / 0.05:.2f}")
    assert 0.7 < np.sqrt(np.mean(np.square(errors))) / 0.05 < 1.15


def test_a_relative_tolerance_serves_a_lattice_a_set_of_indices_and_a_resumed_run():
    lattice = ml.catalogue["basket-weak-euler"]
    runs = {
        lattice.exact: ml.mlmc(lattice, rtol=0.01, seed=1),
        Pool().exact: ml.mimc(Pool(), rtol=0.01, seed=1),
        CALL.exact: ml.mlmc(CALL, 0.01, seed=1).resume(rtol=0.01),
    }
    for exact, run in runs.items():
        assert run.rmse <= 0.01 * run.estimate and run.estimate == pytest.approx(exact, rel=0.04)


def test_a_value_near_zero_ends_with_a_warning_unless_an_absolute_error_will_do():
    forward = ml.Problem(ml.GBM(), lambda s: s - math.exp(0.05), "milstein")
    with pytest.warns(ml.MLMCWarning, match="too near zero for rtol=0.01.*Give eps as well"):
        result = ml.mlmc(forward, rtol=0.01, seed=1)
    assert not result.converged and result.cost < 1e8
    both = ml.mlmc(forward, 1e-3, rtol=0.01, seed=1)
    assert both.converged and both.eps == 1e-3


def two_models(level, n, rng):
    """The truth is exp(Z), and its Taylor polynomial is a hundred times cheaper."""
    z = rng.standard_normal(n) / 2
    models = [1 + z + z * z / 2, np.exp(z)]
    return models[level], models[0]  # there is no level 2 to ask for


def test_a_fixed_set_of_models_spends_all_the_error_on_variance_over_200_seeds():
    options = {"finest": 1, "cost": [1, 100].__getitem__}
    check = ml.rmse_check(two_models, 2e-3, exact=math.exp(1 / 8), seed=1, **options)
    print(check)
    assert 0.85 < check.rmse / check.eps < 1.15
    run = check.results[0]
    assert run.bias == 0 and run.levels.tolist() == [0, 1]
    assert 0.97 < np.median([result.standard_error for result in check.results]) / 2e-3 <= 1
    least = ml.optimal_samples(run.variances, run.costs, 2e-3**2) @ run.costs
    assert check.cost < 1.2 * least
    assert run.resume(1e-3).levels.tolist() == [0, 1]


def test_a_fixed_set_may_be_one_model_or_have_a_budget_or_levels_that_do_not_converge(toy):
    assert ml.mlmc(two_models, 0.01, seed=1, finest=0).levels.tolist() == [0]
    assert 0.99e5 < ml.mlmc(two_models, budget=1e5, seed=1, finest=1).cost <= 1e5
    growing = ml.mlmc(toy(lambda l: l, lambda l: 1 + l), 0.1, seed=1, finest=4)
    assert growing.converged and growing.estimate == pytest.approx(10, abs=0.4)


def test_the_levels_go_into_pandas_in_one_call():
    run = ml.mlmc(CALL, 1e-3, seed=1)
    table = pd.DataFrame(run.to_columns())
    assert list(table) == ["level", "samples", "mean", "variance", "cost"]
    assert table["mean"].sum() == pytest.approx(run.estimate)
    several = ml.mlmc(SEVERAL, 0.01, seed=1)
    assert pd.DataFrame(several.to_columns())["mean_3"].sum() == pytest.approx(several.estimate[3])
    assert pd.DataFrame(ml.mimc(Pool(), 0.01, seed=1).to_columns())["level"][0] == (0, 0)
