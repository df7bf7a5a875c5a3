"""Payoffs that watch the whole state, or many dates and barriers."""

import math
from dataclasses import replace

import numpy as np
import pytest
from known_answers import survival
from scipy.interpolate import interp1d

import mlmc_lab as ml
from mlmc_lab.applications import JumpCall

GBM = ml.GBM(100)
PAIR = ml.SDE(lambda x, t: 0.05 * x, lambda x, t: [0.2 * x[0], 0.3 * x[1]], [100, 100])


def assert_reaches(sampler, value, eps):
    result = ml.mlmc(sampler, eps, seed=1)
    assert result.converged and np.all(abs(result.estimate - value) < 4 * eps)


def alone(barrier, sigma, growth=0.0, T=1.0):
    return survival(math.log(100 / barrier), (0.05 - growth - sigma**2 / 2) * T, sigma * T**0.5)


def positive(g):
    return ml.PathPayoff(lambda path: path.stays_positive(g))


def test_the_worst_of_three_on_a_date_is_three_fair_coins():
    model = ml.SDE(lambda x, t: 0.045 * x, lambda x, t: 0.3 * x, [1.0] * 3, T=2)
    payoffs = [
        ml.PathPayoff(lambda path: np.min(path.state_at(1.0)) >= 1),
        ml.PathPayoff(lambda path: np.all(path.state_at([0, 0.5, 2])[1] >= 1)),
    ]
    assert_reaches(ml.Problem(model, payoffs, "milstein"), 1 / 8, 2e-3)
    assert_reaches(JumpCall(model, payoff=payoffs, rate=0), 1 / 8, 5e-3)


@pytest.mark.parametrize("estimator", ["naive", "bridge"])
def test_a_function_of_the_underlying_is_the_plain_barrier(estimator):
    payoffs = [positive(lambda s, t: 3 * (s - 90)), ml.PathPayoff(lambda p: p.stays_above(90))]
    problem = ml.Problem(GBM, payoffs, "milstein", engine="numpy", estimator=estimator)
    for samples in problem(3, 300, np.random.default_rng(1)):
        assert samples[:, 0] == pytest.approx(samples[:, 1])


@pytest.mark.parametrize("scheme", ["euler", "milstein"])
def test_worst_of_moving_and_window_barriers_have_their_closed_forms(scheme):
    payoffs = [
        positive(lambda x, t: np.min(x) - 80),
        positive(lambda x, t: x - [80, 70]),
        positive(lambda x, t: x[1] - 70 * np.exp(0.2 * t)),
        positive(lambda x, t: x[0] - 90 if t <= 0.5 else math.inf),
    ]
    both = [alone(80, 0.2) * alone(B, 0.3) for B in (80, 70)]
    exact = [*both, alone(70, 0.3, growth=0.2), alone(90, 0.2, T=0.5)]
    assert_reaches(ml.Problem(PAIR, payoffs, scheme), exact, 2e-3)
    assert_reaches(JumpCall(PAIR, payoff=payoffs, rate=0), exact, 0.025)


def test_with_milstein_the_worst_of_barrier_has_the_barriers_rate():
    problem = ml.Problem(PAIR, positive(lambda x, t: np.min(x) - 80), "milstein")
    beta = ml.convergence_test(problem, 8, 100_000, seed=1, warn=False).rates["beta"]
    assert 1.35 - 3 * beta.error < beta.value < 2 and beta.error < 0.1


def test_the_sum_telescopes_beside_other_barriers():
    motion = ml.SDE(lambda x, t: 0, lambda x, t: 1, 0)
    functions = [
        lambda p: p.stays_positive(lambda x, t: x + 0.7) * p.stays_positive(lambda x, t: 0.7 - x),
        lambda p: p.stays_positive(lambda x, t: x + 0.5) * p.stays_above(-0.6),
        lambda p: p.stays_positive(lambda x, t: 1 - x * x) * p.mean**2,
    ]
    problem = ml.Problem(motion, list(map(ml.PathPayoff, functions)), "milstein", engine="numpy")
    reports = ml.convergence_test(problem, 2, 200_000, seed=1, warn=False)
    assert max(abs(report.telescoping).max() for report in reports) < 4


@pytest.mark.filterwarnings("ignore::mlmc_lab.SlowFunctionWarning")
@pytest.mark.parametrize("dates", [20, 60])  # all the routes are traced; or they are too many
def test_early_redemption_has_sparre_andersens_probability(dates):
    def note(path):
        return next((1.0 for k in range(1, dates + 1) if path.at(k / dates) >= 0), 0.0)

    problem = ml.Problem(ml.SDE(lambda x, t: 0, lambda x, t: 1, 0), ml.PathPayoff(note))
    assert_reaches(problem, 1 - math.comb(2 * dates, dates) / 4**dates, 0.01)


@pytest.mark.parametrize("dates", [[], [0.1, 0.7]])
def test_an_integrand_is_never_called_beyond_the_final_time(dates):
    weight = interp1d([0, 0.9], [0.1, 0.3])
    f = ml.PathPayoff(lambda p: p.integral(lambda x, t: weight(t)) + 0 * sum(map(p.at, dates)))
    problem = ml.Problem(replace(PAIR, T=0.9), f, refinement=3, steps=5)
    for level in range(4):
        assert problem(level, 2, np.random.default_rng(1))[0] == pytest.approx(0.18)


def corridors(count, calls=None):
    def f(path):
        if calls is not None:
            calls.append(2 * count)
        return sum(path.stays_between(90 - k, 110 + k) for k in np.linspace(0, 30, count)) / count

    return ml.Problem(GBM, ml.PathPayoff(f), "milstein", engine="numpy")


def test_many_barriers_take_work_in_proportion_to_their_number():
    def barriers_read(count):
        corridors(count, calls := [])
        return sum(calls)

    assert barriers_read(120) == pytest.approx(4 * barriers_read(30), rel=0.2)
    assert barriers_read(120) < 4 * barriers_read(10)


def test_and_are_worth_the_sum_of_their_parts():
    def corridor(k):
        return ml.PathPayoff(lambda path: path.stays_between(90 - k, 110 + k))

    parts = replace(corridors(1), payoff=list(map(corridor, np.linspace(0, 30, 12))))
    assert_reaches(corridors(12), ml.mlmc(parts, 4e-3, seed=2).estimate.mean(), 4e-3)


def edits_its_integrand(path):
    terms = {}
    g = lambda s, t: s > terms["level"]  # noqa: E731
    return sum(terms.update(level=level) or path.integral(g) for level in (95, 105))


@pytest.mark.parametrize(
    ("f", "message"),
    [
        (lambda p: p.stays_positive(lambda s, t: s > 70), "not True or False"),
        (lambda p: p.stays_positive(70), "needs a function"),
        (lambda p: p.stays_above(lambda t: 70 + t), "barrier that moves, use path.stays_positive"),
        (lambda p: p.stays_positive(lambda s, t: s - p.final), "x and t alone"),
        (edits_its_integrand, "x and t alone"),
        (lambda p: p.state_at(2), "from 0 to T"),
        (lambda p: sum(p.stays_above(B / 11) for B in range(1001)), "at most 1,000 barriers"),
        (lambda p: sum(p.stays_positive(lambda s, t, B=B: s - B) for B in range(7)), "at most 6"),
    ],
)
def test_a_wrong_use_is_named(f, message):
    with pytest.raises(ValueError, match=message):
        ml.Problem(GBM, ml.PathPayoff(f))
