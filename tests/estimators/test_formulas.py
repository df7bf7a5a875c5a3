"""Identities of the moments, the allocation and the rate fit."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import mlmc_lab as ml
from mlmc_lab.estimators.allocation import least_work
from mlmc_lab.estimators.run.levels import remaining_bias
from mlmc_lab.sampling.moments import Moments

seeds = st.integers(0, 2**32)


@given(seeds, st.lists(st.integers(1, 50), min_size=2, max_size=6), st.sampled_from([0, 1e6]))
def test_merged_moments_are_those_of_all_the_samples(seed, sizes, offset):
    parts = [np.random.default_rng([seed, k]).exponential(k + 1, n) for k, n in enumerate(sizes)]
    merged = sum((Moments.of(offset + part) for part in parts), Moments())
    whole = np.concatenate(parts)
    assert merged.n == len(whole)
    assert merged.mean == pytest.approx(offset + whole.mean(), rel=1e-12)
    assert merged.variance == pytest.approx(whole.var(ddof=1), rel=1e-6)
    assert merged.kurtosis == pytest.approx(stats.kurtosis(whole, fisher=False), rel=1e-6)


@given(st.floats(-1e9, 1e9), st.integers(2, 100))
def test_a_constant_has_no_variance_at_all(value, n):
    moments = Moments.of(np.full(n, value)) + Moments.of(np.full(7, value))
    assert (moments.mean, moments.variance, moments.kurtosis) == (value, 0, 0)


@given(seeds, st.integers(1, 8))
def test_no_allocation_with_the_same_variance_is_cheaper(seed, levels):
    V, C, other = np.random.default_rng(seed).uniform(0.1, 10, (3, levels))
    N = ml.optimal_samples(V, C, 1e-6)
    other *= np.sum(V / other) / 1e-6
    assert np.sum(V / N) <= 1e-6
    assert other @ C + C.sum() >= N @ C  # rounding up costs at most one sample a level


def test_the_least_work_is_that_of_the_optimal_samples_and_has_its_spread_for_an_error():
    V, C = np.array([4.0, 1.0, 0.0, 0.5]), np.array([1.0, 2.0, 4.0, 8.0])
    errors = V * [0.01, 0.02, 0, 0.03]
    work, error = least_work(V, errors, C)
    assert work == pytest.approx(1e-8 * ml.optimal_samples(V, C, 1e-8) @ C)
    noisy = np.random.default_rng(1).normal(V, errors, (1000, 4))
    spread = np.std([least_work(each, errors, C)[0] for each in noisy])
    assert spread == pytest.approx(error, rel=4 / np.sqrt(2 * 1000))


@given(st.floats(-3, 3), st.floats(0.01, 100))
def test_an_exact_power_law_is_fitted_exactly(p, scale):
    x = 2.0 ** -np.arange(5)
    assert ml.fit_rate(x, scale * x**p) == pytest.approx((p, 0), abs=1e-9)


def test_the_standard_error_of_a_rate_is_its_spread_over_repeats():
    rng, x = np.random.default_rng(1), 2.0 ** -np.arange(5)
    errors = x * [0.01, 0.02, 0.03, 0.05, 0.05]
    fits = np.array([ml.fit_rate(x, x + errors * rng.normal(size=5), errors) for _ in range(1000)])
    assert fits[:, 0].std() == pytest.approx(fits[:, 1].mean(), rel=4 / np.sqrt(2 * 1000))


@given(st.floats(0.5, 1), st.sampled_from([2, 4]), st.integers(2, 9))
def test_the_bias_of_geometric_means_is_their_remaining_sum(alpha, M, levels):
    means = float(M) ** (-alpha * np.arange(1, 400))
    bias = remaining_bias(means[:levels], np.zeros(levels), M)
    assert bias.size == pytest.approx(means[levels:].sum())
