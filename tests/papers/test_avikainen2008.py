import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import mlmc_lab as ml
from mlmc_lab.papers import avikainen2008 as paper
from mlmc_lab.papers.avikainen2008.indicators import end_points, indicator_bound, peak_density

MODEL = ml.GBM(s0=1.5, r=0.1, sigma=0.3, T=2)
small = st.integers(-3, 3)  # so that ties with the strike are common


@settings(derandomize=True, deadline=None)
@given(st.lists(st.tuples(small, small), min_size=1), small)
def test_disagreement_is_the_mean_difference_of_indicators(pairs, strike):
    x, x_hat = np.transpose(pairs)
    assert paper.disagreement(x, x_hat, strike) == np.mean((x >= strike) != (x_hat >= strike))


@pytest.mark.parametrize("p", [0.5, 1, 2, 8])
def test_reflection_attains_the_bound_up_to_a_known_constant(p):
    x = (np.arange(100_000) + 0.5) / 200_000  # a density of 2
    x_hat = np.where(abs(x - 0.25) < 0.01, 0.5 - x, x)
    share = paper.disagreement(x, x_hat, 0.25) / indicator_bound(x, x_hat, p, 2)
    assert share == pytest.approx((p + 1) ** (1 / (p + 1)) / 3, rel=1e-4)


def test_bound_survives_high_powers_and_no_error():
    assert indicator_bound([0], [1e-9], 99, 1) == pytest.approx(3 * 1e-9**0.99)
    assert indicator_bound([1], [1], 2, 1) == 0


def test_peak_density_is_the_largest_value_of_the_lognormal_density():
    law = stats.lognorm(0.3 * np.sqrt(2), scale=MODEL.solution(1.5, 2, 0))
    assert peak_density(MODEL) == pytest.approx(law.pdf(np.linspace(0.5, 3, 10_000)).max())


def test_end_points_are_those_of_the_package_schemes():
    dW = np.random.default_rng(1).normal(0, 0.5, (8, 5))
    expected = [ml.simulate(MODEL, dW, scheme)[-1] for scheme in ("exact", "euler")]
    assert np.allclose(end_points(MODEL, 8, 5, np.random.default_rng(1)), expected)


def test_scaled_disagreement_is_near_its_limit():
    gbm, paths = ml.GBM(), 200_000
    chance = paper.disagreement(*end_points(gbm, 64, paths, np.random.default_rng(1)), np.exp(0.03))
    assert abs(chance - 0.2 / (np.pi * np.sqrt(2 * 64))) < 4 * np.sqrt(chance / paths)


def test_disagreement_falls_like_the_root_of_the_step():
    rng, steps, paths = np.random.default_rng(2), np.array([8, 32, 128]), 100_000
    D = np.array([paper.disagreement(*end_points(ml.GBM(), n, paths, rng), 1) for n in steps])
    rate = ml.fit_rate(1 / steps, D, np.sqrt(D / paths))
    assert abs(rate.value - 0.5) < 4 * rate.error


@pytest.mark.parametrize(("x", "x_hat"), [([1, 2], [1]), ([], []), (1, 1), ([1], [np.nan])])
def test_bad_samples_are_refused(x, x_hat):
    with pytest.raises(ValueError, match="x and x_hat must be"):
        paper.disagreement(x, x_hat, 1)


def test_the_limit_and_the_figures_follow_the_model():
    outcome = paper.euler_errors(model=MODEL, payoff=ml.Steps({1.5: 2}), levels=5, samples=40_000)
    limit = outcome.claims[-1]
    assert limit.paper == pytest.approx(0.3 / np.pi)
    assert abs(limit.ours - limit.paper) < 4 * limit.error + 0.1 * limit.paper  # 8 steps are few
    assert all(draw().axes for draw in outcome.figures.values())


def test_reflection_in_another_strike_is_as_sharp():
    outcome = paper.sharpness(model=MODEL, strike=1.4, widths=[0.1, 0.03, 0.01], samples=50_000)
    assert [claim.verdict for claim in outcome.claims] == ["agrees"] * 2


def test_the_cost_of_a_lipschitz_payoff_is_told_from_that_of_a_jump():
    problem = ml.Problem(ml.GBM(), ml.Call(1), "milstein", engine="numpy")
    settings = {"levels": 3, "samples": 2000, "tolerances": [5e-4, 1e-3], "repeats": 2}
    exponent = paper.digital_cost(problem=problem, **settings).claims[-1]
    assert exponent.ours + 3 * exponent.error < 2.5
    with pytest.raises(ValueError, match="two tolerances"):
        paper.digital_cost(tolerances=[1e-3])
