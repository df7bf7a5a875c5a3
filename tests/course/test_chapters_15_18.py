"""The checks of chapters 15 to 18, on likely slips and on right answers unlike the book's."""

from dataclasses import replace

import numpy as np
import pytest

import mlmc_lab as ml
from mlmc_lab.applications import EllipticPDE, ExitTime, Greek
from mlmc_lab.papers.giles2015.nested import TREATMENT


def reseeded(sampler):
    return lambda level, n, rng: sampler(level, n, rng.spawn(1)[0])


def uncoupled(sampler):
    return lambda level, n, rng: (sampler(level, n, rng)[0], sampler(level, n, rng)[1])


def constant(value):
    return lambda level, n, rng: (np.full(n, value), np.full(n, value))


def leaves(T=0.5, test=np.less, **options):
    return ExitTime(T=T, payoff=lambda x, t: test(t, 0.5), **options)


AUDIT = replace(
    TREATMENT,
    outer=lambda n, rng: rng.exponential(9, n),
    inner=lambda cost, rng: rng.normal(10, 5, len(cost)) - cost,
)


def doses(*columns):
    def benefits(years, rng):
        cost = rng.exponential(9, len(years))
        return np.column_stack([0 * cost, 10 * years - cost / 3, 20 * years - cost])[:, columns]

    return replace(TREATMENT, f=lambda rows: rows.max(axis=1), inner=benefits)


def left_of_centre(twin):
    def solve(xi):
        j = np.arange(1, xi.shape[1] + 1)
        waves = np.sin(np.pi * np.outer(j, j - 0.5) / j.size)
        resistance = np.exp(-(xi * np.sqrt(8) / (np.pi * j)) @ waves)
        return resistance[:, j.size // 2 - 1] / resistance.mean(axis=1)

    def sampler(level, n, rng):
        head, tail = rng.normal(size=(2, n, 2 * 2**level))
        fine = solve(np.hstack([head, tail])) + solve(np.hstack([head, twin * tail]))
        return fine / 2, solve(head)

    return sampler


def spectrum(weight, order):
    def eigenvalues(R, cells):
        x = np.linspace(0, 1, cells)
        return np.linalg.eigvalsh(R(x[:, None], x) * weight(cells))[::order]

    return eigenvalues


def gamma(shared=True, width=2e-3, **options):
    def sampler(level, n, rng):
        seeds = rng.integers(2**63) + np.array([0, not shared])
        above, below = (
            Greek(ml.GBM(s0=s0), ml.Digital(1), **options)(level, n, np.random.default_rng(seed))
            for s0, seed in zip((1.001, 0.999), seeds, strict=True)
        )
        return np.subtract(above, below) / width

    return sampler


CASES = [
    ("15.1", [lambda x, t: (x**2).mean(axis=1)], "a column of x"),
    ("15.1", [lambda x, t: (x**2).sum(axis=0)], "three coordinates"),
    ("15.1", [lambda x, t: np.mean(x**2, axis=0)], "correct."),
    ("15.1", [lambda x, t: t], "left side"),
    ("15.1", [lambda x, t: np.full_like(t, 0.436)], "squared distance"),
    ("15.3", [leaves(T=1, shift=False), 0.678], "correct."),
    ("15.3", [leaves(), 0.322], "staying inside"),
    ("15.3", [leaves(test=np.less_equal), 0.678], "exactly t = T"),
    ("15.3", [leaves(split=False), 0.678], "split them"),
    ("15.3", [ExitTime(T=0.5), 0.678], "Pay 1"),
    ("15.3", [constant(0.678), 0.678], "0 or 1"),
    ("15.3", [uncoupled(leaves()), 0.678], "share their increments"),
    ("15.3", [leaves(), 0.315], "all three"),
    ("16.1", [0.426], "second moment"),
    ("16.1", [0.05], "random as well"),
    ("16.1", [0.334], "correct."),
    ("16.1", [9 / 4], "the bound"),
    ("16.2", [2.96, reseeded(AUDIT)], "correct."),
    ("16.2", [3.96, AUDIT], "Subtract"),
    ("16.2", [2.96, TREATMENT], "draws the cost"),
    ("16.2", [2.96, replace(AUDIT, antithetic=False)], "correct."),
    ("16.2", [1.53, AUDIT], "Given X"),
    ("16.2", [2.96, replace(AUDIT, f=lambda benefit: benefit)], "draws the cost"),
    ("16.2", [2.96, constant(3.96)], "its own outer value"),
    ("16.2", [2.96, uncoupled(AUDIT)], "payoffs share"),
    ("16.3", [doses(1, 2), 0.88], "no treatment"),
    ("16.3", [doses(2, 1, 0), 1.88], "no longer the best"),
    ("16.3", [doses(0, 1, 2), 0.88], "correct."),
    ("16.3", [TREATMENT, 0.88], "three columns"),
    ("16.3", [constant(2.88), 0.88], "its own outer value"),
    ("17.1", [1, 1], "not exp of the mean"),
    ("17.1", [1.411, 0.709], "resistances that add"),
    ("17.1", [1.38, 0.709], "correct."),
    ("17.1", [1.38, 1 / 1.38], "Find the variance"),
    ("17.2", [left_of_centre(twin=-1)], "correct."),
    ("17.2", [left_of_centre(twin=1)], "opposite signs"),
    ("17.2", [EllipticPDE(quantity="gradient", antithetic=True)], "its own mesh"),
    ("17.2", [EllipticPDE(quantity="gradient")], "not the series"),
    ("17.2", [constant(1)], "its own mesh"),
    ("17.3", [spectrum(lambda cells: 1 / cells, -1)], "correct."),
    ("17.3", [spectrum(lambda cells: 1 / cells, 1)], "largest first"),
    ("17.3", [spectrum(lambda cells: 1, -1)], "weight h"),
    ("17.3", [lambda R, cells: 4 / (np.pi * np.arange(1, cells + 1)) ** 2], "Theorem 17.2"),
    ("18.1", [lambda K: K * (np.log(K) - 0.03) / 0.2], "depends on sigma too"),
    ("18.1", [lambda K: (np.log(K) - 0.07) / 0.2], "derivative of log"),
    ("18.1", [lambda K: K * (np.log(K) - 0.07) / 0.2], "correct."),
    ("18.1", [lambda K: -0.35], "solve S_T = K"),
    ("18.1", [lambda K: np.exp(-0.05) * K * (np.log(K) - 0.07) / 0.2], "discount"),
    ("18.3", [gamma()], "correct."),
    ("18.3", [gamma(shared=False)], "one seed"),
    ("18.3", [gamma(width=1e-3)], "whole distance"),
    ("18.3", [Greek(payoff=ml.Digital(1))], "should be about"),
    ("18.3", [gamma(smoothing="none")], "have the mean 0,"),
]


@pytest.mark.parametrize(("exercise", "answer", "words"), CASES)
def test_each_answer_gets_its_verdict(verdict, exercise, answer, words):
    assert words in verdict(exercise, *answer)
