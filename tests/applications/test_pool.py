"""The pool: its limit, the exact mean at each index, and its rates."""

from itertools import product

import numpy as np
import pytest

import mlmc_lab as ml
from mlmc_lab.applications import Pool
from mlmc_lab.papers.giles2015.multi_index import least_costs, rates, survey, variance_rate
from mlmc_lab.sampling.multi_index_levels import mixed_difference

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


def test_the_least_costs_are_those_of_the_best_set_of_measured_indices():
    """At this tolerance neither method needs a variance that was not measured."""
    pool, eps, measured = Pool(), 0.03, rates(levels=6, samples=2000)
    diagonal, moments = measured.data["diagonal"], measured.data["moments"]
    sizes = {k: abs(mixed_difference(pool.mean, k)) for k in product(range(20), repeat=2)}
    costs = {"MLMC": [], "MIMC": []}
    for L in range(2, 5):
        work = np.sqrt(diagonal.variances * diagonal.costs)[: L + 1].sum() ** 2
        costs["MLMC"].append(work / (eps**2 - (pool.mean(L, L) - pool.exact) ** 2))
    for L in range(3, 7):
        work = sum(np.sqrt(m.variance * 2 ** sum(k)) for k, m in moments.items() if sum(k) <= L)
        bias = sum(size for k, size in sizes.items() if sum(k) > L)
        costs["MIMC"].append(work**2 / (eps**2 - bias**2))
    for name, draws in least_costs(measured, [eps]).items():
        assert abs(draws.mean() - min(c for c in costs[name] if c > 0)) < draws.std() / 2


def test_bad_input_is_named():
    with pytest.raises(ValueError, match="rho"):
        Pool(rho=-0.5)
    with pytest.raises(TypeError, match=r"\.diagonal to mlmc"):
        ml.mlmc(Pool(), 0.01)
