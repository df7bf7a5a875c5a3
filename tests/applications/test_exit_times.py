"""Exit times from a cube: the limit, the distribution of each level, the rates and the cost."""

from functools import cache

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import mlmc_lab as ml
from mlmc_lab.applications.exit_times import ExitTime


def level_mean(level, shift):
    """E[P_l] for the default cube, by carrying one coordinate's density from step to step."""
    h = 4.0 ** -(level + 1)
    x, w = (1 - shift * 0.5826 * h**0.5) * np.array(np.polynomial.legendre.leggauss(121))
    step = np.exp(-((x - x[:, None]) ** 2) / (2 * h)) / np.sqrt(2 * np.pi * h) * w
    inside, total = np.ones_like(x), 0
    for _ in range(4 ** (level + 1)):
        total, inside = total + h * inside[60] ** 3, step @ inside
    return total


@cache
def report(split, shift):
    return ml.convergence_test(ExitTime(split=split, shift=shift), 4, 8000, seed=1, warn=False)


def test_the_series_matches_the_reference():
    assert ExitTime().exact == pytest.approx(0.435929745025, abs=1e-11)


@settings(derandomize=True, deadline=None, max_examples=25)
@given(width=st.floats(1e-3, 10))
def test_the_mean_time_to_leave_an_interval_is_its_half_width_squared(width):
    assert ExitTime(1, width, T=1e4).exact == pytest.approx(width**2)


@pytest.mark.parametrize("problem", [ExitTime(), ExitTime(2, 0.5, 0.2), ExitTime(1, 2, 3)])
def test_the_estimate_is_the_exact_value(problem):
    eps = problem.exact / 100
    assert ml.mlmc(problem, eps, seed=1).estimate == pytest.approx(problem.exact, abs=3 * eps)


def test_a_payoff_sees_where_and_when_each_path_stops():
    martingale = ExitTime(payoff=lambda x, t: (x**2).sum(axis=0) - 3 * t)
    assert martingale.exact is None
    result = ml.mlmc(martingale, 0.005, seed=1)
    assert abs(result.estimate) < 4 * result.standard_error + result.bias


@pytest.mark.parametrize("split", [False, True])
@pytest.mark.parametrize("shift", [False, True])
def test_each_correction_has_the_mean_that_quadrature_gives(split, shift):
    means = np.diff([level_mean(level, shift) for level in range(5)], prepend=0)
    assert np.all(abs(report(split, shift).means - means) < 4 * report(split, shift).mean_errors)


@pytest.mark.parametrize("shift", [False, True])
def test_splitting_raises_beta_at_little_cost(shift):
    plain, split = report(False, shift), report(True, shift)
    assert plain.beta == pytest.approx(0.5, abs=0.15)
    assert split.beta == pytest.approx(1, abs=0.15)
    assert 1.05 < split.costs[-1] / plain.costs[-1] < 1.5


def test_the_shift_raises_alpha():
    assert report(True, False).alpha == pytest.approx(0.5, abs=0.1)
    shifted = ml.convergence_test(ExitTime(), 3, 60_000, seed=1)
    assert shifted.alpha == pytest.approx(1, abs=0.15)


def test_a_shift_wider_than_the_cube_still_telescopes():
    narrow = ml.convergence_test(ExitTime(half_width=0.2), 3, 4000, seed=1, warn=False)
    assert abs(narrow.telescoping).max() < 4


@pytest.mark.parametrize(
    ("name", "value"),
    [("dimension", 0), ("half_width", 0), ("T", -1), ("payoff", 1), ("split", 4), ("shift", "no")],
)
def test_bad_arguments_are_named(name, value):
    with pytest.raises((TypeError, ValueError), match=f"^{name} must"):
        ExitTime(**{name: value})


DRIFTING = ml.SDE(lambda x, t: 1.0, lambda x, t: 1.0, 0.0, T=10)


@pytest.mark.parametrize("domain", [(-1, 1), lambda x: 1 - x * x, lambda x: abs(x) < 1])
@pytest.mark.parametrize("shift", [False, True])
def test_a_payoff_gets_a_point_of_the_real_boundary(domain, shift):
    payoff = [lambda x, t: abs(x[0]), lambda x, t: abs(x[0]) >= 1]
    sampler = ExitTime(model=DRIFTING, domain=domain, payoff=payoff, shift=shift, steps=40)
    for values in sampler(1, 300, np.random.default_rng(1))[:2]:
        assert values == pytest.approx(1, abs=1e-9)


def test_a_flat_wall_is_met_exactly():
    sampler = ExitTime(
        model=DRIFTING, domain=lambda x: 1 - abs(x), payoff=lambda x, t: abs(x[0]) == 1
    )
    assert sampler(3, 300, np.random.default_rng(1))[0] == pytest.approx(1)


def test_several_outputs_have_their_closed_forms():
    both = ExitTime(model=DRIFTING, domain=(-1, 1), payoff=lambda x, t: [t, x[0] >= 1])
    result = ml.mlmc(both, 0.01, seed=1)
    assert result.estimate == pytest.approx([np.tanh(1), 1 / (1 + np.exp(-2))], abs=0.04)


def test_a_curved_wall_keeps_the_mean_of_a_harmonic_function():
    skewed = ml.SDE(lambda x, t: 0, lambda x, t: [1, 2], [0.5, 0], 3, [[1, 0.6], [0.6, 1]])
    ball = ExitTime(model=skewed, domain=lambda x: 1 - x @ x, payoff=lambda x, t: [x[0], x @ x])
    assert ml.mlmc(ball, 0.01, seed=1).estimate == pytest.approx([0.5, 1], abs=0.04)


def test_a_path_that_is_still_inside_at_the_end_stays_where_it_is():
    short = ExitTime(T=0.01, payoff=lambda x, t: np.max(abs(x), axis=0))
    assert short(1, 300, np.random.default_rng(1))[0].max() < 0.6
