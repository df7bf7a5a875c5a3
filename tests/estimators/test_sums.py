"""Level functions in Giles's convention."""

import random
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

import numpy as np
import pytest

import mlmc_lab as ml


def level_function(form, firsts=None):
    """Corrections with mean and standard deviation 4**-l, from the global generator."""
    randn = np.random.randn  # a bound method, as `from numpy.random import randn` gives

    def f(l, N):
        Y = 4.0**-l * (1 + randn(N))
        Pf = Y + (randn(N) + (1 - 4.0**-l) * 4 / 3 if l else 0)
        if firsts is not None:
            firsts.append(Y[0])
        sums = np.array([*(np.sum(Y**k) for k in (1, 2, 3, 4)), Pf.sum(), np.sum(Pf**2)])
        return form(sums, 3 * N * 4**l)

    return ml.from_sums(f, refinement=4)


@pytest.mark.parametrize(
    ("form", "cost"),
    [
        (lambda sums, cost: (sums, cost), 3),
        (lambda sums, cost: (sums[:2].tolist(), cost), 3),
        (lambda sums, cost: sums, 1),
        (lambda sums, cost: sums[[0, 1, 4, 5]], 1),
        (lambda sums, cost: tuple(sums[:2]), 1),
    ],
)
def test_every_form_of_the_convention_runs(form, cost):
    result = ml.mlmc(level_function(form), 0.005, seed=1)
    assert abs(result.estimate - 4 / 3) < 4 * 0.005
    assert result.costs.tolist() == (cost * 4**result.levels).tolist()


def test_the_convergence_test_uses_all_six_sums():
    report = ml.convergence_test(level_function(lambda *both: both), 3, 50_000, seed=1)
    assert report.kurtosis == pytest.approx(3, abs=4 * np.sqrt(24 / 50_000))
    assert abs(report.beta - 2) < 4 * report.rates["beta"].error
    with pytest.raises(ml.SamplerError, match="all six sums"):
        ml.convergence_test(level_function(lambda sums, cost: sums[:2]), 3, 100)


@pytest.mark.parametrize("returned", [None, 1.0, [1.0], "ab", [1000.0, 1.0], ([1, 2], [3, 4])])
def test_what_is_not_sums_is_refused(returned):
    with pytest.raises((ml.SamplerError, TypeError), match=r"level 0"):
        ml.mlmc(ml.from_sums(lambda l, N: returned), 0.1)


def test_the_global_generator_gives_distinct_batches_and_repeats_on_any_workers():
    firsts = []
    sampler = level_function(lambda *both: both, firsts)
    before = np.random.get_state()[1].copy(), random.getstate()  # noqa: NPY002
    threaded = ml.mlmc(sampler, 0.005, seed=1, workers=4)
    assert len(set(firsts)) == len(firsts) > 10
    assert np.array_equal(np.random.get_state()[1], before[0])  # noqa: NPY002
    assert random.getstate() == before[1]
    assert ml.mlmc(sampler, 0.005, seed=1).estimate == threaded.estimate
    with ProcessPoolExecutor(2, get_context("spawn")) as pool:
        assert ml.mlmc(sampler, 0.005, seed=1, executor=pool).estimate == threaded.estimate
    assert ml.mlmc(sampler, 0.005, seed=2).estimate != threaded.estimate


def test_a_sampler_that_ignores_rng_for_a_global_generator_still_repeats():
    gauss = random.gauss

    def sampler(level, n, rng):
        return ([gauss(1, 1) for _ in range(n)],) * 2

    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        settings = [{}, {"workers": 3}, {"executor": pool}]
        assert len({ml.mlmc(sampler, 0.02, seed=1, **each).estimate for each in settings}) == 1


def test_a_sampler_that_only_sometimes_draws_from_a_global_generator_repeats():
    def sampler(level, n, rng):
        z = rng.standard_normal(n)
        z[z > 3.7] = [random.random() for _ in z[z > 3.7]]
        return z, z

    assert len({ml.mlmc(sampler, 0.003, seed=1).estimate for _ in range(2)}) == 1


def test_a_private_generator_draws_a_warning():
    private = np.random.default_rng(1)
    with pytest.warns(ml.MLMCWarning, match="generator of its own"):
        ml.mlmc(lambda level, n, rng: (private.normal(1, 1, n),) * 2, 0.05, seed=1)


def in_the_order(*places):
    return lambda sums, cost: np.append(sums, [cost, 0.0])[list(places)]


@pytest.mark.parametrize(
    ("form", "cost"),
    [
        (lambda sums, cost: (sums[:4], sums[4:]), 1),  # the codes for Giles's survey
        (lambda sums, cost: (sums[:4], sums[4:], cost), 3),
        (lambda sums, cost: (cost, sums), 3),
        (lambda sums, cost: {"sums": sums, "cost": cost}, 3),
        (lambda sums, cost: (sums[:, np.newaxis].astype(np.float32), np.array([cost])), 3),
        (in_the_order(6, 0, 1, 2, 3, 4, 5), 3),
    ],
)
def test_other_forms_give_the_same_report(form, cost):
    ours, usual = (
        ml.convergence_test(level_function(f), 2, 5000, seed=1) for f in (form, lambda *both: both)
    )
    assert ours.costs.tolist() == (cost * 4**ours.levels).tolist()
    for name in ("means", "kurtosis", "fine_variances"):
        assert getattr(ours, name) == pytest.approx(getattr(usual, name), rel=1e-4)


@pytest.mark.parametrize("places", [(0, 1, 4, 5, 7, 7, 7), (0, 1, 7, 7, 7, 7)])
def test_later_sums_in_another_order_are_ignored_or_named(places):
    sampler = level_function(in_the_order(*places))
    assert abs(ml.mlmc(sampler, 0.01, seed=1).estimate - 4 / 3) < 0.04
    with pytest.raises(ml.SamplerError, match="in their order"):
        ml.convergence_test(sampler, 3, 1000, seed=1)


def test_the_payoff_in_place_of_the_correction_is_put_down_to_the_order():
    with pytest.warns(ml.MLMCWarning) as caught:
        ml.convergence_test(level_function(in_the_order(4, 5, 7, 7, 0, 1)), 3, 1000, seed=1)
    assert "order" in str(caught[-1].message)


def normal_sums(mean=0.0, draw=np.random.randn):
    def f(l, N):
        P = mean + draw(N)
        return [*(np.sum((P * (l == 0)) ** k) for k in (1, 2, 3, 4)), P.sum(), np.sum(P**2)]

    return f


@pytest.mark.parametrize(
    ("f", "came"),
    [
        (lambda l, N: np.divide(normal_sums(3.0)(l, N), N), "means, not sums"),
        (lambda l, N: np.random.randn(N), "N samples, not sums"),  # noqa: NPY002
        (lambda l, N: (np.ones(N), np.ones(N)), "f returned"),
    ],
)
def test_means_or_samples_in_place_of_sums_are_named(f, came):
    with pytest.raises(ml.SamplerError, match=f"{came}.*in this order"):
        ml.mlmc(ml.from_sums(f), 0.01, seed=1)


@pytest.mark.parametrize("mean", [1e3, 1e6, 1e7, 1e9, 1e12])
def test_a_large_mean_costs_neither_the_answer_nor_much_work(mean):
    result = ml.mlmc(ml.from_sums(normal_sums(mean)), 0.01, seed=2, max_cost=1e5)
    assert abs(result.estimate - mean) < 0.04
    assert result.variances[0] == pytest.approx(1, abs=4 * np.sqrt(2 / 63))  # at worst 64 means


def test_a_level_function_may_have_a_generator_of_its_own():
    f = normal_sums(draw=np.random.default_rng(1).standard_normal)
    assert ml.mlmc(ml.from_sums(f), 0.01, seed=1).warnings == []


@pytest.mark.parametrize(
    "sampler",
    [
        ml.from_sums(lambda l, N: (normal_sums()(l, N), 1e-6 * N * 2**l)),
        lambda l, n, rng: (*[rng.standard_normal(n)] * 2, 1e-6 * n * 2**l),
    ],
)
def test_a_budget_is_in_the_unit_of_the_reported_cost(sampler):
    result = ml.mlmc(sampler, budget=0.5, seed=1)
    assert 0.45 < result.cost <= 0.5 and abs(result.estimate) < 4 * result.rmse
    with pytest.raises(ValueError, match="budget must be at least 7e-05"):
        ml.mlmc(sampler, budget=1e-5, seed=1)


@pytest.mark.parametrize("kind", [np.random.PCG64, np.random.Philox])
def test_any_global_bit_generator_gives_the_same_run_and_is_left_as_it_was(kind):
    sampler, usual = level_function(lambda *both: both), np.random.get_bit_generator()
    expected = ml.mlmc(sampler, 0.02, seed=1).estimate
    np.random.set_bit_generator(theirs := kind(1))
    try:
        assert ml.mlmc(sampler, 0.02, seed=1).estimate == expected
        assert (
            np.random.get_bit_generator() is theirs and theirs.random_raw() == kind(1).random_raw()
        )
    finally:
        np.random.set_bit_generator(usual)
