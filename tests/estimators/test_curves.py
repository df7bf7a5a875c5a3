"""Multilevel Monte Carlo for a curve: its moments, its promise and its faults."""

import json
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

import numpy as np
import pytest

import mlmc_lab as ml
from mlmc_lab.applications import HestonDistribution, ParametricIntegral

POINTS = np.linspace(-0.4, 0.4, 5)


@pytest.mark.parametrize(
    ("sampler", "eps"),
    [
        (HestonDistribution(points=POINTS), 5e-3),
        (HestonDistribution(points=POINTS, smoothing="none"), 8e-3),
        (ParametricIntegral(), 0.01),
    ],
    ids=["malliavin", "indicator", "parametric"],
)
def test_the_true_error_is_within_the_tolerance(sampler, eps):
    check = ml.rmse_check(sampler, eps, repeats=200, seed=1, method=ml.mlmc_curve, workers=1)
    assert check.errors.shape == (200, len(sampler.points))
    assert 0.5 * eps < check.rmse < 1.15 * eps


def test_the_curve_and_its_errors_are_those_of_all_the_samples_drawn():
    drawn = {}

    def sampler(level, n, rng):
        fine = 1e9 * (level == 0) + 4.0**-level * rng.exponential([1, 2, 3], (n, 3))
        drawn.setdefault(level, []).append(fine)
        return fine, np.zeros((n, 3))

    result = ml.mlmc_curve(sampler, 0.02, seed=1)
    levels = [np.concatenate(drawn[level]) - 1e9 * (level == 0) for level in result.levels]
    assert len(drawn[0]) > 2 and result.samples.tolist() == [len(y) for y in levels]
    assert result.curve - 1e9 == pytest.approx(sum(y.mean(axis=0) for y in levels), abs=1e-5)
    variance = sum(y.var(axis=0, ddof=1) / len(y) for y in levels)
    assert result.curve_errors == pytest.approx(np.sqrt(variance))
    assert result.standard_error == pytest.approx(np.sqrt(variance.mean()), rel=0.05)


def test_biases_of_opposite_signs_do_not_hide_each_other():
    def sampler(level, n, rng):
        Z, bias = rng.standard_normal((n, 1)), np.array([1, -1]) * 2.0**-level
        return Z + bias, Z + 2 * bias

    assert np.all(abs(ml.mlmc_curve(sampler, 0.01, seed=1).curve) < 0.035)


def test_one_seed_gives_the_same_bits_anywhere():
    sampler = HestonDistribution(points=POINTS)
    with ProcessPoolExecutor(2, mp_context=get_context("spawn")) as pool:
        options = [{"workers": 1}, {"workers": 3}, {"executor": pool}]
        runs = [ml.mlmc_curve(sampler, 3e-3, seed=1, **option) for option in options]
    assert len({run.curve.tobytes() for run in runs}) == 1


def test_a_result_prints_plots_and_resumes():
    result = ml.mlmc_curve(ParametricIntegral(), 0.02, seed=1).resume(0.01)
    assert isinstance(result, ml.CurveResult) and result.rmse <= 0.01
    assert "25 points" in repr(result) and len(ml.plot(result).axes) == 2
    assert json.loads(json.dumps(result.to_dict()))["curve"] == result.curve.tolist()


def test_limits_are_kept():
    with pytest.raises(ml.CostLimitError):
        ml.mlmc_curve(ParametricIntegral(), 1e-10, seed=1)
    with pytest.warns(ml.MLMCWarning, match="max_level=2"):
        assert not ml.mlmc_curve(ParametricIntegral(), 0.005, seed=1, max_level=2).converged


def test_no_noise_gives_the_right_answer_and_only_zeros_a_warning():
    parabola = ParametricIntegral(lambda p, n, rng: np.tile(p**2, (n, 1)), [0.3, 0.7])
    assert ml.mlmc_curve(parabola, 1e-3).curve == pytest.approx([0.09, 0.49], abs=1e-3)
    with pytest.warns(ml.MLMCWarning, match="exactly zero"):
        far = HestonDistribution(points=[-9])
        assert not ml.mlmc_curve(far, 0.01, seed=1, max_cost=1e5).converged


@pytest.mark.parametrize(
    ("sampler", "message"),
    [
        (lambda level, n, rng: None, "returned None"),
        (HestonDistribution(), "a column for each point"),
        (lambda level, n, rng: [rng.random((n, level + 1))] * 2, r"\[1, 2, 3\] columns"),
        (lambda level, n, rng: [np.full((n, 2), [1, np.nan])] * 2, "Level 0 .* NaN"),
    ],
)
def test_a_broken_sampler_is_named(sampler, message):
    with pytest.raises(ml.SamplerError, match=message):
        ml.mlmc_curve(sampler, 0.1, seed=1)
