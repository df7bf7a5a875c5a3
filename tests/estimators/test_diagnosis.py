"""A run is right, or it warns and names the cause. A healthy one is left in peace."""

import math
import warnings
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from functools import partial
from multiprocessing import get_context

import numpy as np
import pytest
from scipy.special import ndtr

import mlmc_lab as ml
from mlmc_lab.applications import JumpCall, Pool, ReactionNetwork

LONG_HESTON = ml.Heston(s0=100, r=0, v0=0.04, kappa=0.3, theta=0.04, xi=0.9, rho=-0.5, T=15)
HEAVY = ml.Problem(ml.GBM(s0=5, r=0.01, sigma=1.5, T=10), ml.Call(5), "exact")


def doubted(cause, estimator, *arguments, **options):
    with pytest.warns(ml.MLMCWarning) as caught:
        result = estimator(*arguments, **options)
    assert not result.converged and cause in result.warnings[0]
    assert result.warnings == [str(w.message) for w in caught] == result.to_dict()["warnings"]
    assert result.warning_codes == [w.message.code for w in caught]
    assert "Warning: " in repr(result)
    return result


def right_or_named(truth, cause, sampler, eps, **options):
    try:
        with warnings.catch_warnings(action="ignore", category=ml.MLMCWarning):
            result = ml.mlmc(sampler, eps, workers=1, **options)
    except ml.CostLimitError as refusal:
        return cause in str(refusal)
    return abs(result.estimate - truth) < 4 * eps if result.converged else cause in str(result)


def with_a_gap(level, n, rng):
    z = rng.standard_normal(n)
    return z * (1 + 4.0**-level), z * (1 + 4.0 ** (1 - level)) + 0.5 * (level == 1)


@pytest.mark.parametrize("estimator", [ml.mlmc, ml.ml2r, ml.unbiased, ml.monte_carlo])
def test_every_estimator_sees_a_sum_that_does_not_telescope(estimator):
    doubted("does not telescope", estimator, with_a_gap, 0.02, seed=1)


def test_so_do_those_with_other_kinds_of_sampler():
    def cube(level, n, rng):
        raise AssertionError

    def from_cube(level, u):
        return u[:, 0], u[:, 0] + 0.2 * (level == 1)

    def curve(level, n, rng):  # the gaps cancel in the curve's average
        z = rng.standard_normal((n, 2))
        return z, z + np.array([0.5, -0.5]) * (level == 1)

    def indexed(index, n, rng):
        z = rng.standard_normal(n)
        return lambda i, j: z + 4.0**-i + 4.0**-j + (index == (0, 1))

    cube.dimension, cube.from_cube = (lambda level: 1), from_cube
    doubted("does not telescope", ml.mlqmc, cube, 0.01, seed=1)
    doubted("does not telescope", ml.mlmc_curve, curve, 0.02, seed=1)
    doubted("direction 1: The sum does not telescope", ml.mimc, indexed, 0.05, seed=1)


def test_a_gap_that_might_be_chance_gets_more_samples_first():
    result = doubted("does not telescope", ml.mlmc, with_a_gap, 0.3, seed=1)  # 5.6 errors at first
    assert result.history[0].samples.tolist() == [1000] * 3 and result.samples[1] >= 4000


def test_a_sampler_may_return_its_corrections_with_zeros():
    result = ml.mlmc(lambda l, n, rng: (4.0**-l * rng.normal(1, 1, n), np.zeros(n)), 0.01, seed=1)
    assert result.converged and abs(result.estimate - 4 / 3) < 0.04


@pytest.mark.parametrize("estimator", [ml.mlmc, ml.ml2r])
def test_a_run_goes_on_while_the_variances_grow(toy, estimator):
    sampler = toy(lambda l: float(l == 5), lambda l: 2.0 ** -abs(l - 5) if l else 1.0)
    result = estimator(sampler, 0.05, seed=1)
    assert result.converged and abs(result.estimate - 1) < 0.2


def test_so_does_a_multi_index_run_along_an_axis():
    def sampler(index, n, rng):
        z = rng.standard_normal((index[0] + 1, n))
        return lambda i, j: sum(z[l] * 2.0 ** -abs(l - 4) + (l == 4) for l in range(i + 1))

    result = ml.mimc(sampler, 0.1, seed=1)
    assert result.converged and abs(result.estimate - 1) < 0.4


def test_variances_that_never_stop_growing_are_named(toy):
    sampler = toy(lambda l: 0.0, lambda l: 0.1 * 1.3**l if l else 1.0)
    result = doubted("variances of the corrections grow", ml.mlmc, sampler, 0.1, seed=1)
    assert result.levels[-1] <= 16  # the furthest that a look goes
    assert "grow" in ml.convergence_test(sampler, 4, 10_000, seed=1, warn=False).warnings[0]


@pytest.mark.parametrize("seed", range(4))
def test_heston_over_fifteen_years(seed):
    problem = ml.Problem(LONG_HESTON, ml.Call(100))
    assert right_or_named(16.6492, "too long", problem, 1.5, seed=seed, max_cost=3e7)


@pytest.mark.parametrize("seed", range(20))
def test_a_heavy_tail_is_never_a_confident_answer(seed):
    assert right_or_named(4.9158, "a few samples", HEAVY, 0.5, seed=seed, max_cost=3e7)


def test_a_heavy_tail_is_named_by_every_kind_of_run():
    assert "a few samples" in ml.convergence_test(HEAVY, 2, seed=5, warn=False).warnings[0]
    doubted("a few samples", ml.monte_carlo, HEAVY, level=0, samples=10**5, seed=5)
    doubted("a few samples", ml.mlmc, HEAVY, budget=1e5, seed=5)


def test_a_rare_but_bounded_payoff_is_settled_by_more_samples():
    result = ml.mlmc(lambda l, n, rng: (1.0 * (rng.random(n) < 0.002),) * 2, 0.01, seed=1)
    assert result.converged and result.estimate * result.samples[0] >= 40


@pytest.mark.parametrize("eps", [1e-3, 0.1])  # many batches, and only the pilot
@pytest.mark.parametrize("seed_of", [lambda level: 42, lambda level: level])
def test_a_generator_that_is_seeded_inside_the_sampler(seed_of, eps):
    def sampler(level, n, rng):
        return (np.random.default_rng(seed_of(level)).standard_normal(n),) * 2

    doubted("batches repeat", ml.mlmc, sampler, eps, seed=1)


def test_a_global_generator_that_is_seeded_inside_a_short_run():
    def sampler(level, n, rng):
        np.random.seed(42)  # noqa: NPY002
        return (np.random.randn(n),) * 2  # noqa: NPY002

    with pytest.raises(ml.SamplerError, match="same random numbers"):
        ml.mlmc(sampler, 0.1, seed=1)


def test_a_private_generator_spoils_a_run_only_where_workers_copy_it():
    private = np.random.default_rng(1)

    def coin(level, n, rng):  # whose batches often have the same moments
        return (1.0 * (private.random(n) < 0.5),) * 2

    with pytest.warns(ml.MLMCWarning, match="generator of its own"):
        assert all(ml.mlmc(coin, 0.2, pilot=10).converged for _ in range(50))
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        doubted("batches repeat", ml.mlmc, coin, 0.05, executor=pool)


def problem_of(drift, diffusion=lambda x, t: 0.1, x0=0.0, T=1.0, payoff=lambda x: x, **options):
    return ml.Problem(ml.SDE(drift, diffusion, x0, T), payoff, engine="numpy", **options)


SEASONAL = problem_of(
    lambda x, t: 0, lambda x, t: (0.1 + 0.05 * np.cos(2 * np.pi * t)) * x, 100, 8, ml.Call(100)
)
PULSE = problem_of(lambda x, t: -x + 20 * ((t > 1) & (t < 1.05)), T=2)
STIFF = problem_of(lambda x, t: -x, lambda x, t: 1.0, T=40, payoff=ml.Digital(0.7))


@pytest.mark.parametrize(
    ("problem", "truth", "eps"),
    [
        (SEASONAL, 100 * (2 * ndtr(0.15) - 1), 0.2),
        (PULSE, 20 * (math.exp(-0.95) - math.exp(-1)), 0.01),
        (problem_of(lambda x, t: 0 if t < 0.49 else 50.0), 25.5, 0.1),  # six levels take it for 0.5
        (problem_of(lambda x, t: t + 100 * np.exp(-(((t - 0.3) / 0.004) ** 2))), 1.209, 0.02),
        (problem_of(lambda x, t: -2 * x + 40 * np.sin(16 * np.pi * t)), -0.687, 0.02),
        (
            problem_of(
                lambda x, t: [0, np.cos(18 * np.pi * t)], x0=[0, 0], payoff=sum, refinement=3
            ),
            0,
            0.02,
        ),
        (problem_of(lambda x, t: 10.0 * (0.3 < t < 0.35), lambda x, t: 0, x0=1.0), 1.5, 0.01),
        (STIFF, ndtr(-0.7 * math.sqrt(2)), 0.03),  # every unstable level gives a half
    ],
)
def test_a_run_goes_on_until_its_steps_resolve_the_model(problem, truth, eps):
    result = ml.mlmc(problem, eps, seed=1)
    assert result.converged and abs(result.estimate - truth) < 4 * eps


def test_so_does_a_run_on_a_budget_or_without_bias():
    for result, truth in [
        (ml.mlmc(PULSE, budget=3e6, seed=1), 0.3772),
        (ml.unbiased(replace(SEASONAL, scheme="milstein"), 0.3, seed=1), 11.9235),
    ]:
        assert result.converged and abs(result.estimate - truth) < 4 * result.rmse


@pytest.mark.parametrize(
    ("problem", "cause"), [(SEASONAL, "vary in time too fast"), (STIFF, "unstable")]
)
def test_a_run_that_may_not_go_so_deep_names_the_steps_that_would_do(problem, cause):
    (message, *_) = doubted(cause, ml.mlmc, problem, 1.0, seed=1, max_level=3).warnings
    assert "steps=64" in message
    assert message in ml.convergence_test(problem, 3, 1000, seed=1, warn=False).warnings


def test_a_long_run_compares_an_index_only_with_the_one_that_it_refines(monkeypatch):
    def broken(index, n, rng):  # the payoff at a corner depends on the index that asks for it
        payoff = Pool()(index, n, rng)
        return lambda i, j: payoff(i, j) + 0.1 * (index[1] == 2)

    broken.directions = 2
    monkeypatch.setattr("mlmc_lab.estimators.run.findings._LONG_RUN_SAMPLES", 1)
    assert ml.mimc(Pool(), 2e-3, seed=1).warnings == []
    with pytest.raises(ml.MLMCWarning, match=r"will cost at least.*does not telescope"):
        ml.mimc(broken, 2e-3, seed=1)


def test_unstable_coarse_levels_are_named_with_a_remedy_that_works():
    unstable = partial(problem_of, lambda x, t: -x, lambda x, t: 1.0, T=20, payoff=lambda x: x * x)
    unstable = partial(unstable, steps=1)
    with pytest.raises(ml.CostLimitError, match=r"unstable.*steps=32\)"):
        ml.mlmc(unstable(), 0.05, seed=1, max_cost=3e8)
    with pytest.raises(ml.MLMCWarning, match=r"will cost at least.*unstable.*steps=32"):  # at once
        ml.mlmc(unstable(), 0.05, seed=1, max_cost=np.inf)
    assert abs(ml.mlmc(unstable(steps=32), 0.05, seed=1).estimate - 0.5) < 0.2
    as_written_by_hand = unstable().__call__
    with pytest.raises(ml.CostLimitError, match="smaller step"):
        ml.mlmc(as_written_by_hand, 0.05, seed=1, max_cost=3e8, coarsest=0)
    assert (
        "unstable"
        in ml.convergence_test(as_written_by_hand, 6, 1000, seed=1, warn=False).warnings[-1]
    )


@pytest.mark.parametrize(
    ("x0", "change", "rate", "truth"),
    [(5, -1, lambda x: [2.0], 2.1e-5), (5, -2, lambda x: [x[0] ** 2], 1.0)],
)
def test_a_reaction_stops_when_its_molecules_run_out(x0, change, rate, truth):
    network = ReactionNetwork([x0], [[change]], rate, T=10, steps=64)
    assert network.exact == pytest.approx(truth, abs=1e-6)
    assert abs(ml.mlmc(network, 0.05, seed=1).estimate - truth) < 0.2


def healthy_runs():
    named = ml.catalogue
    for name in ("gbm-digital-euler", "gbm-digital-milstein", "gbm-barrier-milstein"):
        yield partial(ml.mlmc, named[name], 5e-3)
        yield partial(ml.mlmc, named[name], 5e-3, pilot=20)
        yield partial(ml.mlmc, named[name], budget=3e4)
        yield partial(ml.ml2r, named[name], 5e-3)
    yield partial(ml.mlmc, JumpCall(), budget=1e4)
    yield partial(ml.mlmc, ml.Problem(ml.GBM(sigma=1), ml.Call(1), "milstein"), 0.02)
    yield partial(ml.mlmc, ml.Problem(ml.GBM(), ml.Call(1.5)), 5e-4)
    yield partial(ml.mlmc, ml.Problem(ml.GBM(), ml.Call(1), coupling="independent"), 0.01)
    yield partial(ml.mlqmc, named["gbm-call-milstein"], 1e-3)
    yield partial(ml.monte_carlo, named["heston-call-euler"], 5e-3)
    yield partial(ml.mimc, Pool(), 0.02)


def test_healthy_problems_raise_a_false_alarm_in_under_one_run_of_a_hundred():
    with warnings.catch_warnings(action="ignore", category=ml.MLMCWarning):
        alarms = [not run(seed=s, workers=1).converged for run in healthy_runs() for s in range(50)]
    print(f"{sum(alarms)} false alarms in {len(alarms)} runs")
    assert np.mean(alarms) < 0.01


def test_the_safeguards_leave_a_rare_put_its_saving():
    problem = ml.Problem(ml.GBM(), ml.Put(0.5), "milstein", steps=4)
    check = ml.rmse_check(problem, 0.05 * problem.exact, repeats=10, seed=1)
    ratios = []
    for result in check.results:  # the least samples on its levels, by the variances of all runs
        V = [
            np.mean([r.variances[l] for r in check.results if l in r.levels]) for l in result.levels
        ]
        needed = ml.optimal_samples(V, result.costs, 0.75 * check.eps**2)
        ratios.append([result.samples.sum() / needed.sum(), result.cost / (needed @ result.costs)])
    print(f"samples and cost over those needed: {np.mean(ratios, axis=0)}")
    assert np.all(np.mean(ratios, axis=0) < 2) and max(r.levels[-1] for r in check.results) <= 5
    assert check.rmse < check.eps + 3 * check.rmse_error


@pytest.mark.parametrize(("correlation", "spread"), [(0.9999, 0.99), (0.0, 0.54)])
def test_telescoping_gaps_scatter_no_more_than_standard_normal_numbers(correlation, spread):
    def sampler(level, n, rng):
        fine, other = rng.standard_normal((2, n))
        return fine, correlation * fine + np.sqrt(1 - correlation**2) * other

    reports = [ml.convergence_test(sampler, 10, 200, seed=s, warn=False) for s in range(30)]
    gaps = [report.telescoping[1:] for report in reports]
    assert np.std(gaps) == pytest.approx(spread, rel=0.2)  # four standard errors
