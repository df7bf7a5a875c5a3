"""Schemes: their formulas, their limits and their orders."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.integrate import solve_ivp

import mlmc_lab as ml
from mlmc_lab.sde.dynamics.system import System
from mlmc_lab.sde.schemes import SCHEMES
from mlmc_lab.sde.user_functions.dual import Dual

SLACK = 0.1  # for an asymptotic order measured on finitely many levels


def assert_rate(rate, expected):
    assert rate.error < 0.05
    assert abs(rate.value - expected) < SLACK + 3 * rate.error


@given(st.floats(-2, 2), st.floats(0.01, 1), st.floats(0.1, 2))
def test_one_step_is_the_textbook_formula(dW, h, s):
    model = ml.SDE(lambda x, t: np.cos(x), lambda x, t: x**2, s, h)
    euler = s + np.cos(s) * h + s**2 * dW
    assert ml.simulate(model, [dW])[1] == pytest.approx(euler)
    assert ml.simulate(model, [dW], "milstein")[1] == pytest.approx(euler + s**3 * (dW**2 - h))


@given(st.floats(0.2, 3))
def test_dual_numbers_differentiate(x):
    def f(x):
        top = np.sqrt(x) * np.exp(-x) + np.log(x) / np.cosh(x) - x**1.7 + 2.0**x - np.arctan(x)
        rest = np.tanh(x) + np.sinh(x) + np.expm1(x) + np.log1p(x) + np.sin(x) * np.cos(x)
        return top * abs(-x) + rest + np.maximum(x, 0) * np.minimum(9.0, x)

    assert f(Dual(x, 1.0)).tangent == pytest.approx((f(x + 1e-6) - f(x - 1e-6)) / 2e-6, abs=1e-6)


@pytest.mark.parametrize("scheme", [name for name in SCHEMES if not SCHEMES[name].is_exact])
def test_the_strong_order_against_the_exact_solution(scheme):
    model, steps, rng = ml.GBM(sigma=0.4), 2 ** np.arange(3, 8), np.random.default_rng(1)
    squares = []
    for n in steps:
        dW = rng.normal(0, n**-0.5, (n, 10_000))
        truth = np.exp(0.05 - 0.08 + 0.4 * dW.sum(axis=0))
        assert ml.simulate(model, dW, "exact")[-1] == pytest.approx(truth)
        squares.append((ml.simulate(model, dW, scheme)[-1] - truth) ** 2)
    rate = ml.fit_rate(steps**-2.0, np.mean(squares, axis=1), np.std(squares, axis=1) / 100)
    assert_rate(rate, SCHEMES[scheme].strong_order)


@pytest.mark.parametrize("scheme", ["euler", "milstein"])
def test_the_weak_error_of_the_second_moment_is_the_known_one_and_has_its_order(scheme):
    problem = ml.Problem(ml.GBM(r=0.3, sigma=0.4), lambda s: s * s, scheme)
    report = ml.convergence_test(problem, 6, 400_000, seed=1, warn=False)
    h = 2.0**-report.levels
    factor = (1 + 0.3 * h) ** 2 + 0.16 * h + (scheme == "milstein") * 0.16**2 * h**2 / 2
    means = np.diff(np.exp(-0.3) * factor ** (1 / h), prepend=0)
    assert np.all(np.abs(report.means - means) < 4 * report.mean_errors)
    assert_rate(report.rates["alpha"], 1)


TWO_GBMS = ml.SDE(lambda x, t: 0, lambda x, t: 0.4 * x, [1, 1], 1, [[1, 0.6], [0.6, 1]])
TWISTED = ml.SDE(lambda x, t: -x, lambda x, t: [[1, 0], [0, np.sin(x[0])]], [1, 0])
product = lambda x: x[0] * x[1]  # noqa: E731


def test_commutative_noise_is_recognised():
    answers = [ml.is_commutative(m) for m in (ml.GBM(), TWO_GBMS, ml.Basket(sigma2=0))]
    assert answers == [True] * 3
    answers = [ml.is_commutative(m) for m in (ml.ClarkCameron(), ml.Heston(), ml.Basket(), TWISTED)]
    assert answers == [False] * 4


@pytest.mark.parametrize(
    ("model", "options", "beta"),
    [
        (TWO_GBMS, {}, 2),
        (TWISTED, {}, 1),
        (TWISTED, {"coupling": "antithetic"}, 2),
    ],
)
def test_the_variance_rate_of_vector_milstein_on_a_users_model(model, options, beta):
    problem = ml.Problem(model, product, "milstein", **options)
    report = ml.convergence_test(problem, 9, 10_000, seed=1, warn=False)
    assert_rate(report.refit(5).rates["beta"], beta)


def test_subsampled_areas_leave_exactly_the_error_of_the_missing_area():
    # For Clark-Cameron, the coarse path misses only the area between the two polygons.
    problem = ml.Problem(ml.ClarkCameron(), lambda x: x[1], "milstein", areas="subsampled")
    report = ml.convergence_test(problem, 6, 50_000, seed=1)
    side = 2.0 ** -(report.levels + np.ceil(report.levels / 2))
    assert np.all(np.abs(report.variances[1:] + np.diff(side) / 4) < 4 * report.variance_errors[1:])
    assert_rate(report.refit(2).rates["beta"], 1.5)


@pytest.mark.parametrize("scheme", ["euler", "milstein"])
def test_the_limit_with_correlated_noise(scheme):
    result = ml.mlmc(ml.Problem(TWO_GBMS, product, scheme), 1e-3, seed=1)
    assert abs(result.estimate - np.exp(0.6 * 0.16)) < 4e-3


def test_perfectly_correlated_noise_moves_two_copies_together():
    identical = ml.SDE(lambda x, t: 0, lambda x, t: x, [1, 1], 1, np.ones((2, 2)))
    problem = ml.Problem(identical, lambda x: x[0] - x[1], engine="numpy")
    assert problem(3, 100, np.random.default_rng(1))[0] == pytest.approx(0, abs=1e-6)


def test_coefficients_are_evaluated_at_the_start_of_each_step():
    problem = ml.Problem(ml.SDE(lambda x, t: t, lambda x, t: 0, 0, 2), lambda x: x, refinement=3)
    fine, coarse = problem(2, 1, np.random.default_rng(1))
    assert (fine[0], coarse[0]) == pytest.approx((2 - 2 / 9, 2 - 2 / 3))


@pytest.mark.parametrize("shape", [(), (3, 3, 5), (0, 2), (3, 2, 5, 1)])
def test_increments_of_the_wrong_shape_are_refused(shape):
    with pytest.raises(ValueError, match=r"dW must have the shape \(steps, 2, paths\)"):
        ml.simulate(ml.Heston(), np.zeros(shape))


# The double well settles to the density exp(x² - x⁴/2). By T = 3 its mean square is within 1e-3.
WELL = ml.SDE(lambda x, t: x - x**3, lambda x, t: 1.0, 1.0, T=3)
_X = np.linspace(-5, 5, 1001)
MEAN_SQUARE = np.average(_X**2, weights=np.exp(_X**2 - _X**4 / 2))


def square(x):
    return x * x


def test_the_tamed_step_is_the_published_one_and_survives_where_euler_explodes():
    far, dW = replace(WELL, x0=5.0), np.full(8, 0.1)
    tamed, euler = (ml.simulate(far, dW, scheme) for scheme in ("tamed", "euler"))
    a_h, unit = -120 * 3 / 8, 1 / System(far).inverse_ranges[0]
    assert 4 < unit < 7  # from 5 down into the wells at 1 and -1
    assert tamed[1] == pytest.approx(5 + a_h / (1 + abs(a_h) / unit) + 0.1)
    assert abs(tamed).max() == 5 and not abs(euler[-1]) < 1e100


@given(st.floats(-9, 9), st.floats(-9, 9), st.floats(-4, 4), st.sampled_from(["tamed", "implicit"]))
def test_a_path_is_the_same_in_any_units(first, second, time, scheme):
    def duffing(units, T):
        def drift(y, t):
            x, v = y / units
            return units * np.array([v, x - x**3 - v]) / T

        model = ml.SDE(drift, lambda y, t: units * [0, 1] / T**0.5, units * [2, 0], 3 * T)
        dW = np.random.default_rng(1).normal(0, (3 * T / 16) ** 0.5, (16, 2, 5))
        return ml.simulate(model, dW, scheme) / units[:, np.newaxis]

    scaled = duffing(10.0 ** np.array([first, second]), 10.0**time)
    np.testing.assert_allclose(scaled, duffing(np.ones(2), 1.0), atol=1e-6)


def test_a_tamed_epidemic_among_a_million_reaches_its_limit():
    def drift(x, t):
        return [-0.5e-6 * x[0] * x[1], 0.5e-6 * x[0] * x[1] - 0.25 * x[1]]

    model = ml.SDE(drift, lambda x, t: [0, np.sqrt(max(0.25 * x[1], 0))], [990_000, 10_000], T=40)
    limit = solve_ivp(lambda t, x: drift(x, t), (0, 40), model.x0, rtol=1e-9).y[0, -1]
    result = ml.mlmc(ml.Problem(model, lambda x: x[0], "tamed"), 2000, seed=1)
    assert result.converged and abs(result.estimate - limit) < 4 * 2000


def test_a_subclass_does_not_inherit_formulas_that_were_written_for_other_coefficients():
    class Flat(ml.GBM):
        def drift(self, s, t):
            return 0 * s

    class Rising(ml.Heston):
        def drift(self, x, t):
            return [0, 1.0]

    with pytest.raises(ValueError, match="'exact' is for GBM"):
        ml.Problem(Flat(), ml.Call(1), "exact")
    assert ml.simulate(Rising(), np.zeros((4, 2)))[-1, 1] == pytest.approx(1.04)


@pytest.mark.parametrize("scheme", ["tamed", "euler"])
def test_the_true_error_over_200_seeds_from_the_level_that_is_chosen(scheme):
    problem = ml.Problem(WELL, square, scheme, steps="auto")
    check = ml.rmse_check(problem, 0.01, exact=MEAN_SQUARE, seed=1)
    print(problem.steps, check)
    assert check.rmse < 1.15 * check.eps


def test_the_chosen_level_is_stable_and_costs_little_more_than_the_best():
    stiff = ml.Problem(ml.SDE(lambda x, t: -20 * x, lambda x, t: 1.0, 1), square, steps="auto")
    report = ml.convergence_test(replace(stiff, steps=16), 7, 20_000, seed=1, warn=False)
    alone, joined = (np.sqrt(V * report.costs) for V in (report.fine_variances, report.variances))
    costs = {16 * 2**s: (alone[s] + joined[s + 1 :].sum()) ** 2 for s in range(8)}
    assert stiff.steps >= 20 and costs[stiff.steps] < 1.2 * min(costs.values())
    assert ml.Problem(ml.GBM(), ml.Call(1), "milstein", steps="auto").steps == 1
    with pytest.raises(ValueError, match="'auto'"):
        ml.Problem(ml.GBM(), ml.Call(1), steps="many")


def test_a_scheme_is_added_in_one_place_and_its_estimators_follow_from_its_order(monkeypatch):
    for like in ("euler", "milstein"):
        monkeypatch.setitem(SCHEMES, "new", SCHEMES[like])
        payoffs = [ml.Digital(1), ml.Asian(1), ml.Lookback(), ml.DownAndOut(1, 0.9)]
        new, old = (ml.Problem(ml.GBM(), payoffs, name, engine="numpy") for name in ("new", like))
        assert np.array_equal(*(p(2, 9, np.random.default_rng(1)) for p in (new, old)))
