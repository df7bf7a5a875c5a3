"""Problems as functions on the unit cube, and the constructions of their Brownian paths."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.special import ndtr

import mlmc_lab as ml
from mlmc_lab.sde.constructions import CONSTRUCTIONS, bridge, pca

PROBLEMS = {
    name: problem
    for name, problem in ml.catalogue.items()
    if isinstance(problem, ml.Problem) and problem.noise == "normal"
} | {
    "three-steps": ml.Problem(ml.GBM(), ml.Digital(1), "milstein", refinement=3, steps=3),
    "antithetic-digital": ml.Problem(
        ml.ClarkCameron(), ml.Digital(1), "milstein", coupling="antithetic"
    ),
    "uncoupled": ml.Problem(ml.GBM(), ml.Asian(1), "milstein", coupling="independent"),
    "own": ml.Problem(ml.SDE(lambda x, t: t - x, lambda x, t: np.cos(x), 0.5), np.square),
}


@given(n=st.integers(1, 70), name=st.sampled_from(list(CONSTRUCTIONS)))
def test_every_construction_gives_independent_increments(n, name):
    matrix = CONSTRUCTIONS[name](np.eye(n))
    assert np.allclose(matrix @ matrix.T, np.eye(n))


@given(n=st.integers(2, 70))
def test_the_bridge_fixes_the_end_and_then_the_middle(n):
    W = np.cumsum(bridge(np.eye(n)), axis=0)
    assert np.allclose(W[-1, 1:], 0) and np.allclose(W[n // 2 - 1, 2:], 0)


@given(n=st.integers(1, 70))
def test_pca_takes_the_eigenvectors_in_order(n):
    W, times = np.cumsum(pca(np.eye(n)), axis=0), np.arange(1, n + 1)
    assert np.allclose(W.T @ W, np.diag(np.linalg.eigvalsh(np.minimum.outer(times, times))[::-1]))


@pytest.mark.parametrize(
    ("name", "level", "dimension"),
    [
        ("gbm-call-milstein", 30, 2**30),
        ("gbm-asian-milstein", 0, 2),
        ("gbm-lookback-milstein", 3, 16),
        ("gbm-digital-milstein", 1, 2),
        ("heston-call-euler", 2, 32),
        ("clark-cameron-lookback", 3, 2 * 8 * 4 + 8),
    ],
)
def test_the_dimension_counts_the_draws(name, level, dimension):
    assert ml.catalogue[name].dimension(level) == dimension


def test_the_sequential_construction_drives_the_scheme_itself():
    z = np.random.default_rng(1).standard_normal((8, 5))
    fine, _ = ml.catalogue["gbm-call-milstein"].from_cube(3, ndtr(z).T, "sequential")
    end = ml.simulate(ml.GBM(), z / np.sqrt(8), "milstein")[-1]
    assert np.allclose(fine, np.exp(-0.05) * np.maximum(end - 1, 0))


@pytest.mark.parametrize("payoff", [ml.Call(0), ml.Asian(0), ml.Lookback()])
def test_the_first_coordinates_fix_the_end_of_every_brownian_motion(payoff):
    """The rule's own draws must not be mistaken for increments."""
    model = ml.SDE(lambda x, t: 0 * x, lambda x, t: 1 + 0 * x, [9.0, 9.0])
    problem, ends = ml.Problem(model, payoff, "milstein", engine="numpy"), []
    problem.stepper.rules[0].value = lambda memory, end: ends.append(end.x) or 0.0
    u = np.random.default_rng(1).random((4, problem.dimension(3)))
    problem.from_cube(3, u)
    assert np.allclose(ndtr(np.array(ends[-1]) - 9).T, u[:, :2])


@pytest.mark.parametrize("name", PROBLEMS)
def test_uniform_points_give_the_law_of_the_sampler(name):
    problem, rng, n = replace(PROBLEMS[name], engine="numpy"), np.random.default_rng(1), 8000
    for level, construction in [(0, "bridge"), (1, "pca"), (2, "bridge")]:
        ours = problem.from_cube(level, rng.random((n, problem.dimension(level))), construction)
        both = [np.array([f, c, abs(f - c)]) for f, c in (ours, problem(level, n, rng))]
        error = np.sqrt(sum(sample.var(axis=1) for sample in both) / n)
        assert np.all(abs(both[0].mean(axis=1) - both[1].mean(axis=1)) <= 4 * error + 1e-12)


@pytest.mark.parametrize("payoff", ["call", "asian", "lookback", "barrier", "digital"])
def test_both_engines_give_the_same_payoffs(payoff):
    problem = ml.catalogue[f"gbm-{payoff}-milstein"]
    assert problem.compiled
    for level, n in [(0, 3), (1, 256), (3, 700)]:
        u = np.random.default_rng(level).random((n, problem.dimension(level)))
        reference = replace(problem, engine="numpy").from_cube(level, u)
        assert np.allclose(problem.from_cube(level, u), reference, rtol=0, atol=1e-10)


@pytest.mark.parametrize(
    ("points", "message"),
    [
        (np.full((3, 5), 0.5), r"shape \(n, 4\)"),
        (np.full(4, 0.5), r"shape \(n, 4\)"),
        (np.zeros((3, 4)), "strictly between"),
        (np.full((3, 4), np.nan), "strictly between"),
    ],
)
def test_bad_points_are_named(points, message):
    with pytest.raises(ValueError, match=message):
        ml.catalogue["gbm-call-milstein"].from_cube(2, points)
