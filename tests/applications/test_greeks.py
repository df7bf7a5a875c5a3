"""Greeks: the derivatives of the path, and each estimator's limit and rate."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import mlmc_lab as ml
from mlmc_lab.applications.digital import DigitalOption
from mlmc_lab.applications.greeks import Greek

MODEL = ml.GBM(1.1, 0.03, 0.3, 0.5)
KINDS = {"delta": "s0", "vega": "sigma"}
ESTIMATORS = [
    (ml.Call, "none"),
    *((payoff, s) for payoff in (ml.Call, ml.Digital) for s in ("conditional", "splitting")),
]


def slope(function, kind, bump=1e-6):
    name = KINDS[kind]
    up, down = (replace(MODEL, **{name: getattr(MODEL, name) + d}) for d in (bump, -bump))
    return (np.array(function(up)) - np.array(function(down))) / (2 * bump)


@pytest.mark.parametrize("kind", KINDS)
def test_exact_values(kind, reference_values):
    assert Greek(kind=kind).exact == pytest.approx(reference_values[f"gbm-call-{kind}"])
    for payoff in (ml.Call(1.05), ml.Digital(1.05)):
        expected = slope(lambda model, payoff=payoff: ml.Problem(model, payoff).exact, kind)
        assert Greek(MODEL, payoff, kind).exact == pytest.approx(expected)


@given(st.sampled_from(list(KINDS)), st.integers(0, 4), st.floats(0.8, 1.3))
def test_a_sample_is_the_derivative_of_the_smoothed_price(kind, level, strike):
    def price(model):
        option = DigitalOption(model, strike, smoothing="conditional")
        return option(level, 20, np.random.default_rng(1))

    ours = Greek(MODEL, ml.Digital(strike), kind)(level, 20, np.random.default_rng(1))
    assert np.allclose(ours, slope(price, kind), atol=1e-6)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize(("payoff", "smoothing"), ESTIMATORS)
def test_limit(payoff, smoothing, kind):
    greek = Greek(MODEL, payoff(1.05), kind, smoothing=smoothing)
    samples = [400_000, 100_000, 50_000, 20_000, 20_000, 10_000]
    report = ml.convergence_test(greek, 5, samples, seed=1, warn=False)
    error = np.linalg.norm(report.mean_errors)
    assert abs(report.means.sum() - greek.exact) < 4 * error + 5e-4  # and the bias of level 5
    assert abs(report.telescoping).max() < 4


@pytest.mark.parametrize(
    ("payoff", "kind", "smoothing", "low", "high"),
    [
        (ml.Call, "delta", "none", 0.5, 1.25),
        (ml.Call, "delta", "conditional", 1.3, 1.6),
        (ml.Call, "delta", "splitting", 1.5, 2.05),
        (ml.Call, "vega", "conditional", 1.5, 2.05),
        (ml.Call, "vega", "splitting", 1.5, 2.05),
        (ml.Digital, "delta", "conditional", 0.3, 0.6),
        (ml.Digital, "delta", "splitting", 0.5, 1.2),
    ],
)
def test_rate(payoff, kind, smoothing, low, high):
    greek = Greek(payoff=payoff(1), kind=kind, smoothing=smoothing)
    samples = 200_000 if smoothing == "none" else 20_000
    assert low < ml.convergence_test(greek, 6, samples, seed=1, warn=False).beta < high


def test_the_unsmoothed_digital_is_zero():
    greek = Greek(payoff=ml.Digital(1), smoothing="none")
    assert not np.any(greek(3, 1000, np.random.default_rng(1)))


def test_copies_are_counted():
    assert Greek().cost(4) == Greek(smoothing="splitting").standard_cost(4) == 16
    assert Greek(smoothing="splitting").cost(4) == 31
    assert Greek(payoff=ml.Digital(1), smoothing="splitting").standard_cost(4) == 31


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"kind": "gamma"}, "kind"),
        ({"payoff": 1}, "payoff must be"),
        ({"smoothing": True}, "smoothing"),
        ({"split_power": -1}, "split_power"),
    ],
)
def test_bad_arguments(arguments, words):
    with pytest.raises((TypeError, ValueError), match=words):
        Greek(**arguments)


@pytest.mark.parametrize(("x0", "spread"), [(0, 1e-6), (0, 1e9), (1e-14, 1), (1e6, 1e-3)])
def test_a_delta_is_the_same_in_any_units(x0, spread):
    model = ml.SDE(lambda x, t: 0, lambda x, t: spread, x0)
    result = ml.mlmc(Greek(model, ml.Call(x0 + spread)), 2e-3, seed=1)
    assert abs(result.estimate - 0.158655) < 8e-3  # the normal tail beyond 1


@pytest.mark.parametrize(("r", "T"), [(7e-18, 1), (0, 1), (0, 1e7)])
def test_so_is_a_rho_at_a_rate_that_is_nearly_zero(r, T):
    greek = Greek(ml.GBM(100, r, 0.2 / T**0.5, T), ml.Call(100), "r")
    assert greek.exact == pytest.approx(46.0172 * T, rel=1e-5)  # K T N(-0.1)
    assert abs(ml.mlmc(greek, 0.3 * T, seed=1).estimate - greek.exact) < 1.2 * T
