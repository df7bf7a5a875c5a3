"""Multilevel quasi-Monte Carlo: its limit, its rate, its error estimate and its faults."""

import tracemalloc
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from multiprocessing import get_context

import numpy as np
import pytest
from scipy.special import ndtri

import mlmc_lab as ml

PAYOFFS = ["call", "asian", "lookback", "barrier", "digital"]
CALL = ml.catalogue["gbm-call-milstein"]


def on_the_cube(payoff):
    """A user's sampler, for the function payoff(level, u) of two uniform numbers."""

    def from_cube(level, points):
        return payoff(level, points), payoff(level - 1, points)

    def sampler(level, n, rng):
        return from_cube(level, rng.random((n, 2)))

    sampler.dimension, sampler.from_cube = lambda level: 2, from_cube
    return sampler


def lognormal(level, u):
    return np.exp(0.2 * ndtri(u[:, 0])) + u[:, 1] * 4.0**-level


def bits(result):
    return result.estimate, result.samples.tolist(), result.variances.tolist(), result.cost


@pytest.mark.parametrize("points", ["sobol", "lattice"])
@pytest.mark.parametrize(
    ("name", "eps", "construction"),
    [
        ("gbm-call-milstein", 2e-5, "bridge"),
        ("gbm-asian-milstein", 5e-5, "pca"),
        ("gbm-lookback-milstein", 1e-4, "bridge"),
        ("gbm-barrier-milstein", 1e-4, "pca"),
        ("gbm-digital-milstein", 2e-4, "bridge"),
        ("heston-call-euler", 2e-4, "sequential"),
        ("basket-antithetic", 5e-3, "pca"),
        ("clark-cameron-lookback", 1e-2, "bridge"),
    ],
)
def test_the_estimate_reaches_the_exact_value(name, eps, construction, points, reference_values):
    problem = replace(ml.catalogue[name], engine="auto" if "milstein" in name else "numpy")
    result = ml.mlqmc(problem, eps, seed=1, points=points, construction=construction, workers=1)
    assert result.converged and result.rmse <= eps
    assert abs(result.estimate - reference_values[name]) < 3 * eps
    assert np.all(np.log2(result.samples / 32) % 1 == 0)
    assert 1 < result.cost / (result.samples @ result.costs) < 1.25  # for the look


@pytest.mark.parametrize("points", ["sobol", "lattice"])
def test_the_cost_grows_far_more_slowly_than_eps_to_the_minus_two(points):
    eps = [5e-4, 2e-4, 1e-4, 5e-5, 2e-5]
    study = ml.cost_study(CALL, eps, seed=1, method=ml.mlqmc, points=points, workers=1)
    # Doubling leaves each cost uncertain by some 30%, and so the exponent by 0.12.
    assert -ml.fit_rate(study.eps, study.costs).value < 1.5


@pytest.mark.parametrize(
    ("payoff", "points"), [*((payoff, "sobol") for payoff in PAYOFFS), ("call", "lattice")]
)
def test_the_true_rmse_is_within_eps(payoff, points):
    problem = ml.catalogue[f"gbm-{payoff}-milstein"]
    check = ml.rmse_check(problem, 5e-4, seed=1, method=ml.mlqmc, points=points, workers=1)
    assert check.rmse < 1.15 * check.eps


@pytest.mark.parametrize("points", ["sobol", "lattice"])
def test_the_shifts_measure_the_true_variance(points):
    sampler = on_the_cube(lambda level, u: np.exp(u[:, 0] * u[:, 1]))
    runs = [ml.mlqmc(sampler, 1.0, seed=seed, points=points) for seed in range(200)]
    exact = sum(1 / (k * np.prod(np.arange(1.0, k + 1))) for k in range(1, 20))
    scores = np.array([(r.estimate - exact) ** 2 / (r.variances[0] / r.samples[0]) for r in runs])
    assert abs(scores.mean() - 31 / 29) < 4 * np.sqrt(2.5 / 200)  # Student's t, squared


def test_a_users_sampler_works_and_beats_mlmc():
    sampler = on_the_cube(lognormal)
    result = ml.mlqmc(sampler, 1e-4, seed=1)
    assert abs(result.estimate - np.exp(0.02)) < 3e-4
    assert 20 * result.cost < np.exp(0.04) * np.expm1(0.04) / 1e-4**2  # mlmc's level 0 alone


def test_shifts_that_agree_by_chance_do_not_stop_the_run():
    """With up to 512 points, nearly every shift puts exactly half of them below this jump."""
    sampler = on_the_cube(lambda level, u: u[:, 0] < 0.5001)
    check = ml.rmse_check(sampler, 2e-5, exact=0.5001, repeats=10, seed=1, method=ml.mlqmc)
    assert check.rmse < 2 * check.eps


def test_one_seed_gives_the_same_bits_on_threads_and_processes():
    jobs = [(CALL, 2e-4, {"construction": "pca"}), (on_the_cube(lambda l, u: u[:, 0]), 1e-5, {})]
    jobs.append((CALL, 5e-5, {"points": "lattice", "shifts": 10}))
    jobs.append((ml.catalogue["gbm-barrier-milstein"], 4e-5, {}))  # several batches in a round
    with ProcessPoolExecutor(2, get_context("spawn")) as pool:
        for sampler, eps, options in jobs:
            ways = [{"workers": 1}, {"workers": 3}, {"executor": pool}]
            first, *rest = (ml.mlqmc(sampler, eps, seed=1, **options, **way) for way in ways)
            assert all(bits(result) == bits(first) for result in rest)
    assert ml.mlqmc(CALL, 1e-3, seed=1).estimate != ml.mlqmc(CALL, 1e-3, seed=2).estimate


def test_no_point_is_used_twice_or_left_out():
    sampler, seen = on_the_cube(None), []

    def from_cube(level, u):
        if level == 0:
            seen.append(u[:, 0])
        return u[:, 0], u[:, 0]

    sampler.from_cube = from_cube
    result = ml.mlqmc(sampler, 3e-6, seed=1, points="lattice", workers=2)
    points = result.samples[0] // 32
    assert result.samples[0] > 8 * 8192
    assert np.all(np.bincount((np.concatenate(seen) * points).astype(int)) == 32)


def test_an_interrupted_run_resumes_to_the_same_bits():
    fuse = iter(range(10**6))

    def flaky(level, u):
        if next(fuse) == 24:
            raise KeyboardInterrupt
        return lognormal(level, u)

    with pytest.raises(ml.Interrupted) as stop:
        ml.mlqmc(on_the_cube(flaky), 1e-5, seed=1)
    whole = ml.mlqmc(on_the_cube(lognormal), 1e-5, seed=1)
    assert bits(stop.value.result.resume()) == bits(whole)
    assert whole.resume(5e-6).rmse <= 5e-6
    with pytest.raises(ValueError, match="give eps"):
        whole.resume(budget=1e7)


@pytest.mark.parametrize("points", ["sobol", "lattice"])
def test_memory_does_not_grow_with_the_points(points):
    sampler, peaks, samples = on_the_cube(lambda level, u: u[:, 0] > u[:, 1] ** 2), [], []
    for eps in (1e-2, 2e-4, 2e-5):  # the first run loads what is cached
        tracemalloc.start()
        samples.append(ml.mlqmc(sampler, eps, seed=1, points=points).samples[0])
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert samples[2] >= 8 * samples[1] and peaks[2] < 1.5 * peaks[1]


def test_no_volatility_gives_the_deterministic_answer():
    problem = ml.Problem(ml.GBM(sigma=0), ml.Call(1), "milstein", engine="numpy")
    result = ml.mlqmc(problem, 1e-4, seed=1)
    assert result.converged and abs(result.estimate - problem.exact) < 1e-4


def test_a_nan_is_an_error_that_names_the_level():
    sampler = on_the_cube(lambda level, u: np.where((level == 2) & (u[:, 0] > 0.9), np.nan, 1.0))
    with pytest.raises(ml.SamplerError, match="Level 2"):
        ml.mlqmc(sampler, 1e-2, seed=1)


def test_a_pilot_of_zeros_is_never_a_confident_zero():
    rare = ml.mlqmc(on_the_cube(lambda level, u: u[:, 0] < 2e-5), 2e-6, seed=1)
    assert abs(rare.estimate - 2e-5) < 6e-6
    with pytest.warns(ml.MLMCWarning, match="exactly zero"):
        never = ml.mlqmc(on_the_cube(lambda level, u: 0 * u[:, 0]), 1e-3, seed=1, max_cost=1e6)
    assert not never.converged


def test_the_level_cap_warns():
    with pytest.warns(ml.MLMCWarning, match="max_level=3"):
        result = ml.mlqmc(CALL, 1e-4, seed=1, max_level=3)
    assert not result.converged and result.rmse > 1e-4


@pytest.mark.parametrize("eps", [1e-10, 1e-300])
def test_an_absurd_eps_is_refused_after_little_work(eps):
    with pytest.raises(ml.CostLimitError, match="larger eps") as refusal:
        ml.mlqmc(CALL, eps, seed=1)
    assert refusal.value.result.cost < 1e6


@pytest.mark.parametrize(
    ("change", "error", "message"),
    [
        ({"eps": 0}, ValueError, "eps must be a positive"),
        ({"eps": None}, TypeError, "eps must be a positive"),
        ({"points": "halton"}, ValueError, "'sobol', 'lattice'"),
        ({"construction": "brigde"}, ValueError, "Did you mean 'bridge'"),
        ({"shifts": 1}, ValueError, "shifts must be"),
        ({"sampler": "gbm-call-euler"}, TypeError, "catalogue"),
        ({"sampler": ml.catalogue["merton-call"]}, TypeError, "no function dimension.*use mlmc"),
        ({"sampler": ml.catalogue["basket-weak-euler"]}, ValueError, "noise='normal'"),
        ({"sampler": on_the_cube(lambda l, u: u.T)}, ml.SamplerError, "shape"),
        ({"sampler": on_the_cube(lognormal), "construction": "pca"}, TypeError, "construction"),
    ],
)
def test_bad_input_is_named(change, error, message):
    with pytest.raises(error, match=message):
        ml.mlqmc(**{"sampler": CALL, "eps": 1e-3} | change)
