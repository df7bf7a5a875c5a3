"""The exact values, against reference data and against methods that share nothing with them."""

import json
from math import cos, exp, inf, log, nan, sqrt
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx
from scipy import integrate, special, stats

from mlmc_lab.sde import closed_forms as cf

REFERENCE = json.loads((Path(__file__).parents[1] / "data" / "reference_values.json").read_text())
GBM = {"s0": 1, "r": 0.05, "sigma": 0.2, "T": 1}
HESTON = {"s0": 1, "r": 0.05, "v0": 0.04, "kappa": 5, "theta": 0.04, "xi": 0.25, "rho": -0.5}
HESTON |= {"T": 1, "strike": 1}
CLARK_CAMERON = {"x1": 1, "x2": 1, "T": 1, "strike": 1}
BASKET = {"x1": 1, "x2": 1, "r": 0.2, "T": 1, "strike": 2}
BASKET |= {"sigma1": 0.05, "sigma2": 0.1, "sigma3": 0.15, "sigma4": 0.2}

quick = settings(derandomize=True, max_examples=40, deadline=None, database=None)
markets = st.fixed_dictionaries(
    {
        "s0": st.floats(1, 200),
        "r": st.floats(-0.1, 0.2),
        "sigma": st.floats(0, 1),
        "T": st.floats(0, 5),
    }
)
strikes = st.floats(-10, 300)


@pytest.mark.parametrize(
    ("name", "function", "arguments", "error"),
    [
        ("gbm-call-euler", cf.gbm_call, GBM | {"strike": 1}, 5e-13),
        ("gbm-put-importance", cf.gbm_put, GBM | {"strike": 0.5}, 5e-16),
        ("gbm-digital-euler", cf.gbm_digital, GBM | {"strike": 1}, 5e-13),
        ("gbm-asian-euler", cf.gbm_asian, GBM | {"strike": 1}, 5e-12),
        ("gbm-lookback-euler", cf.gbm_lookback, GBM, 5e-13),
        ("gbm-barrier-milstein", cf.gbm_down_and_out, GBM | {"strike": 1, "barrier": 0.85}, 5e-13),
        ("heston-call-euler", cf.heston_call, HESTON, 5e-13),
        ("clark-cameron-call", cf.clark_cameron_call, CLARK_CAMERON, 5e-13),
        ("clark-cameron-lookback", cf.clark_cameron_lookback, {"x1": 1, "T": 1}, 1e-12),
        (
            "clark-cameron-barrier",
            cf.clark_cameron_barrier,
            CLARK_CAMERON | {"barrier": 0.1},
            5e-13,
        ),
        ("basket-antithetic", cf.basket_call, BASKET, 5e-8),
    ],
)
def test_reference_values(name, function, arguments, error):
    value = function(**arguments)
    assert type(value) is float
    assert value == approx(REFERENCE[name]["exact"], abs=error)


@pytest.mark.parametrize(
    ("function", "arguments", "message"),
    [
        (cf.gbm_call, GBM | {"sigma": -1, "strike": 1}, "sigma must not be negative"),
        (cf.gbm_asian, GBM | {"strike": nan}, "strike must be finite"),
        (cf.gbm_asian, GBM | {"sigma": 10, "strike": 0.01}, "cannot be computed"),
        (cf.heston_call, HESTON | {"rho": 2}, "rho must lie"),
        (cf.clark_cameron_call, CLARK_CAMERON | {"T": -1}, "T must not be negative"),
        (cf.basket_call, BASKET | {"sigma2": 1, "T": 4}, "cannot be computed"),
    ],
)
def test_refusals(function, arguments, message):
    with pytest.raises(ValueError, match=message):
        function(**arguments)


@quick
@given(markets, strikes)
def test_gbm_parity_and_order(market, strike):
    call = cf.gbm_call(**market, strike=strike)
    forward = market["s0"] - strike * exp(-market["r"] * market["T"])
    assert call - cf.gbm_put(**market, strike=strike) == approx(forward, abs=1e-10)
    assert 0 <= cf.gbm_down_and_out(**market, strike=strike, barrier=0.9) <= call + 1e-10
    at_the_money = cf.gbm_call(**market, strike=market["s0"])
    assert at_the_money - 1e-10 <= cf.gbm_lookback(**market) <= market["s0"]


@quick
@given(markets, strikes)
def test_asian_lies_between_its_jensen_bounds(market, strike):
    s0, r, T = market["s0"], market["r"], market["T"]

    def call_on_date(t):
        return exp(r * (t - T)) * cf.gbm_call(**market | {"T": t}, strike=strike)

    lower = exp(-r * T) * max(s0 * special.exprel(r * T) - strike, 0)
    upper = np.mean([call_on_date(t) for t in T * (np.arange(200) + 0.5) / 200])
    assert lower - 1e-9 <= cf.gbm_asian(**market, strike=strike) <= upper + 1e-4 * s0


@pytest.mark.parametrize("sigma", [0, 1e-200, 1e-9, 1e-5])
@pytest.mark.parametrize("r", [-0.2, 0, 0.05])
def test_gbm_without_noise(sigma, r):
    market = {"s0": 100, "r": r, "sigma": sigma, "T": 1}
    discount, final = exp(-r), 100 * exp(r)
    assert cf.gbm_digital(**market, strike=70) == approx(discount)
    assert cf.gbm_asian(**market, strike=70) == approx(discount * (100 * special.exprel(r) - 70))
    assert cf.gbm_lookback(**market) == approx(
        discount * max(final - 100, 0), abs=100 * sigma + 1e-12
    )
    survivor = discount * (final - 70) * (final > 90)
    assert cf.gbm_down_and_out(**market, strike=70, barrier=90) == approx(survivor)


@pytest.mark.parametrize(
    ("r", "sigma", "T", "strike"),
    [(0.1, 1, 2, 0.6), (0.1, 1, 2, 1.5), (-0.05, 0.8, 5, 0.6), (0, 2, 4, 1.5), (0, 2, 4, 0.015)],
)
def test_asian_has_the_geman_yor_transform(r, sigma, T, strike):
    """Invert the Laplace transform in time by Euler summation, which works for large sigma^2 T."""
    h, nu = sigma**2 * T / 4, 2 * r / sigma**2 - 1
    z = 1 / (2 * h * strike)
    terms, j = np.arange(45), np.arange(60)[:, None]
    lam = (12 + 1j * np.pi * terms) / h
    mu = np.sqrt(2 * lam + nu**2)
    gammas = special.loggamma((mu + nu) / 2 + 2 + j) - special.loggamma(mu + 1 + j)
    kummer = np.exp(gammas + ((mu - nu) / 2 - 1 + j) * log(z) - z - special.gammaln(j + 1)).sum(0)
    transform = (kummer / (lam * (lam - 2 - 2 * nu))).real
    sums = np.cumsum((-1.0) ** terms * transform) - transform[0] / 2
    expected = exp(12 - r * T) / h**2 * (sums[-16:] @ stats.binom.pmf(range(16), 15, 0.5))
    assert cf.gbm_asian(s0=1, r=r, sigma=sigma, T=T, strike=strike) == approx(expected, abs=1e-9)


def test_asian_is_normal_for_small_sigma():
    value = cf.gbm_asian(s0=1, r=0, sigma=1e-4, T=1, strike=1)
    assert value == approx(1e-4 / sqrt(6 * np.pi), rel=1e-7)


@pytest.mark.parametrize("r", [-0.1, -1e-7, 0, 2e-6, 5e-6, 0.1])
def test_lookback_by_the_distribution_of_the_minimum(r):
    sigma, T = 0.4, 2
    distribution = stats.norm((r - sigma**2 / 2) * T, sigma * sqrt(T))

    def chance_of_touching(x):
        return distribution.cdf(x) + exp((2 * r / sigma**2 - 1) * x) * distribution.sf(-x)

    minimum = 1 - integrate.quad(lambda x: exp(x) * chance_of_touching(x), -10, 0)[0]
    assert cf.gbm_lookback(s0=1, r=r, sigma=sigma, T=T) == approx(
        1 - exp(-r * T) * minimum, abs=1e-10
    )


@pytest.mark.parametrize("strike", [-10, 60, 120])
def test_barrier_by_the_brownian_bridge(strike):
    r, sigma, T, b = -0.03, 0.3, 2, log(0.8)
    distribution = stats.norm((r - sigma**2 / 2) * T, sigma * sqrt(T))

    def payoff(x):
        return (100 * exp(x) - strike) * (1 - exp(2 * b * (x - b) / (sigma**2 * T)))

    expected = exp(-r * T) * distribution.expect(payoff, lb=log(max(strike, 80) / 100), ub=6)
    option = {"r": r, "sigma": sigma, "T": T, "strike": strike, "barrier": 80}
    assert cf.gbm_down_and_out(s0=100, **option) == approx(expected, abs=1e-9)
    assert cf.gbm_down_and_out(s0=80, **option) == 0


@pytest.mark.parametrize("xi", [0, 1e-12, 1e-8])
@pytest.mark.parametrize("kappa", [0, 2])
def test_heston_tends_to_black_scholes(xi, kappa):
    variance = integrate.quad(lambda t: 0.04 + 0.05 * exp(-kappa * t), 0, 1)[0]
    expected = cf.gbm_call(**GBM | {"sigma": sqrt(variance)}, strike=1)
    value = cf.heston_call(**HESTON | {"v0": 0.09, "kappa": kappa, "xi": xi})
    assert value == approx(expected, abs=1e-9)


@pytest.mark.parametrize(
    ("kappa", "xi", "rho", "T"), [(0.5, 1, -0.9, 30), (0.1, 1.5, 0.8, 10), (3, 0.4, 0.3, 1)]
)
@pytest.mark.parametrize("strike", [70, 140])
def test_heston_agrees_with_quantlib(kappa, xi, rho, T, strike):
    ql = pytest.importorskip("QuantLib")
    today = ql.Settings.instance().evaluationDate
    rate, dividend = (
        ql.YieldTermStructureHandle(ql.FlatForward(today, r, ql.Actual365Fixed()))
        for r in (-0.01, 0.0)
    )
    spot = ql.QuoteHandle(ql.SimpleQuote(100))
    model = ql.HestonModel(ql.HestonProcess(rate, dividend, spot, 0.09, kappa, 0.04, xi, rho))
    payoff = ql.PlainVanillaPayoff(ql.Option.Call, strike)
    option = ql.VanillaOption(payoff, ql.EuropeanExercise(today + 365 * T))
    option.setPricingEngine(ql.AnalyticHestonEngine(model, 1e-12, 100_000))
    value = cf.heston_call(
        s0=100, r=-0.01, v0=0.09, kappa=kappa, theta=0.04, xi=xi, rho=rho, T=T, strike=strike
    )
    assert value == approx(option.NPV(), abs=1e-7)


@pytest.mark.parametrize(("x0", "theta"), [(0.09, 0.04), (0, 0.04), (0.09, 0)])
@pytest.mark.parametrize("xi", [0.1, 1])
def test_cir_as_a_poisson_mixture_of_gamma_distributions(x0, theta, xi):
    kappa, T, strike = 0.7, 2, 0.03
    scale = xi**2 * (1 - exp(-kappa * T)) / (2 * kappa)
    j = np.arange(100)
    weights = stats.poisson.pmf(j, x0 * exp(-kappa * T) / scale)
    shapes = 2 * kappa * theta / xi**2 + j
    expected = integrate.quad(lambda x: weights @ special.gammaincc(shapes, x / scale), strike, inf)
    value = cf.cir_call(x0=x0, kappa=kappa, theta=theta, xi=xi, T=T, strike=strike)
    assert value == approx(expected[0], abs=1e-9)


@pytest.mark.parametrize("xi", [0, 1e-7, 1e-4])
def test_cir_is_normal_for_small_xi(xi):
    value = cf.cir_call(x0=0.04, kappa=0, theta=0.1, xi=xi, T=1, strike=0.04)
    assert value == approx(0.2 * xi / sqrt(2 * np.pi), rel=1e-6)


@quick
@given(st.floats(-3, 3), st.floats(0.01, 5), st.floats(-20, 20))
def test_clark_cameron_parity_and_slope(x1, T, strike):
    def call(strike):
        return cf.clark_cameron_call(x1=x1, x2=0, T=T, strike=strike)

    assert call(-strike) - call(strike) == approx(strike, abs=1e-9)
    slope = (call(strike - 1e-5) - call(strike + 1e-5)) / 2e-5
    assert cf.clark_cameron_digital(x1=x1, x2=0, T=T, strike=strike) == approx(slope, abs=1e-5)


def test_clark_cameron_by_sampling_the_clock():
    model, n = {"x1": 0.5, "x2": 0.3, "T": 2}, 100
    rng = np.random.default_rng(1)
    steps = rng.normal(0, sqrt(2 / n), (40_000, n))
    x1 = 0.5 + np.cumsum(np.insert(steps, 0, 0, axis=1), axis=1)
    clock = np.trapezoid(x1**2, dx=2 / n)
    x2 = rng.normal(0.3, np.sqrt(clock))
    survival = 1 - np.exp(-2 * 0.8 * np.maximum(x2 + 0.5, 0) / clock)
    for value, samples in [
        (cf.clark_cameron_call(**model, strike=1), np.maximum(x2 - 1, 0)),
        (cf.clark_cameron_digital(**model, strike=1), x2 > 1),
        (cf.clark_cameron_cosine(**model), cos(0.3) * np.exp(-clock / 2)),
        (cf.clark_cameron_barrier(**model, strike=-2, barrier=-0.5), (x2 + 2) * survival),
    ]:
        assert value == approx(samples.mean(), abs=4 * stats.sem(samples))


@pytest.mark.parametrize("strike", [1.2, 2.6])
def test_basket_of_two_lognormals_by_conditioning(strike):
    """With sigma2 = 0, X1 is known given W1, and what is left is a Black-Scholes call on X2."""
    model = {"x1": 1.5, "x2": 0.5, "r": -0.02, "T": 1}
    model |= {"sigma1": 0.2, "sigma2": 0, "sigma3": 0.1, "sigma4": 0.3}

    def conditional(w):
        x1, x2 = 1.5 * exp(-0.02 + 0.2 * w - 0.2**2 / 2), 0.5 * exp(0.1 * w - 0.1**2 / 2)
        return cf.gbm_call(s0=x2, r=-0.02, sigma=0.3, T=1, strike=strike - x1)

    expected = stats.norm.expect(conditional, lb=-10, ub=10)
    assert cf.basket_call(**model, strike=strike) == approx(expected, abs=1e-7)


@pytest.mark.parametrize("strike", [-1, 0])
def test_basket_deep_in_the_money_is_a_forward(strike):
    assert cf.basket_call(**BASKET | {"strike": strike}) == approx(2 - strike * exp(-0.2), abs=1e-7)


def test_basket_with_a_fixed_ratio_is_lognormal():
    expected = cf.gbm_call(s0=2, r=0.2, sigma=0.25, T=1, strike=2)
    for sigma1 in (0.15, 0.15 + 1e-7):
        assert cf.basket_call(**BASKET | {"sigma1": sigma1}) == approx(expected, abs=1e-7)


@pytest.mark.parametrize("strike", [-0.2, 2])
def test_basket_that_turns_negative_by_simulation(strike):
    n, h = 100_000, 1 / 50
    rng = np.random.default_rng(1)
    x1, x2 = np.ones(n), np.ones(n)
    for _ in range(50):
        dw1, dw2 = rng.normal(0, sqrt(h), (2, n))
        x1 = x1 + 0.3 * x1 * dw1 + 0.4 * (x1 + x2) * dw2
        x2 = x2 + 0.1 * x2 * dw1 - 0.2 * x2 * dw2
    puts = np.maximum(strike - x1 - x2, 0)
    sigmas = {"sigma1": 0.3, "sigma2": 0.4, "sigma3": 0.1, "sigma4": -0.2}
    call = cf.basket_call(x1=1, x2=1, r=0, T=1, strike=strike, **sigmas)
    assert call - (2 - strike) == approx(puts.mean(), abs=4 * stats.sem(puts) + 1e-5)
