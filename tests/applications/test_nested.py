"""Nested expectations: the limit, the rates, and the user's own functions."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import mlmc_lab as ml
from mlmc_lab.applications.nested import NestedExpectation
from mlmc_lab.papers.giles2015.nested import TREATMENT
from mlmc_lab.sde.closed_forms.normal import normal_call


def test_the_cosine_reaches_its_exact_value():
    problem = NestedExpectation()
    assert problem.exact == pytest.approx(0.606530659713)
    assert abs(ml.mlmc(problem, 2e-3, seed=1).estimate - problem.exact) < 3 * 2e-3


def test_the_value_of_information_reaches_its_exact_value():
    assert TREATMENT.exact is None
    assert abs(ml.mlmc(TREATMENT, 0.02, seed=1).estimate - normal_call(1, 5)) < 3 * 0.02


@pytest.mark.parametrize("antithetic", [False, True])
def test_each_level_has_its_exact_mean(antithetic):
    report = ml.convergence_test(NestedExpectation(antithetic=antithetic), 4, 40_000, seed=1)
    payoffs = np.exp(-(1 + 2.0**-report.levels) / 2)
    assert np.all(abs(report.means - np.diff(payoffs, prepend=0)) < 4 * report.mean_errors)


@pytest.mark.parametrize(
    ("f", "antithetic", "beta"),
    [(np.cos, False, 1), (np.cos, True, 2), (np.abs, False, 1), (np.abs, True, 1.5)],
)
def test_the_variance_falls_at_its_rate(f, antithetic, beta):
    problem = NestedExpectation(f, antithetic=antithetic)
    rate = ml.convergence_test(problem, 7, 20_000, seed=1, warn=False).rates["beta"]
    assert abs(rate.value - beta) < 0.05 + 3 * rate.error


@settings(derandomize=True, deadline=None, max_examples=25)
@given(level=st.integers(1, 8), n=st.integers(1, 700))
def test_a_linear_function_has_no_antithetic_correction(level, n):
    fine, coarse = NestedExpectation(lambda u: 3 * u - 1)(level, n, np.random.default_rng(1))
    assert np.allclose(fine, coarse)


@pytest.mark.parametrize(("level", "n"), [(0, 5), (3, 3), (9, 300), (1, 20_000)])
def test_vectors_stay_with_their_own_outer_sample_in_blocks_of_bounded_size(level, n):
    sizes = []

    def inner(z, rng):
        sizes.append(len(z))
        return z

    problem = NestedExpectation(
        lambda rows: rows.max(axis=1), lambda n, rng: np.outer(np.arange(n), [1, 2]), inner
    )
    fine, _ = problem(level, n, np.random.default_rng(1))
    assert np.array_equal(fine, 2 * np.arange(n))
    assert sum(sizes) == n * 2**level and max(sizes) <= max(n, 2**14)


def test_functions_that_use_the_global_generator_still_follow_the_seed():
    problem = NestedExpectation(inner=lambda z, rng: z + np.random.randn(len(z)))  # noqa: NPY002
    assert ml.mlmc(problem, 0.02, seed=1).estimate == ml.mlmc(problem, 0.02, seed=1).estimate


@pytest.mark.parametrize(
    ("change", "error", "message"),
    [
        ({"f": 1}, TypeError, "f must be a function"),
        ({"antithetic": "yes"}, TypeError, "True or False"),
        ({"f": np.max}, ValueError, "one number for each"),
        ({"outer": lambda n, rng: rng.normal()}, ValueError, "outer.* must return 5 rows"),
        ({"inner": lambda z, rng: np.array([z, z])}, ValueError, "inner.* must return 10 rows"),
    ],
)
def test_bad_input_is_named(change, error, message):
    with pytest.raises(error, match=message):
        replace(NestedExpectation(), **change)(2, 5, np.random.default_rng(1))
