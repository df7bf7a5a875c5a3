"""Discontinuous payoffs."""

from typing import Any

import numpy as np

import mlmc_lab as ml
from mlmc_lab.course.expect import (
    STANDARD_ERRORS,
    expect,
    expect_close,
    expect_limit,
    expect_telescoping,
    run_test,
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
    right = ml.Problem(ml.GBM(), ml.Digital(1), "milstein", estimator="naive", engine="numpy")
    report = run_test(sampler, levels=3, samples=100_000)
    fine, _ = sampler(3, 1000, np.random.default_rng(1))
    expect(
        len(np.unique(fine)) <= 2,
        "A raw indicator takes two values. Yours is smoothed, or not a digital.",
    )
    expect_telescoping(report, "The coarse path must use the same scheme as the fine one.")
    expect_limit(report, right.exact or 0, "Price the discounted digital with K = 1.", bias=2e-3)
    ours = run_test(right, levels=3, samples=100_000)
    gap = report.variances[3] - ours.variances[3]
    noise = STANDARD_ERRORS * np.hypot(report.variance_errors[3], ours.variance_errors[3])
    expect(gap < noise, "The payoffs disagree too often. Use Milstein steps on one Brownian path.")
    expect(gap > -noise, "The payoffs disagree too seldom. Both paths should take Milstein steps.")
