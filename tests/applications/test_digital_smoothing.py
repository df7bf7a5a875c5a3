"""The digital's estimators: their limits, their rates and their shared paths."""

import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import multivariate_normal

import mlmc_lab as ml
from mlmc_lab.applications.digital import DigitalOption
from mlmc_lab.sde.dynamics.engine import PrescribedEngine

SAMPLED = ["none", "measure", "measure-uncentred", "splitting", "splitting-euler"]


def rng(seed=1):
    return np.random.default_rng(seed)


@given(st.integers(1, 5), st.floats(0.05, 1), st.floats(0.1, 2))
def test_both_paths_are_milstein_paths_of_one_brownian_motion(level, sigma, T):
    model, Z = ml.GBM(1.3, 0.02, sigma, T), rng().standard_normal((2**level, 1))
    stepper = DigitalOption(model)._problem.stepper
    coarse, fine = stepper.last_steps(2, level, stepper.noise(PrescribedEngine(Z)))
    dW = math.sqrt(T / 2**level) * Z[:, 0]
    for step, increments in [(fine, dW), (coarse, dW[::2] + dW[1::2])]:
        expected = ml.simulate(model, increments, "milstein")[-1]
        assert stepper.take_last_step(step).x[0][0] == pytest.approx(expected)


def test_exact_values(reference_values):
    assert DigitalOption().exact == pytest.approx(reference_values["gbm-digital-splitting"])
    independent = DigitalOption(assets=3, correlation=0).exact
    assert independent == pytest.approx(DigitalOption().exact ** 3 * math.exp(0.1))
    # With this strike each asset has an even chance, and Sheppard's formula gives the orthant.
    median = DigitalOption(strike=math.exp(0.03), assets=3, correlation=0.3).exact
    assert median == pytest.approx(math.exp(-0.05) * (1 / 8 + 3 * math.asin(0.3) / (4 * math.pi)))


def test_the_weights_are_ratios_of_normal_densities():
    option, correlation = DigitalOption(assets=3, correlation=0.4), 0.4 + 0.6 * np.eye(3)
    x, mean, spread = rng().uniform(0.5, 1.5, (3, 3, 4))
    distributions = [
        multivariate_normal(m, np.outer(s, s) * correlation)
        for m, s in zip(mean.T, spread.T, strict=True)
    ]
    expected = [
        distribution.logpdf(point) for distribution, point in zip(distributions, x.T, strict=True)
    ]
    assert np.ptp(option._log_density(x, mean, spread) - expected) < 1e-12


@pytest.mark.parametrize(
    ("smoothing", "assets"), [("conditional", 1), *((s, d) for s in SAMPLED for d in (1, 3))]
)
def test_limit(smoothing, assets):
    option = DigitalOption(ml.GBM(1.1, 0.03, 0.3, 0.5), 1.05, smoothing=smoothing, assets=assets)
    samples = [200_000, 40_000, 20_000, 10_000, 10_000, 5_000]
    report = ml.convergence_test(option, 5, samples, seed=1, warn=False)
    error = np.linalg.norm(report.mean_errors)
    assert abs(report.means.sum() - option.exact) < 4 * error + 3e-4  # and the bias of level 5
    assert abs(report.telescoping).max() < 4


@pytest.mark.parametrize("smoothing", ["measure", "measure-uncentred", "splitting-euler"])
def test_the_euler_estimators_average_to_the_conditional_expectation(smoothing):
    def correction(name):  # one seed gives the same paths up to the last step
        return np.subtract(*DigitalOption(smoothing=name)(2, 200_000, rng()))

    gap = correction(smoothing) - correction("conditional")
    assert abs(gap.mean()) < 4 * gap.std() / math.sqrt(gap.size)


@pytest.mark.parametrize(
    ("smoothing", "assets", "low", "high"),
    [
        ("conditional", 1, 1.3, 1.6),
        ("measure-uncentred", 1, 0.8, 1.1),
        ("measure", 1, 1.2, 1.6),
        ("measure", 3, 1.2, 1.6),
        ("splitting-euler", 1, 1.5, 2.05),
        ("splitting", 1, 1.5, 2.05),
        ("splitting", 3, 1.5, 2.05),
    ],
)
def test_rate(smoothing, assets, low, high):
    option = DigitalOption(smoothing=smoothing, assets=assets)
    assert low < ml.convergence_test(option, 6, 20_000, seed=1, warn=False).beta < high


def test_copies_are_counted():
    assert DigitalOption().cost(4) == 31
    assert DigitalOption(split_power=0.5).cost(4) == 19
    assert DigitalOption(smoothing="measure").cost(4) == DigitalOption().standard_cost(4) == 16


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"smoothing": "split"}, "Did you mean"),
        ({"smoothing": "conditional", "assets": 2}, "one asset"),
        ({"correlation": 1}, "correlation"),
        ({"assets": 0}, "assets"),
        ({"model": ml.Heston()}, "GBM"),
        ({"model": ml.GBM(sigma=0)}, "sigma > 0"),
        ({"model": ml.GBM(sigma=2)}, "positive"),
    ],
)
def test_bad_arguments(arguments, words):
    with pytest.raises((TypeError, ValueError), match=words):
        DigitalOption(**arguments)
