"""The pool: its limit, the exact mean at each index, and its rates."""

from itertools import product

import numpy as np
import pytest

import mlmc_lab as ml
from mlmc_lab.applications import Pool
from mlmc_lab.papers.giles2015.multi_index import survey, variance_rate
from mlmc_lab.sampling.corners import mixed_difference

POOLS = [Pool(), Pool(kappa=0.3, sigma=0.3, rho=0.8, T=2)]


@pytest.mark.parametrize("pool", POOLS)
def test_both_estimators_reach_the_closed_form(pool):
    assert pool.mean(24, 24) == pytest.approx(pool.exact, rel=1e-6)
    assert abs(ml.mimc(pool, 2e-3, seed=1).estimate - pool.exact) < 3 * 2e-3
    assert abs(ml.mlmc(pool.diagonal, 2e-3, seed=1).estimate - pool.exact) < 3 * 2e-3


@pytest.mark.parametrize("pool", POOLS)
def test_each_mixed_difference_has_its_exact_mean(pool):
    for index, m in survey(pool, list(product(range(3), repeat=2)), 40_000, seed=1).items():
        assert abs(m.mean - mixed_difference(pool.mean, index)) < 4 * np.sqrt(m.variance / m.n)


@pytest.mark.parametrize(
    ("line", "beta"),
    [
        ([(i, 1) for i in range(5, 9)], 1),
        ([(1, j) for j in range(4, 8)], 2),
        ([(4, 2), (5, 3), (6, 4)], 3),
    ],
    ids=["steps", "members", "both"],
)
def test_the_rates_of_the_variance_multiply(line, beta):
    rate = variance_rate(list(survey(Pool(), line, 10_000, seed=1).values()))
    assert abs(rate.value - beta) < 0.15 + 3 * rate.error < 0.9


def test_bad_input_is_named():
    with pytest.raises(ValueError, match="rho"):
        Pool(rho=-0.5)
    with pytest.raises(TypeError, match=r"\.diagonal to mlmc"):
        ml.mlmc(Pool(), 0.01)
