"""The unbiased estimator: no bias from any source, the rate, and the case beta <= gamma.

What it shares with `ml2r` is tested in test_extrapolation.py.
"""

import warnings

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import mlmc_lab as ml
from mlmc_lab.estimators.random_tail import Tail
from mlmc_lab.sampling.contract import BuiltInSampler
from mlmc_lab.sampling.moments import Moments, Tally

MILSTEIN = ml.catalogue["gbm-call-milstein"]


def mean_error_in_standard_errors(sampler, eps, exact, repeats, **options):
    # One of the package's own is spared the seeding of the global generators for each batch.
    quick = type("Quick", (BuiltInSampler,), {"__call__": lambda _, *address: sampler(*address)})()
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ml.MLMCWarning)  # every run counts, whatever it reports
        errors = ml.rmse_check(
            quick, eps, exact=exact, repeats=repeats, seed=1, workers=1, **options
        ).errors
    return errors.mean() / errors.std() * np.sqrt(repeats)


@pytest.mark.filterwarnings("ignore:.*well above eps")  # a run that reports an outlier still counts
@pytest.mark.parametrize(
    ("name", "eps"), [("gbm-call-milstein", 2e-4), ("gbm-digital-milstein", 5e-4)]
)
def test_the_true_error_over_200_seeds(name, eps):
    check = ml.rmse_check(ml.catalogue[name], eps, method=ml.unbiased, seed=1, workers=1)
    assert all(result.bias == 0 for result in check.results)
    assert check.rmse <= 1.15 * eps
    assert abs(check.errors.mean()) < 3 * check.rmse / np.sqrt(200)
    assert check.coverage > 0.95 - 3 * np.sqrt(0.95 * 0.05 / 200)


def test_the_cost_grows_like_eps_to_the_minus_two():
    study = ml.cost_study(MILSTEIN, [8e-5, 4e-5, 2e-5], method=ml.unbiased, seed=1)
    assert ml.fit_rate(study.eps, study.costs).value == pytest.approx(-2, abs=0.15)


def test_a_level_that_most_runs_never_visit_still_counts(toy):
    sampler = toy(mean=lambda l: float(l == 8), spread=lambda l: 2.0**-l)
    options = {"method": ml.unbiased, "beta": 2, "min_level": 3, "pilot": 100}
    assert abs(mean_error_in_standard_errors(sampler, 1, 1, 600, **options)) < 3


def test_a_skewed_payoff_biases_a_stopping_rule_but_not_this_estimator():
    def sampler(level, n, rng):
        payoff = rng.exponential(size=n)
        return payoff, payoff

    options = {"sampler": sampler, "eps": 0.35, "exact": 1, "repeats": 800, "pilot": 2}
    assert mean_error_in_standard_errors(**options, method=ml.mlmc) < -3
    assert abs(mean_error_in_standard_errors(**options, method=ml.unbiased, min_level=3)) < 3


def test_the_pilot_is_charged_and_shares_no_stream_with_the_estimate(toy):
    inner, streams, spent = toy(), [], []

    def sampler(level, n, rng):
        streams.append(rng.random())
        spent.append(n * 2**level)
        return inner(level, n, rng)

    result = ml.unbiased(sampler, 1e-2, seed=1)
    assert len(set(streams)) == len(streams)
    assert result.cost == sum(spent) >= result.samples @ result.costs + 1000 * 63


@given(q=st.floats(0.1, 0.7), draws=st.integers(1, 10**9))
def test_every_draw_lands_on_a_level_with_its_probability(q, draws):
    counts = np.array(Tail(q, 2, 1, 1).counts(draws, np.random.default_rng(draws)))
    assert counts.sum() == draws and counts[-1] > 0
    expected = draws * (1 - q) * q ** np.arange(len(counts))
    assert np.all((abs(counts - expected) < 5 * np.sqrt(expected))[expected > 30])


def test_the_tail_divides_by_the_expected_counts_and_passes_over_empty_levels():
    first, third = np.array([1.0, 2.0, 4.0]), np.array([0.5])
    tallies = [Tally(Moments.of(first)), Tally(), Tally(Moments.of(third))]
    terms, moments = (
        np.append(first / 0.75, third / (0.75 / 16)),
        Tail(0.25, 2, 1, 1).moments(tallies),
    )
    assert (moments.mean, moments.variance) == pytest.approx((terms.mean(), terms.var(ddof=1)))


def test_a_draw_that_is_too_deep_is_refused_and_not_cut_short(toy, monkeypatch):
    monkeypatch.setattr(Tail, "counts", lambda self, draws, rng: [draws - 1, *[0] * 38, 1])
    with pytest.raises(ml.CostLimitError, match="drew level 45"):
        ml.unbiased(toy(), 1e-2, seed=1)


@pytest.mark.parametrize("name", ["gbm-call-euler", "gbm-digital-euler"])
@pytest.mark.parametrize("seed", range(5))
def test_euler_is_refused(name, seed):
    with pytest.raises(ValueError, match=r"needs beta clearly above gamma.*Use mlmc"):
        ml.unbiased(ml.catalogue[name], 1e-3, seed=seed)


def test_slow_means_and_dear_levels_are_refused_too(toy):
    with pytest.raises(ValueError, match=r"show beta = 0\.[78]"):
        ml.unbiased(toy(mean=lambda l: 2 ** (-0.4 * l)), 1e-2, seed=1)
    with pytest.raises(ValueError, match=r"gamma = 2\.00"):
        ml.unbiased(toy(), 1e-2, seed=1, cost=lambda l: 4**l)
    with pytest.raises(ValueError, match="beta = 1 was given"):
        ml.unbiased(toy(), 1e-2, seed=1, beta=1)


def test_a_false_beta_is_caught_by_the_main_run(euler_call):
    with pytest.warns(ml.MLMCWarning, match="not clearly above gamma"):
        assert not ml.unbiased(euler_call, 3e-4, seed=1, beta=2).converged


def test_a_pilot_that_missed_the_variance_is_reported(toy):
    with pytest.warns(ml.MLMCWarning, match="well above eps"):
        result = ml.unbiased(toy(spread=lambda l: 2.0**-l * (30 if l > 5 else 1)), 2e-2, seed=1)
    assert not result.converged
