"""The lemmas of Giles and Szpruch on the package's own code, and the parts of their experiments."""

from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

import mlmc_lab as ml
from mlmc_lab.papers import giles_szpruch2013 as paper
from mlmc_lab.papers.giles_szpruch2013 import (
    identities,
    lower_bound,
    setting,
    sketches,
    telescoping,
)
from mlmc_lab.sde.dynamics.engine import NumpyEngine
from mlmc_lab.sde.dynamics.noise import Noise
from mlmc_lab.sde.dynamics.system import System
from mlmc_lab.sde.stepping import couplings

quick = settings(derandomize=True, deadline=None, max_examples=25)
seeds = st.integers(0, 2**32)
polygons = st.integers(2, 12).flatmap(lambda n: arrays(float, (n, 3, 1), elements=st.floats(-3, 3)))


@quick
@given(polygons)
def test_lemma_2_areas_split(pieces):
    assert identities.splitting_defect(pieces[:, :2], pieces[:, 2]) < 1e-11


@quick
@given(polygons)
def test_lemma_3_reversal_negates_the_area(pieces):
    assert identities.reversal_defect(pieces[:, :2]) < 1e-11


@pytest.mark.parametrize("areas", ["none", "subsampled"])
@quick
@given(level=st.integers(1, 5), seed=seeds)
def test_lemmas_1_and_4_at_the_final_time(areas, level, seed):
    assert identities.antithetic_defect(areas, level, 8, np.random.default_rng(seed)) < 1e-12


def follow(steps):
    areas = [step.area or (np.zeros(4),) for step in steps]
    return ml.simulate(ml.ClarkCameron(), [step.dW for step in steps], "milstein", areas=areas)


@pytest.mark.parametrize("subsampled", [False, True])
@quick
@given(level=st.integers(1, 5), seed=seeds)
def test_lemmas_1_and_4_at_every_coarse_time(subsampled, level, seed):
    noise = Noise(NumpyEngine(4, np.random.default_rng(seed)), System(ml.ClarkCameron()))
    h = 2.0**-level
    coarse_steps = [
        couplings.subsampled(noise, h, level)
        if subsampled
        else couplings.without_areas(noise, h, 2)
        for _ in range(2 ** (level - 1))
    ]
    fine = follow([step for increments in coarse_steps for step in increments.fine])[::2]
    twin = follow([step for increments in coarse_steps for step in increments.antithetic])[::2]
    coarse = follow([increments.coarse for increments in coarse_steps])
    np.testing.assert_allclose(fine[:, 0], coarse[:, 0], atol=1e-12)
    np.testing.assert_allclose((fine + twin) / 2, coarse, atol=1e-12)
    assert np.abs(fine - twin)[-1, 1].max() > 1e-6


@pytest.mark.parametrize("level", [2, 3, 4, 5])
def test_equations_17_and_18_as_printed(level):
    """Both end with a plus sign: from level 2 on, the twin has the fine path's increments."""
    noise = Noise(NumpyEngine(4, np.random.default_rng(1)), System(ml.ClarkCameron()))
    increments = couplings.subsampled(noise, 2.0**-level, level)
    u, v = (np.array(step.dW) for step in increments.fine)
    dW, corner = u + v, u[0] * v[1] - u[1] * v[0]
    for steps in (increments.fine, increments.antithetic):
        areas = steps[0].area[0] + steps[1].area[0]
        printed = 1 + dW[1] + dW[0] * dW[1] / 2 + areas / 2 + corner / 2
        np.testing.assert_allclose(follow(steps)[-1, 1], printed, atol=1e-12)


@pytest.mark.parametrize(("areas", "level"), [("none", 3), *(("subsampled", l) for l in (1, 2, 3))])
def test_fine_less_coarse_has_its_exact_variance(areas, level):
    problem = setting.clark_cameron(
        lambda x: x[1], areas=areas, coupling="standard", engine="numpy"
    )
    squares = np.subtract(*problem(level, 40_000, np.random.default_rng(1))) ** 2
    coarse, fine = (1 / problem.cost(l) for l in (level - 1, level))  # the spacing of the samples
    assert abs(squares.mean() - (coarse - fine) / 4) < 4 * squares.std() / 200


def test_milstein_attains_the_bound_and_euler_doubles_it():
    squares = lower_bound.squared_errors(2500, np.random.default_rng(1))
    expected = np.outer([1 / 2, 1 / 4], 0.5 ** np.arange(7))
    assert np.all(np.abs(squares.mean(axis=-1) - expected) < 4 * squares.std(axis=-1) / 50)


def test_area_and_cut_does_not_telescope():
    gap, error = telescoping.midpoint_gap(2, batches=12, seed=1)
    assert gap > 5 * error


def test_one_cut_telescopes():
    problem = setting.clark_cameron(ml.DownAndOut(1, 0.1), estimator="midpoint", engine="numpy")
    gap, error = telescoping.midpoint_gap(2, 4, 1, problem=problem, size=50_000)
    assert 0 < abs(gap) < 4 * error


@pytest.mark.parametrize(("level", "pieces", "sides"), [(None, 2, 1), (5, 16, 4)])
def test_the_sketches_have_the_papers_corners(level, pieces, sides):
    w = np.vstack([np.zeros(2), np.random.default_rng(1).normal(size=(64, 2)).cumsum(axis=0)])
    fine, twin, coarse = sketches.polygons(w, level)
    assert (len(fine), len(twin), len(coarse)) == (pieces + 1, pieces + 1, sides + 1)
    np.testing.assert_allclose(twin[:: pieces // sides], coarse, atol=1e-12)
    np.testing.assert_allclose(twin[1], coarse[1] - fine[pieces // sides - 1], atol=1e-12)


@pytest.mark.parametrize("level", [0, 13])
def test_a_level_that_cannot_be_drawn_is_refused(level):
    with pytest.raises(ValueError, match="level"):
        paper.draw_coarse_step(level)


def test_a_saving_is_read_at_the_tightest_tolerance_with_an_error_from_its_scatter():
    def claim(savings):
        study = SimpleNamespace(eps=eps, savings=savings, baseline="standard Milstein")
        return setting.saving_claim("Call", 500, "about", study, 10)

    eps = np.array(setting.TOLERANCES[::-1])
    smooth, jumpy = claim(0.05 / eps), claim(0.05 / eps * [2, 0.5, 1, 0.5, 2])
    assert (smooth.ours, jumpy.ours) == pytest.approx((500, 500))
    assert (smooth.verdict, jumpy.verdict) == ("agrees", "unclear")


@pytest.mark.parametrize(
    ("experiment", "settings", "words"),
    [
        (paper.call, {"tolerances": [1e-2, 2e-2]}, "three tolerances"),
        (paper.condition_3, {"levels": 1}, "at least 2"),
        (
            paper.condition_3,
            {"problem": setting.clark_cameron(ml.DownAndOut(1, 0.1))},
            "'midpoint'",
        ),
    ],
)
def test_settings_that_cannot_be_measured_are_refused(experiment, settings, words):
    with pytest.raises(ValueError, match=words):
        experiment(**settings)
