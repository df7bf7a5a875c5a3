"""A run looks at finer levels, starts from the coarsest that is worth having, and does no harm."""

import math
import time
from collections import Counter
from dataclasses import replace
from itertools import count

import numpy as np
import pytest
from scipy.special import ndtr

import mlmc_lab as ml
from mlmc_lab.applications import ExitTime, NestedExpectation, ReactionNetwork
from mlmc_lab.estimators.run import look_ahead


def assert_right(result, value):
    assert result.converged and np.all(abs(result.estimate - value) < 4 * result.eps)


def seasonal(waves):
    """The drift sin(waves pi t)**2 vanishes on every grid of up to `waves` steps."""

    def sampler(level, n, rng):
        drift, W = np.sin(waves * np.pi * np.arange(2**level) / 2**level) ** 2, rng.normal(size=n)
        return drift.mean() + W, drift[::2].mean() + W

    return sampler


@pytest.mark.parametrize("waves", [4, 64])
@pytest.mark.parametrize("estimator", [ml.mlmc, ml.ml2r, ml.monte_carlo])
def test_corrections_that_vanish_on_the_first_levels_are_not_believed(estimator, waves):
    assert_right(estimator(seasonal(waves), 0.05, seed=1), 0.5)


def test_nor_by_a_curve_a_quasi_random_run_or_a_budget():
    def curve(level, n, rng):
        return [np.c_[payoff, -payoff] for payoff in seasonal(4)(level, n, rng)]

    def cube(level, n, rng):
        return from_cube(level, rng.random((n, 1)))

    def from_cube(level, u):
        return [u[:, 0] - 0.5 + 0.5 * (l >= 3) for l in (level, level - 1)]

    cube.dimension, cube.from_cube = (lambda level: 1), from_cube
    assert ml.mlmc_curve(curve, 0.02, seed=1).curve == pytest.approx([0.5, -0.5], abs=0.08)
    assert_right(ml.mlqmc(cube, 0.01, seed=1), 0.5)
    spent = ml.mlmc(seasonal(4), budget=1e5, seed=1)
    assert spent.cost <= 1e5 and abs(spent.estimate - 0.5) < 4 * spent.rmse < 0.1


@pytest.mark.parametrize(("level", "cost"), [(3, None), (4, None), (8, lambda l: 2**l)])
def test_nor_are_calm_levels_that_a_finer_one_contradicts(toy, level, cost):
    sampler = toy(lambda l: 0.1 * 4.0**-l + (l == level), lambda l: 4.0**-l)
    assert_right(ml.mlmc(sampler, 0.05, seed=1, cost=cost), sampler.exact)


def test_a_contradiction_that_the_run_cannot_afford_to_follow_is_named(toy):
    sampler = toy(lambda l: float(l == 8), lambda l: 4.0**-l)
    with pytest.warns(ml.MLMCWarning, match="on level 8 contradict"):
        result = ml.mlmc(sampler, 0.1, seed=1, cost=lambda l: 2**l, max_cost=4e4)
    assert not result.converged and result.cost <= 4e4


@pytest.mark.parametrize("by_hand", [False, True])
@pytest.mark.parametrize("seed", range(8))
def test_a_nested_probability_with_noisy_inner_samples(seed, by_hand):
    """Levels 0 to 2 all give nearly one half, with small means and variances that do not move."""
    nested = NestedExpectation(
        lambda mean: mean > 1.96, inner=lambda z, rng: z + 30 * rng.normal(size=z.shape)
    )
    assert_right(ml.mlmc(nested.__call__ if by_hand else nested, 0.06, seed=seed), 0.025)


@pytest.mark.parametrize("seed", range(8))
def test_a_barrier_whose_first_means_cancel(seed):
    """Euler's bias hides that of the grid until level 3. The value is from the bridge estimator."""
    model = ml.SDE(
        lambda x, t: 0.05 * x, lambda x, t: [0.2, 0.3] * x, [100, 100], 1, [[1, 0.5], [0.5, 1]]
    )

    def put(knocked_in):
        f = ml.PathPayoff(lambda path: max(100 - min(path.state), 0) * knocked_in(path))
        return ml.Problem(model, f)

    watched = put(lambda path: 1 - path.stays_positive(lambda x, t: x - 70))
    value = ml.mlmc(watched, 0.05, seed=1).estimate
    assert value == pytest.approx(7.106 * math.exp(0.05), abs=0.2)
    on_the_grid = put(lambda path: path.integral(lambda x, t: min(x) < 70) > 0)
    assert_right(ml.mlmc(on_the_grid, 0.2, seed=seed), value)


@pytest.mark.parametrize("seed", range(3))
def test_an_exit_that_every_coarse_path_makes_in_one_step(seed):
    model = ml.SDE(lambda x, t: 1.0, lambda x, t: 1.0, 0.0, T=1000)
    sampler = ExitTime(model=model, domain=(-1, 1), payoff=lambda x, t: x[0] > 0)
    assert_right(ml.mlmc(sampler, 0.02, seed=seed), 1 / (1 + math.exp(-2)))


OSCILLATOR = ml.Problem(
    ml.SDE(lambda x, t: [x[1], -36 * x[0] - 2 * x[1]], lambda x, t: [0, 1], [1, 0], T=3),
    lambda x: x[0] ** 2,
)
STIFF = ml.Problem(
    ml.SDE(lambda x, t: -50 * x, lambda x, t: 10, 1), lambda x: x * x, engine="numpy"
)


def by_hand(level, n, rng):
    return STIFF(level, n, rng)


def as_sums(level, n):
    fine, coarse = STIFF(level, n, np.random.default_rng(np.random.randint(2**31)))  # noqa: NPY002
    return [np.sum((fine - coarse) ** k) for k in range(1, 5)] + [fine.sum(), fine @ fine]


@pytest.mark.parametrize(
    ("sampler", "value", "eps"),
    [
        (OSCILLATOR, 0.0071544, 2e-4),  # by the Lyapunov equation
        (ml.Problem(ml.SDE(lambda x, t: -(x**3), lambda x, t: 0.01, 10), abs), 2.01**-0.5, 0.01),
        (ReactionNetwork([0], [[1], [-1]], lambda x: [9000, 90 * x[0]]), 100, 1),
        *((sampler, 1, 0.05) for sampler in (STIFF, by_hand, ml.from_sums(as_sums))),
    ],
)
def test_unstable_coarse_levels_are_left_out_and_the_result_says_so(sampler, value, eps):
    assert_right(result := ml.mlmc(sampler, eps, seed=1, max_cost=3e7), value)
    assert result.levels[0] >= 3 and f"started from level {result.levels[0]}" in repr(result)
    assert result.cost > result.samples @ result.costs


@pytest.mark.parametrize("estimator", [ml.ml2r, ml.mlqmc, ml.monte_carlo])
def test_by_every_estimator_that_chooses_its_levels(estimator):
    assert_right(estimator(STIFF, 0.05, seed=1, max_cost=3e7), 1)


def test_and_with_a_budget_or_a_relative_tolerance():
    spent = ml.mlmc(STIFF, budget=3e6, seed=1)
    assert 2.7e6 < spent.cost <= 3e6 and abs(spent.estimate - 1) < 4 * spent.rmse < 0.3
    assert_right(ml.mlmc(by_hand, rtol=0.05, seed=1, max_cost=3e7), 1)


def test_the_start_costs_little_more_than_the_best_that_could_be_given():
    def cost(problem):
        return np.mean([ml.mlmc(problem, 2e-4, seed=seed).cost for seed in range(4)])

    assert cost(OSCILLATOR) < 2 * min(cost(replace(OSCILLATOR, steps=2**k)) for k in (8, 9, 10))


def test_weights_that_cancel_the_bias_gain_nothing_from_a_later_start():
    assert ml.ml2r(NestedExpectation(antithetic=False), 0.005, seed=1).levels[0] == 0
    assert ml.mlmc(NestedExpectation(antithetic=False), 0.002, seed=1).levels[0] > 0


def test_given_steps_and_a_given_first_level_are_obeyed():
    with pytest.raises((ml.SamplerError, ml.CostLimitError), match="steps=64"):
        ml.mlmc(replace(STIFF, steps=1), 0.05, seed=1)
    assert ml.mlmc(replace(STIFF, steps=64), 0.05, seed=1).levels[0] == 0
    for sampler in (STIFF, by_hand):
        result = ml.mlmc(sampler, 0.05, seed=1, coarsest=6)
        assert result.levels[0] == 6 and result.costs[0] == 64
    assert STIFF.steps == 1 and ml.convergence_test(STIFF, 2, 9, warn=False).costs[0] == 1
    with pytest.raises(ValueError, match="fewer than three levels"):
        ml.mlmc(STIFF, 0.05, coarsest=6, max_level=7)


@pytest.mark.parametrize("sampler", [STIFF, by_hand])
def test_a_run_that_started_later_is_saved_and_resumed_to_the_same_bits(sampler, tmp_path):
    (result := ml.mlmc(sampler, 0.1, seed=1)).save(path := tmp_path / "run.json")
    ours, theirs = result.resume(0.04, max_level=12), ml.load(path, sampler).resume(0.04)
    assert (ours.estimate, ours.cost) == (theirs.estimate, theirs.cost)
    assert ours.levels[0] > 0 and ours.levels[-1] <= 12


@pytest.mark.parametrize("stop", range(4, 10))
def test_so_is_one_that_was_interrupted_during_its_look(stop, tmp_path):
    def sampler(level, n, rng):
        if next(calls) == stop:
            raise KeyboardInterrupt
        return by_hand(level, n, rng)

    calls, whole = count(), ml.mlmc(by_hand, 0.1, seed=1)
    with pytest.raises(ml.Interrupted) as caught:
        ml.mlmc(sampler, 0.1, seed=1)
    caught.value.result.save(path := tmp_path / "run.json")
    resumed = ml.load(path, sampler).resume()
    assert (resumed.estimate, resumed.cost) == (whole.estimate, whole.cost)


@pytest.mark.parametrize("seed", range(6))
def test_corrections_that_are_only_noise_do_not_drive_the_start_up(seed):
    def uncoupled(level, n, rng):
        return rng.normal(size=(2, n)) * [[1], [level > 0]]

    assert_right(result := ml.mlmc(uncoupled, 0.04, seed=seed, cost=lambda l: 2**l), 0)
    assert result.cost < 2e6


def test_a_sampler_that_returns_only_its_corrections_keeps_all_its_levels():
    def sampler(level, n, rng):
        return rng.normal(2.0**-level, 2.0 ** -abs(level - 3), n), np.zeros(n)

    assert_right(result := ml.mlmc(sampler, 0.05, seed=1, cost=lambda l: 2**l), 2)
    assert result.levels[0] == 0


class Solver:
    """Its real work grows 16-fold on each level, and it does not say so."""

    def __init__(self, of=lambda u: u, meshes=math.inf, fails=IndexError):
        self.of, self.meshes, self.fails, self.solves = of, meshes, fails, Counter()

    def __call__(self, level, n, rng):
        self.solves[level] += n
        if level >= self.meshes and self.fails:
            raise self.fails
        z, w = rng.standard_normal((2, n)) * (math.nan if level >= self.meshes else 1)
        return [self.of(z + 0.3 * 4.0**-l * (1 + w)) for l in (level, level - 1)]

    def work(self, levels):
        return sum(self.solves[level] * 16**level for level in levels)


@pytest.mark.parametrize("eps", [0.1, 0.01, 0.002])
@pytest.mark.parametrize(("of", "value"), [(lambda u: u, 0), (lambda u: u > 1, ndtr(-1))])
def test_at_an_unknown_cost_the_look_at_most_trebles_the_work(of, value, eps):
    ratios = []
    for seed in range(10):
        assert_right(result := ml.mlmc(solver := Solver(of), eps, seed=seed), value)
        ratios.append(solver.work(solver.solves) / (result.samples @ 16.0**result.levels))
        assert max(solver.solves) > result.levels[-1]
    assert np.mean(ratios) < 3


def test_a_failure_probability_whose_corrections_are_all_zero_is_not_chased():
    solver = Solver(lambda u: np.round(u * 0) + (np.arange(len(u)) % 5 == 0))
    assert_right(result := ml.mlmc(solver, 0.02, seed=1), 0.2)
    assert solver.work(solver.solves) < 3 * result.samples @ 16.0**result.levels


@pytest.mark.parametrize("fails", [IndexError, MemoryError, SystemExit, None])
def test_a_sampler_with_four_meshes_still_works(fails):
    assert_right(ml.mlmc(solver := Solver(meshes=4, fails=fails), 0.05, seed=1), 0)
    assert max(solver.solves) == 4
    assert_right(ml.mlmc(Solver(), 0.05, seed=1, cost=[1, 16, 256, 4096].__getitem__), 0)


@pytest.mark.parametrize("limit", ["finest", "max_level"])
def test_no_level_beyond_the_limit_is_asked_for(limit):
    ml.mlmc(solver := Solver(), 0.05, seed=1, cost=lambda l: 2**l, **{limit: 3})
    assert max(solver.solves) == 3


def test_a_deep_look_at_an_unknown_cost_ends_when_it_gets_slow(monkeypatch):
    """Its corrections vanish, so the look would go on to level 9. The clock is a model's."""
    now, asked = [0.0], set()

    def sampler(level, n, rng):
        now[0] += 1e-6 * n * 16**level
        asked.add(level)
        return (rng.normal(size=n),) * 2

    monkeypatch.setattr(time, "perf_counter", lambda: now[0])
    with pytest.warns(ml.MLMCWarning, match="look at finer levels ended on level 4.*cost="):
        assert ml.mlmc(sampler, 0.1, seed=1).converged
    assert max(asked) == 4 and now[0] < 0.3 + look_ahead._MAX_SECONDS


@pytest.mark.parametrize("paused", range(3, 9))
def test_one_pause_of_the_machine_does_not_end_a_deep_look(monkeypatch, paused):
    now, asked = [0.0], set()

    def sampler(level, n, rng):
        now[0] += 1e-5 + 0.3 * (level == paused and level not in asked)
        asked.add(level)
        return (rng.normal(size=n),) * 2

    monkeypatch.setattr(time, "perf_counter", lambda: now[0])
    assert not ml.mlmc(sampler, 0.1, seed=1).warnings and max(asked) == 9


def test_the_look_is_charged_and_is_small_beside_a_large_run():
    drawn = Counter()

    def sampler(level, n, rng):
        drawn[level] += n * 2**level
        return ml.catalogue["gbm-call-milstein"](level, n, rng)

    result = ml.mlmc(sampler, 1e-4, seed=1, cost=lambda l: 2**l)
    assert result.cost == drawn.total() < 1.03 * result.samples @ result.costs
    assert sorted(drawn) == list(range(max(drawn) + 1)) and max(drawn) > result.levels[-1]
