"""The likely slips in chapters 6 to 8 get their hints. The notebooks try the right answers."""

from functools import cache

import numpy as np
import pytest

import mlmc_lab as ml

PRICE = 0.1755  # of the lookback in exercise 7.3


def saving(power=2, extra=0):
    return lambda L, M, V, V0, c: V * M**L / (V0**0.5 + (L + extra) * (c * M - c) ** 0.5) ** power


def extra_term(s, h, dW):
    return 0.01 * (dW**2 - h)


def unclipped_survival(S, sigma, h, B):
    return np.prod(1 - np.exp(-2 * (S[:-1] - B) * (S[1:] - B) / (sigma * S[:-1]) ** 2 / h), axis=0)


def growth(L):
    R = np.cumsum(2 ** (np.arange(L + 1) / 4))
    return np.log2(R[-1] / R[-2])


def digital(scheme="milstein", estimator="naive", strike=1, **options):
    payoff = ml.Digital(strike)
    return ml.Problem(ml.GBM(), payoff, scheme, estimator=estimator, engine="numpy", **options)


@pytest.mark.parametrize(
    ("exercise", "answer", "words"),
    [
        ("6.2", [saving(power=1)], "squared"),
        ("6.2", [saving(extra=1)], "L others remain"),
        ("6.2", [lambda L, M, V, V0, c: M**L], "same on every level"),
        ("6.2", [1999], "function itself"),
        ("6.3", [0.172, 0.172], "whole"),
        ("7.3", [lambda s, h, dW: 0.02 * (dW**2 - h), 2.0, PRICE], "another from the derivative"),
        ("7.3", [lambda s, h, dW: 0.02 * s * (dW**2 - h), 2.0, PRICE], "b'b afresh"),
        ("7.3", [lambda s, h, dW: 0.0039, 2.0, PRICE], "into (7.1)"),
        ("7.3", [extra_term, 2.0, PRICE], "`ml.convergence_test` returns"),
        ("7.4", [unclipped_survival], "p is 1"),
        ("7.4", [lambda S, sigma, h, B: 1.0 * (S.min(axis=0) > B)], "Find (7.4)"),
        ("8.2", [lambda L: 2 + growth(L)], "square of the sum"),
        ("8.2", [lambda L: 2 + 2 * growth(L - 1)], "both included"),
        ("8.2", [lambda L: 2.5], "the limit"),
        ("8.2", [10], "function itself"),
        ("8.3", [digital(estimator="best")], "smoothed"),
        ("8.3", [digital("euler")], "Milstein steps"),
        ("8.3", [digital("exact")], "too seldom"),
        ("8.3", [digital(coupling="independent")], "one Brownian path"),
        ("8.3", [lambda *given: digital()(*given)[::-1]], "wrong order"),
        ("8.3", [digital(strike=1.1)], "K = 1"),
    ],
)
def test_a_slip_gets_its_hint(verdict, exercise, answer, words):
    said = verdict(exercise, *answer)
    assert said.startswith("not yet.") and words in said


@cache
def lookback_run(estimator, refinement=4, eps=1e-3, **options):
    problem = ml.Problem(ml.GBM(), ml.Lookback(), "euler", refinement, estimator=estimator)
    return ml.mlmc(problem, eps, seed=2, **options)


def test_each_lookback_run_must_be_the_one_asked_for(verdict):
    naive, shifted = lookback_run("naive"), lookback_run("shifted")
    assert verdict("6.3", naive, shifted) == "correct."
    assert "naive minimum" in verdict("6.3", shifted, shifted)
    assert "shifted minimum" in verdict("6.3", naive, naive)
    assert "refinement=4" in verdict("6.3", naive, lookback_run("shifted", 2))
    assert "eps = 0.001" in verdict("6.3", naive, lookback_run("shifted", eps=1e-2))
    with pytest.warns(ml.MLMCWarning):
        short = lookback_run("naive", max_level=3)
    assert "stopped short" in verdict("6.3", short, shifted)


def report(model=None, payoff=None, scheme="milstein", levels=7, samples=5000, seed=1, r=0.05):
    root = ml.SDE(lambda s, t: 0.05 * s, lambda s, t: 0.2 * np.sqrt(np.maximum(s, 0)), 1.0, r=r)
    problem = ml.Problem(model or root, payoff or ml.Lookback(), scheme, engine="numpy")
    counts = [samples] * 4 + [min(samples, 1000)] * (levels - 3)
    return ml.convergence_test(problem, levels, counts, seed=seed, warn=False)


@pytest.mark.parametrize(
    ("changes", "price", "words"),
    [
        ({"scheme": "euler"}, PRICE, "needs both"),
        ({"model": ml.GBM(), "payoff": ml.Call(1)}, PRICE, "variances differ"),
        ({"model": ml.GBM(), "samples": 1000}, PRICE, "variances differ"),
        ({"payoff": ml.Asian(1)}, PRICE, "variances differ"),
        ({"r": 0.0, "samples": 50_000}, PRICE, "not of this exercise's lookback"),
        ({"levels": 4}, PRICE, "to level 7"),
        ({"samples": 20}, PRICE, "1,000 samples"),
        ({}, PRICE * np.exp(0.05), "not discounted"),
        ({}, 0.1722, "price for geometric Brownian motion"),
        ({"samples": 1000, "seed": 5}, PRICE, "correct."),
    ],
)
def test_the_report_and_the_price_must_be_of_the_new_model(verdict, changes, price, words):
    assert words in verdict("7.3", extra_term, report(**changes), price)


def test_a_sampler_written_by_hand_passes_for_the_raw_digital(verdict):
    def paid(dW):
        return np.exp(-0.05) * (ml.simulate(ml.GBM(), dW, "milstein")[-1] >= 1)

    def sampler(level, n, rng):
        dW = rng.normal(0, 2 ** (-level / 2), (n, 2**level)).T
        return paid(dW), paid(dW[::2] + dW[1::2]) if level else np.zeros(n)

    assert verdict("8.3", sampler) == "correct."
