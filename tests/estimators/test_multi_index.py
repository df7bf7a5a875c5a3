"""Multi-index Monte Carlo: its contract, its index set, its promise and its faults."""

import json
import math
from concurrent.futures import ProcessPoolExecutor
from itertools import product
from multiprocessing import get_context

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import mlmc_lab as ml
from mlmc_lab.applications import Pool
from mlmc_lab.estimators.index_set import Extrapolation, first_indices
from mlmc_lab.estimators.multi_index import single_index
from mlmc_lab.sampling.multi_index_levels import corners, mixed_difference


def separable(*errors, noise=0.3):
    """The product over the directions of 1 + error(level) + noise 2**-level Z, whose limit is 1."""

    def sampler(index, n, rng):
        Z = noise * rng.standard_normal((len(errors), n))
        return lambda *levels: math.prod(
            1 + error(l) + z * 2.0**-l for error, l, z in zip(errors, levels, Z, strict=True)
        )

    sampler.directions, sampler.exact = len(errors), 1.0
    return sampler


def first_order(level):
    """From below: then all the means are positive, and no part of the bias cancels another."""
    return -0.3 * 2.0**-level


TOY = separable(first_order, first_order)
tops = st.lists(st.tuples(*[st.integers(0, 4)] * 3), min_size=1, max_size=4)


def below(index):
    return list(product(*(range(level + 1) for level in index)))


@given(st.lists(st.integers(0, 3), min_size=1, max_size=4).map(tuple))
def test_the_mixed_differences_of_a_box_add_up_to_its_top_corner(top):
    values = np.random.default_rng(1).normal(size=np.add(top, 1))
    total = sum(mixed_difference(lambda *corner: values[corner], index) for index in below(top))
    assert total == pytest.approx(values[top])
    assert len(corners(top)) == 2 ** np.count_nonzero(top)


@given(tops)
def test_the_sum_outside_a_set_is_exact_for_geometric_means(tops):
    decays, inside = (2.0, 1.5, 3.0), {*first_indices(3), *(a for t in tops for a in below(t))}
    known = {
        index: math.prod(5 * q**-l if l else 1 for q, l in zip(decays, index, strict=True))
        for index in sorted(inside)
    }
    everything = math.prod(1 + 5 / (q - 1) for q in decays)
    assert Extrapolation(known, decays).outside() == pytest.approx(everything - sum(known.values()))


def test_the_true_error_is_within_the_tolerance():
    eps = 0.02
    check = ml.rmse_check(TOY, eps, repeats=200, seed=1, method=ml.mimc, workers=1)
    assert 0.5 * eps < check.rmse < 1.15 * eps


@pytest.mark.parametrize("directions", [1, 2, 3])
def test_the_set_holds_every_index_below_its_own_and_reaches_the_limit(directions):
    result = ml.mimc(separable(*[first_order] * directions), 0.01, seed=1)
    indices = set(map(tuple, result.levels.tolist()))
    assert len(indices) == len(result.samples)
    assert all(set(below(index)) <= indices for index in indices)
    assert result.converged and result.rmse <= 0.01 and abs(result.estimate - 1) < 0.03


def test_the_set_is_no_box_and_grows_only_where_there_is_bias():
    both = ml.mimc(TOY, 0.005, seed=1).levels
    assert both.sum(axis=1).max() < both.max(axis=0).sum() - 3
    one = ml.mimc(separable(first_order, lambda l: 0.0, noise=0.01), 0.001, seed=1)
    idle = one.levels[:, 1] > 2
    assert one.levels[:, 0].max() >= 9 and one.samples[idle] @ one.costs[idle] < one.cost / 10


def test_a_bias_that_neither_axis_shows_is_found():
    def sampler(index, n, rng):
        Z = rng.standard_normal(n)
        return lambda i, j: Z + (1 - 2.0**-i) * (1 - 2.0**-j)

    assert abs(ml.mimc(sampler, 0.01, seed=1).estimate - 1) < 0.03


def test_the_cost_grows_like_eps_to_the_minus_two_when_variances_fall_faster_than_costs_rise():
    study = ml.cost_study(
        separable(first_order, first_order, noise=1), [0.02, 0.01], seed=1, method=ml.mimc
    )
    assert 3.5 < study.costs[1] / study.costs[0] < 6
    assert "(" in repr(study).splitlines()[2]


def test_standard_monte_carlo_is_costed_on_an_index_that_is_just_fine_enough():
    pool, eps = Pool(), 4e-3
    i, j = single_index(ml.mimc(pool, eps, seed=1), eps)
    assert pool.mean(i, j) - pool.exact < eps < pool.mean(i - 3, j - 3) - pool.exact


def test_one_seed_gives_the_same_bits_anywhere():
    with ProcessPoolExecutor(2, mp_context=get_context("spawn")) as pool:
        options = [{"workers": 1}, {"workers": 3}, {"executor": pool}]
        runs = [ml.mimc(Pool(), 3e-3, seed=1, **option) for option in options]
    assert len({(run.estimate, run.cost, run.levels.tobytes()) for run in runs}) == 1


@pytest.mark.parametrize("calls", [0, 1, 3, 14, 30])
def test_an_interrupted_run_resumes_to_the_same_bits(calls):
    count = iter(range(10**6))

    def sampler(index, n, rng):
        if next(count) == calls:
            raise KeyboardInterrupt
        return TOY(index, n, rng)

    with pytest.raises(ml.Interrupted) as stop:
        ml.mimc(sampler, 0.01, seed=1)
    assert stop.value.result.resume().estimate == ml.mimc(TOY, 0.01, seed=1).estimate


def test_a_result_shows_its_indices_and_goes_on_to_a_tighter_tolerance():
    first = ml.mimc(TOY, 0.05, seed=1)
    assert "index" in repr(first) and "(1, 1)" in repr(first)
    assert json.loads(json.dumps(first.to_dict()))["levels"][0] == [0, 0]
    second = first.resume(0.01)
    assert second.rmse <= 0.01 and len(second.levels) > len(first.levels)
    tiles = ml.plot(second).axes[0].collections[0].get_array()
    assert tiles.count() == len(second.levels) and tiles[0, 1] == second.samples[2]
    with pytest.raises(ValueError, match="budget cannot be used"):
        first.resume(budget=1e6)


def test_a_given_cost_is_charged():
    result = ml.mimc(TOY, 0.05, seed=1, cost=lambda index: 3 ** index[0] + index[1])
    assert np.allclose(result.costs, 3 ** result.levels[:, 0] + result.levels[:, 1])


def test_the_cap_gives_a_warning_and_an_honest_error():
    with pytest.warns(ml.MLMCWarning, match="max_level=4"):
        result = ml.mimc(TOY, 0.01, seed=1, max_level=4)
    assert not result.converged and result.levels.sum(axis=1).max() == 4
    assert result.rmse == pytest.approx(abs(result.estimate - 1), rel=0.5)


def test_an_absurd_tolerance_is_refused_after_the_pilot():
    with pytest.raises(ml.CostLimitError) as stop:
        ml.mimc(Pool(), 1e-10, seed=1)
    assert stop.value.result.cost < 1e5


def test_no_noise_gives_the_right_answer_and_only_zeros_a_warning():
    assert abs(ml.mimc(separable(first_order, first_order, noise=0), 0.01).estimate - 1) < 0.01
    with pytest.warns(ml.MLMCWarning, match="exactly zero"):
        assert not ml.mimc(Pool(sigma=0), 0.01, seed=1, max_cost=1e6).converged


@pytest.mark.parametrize(
    ("sampler", "message"),
    [
        (lambda index, n, rng: (np.ones(n), np.ones(n)), "returns a function"),
        (lambda index, n, rng: lambda i, j: 1.0, r"payoff\(0, 0\) returned 1.0"),
        (lambda index, n, rng: lambda i, j: rng.normal(size=n), "would not use the same"),
        (lambda index, n, rng: lambda i, j: np.full(n, np.nan if j else 1), r"\(0, 1\).*NaN"),
    ],
)
def test_a_broken_sampler_is_named(sampler, message):
    with pytest.raises(ml.SamplerError, match=message):
        ml.mimc(sampler, 0.1, seed=1)


@pytest.mark.parametrize(
    "bad",
    [
        {"eps": 0},
        {"eps": None},
        {"directions": 7},
        {"max_level": 1},
        {"cost": 2},
        {"sampler": "a"},
        {"sampler": ml.Problem(ml.GBM(), ml.Call(1))},
    ],
)
def test_a_bad_argument_is_named(bad):
    with pytest.raises((TypeError, ValueError), match=next(iter(bad))):
        ml.mimc(**{"sampler": TOY, "eps": 0.1} | bad)


def test_a_level_sampler_is_told_of_the_contract():
    with pytest.raises(TypeError, match="A multi-index sampler is"):
        ml.mimc(lambda level, n, rng: (rng.random(n) * 2.0**-level, np.zeros(n)), 0.1)
