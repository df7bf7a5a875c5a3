"""The arithmetic that the experiments of every source share."""

import numpy as np
import pytest

import mlmc_lab as ml
from mlmc_lab.estimators.allocation import least_cost
from mlmc_lab.papers import statistics

EPS = np.array([4e-3, 2e-3, 1e-3])


@pytest.mark.parametrize("factors", [3, [[3], [5]]])
def test_the_cost_exponent_of_a_power_law_with_one_row_or_several(factors):
    assert statistics.cost_exponent(EPS, factors * EPS**-2.5).value == pytest.approx(2.5)


def test_standard_errors_match_the_spread_of_repeated_measurements():
    rows = np.random.default_rng(1).normal(2, 1, (1000, 2, 200))
    pairs = [[statistics.mean_and_error(x) for x in row] for row in rows]
    for measured in (
        [top for top, _ in pairs],
        [statistics.ratio_and_error(*pair) for pair in pairs],
        [statistics.rms_and_error(row[0] ** 2) for row in rows],
    ):
        values, errors = np.transpose(measured)
        assert values.std() == pytest.approx(errors.mean(), rel=4 / np.sqrt(2 * 1000))


def test_the_least_cost_is_that_of_the_optimal_samples_until_the_bias_takes_all_of_eps():
    V, C = np.array([4.0, 1.0, 0.5]), np.array([1.0, 2.0, 8.0])
    costs = least_cost(np.sqrt(V * C), 1e-4, [0, 0.25, 1, 2])
    assert costs[:2] == pytest.approx([ml.optimal_samples(V, C, v) @ C for v in (1e-8, 0.75e-8)])
    assert costs[2:].tolist() == [np.inf] * 2
