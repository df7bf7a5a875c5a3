"""Binomial noise, enumeration, and the driver that restarts when L rises."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

import mlmc_lab as ml

CALL = ml.Problem(ml.GBM(), ml.Call(1), noise="binomial")
BASKET = ml.catalogue["basket-weak-antithetic"]


def two_point_euler(depth):
    """The exact value of the call on a recombining tree."""
    n = 2**depth
    ups, h = np.arange(n + 1), 1 / n
    s = (1 + 0.05 * h + 0.2 * h**0.5) ** ups * (1 + 0.05 * h - 0.2 * h**0.5) ** (n - ups)
    return np.exp(-0.05) * stats.binom.pmf(ups, n, 0.5) @ np.maximum(s - 1, 0)


@pytest.mark.parametrize("engine", ["numpy", "numba"])
@pytest.mark.parametrize("depth", [2, 4])
def test_the_levels_sum_to_the_value_of_the_tree(depth, engine):
    counts = [4 * 10**6] + [400_000] * depth
    report = ml.convergence_test(replace(CALL, engine=engine), depth, counts, seed=1)
    error = np.linalg.norm(report.mean_errors)
    assert abs(report.means.sum() - two_point_euler(depth)) < 4 * error
    assert abs(two_point_euler(depth) - CALL.exact) > 4 * error  # so the lattice's bias shows


@pytest.mark.parametrize("payoff", [ml.Call(1), ml.Digital(1)])
def test_the_driver_allows_for_the_bias_that_the_level_means_hide(payoff):
    eps = 3e-4 if payoff == ml.Call(1) else 1e-2
    check = ml.rmse_check(replace(CALL, payoff=payoff), eps, repeats=40, seed=1)
    assert check.rmse < 1.15 * eps + 2 * check.rmse_error


def test_enumeration_is_the_mean_of_the_samples_it_replaces():
    problem = BASKET.at_depth(3)
    mean, outcomes = problem.exact_level_zero()
    sampled = ml.monte_carlo(problem, level=0, samples=10**7, seed=1)
    assert outcomes == (2**3 + 1) ** 2
    assert abs(mean - sampled.estimate) < 4 * sampled.standard_error


def test_enumeration_integrates_a_polynomial_exactly():
    model = ml.SDE(lambda x, t: 0, lambda x, t: 1, [0, 0], 2, [[1, 0.3], [0.3, 1]])
    problem = ml.Problem(model, lambda x: x[0] * x[1], refinement=3, noise="binomial")
    assert problem.at_depth(4).exact_level_zero()[0] == pytest.approx(0.6)


def test_too_many_outcomes_are_refused():
    model = ml.SDE(lambda x, t: x, lambda x, t: 0.1 * x, [1] * 5)
    problem = ml.Problem(model, ml.Call(1), engine="numpy", noise="binomial", enumerated=True)
    with pytest.raises(ml.CostLimitError, match=r"\*\*5 paths.*enumerated=False"):
        ml.mlmc(problem, 0.01, seed=1)


def test_discarded_samples_are_paid_for():
    drawn = []

    class Lattice:
        def __init__(self, depth=None):
            self.depth = depth

        def at_depth(self, depth):
            return Lattice(depth)

        def __call__(self, level, n, rng):
            drawn.append((self.depth, level, n))
            coarse = rng.standard_normal(n) - 2.0 ** (1 - level)
            return coarse + 2.0**-level * rng.normal(1, 1, n), coarse

    result = ml.mlmc(Lattice(), 0.005, seed=1)
    kept = sum(n * 2**level for depth, level, n in drawn if depth == result.levels[-1])
    assert result.samples @ result.costs == kept < result.cost < 1.2 * kept
    assert result.cost == sum(n * 2**level for _, level, n in drawn)
    assert result.converged and abs(result.estimate) < 4 * 0.005


def test_an_enumerated_run_resumes_to_a_tighter_tolerance():
    loose = ml.mlmc(BASKET, 2e-3, seed=1)
    tight = loose.resume(2e-4)
    depth = tight.levels[-1]
    assert depth > loose.levels[-1] and tight.cost > loose.cost + tight.samples @ tight.costs
    assert (tight.samples[0], tight.variances[0]) == ((2**depth + 1) ** 2, 0)
    assert abs(tight.estimate - BASKET.exact) < 4 * 2e-4


def test_misuse_is_explained():
    with pytest.raises(ValueError, match=r"at_depth\(L\)"):
        CALL(1, 10, np.random.default_rng(1))
    with pytest.raises(ValueError, match="budget cannot be used"):
        ml.mlmc(CALL, budget=1e6)
    with pytest.raises(ValueError, match="needs noise='normal'"):
        replace(CALL, payoff=ml.Lookback(), estimator="bridge")
    with pytest.raises(ml.CostLimitError, match="max_cost"):
        ml.mlmc(BASKET, 1e-10)
    with pytest.warns(ml.MLMCWarning, match="max_level=4"):
        assert not ml.mlmc(BASKET, 1e-3, max_level=4, seed=1).converged
