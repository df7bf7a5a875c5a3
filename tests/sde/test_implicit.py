"""The drift-implicit Euler scheme: its equation, its stability and its limit."""

import math
from contextlib import suppress

import numpy as np
import pytest
from scipy.linalg import expm

import mlmc_lab as ml

HEAT = 400 * (np.eye(8, k=1) + np.eye(8, k=-1) - 2 * np.eye(8))
DRIFTS = {
    "cubic": (lambda x, t: t - x**3, 10.0),
    "saturating": (lambda x, t: -200 * np.tanh(x), 3.0),
    "not traced": (lambda x, t: -50 * np.cbrt(x) ** 9, 2.0),
    "Duffing": (lambda x, t: np.array([x[1], -9 * x[1] - 50 * x[0] ** 3]), [2.0, 0.0]),
    "heat": (lambda x, t: HEAT @ x, np.ones(8)),
    "nonlinear heat": (lambda x, t: HEAT @ x - 9 * x**3, np.ones(8)),
}


@pytest.mark.parametrize("name", DRIFTS)
def test_each_step_solves_its_equation(name):
    drift, x0 = DRIFTS[name]
    model, d = ml.SDE(drift, lambda x, t: 1.0, x0), np.size(x0)
    dW = np.random.default_rng(1).normal(0, 0.5, (4, *np.shape(x0), 30))
    x = ml.simulate(model, dW, "implicit")
    for n in range(4):
        residual = x[n + 1] - x[n] - dW[n] - drift(x[n + 1], (n + 1) / 4) / 4
        assert abs(residual).max() < 1e-9
    last = ml.Problem(model, lambda x: np.ravel(x)[-1], "implicit", engine="numpy", steps=4)
    points = ml._special.ndtr(2 * dW.reshape(4 * d, -1).T)
    assert last.from_cube(0, points, "sequential")[0] == pytest.approx(x[-1].reshape(d, -1)[-1])


@pytest.mark.parametrize("stiffness", [1e2, 1e6])
def test_a_stiff_model_keeps_its_coarse_levels_and_draws_no_warning(stiffness):
    A = np.array([[-1, 1], [stiffness / 2, -stiffness]])
    problem = ml.Problem(ml.SDE(lambda x, t: A @ x, lambda x, t: [1, 0], [1, 0]), sum, "implicit")
    result = ml.mlmc(problem, 0.01, seed=1)
    assert problem.compiled and result.levels[0] == 0 and result.cost < 3e6
    assert abs(result.estimate - expm(A)[:, 0].sum()) < 0.04
    assert ml.convergence_test(problem, 4, 1000, seed=1).warnings == []


def test_the_noise_that_long_steps_damp_is_not_missed():
    """The fast component has variance 1, of which a step of 1/4 keeps under 1%."""
    model = ml.SDE(lambda x, t: [-x[0], -1000 * x[1]], lambda x, t: [1, math.sqrt(2000)], [0, 0])
    result = ml.mlmc(ml.Problem(model, lambda x: x[0] + x[1] ** 2, "implicit"), 0.1, seed=1)
    assert result.converged and abs(result.estimate - 1) < 0.4


def spring(w):
    model = ml.SDE(lambda x, t: [x[1], -w * w * x[0]], lambda x, t: [0, 1], [1, 0])
    return ml.Problem(model, lambda x: x[0] ** 2 + (x[1] / w) ** 2, "implicit")


def test_nor_is_an_oscillation_that_they_wipe_out():
    result = ml.mlmc(spring(60), 0.1, seed=1)
    assert result.converged and abs(result.estimate - 1) < 0.4


VERY_STIFF = ml.SDE(lambda x, t: -1e6 * x, lambda x, t: 1e3, 0)


@pytest.mark.parametrize("problem", [spring(3000), ml.Problem(VERY_STIFF, np.square, "implicit")])
@pytest.mark.filterwarnings("ignore::mlmc_lab.MLMCWarning")
def test_where_no_affordable_level_shows_them_there_is_no_answer(problem):
    with suppress(ml.CostLimitError):
        assert not ml.mlmc(problem, 0.03, seed=1, max_cost=1e7).converged


def test_but_damped_noise_that_is_too_small_to_matter_draws_no_warning():
    model = ml.SDE(VERY_STIFF.drift, lambda x, t: 1.0, 0)
    assert ml.mlmc(ml.Problem(model, lambda x: x, "implicit"), 0.01, seed=1).converged


def test_a_step_whose_equation_has_no_solution_is_skipped():
    result = ml.mlmc(ml.Problem(ml.GBM(r=1), lambda s: s, "implicit"), 0.01, seed=1)
    assert result.levels[0] > 0 and abs(result.estimate - 1) < 0.04


def test_the_orders_are_eulers():
    report = ml.convergence_test(ml.Problem(ml.GBM(r=0.5), ml.Call(1), "implicit"), 9, seed=1)
    for rate in (report.refit(6).rates["alpha"], report.refit(7).rates["beta"]):
        assert abs(rate.value - 1) < 0.15 + 3 * rate.error < 0.35
