"""The exact bias of Euler's scheme, and the cost comparison of one, two and many levels."""

import numpy as np
import pytest
from scipy.stats import norm

import mlmc_lab as ml
from mlmc_lab.papers.giles2006 import theory
from mlmc_lab.sde.exact_call import euler_bias

STEEP = theory.cost_exponents.settings["problem"]


@pytest.mark.parametrize("model", [ml.GBM(), ml.GBM(s0=1.2, r=0.5, sigma=0.5, T=2)])
def test_one_step_has_the_price_of_a_normal_variable(model):
    gain, spread = model.s0 * (1 + model.r * model.T) - 1.1, model.s0 * model.sigma * model.T**0.5
    price = gain * norm.cdf(gain / spread) + spread * norm.pdf(gain / spread)
    bias = np.exp(-model.r * model.T) * price - ml.Problem(model, ml.Call(1.1)).exact
    assert euler_bias(model, 1.1, 1) == pytest.approx(bias, abs=1e-6)


@pytest.fixture(scope="module")
def report():
    return ml.convergence_test(STEEP, 6, 100_000, seed=2)


def test_exact_biases_differ_by_the_means_of_the_corrections(report):
    biases = [euler_bias(STEEP.model, 1.0, 2**level) for level in range(7)]
    assert np.all(abs(np.diff(biases) - report.means[1:]) < 4 * report.mean_errors[1:])


def test_level_needed_has_a_true_bias_of_half_of_eps(report):
    eps = 2 * abs(euler_bias(STEEP.model, 1.0, 2**5))
    assert theory._levels_needed(report, np.array([eps])) == pytest.approx([5], abs=0.25)


def test_rows_have_the_law_and_the_coupling_of_the_package(report):
    n = report.samples[0] // 4
    corrections = np.diff(theory._payoffs_on_every_level(STEEP, 6, n, 1), axis=0, prepend=0)
    limit = 4 * np.sqrt(1 + 4)  # both sides are noisy
    assert np.all(abs(corrections.mean(axis=1) - report.means) < limit * report.mean_errors)
    assert np.all(abs(corrections.var(axis=1) - report.variances) < limit * report.variance_errors)


def test_two_level_cost_takes_the_best_coarse_level():
    payoffs = np.outer([1.0, 2.9, 3.0], [-1, 1])  # standard deviations 1, 2.9 and 3
    by_hand = min(1 + 2 * 2, 2.9 * np.sqrt(2) + 0.1 * 2) ** 2
    assert theory._two_level_cost(payoffs, np.array([1, 2, 4])) == pytest.approx(by_hand)


@pytest.mark.parametrize(("exponent", "verdict"), [(2.25, "agrees"), (2.5, "differs")])
def test_the_cost_of_two_levels_would_fail_the_claim(exponent, verdict):
    eps = np.array(theory.cost_exponents.settings["tolerances"])
    assert theory._claim(eps, ml.Rate(exponent, 0.015)).verdict == verdict


@pytest.fixture(scope="module")
def small():
    return theory.cost_exponents(levels=6, samples=50_000, tolerances=[4e-3, 1e-3], repeats=2)


def test_more_levels_cost_less_at_the_tightest_tolerance(small):
    data = small.data
    assert data["standard"][-1] > data["two levels"][-1] > data["multilevel"][:, -1].mean()


def test_figure_says_which_costs_are_predicted(small):
    _, labels = small.figures["costs"]().axes[0].get_legend_handles_labels()
    named = {"standard Euler (predicted)", "two levels (predicted)", "multilevel (measured)"}
    assert named < set(labels)
