"""Importance sampling: the limit, the rates, and what the shift does and does not change."""

import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.integrate import quad
from scipy.stats import norm

import mlmc_lab as ml
from mlmc_lab.applications.rare import RareOption
from mlmc_lab.papers.giles2015.rare import RootWeighted


@pytest.mark.parametrize(
    "option",
    [
        RareOption(payoff=ml.Put(0.25)),
        RareOption(payoff=ml.Call(3)),
        RareOption(payoff=ml.Put(1.5)),
        RareOption(ml.GBM(s0=100, r=0.02, sigma=0.3, T=0.25), ml.Put(50), steps=3),
    ],
)
def test_other_options_reach_their_exact_values(option):
    eps = 0.01 * option.exact
    assert abs(ml.mlmc(option, eps, seed=1).estimate - option.exact) < 3 * eps


def test_the_rates_are_those_of_milstein():
    rates = ml.convergence_test(RareOption(), 6, 20_000, seed=1).rates
    for name, rate in [("alpha", 1), ("beta", 2)]:
        assert abs(rates[name].value - rate) < 0.15 + 3 * rates[name].error


@pytest.mark.parametrize("shift", [0, -1, -2.5])
def test_the_shift_leaves_the_mean_of_every_level_alone(shift):
    model, put = ml.GBM(T=2), ml.Put(0.8)
    plain = ml.Problem(model, put, "milstein", engine="numpy")
    a, b = (
        ml.convergence_test(sampler, 3, 100_000, seed=seed, warn=False)
        for seed, sampler in enumerate([plain, RareOption(model, put, shift=shift, steps=1)])
    )
    assert np.all(abs(a.means - b.means) < 4 * np.hypot(a.mean_errors, b.mean_errors))


def test_shifted_paths_measure_the_mean_squares_of_plain_ones():
    put, n, rng = ml.Put(0.8), 100_000, np.random.default_rng(1)
    samplers = RareOption(payoff=put, shift=0), RootWeighted(payoff=put)
    a, b = (np.subtract(*sampler(1, n, rng)) ** 2 for sampler in samplers)
    assert abs(a.mean() - b.mean()) < 4 * math.sqrt((a.var() + b.var()) / n) < 0.1 * a.mean()


def test_the_variance_is_that_of_the_integral():
    option = RareOption(steps=256)

    def square(z):
        payoff = math.exp(-0.05) * (0.5 - math.exp(0.03 + 0.2 * z))
        return payoff**2 * norm.pdf(z) ** 2 / norm.pdf(z - option.theta)

    second = quad(square, -12, (math.log(0.5) - 0.03) / 0.2, epsabs=0)[0]
    squares = option(0, 20_000, np.random.default_rng(1))[0] ** 2
    assert abs(squares.mean() - second) < 4 * squares.std() / math.sqrt(len(squares))


@given(strike=st.floats(0.2, 5), sigma=st.floats(0.15, 0.6), side=st.sampled_from([-1, 1]))
def test_the_default_shift_is_the_peak_of_payoff_times_density(strike, sigma, side):
    model, z = ml.GBM(sigma=sigma), np.linspace(-15, 15, 30_001)
    height = np.maximum(side * (model.solution(1, 1, z) - strike), 0) * np.exp(-(z**2) / 2)
    option = RareOption(model, (ml.Call if side > 0 else ml.Put)(strike))
    assert option.theta == pytest.approx(z[height.argmax()], abs=1e-3)


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"model": "Heston"}, TypeError, "model must be"),
        ({"model": ml.GBM(sigma=0)}, ValueError, "no path with a nonzero payoff"),
        ({"payoff": ml.Put(0)}, ValueError, "no path with a nonzero payoff"),
        ({"payoff": ml.Put(1e-3)}, ValueError, "too small to estimate"),
        ({"shift": "auto"}, TypeError, "shift must be a number"),
        ({"shift": -50}, ValueError, "from -18 to 18"),
        ({"steps": 0}, ValueError, "steps must be"),
    ],
)
def test_bad_input_is_named(options, error, message):
    with pytest.raises(error, match=message):
        RareOption(**options)
