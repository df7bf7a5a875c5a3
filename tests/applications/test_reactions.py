"""Reaction networks: the coupling, the limit, the rates, and the two exact references."""

import math
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import mlmc_lab as ml
from mlmc_lab.applications.reactions import ReactionNetwork, coupled_counts

# A gene makes messengers, x[0], which make proteins, x[1]. Both decay. The mean count of proteins
# solves a pair of linear ODEs.
GENE = ReactionNetwork(
    x0=[0, 0],
    changes=[[1, 0], [0, 1], [-1, 0], [0, -1]],
    propensities=lambda x: [50, 40 * x[0], 2 * x[0], x[1]],
    payoff=lambda x: x[1],
)
GENE_EXACT = 1000 * (1 - math.exp(-1)) ** 2

DIMERS = ReactionNetwork.dimerisation(200)
DECAY = ReactionNetwork([500], [[-1]], lambda x: [x[0]])


def agrees(samples, mean):
    return abs(samples.mean() - mean) <= 4 * samples.std() / math.sqrt(samples.size)


@settings(derandomize=True, deadline=None, max_examples=20)
@given(a=st.integers(0, 200), b=st.integers(0, 200))
def test_coupled_counts_are_poisson_and_as_close_as_their_means(a, b):
    a, b = a / 4, b / 4
    first, second = coupled_counts(np.full(20_000, a), np.full(20_000, b), np.random.default_rng(1))
    for counts, mean in [(first, a), (second, b), (abs(first - second), abs(a - b))]:
        assert agrees(counts, mean) and agrees((counts - mean) ** 2, mean)


def test_the_master_equation_matches_closed_forms():
    p = math.exp(-1)
    assert DECAY.exact == pytest.approx(500 * p, rel=1e-7)
    variance = replace(DECAY, payoff=lambda x: (x[0] - 500 * p) ** 2)
    assert variance.exact == pytest.approx(500 * p * (1 - p), rel=1e-6)
    # Two molecules bind at the rate 1/2 and part at the rate 1.
    assert ReactionNetwork.dimerisation(2).exact == pytest.approx((4 + 2 * math.exp(-1.5)) / 3)


def test_a_network_without_bounds_has_no_exact_value():
    assert GENE.exact is None


@pytest.mark.parametrize("name", ["gene", "dimers"])
def test_gillespie_has_no_bias(name):
    network, exact = (GENE, GENE_EXACT) if name == "gene" else (DIMERS, DIMERS.exact)
    assert agrees(network.gillespie(4000, np.random.default_rng(1))[0], exact)


def test_gillespie_pays_for_each_reaction_and_stops_when_none_can_fire():
    left, cost = replace(DECAY, x0=[3], T=2).gillespie(100, np.random.default_rng(1))
    assert left.min() == 0 < left.max() and cost == 2 * np.sum(3 - left + 1)


def test_the_linear_network_reaches_its_closed_form():
    assert abs(ml.mlmc(GENE, 1.0, seed=1).estimate - GENE_EXACT) < 3 * 1.0


def test_dimerisation_reaches_the_master_equation():
    assert abs(ml.mlmc(DIMERS, 0.1, seed=1).estimate - DIMERS.exact) < 3 * 0.1


def test_the_true_error_is_within_the_tolerance(within_tolerance):
    within_tolerance(DIMERS, 0.5)


@pytest.mark.parametrize("coupled", [False, True])
def test_each_level_of_a_linear_network_has_the_mean_of_eulers_scheme(coupled):
    report = ml.convergence_test(replace(DECAY, coupled=coupled), 3, 20_000, seed=1, warn=False)
    steps = 4 * 2**report.levels
    means = np.diff(500 * (1 - 1 / steps) ** steps, prepend=0)
    assert np.all(abs(report.means - means) < 4 * report.mean_errors)


@pytest.mark.parametrize(
    ("size", "coupled", "beta"), [(200, False, 0), (10, True, 1), (10**6, True, 1)]
)
def test_the_variance_falls_at_its_rate(size, coupled, beta):
    """Near one firing a step the constant changes, so the sizes lie to either side of that."""
    network = replace(ReactionNetwork.dimerisation(size), coupled=coupled, steps=16)
    report = ml.convergence_test(network, 5, 4000, seed=1, warn=False)
    assert abs(report.beta - beta) < 0.05 + 3 * report.rates["beta"].error


def test_the_bias_has_order_one():
    report = ml.convergence_test(ReactionNetwork.dimerisation(10**5), 6, 1000, seed=1)
    assert abs(report.alpha - 1) < 0.05 + 3 * report.rates["alpha"].error


@pytest.mark.parametrize(("level", "coupled"), [(0, True), (2, True), (2, False)])
def test_the_cost_is_the_number_of_counts_drawn(level, coupled):
    sizes = []

    class Counting:
        def poisson(self, means):
            sizes.append(means.size)
            return np.zeros(means.shape, int)

    network = replace(DIMERS, coupled=coupled)
    network(level, 7, Counting())
    assert sum(sizes) == 7 * network.cost(level)


def test_an_overdrawn_species_stops_reacting():
    network = replace(DECAY, x0=[2], steps=2)
    assert network(0, 1000, np.random.default_rng(1))[0].min() < 0
    assert abs(ml.mlmc(network, 0.01, seed=1).estimate - 2 / math.e) < 3 * 0.01


def test_a_network_at_rest_keeps_its_start():
    rest = ReactionNetwork(np.array([5.0]), np.array([[1]]), lambda x: [0])
    assert rest.exact == 5 == ml.mlmc(rest, 0.1, seed=1).estimate


@pytest.mark.parametrize(
    ("change", "error", "message"),
    [
        ({"x0": 5}, TypeError, "x0 must be a list"),
        ({"x0": [5, -1]}, ValueError, "each count in x0"),
        ({"changes": [-2, 1]}, TypeError, "each row of changes"),
        ({"changes": [[-2, 1], [2]]}, ValueError, "must be 2 whole numbers"),
        ({"changes": [[-2, 1], [2, 0.5]]}, ValueError, "must be 2 whole numbers"),
        ({"propensities": [1, 2]}, TypeError, "must be a function"),
        ({"propensities": lambda x: [x[0]]}, ValueError, "a list of 2 rates"),
        ({"propensities": lambda x: [1, -x[0]]}, ValueError, "reaction 1 has the rate -200"),
        ({"propensities": lambda x: [np.nan, 1]}, ValueError, "reaction 0 has the rate nan"),
        ({"changes": [[2, 0]], "propensities": lambda x: [x[0] ** 3]}, ValueError, "raise steps"),
        ({"payoff": lambda x: x}, ValueError, "must return one number"),
        ({"steps": 0}, ValueError, "steps must be"),
        ({"T": -1}, ValueError, "T must be"),
    ],
)
def test_bad_input_is_named(change, error, message):
    with pytest.raises(error, match=message):
        replace(DIMERS, **change)(1, 5, np.random.default_rng(1))
