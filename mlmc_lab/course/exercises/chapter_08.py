"""Discontinuous payoffs."""

from typing import Any

import numpy as np

import mlmc_lab as ml
from mlmc_lab.course.exercises._one_level import draw_payoffs
from mlmc_lab.course.exercises._samplers import expect_sampler
from mlmc_lab.course.expect import (
    expect,
    expect_close,
)


def exercise_2(exponent: Any) -> None:
    expect(callable(exponent), "Pass the function itself, not one of its values.")
    growth = np.diff(np.log2(np.cumsum(2 ** (np.arange(13) / 4))))
    for L in (3, 7, 12):
        mistakes = [
            (2 + growth[L - 1], "The cost has the square of the sum over the levels."),
            (2 * growth[L - 1], "Halving eps also changes the factor in front of the sum."),
            (2 + 2 * growth[L - 2], "The sum runs from level 0 to level L, both included."),
            (2.5, "That is the limit. Keep every term of the sum, not just the last."),
        ]
        hint = "Take the binary logarithm of the ratio of the two optimal costs."
        expect_close(exponent(L), 2 + 2 * growth[L - 1], hint, within=1e-3, mistakes=mistakes)


def exercise_3(sampler: Any) -> None:
    def digital(scheme: str) -> ml.Problem:
        return ml.Problem(ml.GBM(), ml.Digital(1), scheme, estimator="naive", engine="numpy")

    expect(
        len(np.unique(draw_payoffs(sampler, 3, 1000)[0])) <= 2,
        "A raw indicator takes two values. Yours is smoothed, or not a digital.",
    )
    exact = "The payoffs disagree too seldom. Both paths should take Milstein steps."
    expect_sampler(
        sampler,
        [digital("milstein")],
        fine="Price the discounted digital with K = 1, using 2**level Milstein steps.",
        coarse="The coarse path should take half as many Milstein steps as the fine path.",
        coupling="Take 2**level fine Milstein steps and half as many coarse ones, on one Brownian "
        "path.",
        mistakes=[(digital("exact"), exact)],
        discount=np.exp(-0.05),
        counts={1: 200_000, 0: 50_000, 2: 100_000, 3: 100_000},
    )
