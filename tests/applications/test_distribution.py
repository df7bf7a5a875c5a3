"""Heston's distribution function: the Fourier value, the limit, the weight and the rates."""

from dataclasses import asdict

import numpy as np
import pytest
from scipy.stats import norm

import mlmc_lab as ml
from mlmc_lab.applications import HestonDistribution
from mlmc_lab.papers.giles2015.distribution import POINTS, exact_curve, size, smoothing_bias
from mlmc_lab.sde.closed_forms import heston_call

MODELS = [ml.Heston(), ml.Heston(s0=3, r=0.02, v0=0.09, kappa=2, theta=0.06, xi=0.2, rho=0.6, T=2)]


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize("x", [-0.4, 0, 0.3])
def test_the_fourier_value_is_the_slope_of_the_call(model, x):
    strike, d = model.s0 * np.exp(x), 1e-4
    low, high = (heston_call(**asdict(model), strike=strike + s * d) for s in (-1, 1))
    above = np.exp(model.r * model.T) * (low - high) / (2 * d)
    assert HestonDistribution(model, x).exact == pytest.approx(1 - above, abs=1e-6)


@pytest.mark.parametrize("xi", [0, 1e-8])
def test_a_constant_variance_gives_the_normal_distribution(xi):
    exact = HestonDistribution(ml.Heston(xi=xi), [-0.2, 0.1]).exact
    assert exact == pytest.approx(norm.cdf([-0.2, 0.1], 0.03, 0.2), abs=1e-7)


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize("smoothing", ["none", "malliavin"])
def test_the_digital_reaches_the_fourier_value(model, smoothing):
    digital = HestonDistribution(model, -0.1, smoothing=smoothing)
    assert abs(ml.mlmc(digital, 2e-3, seed=1).estimate - digital.exact) < 3 * 2e-3


@pytest.mark.parametrize("smoothing", ["linear", "cubic"])
def test_a_wide_ramp_reaches_its_own_limit_and_not_the_true_one(smoothing):
    sampler = HestonDistribution(points=POINTS, smoothing=smoothing, width=0.5)
    error = ml.mlmc_curve(sampler, 2e-3, seed=1).curve - exact_curve()(POINTS)
    assert size(error - smoothing_bias(smoothing, 0.5)) < 3 * 2e-3 < size(error)


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize("level", [0, 3])
def test_the_weight_leaves_the_mean_of_the_indicator_on_every_level(model, level):
    raw, weighted = (
        HestonDistribution(model, [-0.3, 0, 0.3], smoothing=name, width=0.5)(
            level, 200_000, np.random.default_rng(1)
        )[0]
        for name in ("none", "malliavin")
    )
    gap = weighted - raw
    assert np.all(abs(gap.mean(axis=0)) < 4 * gap.std(axis=0) / np.sqrt(len(gap)))


@pytest.mark.parametrize(("smoothing", "beta"), [("none", 0.5), ("cubic", 1), ("malliavin", 1)])
def test_the_variance_falls_at_its_rate(smoothing, beta):
    # The rates are limits for small kappa h, which the default kappa = 5 reaches only slowly.
    sampler = HestonDistribution(ml.Heston(kappa=1, xi=0.1), smoothing=smoothing)
    report = ml.convergence_test(sampler, 7, 30_000, seed=1, warn=False)
    rate = report.rates["beta"]
    assert abs(rate.value - beta) < 0.05 + 3 * rate.error
    assert np.all(abs(report.telescoping[1:]) < 4)


@pytest.mark.parametrize(("smoothing", "order"), [("linear", 2), ("cubic", 4)])
def test_the_bias_of_a_ramp_falls_at_its_rate(smoothing, order):
    wide, narrow = (size(smoothing_bias(smoothing, width)) for width in (0.04, 0.02))
    assert np.log2(wide / narrow) == pytest.approx(order, abs=0.05)


@pytest.mark.parametrize(
    ("bad", "message"),
    [
        ({"model": ml.GBM()}, "must be a Heston"),
        ({"model": ml.Heston(xi=1)}, "stays positive"),
        ({"model": ml.Heston(rho=1)}, "independent noise"),
        ({"points": []}, "one or more"),
        ({"points": [0, np.nan]}, "points"),
        ({"smoothing": "cubik"}, "Did you mean 'cubic'"),
        ({"width": 0}, "width"),
    ],
)
def test_bad_input_is_named(bad, message):
    with pytest.raises((TypeError, ValueError), match=message):
        HestonDistribution(**bad)
