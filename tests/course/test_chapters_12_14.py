"""The checks of chapters 12 to 14, on likely slips and on right answers unlike the book's."""

from dataclasses import replace

import numpy as np
import pytest

from mlmc_lab.applications import DigitalOption, JumpCall
from mlmc_lab.papers.giles2015.jumps import SAMPLERS

ROOT_SPLITTING = DigitalOption(split_power=0.5)
WEIGHTED = SAMPLERS["change of measure"]


def reseeded(sampler):
    return lambda level, n, rng: sampler(level, n, rng.spawn(1)[0])


def coins(coarse):
    def sampler(level, n, rng):
        dW = 2 ** (-level / 2) * rng.choice([-1, 1], (2**level, n))
        return dW.sum(axis=0), coarse(dW, rng).sum(axis=0)

    return sampler


def fresh_coins(dW, rng):
    return 2**0.5 * dW[::2] * rng.choice([-1, 1], dW[::2].shape)


def uncoupled(level, n, rng):
    return ROOT_SPLITTING(level, n, rng)[0], ROOT_SPLITTING(level, n, rng)[1]


def fine_twice(level, n, rng):
    return (ROOT_SPLITTING(level, n, rng)[0],) * 2


def merton(compensator=1.0):
    def final_prices(n, rng):
        k, drift = rng.poisson(1, n), 0.03 - compensator * np.expm1(0.2)
        return rng.lognormal(drift, 0.2, n) * rng.lognormal(0.1 * k, np.sqrt(0.2 * k))

    return final_prices


def lognormal(sigma):
    return lambda n, rng: rng.lognormal(0.05 - sigma**2 / 2, sigma, n)


CASES = [
    ("12.1", [reseeded(coins(lambda dW, rng: 2**0.5 * dW[::2]))], "correct."),
    ("12.1", [coins(lambda dW, rng: dW)], "half as many coins"),
    ("12.1", [coins(lambda dW, rng: dW[::2])], "of size sqrt(2h)"),
    ("12.1", [coins(fresh_coins)], "copy the first"),
    ("12.2", [lambda depth, m: (7 * 2 ** (depth / 2)) ** m], "correct."),
    ("12.2", [lambda depth, m: (2**depth + 1) ** m], "every outcome"),
    ("12.2", [lambda depth, m: (14 * 2 ** (depth / 2)) ** m], "spacing"),
    ("12.2", [lambda depth, m: 7 * 2 ** (depth / 2) * m], "every value of the others"),
    ("12.2", [lambda depth, m: 50_625], "Count the points"),
    ("12.3", [lambda V, C: (1 + V[0] ** 0.5 / np.sqrt(V * C)[1:].sum()) ** 2], "correct."),
    ("12.3", [lambda V, C: np.sqrt(V * C).sum() / np.sqrt(V * C)[1:].sum()], "squares"),
    ("12.3", [lambda V, C: (1 + V[0] ** 0.5 / np.sqrt(V * C).sum()) ** 2], "leaves out"),
    ("12.3", [lambda V, C: (np.sqrt(V).sum() / np.sqrt(V)[1:].sum()) ** 2], "its cost"),
    ("12.3", [lambda V, C: 64], "Divide the two costs"),
    ("13.2", [reseeded(ROOT_SPLITTING)], "correct."),
    ("13.2", [DigitalOption()], "8 copies, not 3"),
    ("13.2", [DigitalOption(smoothing="none")], "1 copies, not 3"),
    ("13.2", [replace(ROOT_SPLITTING, smoothing="splitting-euler")], "Milstein step"),
    ("13.2", [uncoupled], "own copies"),
    ("13.2", [fine_twice], "have the mean 0,"),
    ("13.2", [lambda *args: np.exp(0.05) * np.array(ROOT_SPLITTING(*args))], "discounted"),
    ("14.1", [merton()], "correct."),
    ("14.1", [merton(compensator=0)], "grow at the rate r"),
    ("14.1", [lognormal(0.2)], "its own count"),
    ("14.1", [lognormal(0.505)], "normal only given k"),  # with the right price
    ("14.2", [reseeded(replace(WEIGHTED, strike=0))], "correct."),
    ("14.2", [WEIGHTED], "strike still 1"),
    ("14.2", [replace(WEIGHTED, strike=0, change_measure=False)], "needs the weights"),
    ("14.2", [replace(WEIGHTED, strike=0, rate=1)], "keep the rate"),
    ("14.2", [JumpCall(strike=0)], "needs the weights"),
    ("14.3", [lambda p: p[0]], "correct."),
    ("14.3", [lambda p: p], "one number"),
    ("14.3", [lambda p: 0.5], "small for both"),
    ("14.3", [lambda p: p.sum()], "small for both"),
]


@pytest.mark.parametrize(("exercise", "answer", "words"), CASES)
def test_each_answer_gets_its_verdict(verdict, exercise, answer, words):
    said = verdict(exercise, *answer)
    assert said == words if words == "correct." else said.startswith("not yet.") and words in said
