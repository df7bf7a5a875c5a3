"""Standard Monte Carlo."""

from typing import Any

import numpy as np

import mlmc_lab as ml
from mlmc_lab._special import ndtr
from mlmc_lab.course.expect import expect, expect_close


def exercise_1(coverage: Any) -> None:
    hint = "In standard errors, the error is Z + k. When is that between -1.96 and 1.96?"
    for k in (0.0, 0.7, 2.0):
        right = ndtr(1.96 - k) - ndtr(-1.96 - k)
        mistakes = [
            (ndtr(1.96 - k), "An interval can miss on either side."),
            (1 - right, "That is how often the interval misses."),
        ]
        expect_close(coverage(k), right, hint, within=1e-3, mistakes=mistakes)


def exercise_2(bias_constant: Any, corrected: Any) -> None:
    rng = np.random.default_rng(1)
    for h in (0.25, 0.1):
        fine = rng.exponential(size=100)
        coarse = fine - rng.exponential(0.1, size=100)
        gap = np.mean(fine - coarse)
        mistakes = [
            (gap, "That is the bias c h of the fine level, and not yet c."),
            (-gap / h, "Check the sign: which of the two levels lies further below the price?"),
        ]
        hint = "For c, write down the means of both levels. The coarse step is 2h."
        expect_close(bias_constant(fine, coarse, h), gap / h, hint, mistakes=mistakes)

        mistakes = [
            (coarse.mean(), "That moves the estimate the wrong way, back to the coarse level.")
        ]
        hint = "For the corrected price, give the fine mean the c h that it lacks."
        expect_close(corrected(fine, coarse), fine.mean() + gap, hint, mistakes=mistakes)


def exercise_3(alpha: Any, cost_exponent: Any) -> None:
    expect(
        not isinstance(alpha, ml.Rate), "`ml.fit_rate` also returns an error. Take its `.value`."
    )
    mistakes = [
        (-0.5, "Fit the bias against the step h, not against the number of steps."),
        (1.0, 'That is the order of the improved estimator. Did you pass estimator="naive"?'),
    ]
    hint = "Fit the bias against h on levels 3 to 6, with enough samples to see it clearly."
    expect_close(alpha, 0.5, hint, within=0.12, mistakes=mistakes)

    # Either the measured order or the limit that it approaches may go into the theorem.
    ends = 2 + 1 / np.array([float(alpha), 0.5])
    hint = "Put your order into Theorem 3.2. The cost is eps**-p, and p is positive."
    expect_close(cost_exponent, ends.mean(), hint, within=np.ptp(ends) / 2 + 0.1)
