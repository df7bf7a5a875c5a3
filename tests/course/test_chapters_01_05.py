"""The likely slips in chapters 1 to 5 get their hints. The notebooks try the right answers."""

import numpy as np
import pytest
from scipy.special import ndtr

import mlmc_lab as ml


def call(dW):
    return np.exp(-0.05) * np.maximum(ml.simulate(ml.GBM(), dW)[-1] - 1, 0)


def strangers(coarse_variance=1.0, M=4, coarser_by=1):
    """Exercise 1.2, with the variance of the coarse shocks as a multiple of their step."""

    def sampler(level, n, rng):
        fine, coarse = M**level, M ** max(level - coarser_by, 0)
        shocks = [(fine, 1 / fine), (coarse, coarse_variance / coarse)]
        return tuple(call(rng.normal(0, variance**0.5, (steps, n))) for steps, variance in shocks)

    return sampler


def colleague(even, odd, fresh=0.0):
    """Exercise 4.3, with these weights in the coarse increment."""

    def sampler(level, n, rng):
        dW, other = rng.normal(scale=2 ** (-level / 2), size=(2, 2**level, n))
        if level == 0:
            return call(dW), np.zeros(n)
        return call(dW), call(even * dW[::2] + odd * dW[1::2] + fresh * other[::2])

    return sampler


def altered(change):
    """The right answer to exercise 4.3, after `change(draw, level)`."""
    return lambda level, n, rng: change(lambda l: np.array(colleague(2**0.5, 0)(l, n, rng)), level)


def branching_on_alpha(a, b, g):
    return g / a if a < 1 / 2 else max(2, 2 + (g - b) / a)


def branching_on_the_theorem(a, b, g):
    return g / a if a < min(b, g) / 2 else 2 if b >= g else 2 + (g - b) / a


def right_sum(W):
    return W[1:] @ np.diff(W)


def true_mean(v0, theta, kappa, T):
    return theta + (v0 - theta) * np.exp(-kappa * T)


def gaps(model, dW, coarse):
    return ml.simulate(model, dW)[-1] - ml.simulate(model, coarse)[-1]


def least_correlation(M):
    return 1 - (1 - M**-0.5) ** 2 / 2


@pytest.mark.parametrize(
    ("exercise", "answer", "words"),
    [
        ("1.1", (2e6, 9.92e6), "number of paths"),
        ("1.1", (1.28e8, 2.48e6), "only a quarter"),
        ("1.1", (1.28e8, 8.21e6), "number of samples"),
        ("1.2", (strangers(0.25),), "four times the variance"),
        ("1.2", (strangers(coarser_by=0),), "a quarter of the steps"),
        ("1.2", (strangers(M=5),), "count the steps"),
        ("1.2", (strangers(M=2),), "should take four steps"),
        ("1.2", (ml.Problem(ml.GBM(), ml.Call(1), "euler", 4, "numpy"),), "in common"),
        ("1.3", (lambda x, exact: x.std(ddof=1),), "own mean"),
        ("1.3", (lambda x, exact: np.mean((x - exact) ** 2),), "One step remains"),
        ("1.3", (lambda x, exact: np.mean(abs(x - exact)),), "Square the errors"),
        ("2.1", (lambda W: W[:-1] @ np.diff(W), lambda W, T: 0), "left end"),
        ("2.1", (right_sum, lambda W, T: W**2 / 2), "ordinary calculus"),
        ("2.1", (right_sum, lambda W, T: (W**2 + 1) / 2), "Theorem 2.1"),
        ("2.2", (lambda v0, theta, kappa, T: theta, true_mean), "no dt term"),
        ("2.2", (true_mean, lambda *given: true_mean(*given[:4])), "true mean again"),
        ("2.3", (lambda x, h, dW: x - h * x**3 + 3 * dW,), "nothing tamed"),
        ("2.3", (lambda x, h, dW: x - h * x**3 / (1 - h * x**3) + 3 * dW,), "absolute value"),
        ("2.4", (lambda m, dW: np.mean(gaps(m, dW, dW[::2]) ** 2) ** 0.5,), "do not skip"),
        ("2.4", (lambda m, dW: abs(gaps(m, dW, dW[::2] + dW[1::2]).mean()),), "weak error"),
        ("3.1", (lambda k: ndtr(1.96 - k),), "either side"),
        ("3.1", (lambda k: 0.95,), "Z + k"),
        ("3.2", (lambda f, c, h: np.mean(f - c), lambda f, c: 0), "not yet c"),
        ("3.2", (lambda f, c, h: np.mean(f - c) / h, lambda f, c: c.mean()), "wrong way"),
        ("3.2", (lambda f, c, h: np.mean(f - c) / h, lambda f, c: f.mean()), "that it lacks"),
        ("3.3", (-0.47, 4), "number of steps"),
        ("3.3", (1.0, 3), "improved estimator"),
        ("3.3", (ml.Rate(0.47, 0.01), 4), "`.value`"),
        ("3.3", (0.47, 3), "Theorem 3.2"),
        ("4.2", (lambda M: 1 - (1 - M**-0.5) ** 2, lambda f, c, V: 0), "appears twice"),
        ("4.2", (lambda M: least_correlation(2), lambda f, c, V: 0), "in terms of"),
        ("4.2", (least_correlation, lambda f, c, V: (f + c - V) / 2), "That is the covariance"),
        ("4.2", (least_correlation, lambda f, c, V: 1 - V / (2 * f)), "need not be equal"),
        ("4.3", (colleague(0, 0, fresh=2**0.5),), "are independent"),
        ("4.3", (colleague(1, 0, fresh=1),), "one of its two fine increments"),
        ("4.3", (colleague(1, 1),), "odd increments"),
        ("4.3", (colleague(1, 0),), "variance 2h"),
        ("4.3", (altered(lambda draw, level: draw(level) * np.exp(0.05)),), "been discounted"),
        ("4.3", (altered(lambda draw, level: draw(3)),), "Use `level`"),
        ("4.3", (altered(lambda draw, level: draw(level)[::-1]),), "wrong order"),
        ("4.3", (lambda l, n, rng: colleague(1, 0)(l, n, np.random.default_rng(7)),), "not seed"),
        ("5.1", (branching_on_alpha,), "(alpha, beta, gamma) = "),
        ("5.1", (lambda a, b, g: 2,), "which line"),
        ("5.1", (lambda a, b, g: 2 + max(g - b, 0) / a,), "does not apply"),
        ("5.1", (lambda a, b, g: 2 + g / a,), "standard Monte Carlo"),
    ],
)
def test_a_slip_gets_its_hint(verdict, exercise, answer, words):
    said = verdict(exercise, *answer)
    assert said.startswith("not yet.") and words in said


@pytest.mark.parametrize(
    ("exercise", "answer"),
    [
        ("1.2", (strangers(),)),
        (
            "1.2",
            (
                lambda level, n, rng: strangers()(
                    level, n, np.random.RandomState(rng.integers(2**31))
                ),
            ),
        ),
        ("3.3", (0.44, 4)),
        ("4.3", (colleague(0, 2**0.5),)),
        ("4.3", (altered(lambda draw, level: draw(level) * np.exp(0.05) * 0.9512),)),
        ("5.1", (branching_on_the_theorem,)),
    ],
)
def test_another_right_answer_passes(verdict, exercise, answer):
    assert verdict(exercise, *answer) == "correct."


def test_repeated_runs_must_differ_and_use_their_alpha(verdict):
    exact = ml.Problem(ml.GBM(r=0.5, sigma=0.5), ml.Call(1)).exact
    careful = exact + 0.005 * np.random.default_rng(1).normal(-0.4, 0.85, 100)
    optimistic = careful - 2.5 * 0.005
    assert verdict("5.3", careful, optimistic) == "correct."
    assert "all alike" in verdict("5.3", np.full(100, exact), careful)
    assert "does not fit alpha=1" in verdict("5.3", optimistic, careful)
    assert "does not fit alpha=3" in verdict("5.3", lambda alpha: careful)
    assert "estimates of the price" in verdict("5.3", careful - exact, careful - exact)
