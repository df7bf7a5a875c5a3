"""The jump-diffusion call: its limit, its rates and its arguments."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.linalg import expm

import mlmc_lab as ml
from mlmc_lab.applications.jumps import JumpCall, nervous_rate
from mlmc_lab.papers.giles2015.jumps import SAMPLERS


def pide_price(rate, dx=0.02):
    """The default call by central differences in log S, with the jumps as a dense matrix."""
    x = dx * np.arange(-round(4 / dx), round(5 / dx) + 1)
    up, down, same = np.eye(x.size, k=1), np.eye(x.size, k=-1), np.eye(x.size)
    jump = np.exp(-((x - x[:, None] - 0.1) ** 2) / 0.4)
    jump /= jump.sum(axis=1, keepdims=True)
    rates = rate(np.exp(x))[:, None]
    drift = 0.05 - 0.02 - rates * np.expm1(0.2)
    generator = 0.02 * (up - 2 * same + down) / dx**2 + drift * (up - down) / (2 * dx)
    generator += rates * (jump - same)
    generator[[0, -1]] = 0
    return np.exp(-0.05) * (expm(generator) @ np.maximum(np.expm1(x), 0))[round(4 / dx)]


def test_mertons_series_matches_the_reference_and_the_pide():
    assert JumpCall().exact == pytest.approx(0.219788942358, abs=1e-11)
    assert pide_price(np.ones_like) == pytest.approx(JumpCall().exact, abs=2e-4)


@settings(derandomize=True, deadline=None, max_examples=25)
@given(rate=st.floats(0, 50), mean=st.floats(-1, 0.5), variance=st.floats(0, 0.5))
def test_the_series_keeps_the_discounted_price_a_martingale(rate, mean, variance):
    call = JumpCall(ml.GBM(s0=2, T=1.5), 0, rate=rate, jump_mean=mean, jump_variance=variance)
    assert call.exact == pytest.approx(2)


@pytest.mark.parametrize(
    "call",
    [
        JumpCall(),
        JumpCall(rate=0),
        JumpCall(ml.GBM(s0=1.2, sigma=0.3, T=0.5), 1.1, rate=3, jump_mean=-0.2, jump_variance=0.05),
        JumpCall(rate=0.5, max_rate=2),
        JumpCall(strike=0, rate=nervous_rate, max_rate=2, change_measure=True),
    ],
)
def test_the_estimate_is_the_exact_value(call):
    assert ml.mlmc(call, 2e-3, seed=1).estimate == pytest.approx(call.exact, abs=6e-3)


@pytest.mark.parametrize("name", SAMPLERS)
def test_a_rate_that_depends_on_the_price_agrees_with_the_pide(name):
    # On one level: a multilevel estimate would lean on level 0, which has no weights.
    run = ml.monte_carlo(SAMPLERS[name], level=3, samples=300_000, seed=1)
    assert abs(run.estimate - pide_price(nervous_rate)) < 4 * run.standard_error + 1e-3


def test_the_weights_undo_a_wrong_chance_of_acceptance():
    call = JumpCall(rate=0.5, max_rate=2, change_measure=True)
    for payoffs in call(3, 100_000, np.random.default_rng(1))[:2]:
        assert abs(payoffs.mean() - call.exact) < 4 * payoffs.std() / payoffs.size**0.5 + 1e-3


@pytest.mark.parametrize("call", [JumpCall(), SAMPLERS["change of measure"]])
def test_beta_is_near_2_when_the_paths_jump_together(call):
    report = ml.convergence_test(call, 7, 20_000, seed=1, warn=False)
    assert report.beta == pytest.approx(2, abs=0.15 + 3 * report.rates["beta"].error)
    assert report.beta > 1.6 and abs(report.telescoping).max() < 4
    assert report.costs == pytest.approx([call.cost(level) for level in range(8)], rel=0.02)


def test_beta_is_near_1_with_plain_thinning():
    report = ml.convergence_test(SAMPLERS["plain thinning"], 6, 100_000, seed=1, warn=False)
    assert report.beta == pytest.approx(1, abs=0.15 + 3 * report.rates["beta"].error)
    assert report.beta < 1.5


@pytest.mark.parametrize(
    ("name", "arguments"),
    [
        ("model", {"model": "Heston"}),
        ("rate", {"rate": -1}),
        ("max_rate", {"rate": nervous_rate}),
        ("max_rate", {"rate": 2, "max_rate": 1}),
        ("jump_variance", {"jump_variance": -1}),
        ("change_measure", {"change_measure": "yes"}),
    ],
)
def test_bad_arguments_are_named(name, arguments):
    with pytest.raises((TypeError, ValueError), match=f"^{name} must"):
        JumpCall(**arguments)


def test_a_rate_above_its_bound_is_refused():
    with pytest.raises(ValueError, match="between 0 and max_rate"):
        JumpCall(rate=nervous_rate, max_rate=1.2)(2, 1000, np.random.default_rng(1))
