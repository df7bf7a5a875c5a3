"""The digital three ways."""

from typing import Any

import numpy as np

from mlmc_lab.applications import DigitalOption
from mlmc_lab.course.exercises._one_level import draw_payoffs, expect_distribution
from mlmc_lab.course.expect import STANDARD_ERRORS, expect


def exercise_2(sampler: Any) -> None:
    for level in (3, 5):
        fine, coarse = draw_payoffs(sampler, level)
        right_fine, right_coarse = draw_payoffs(DigitalOption(split_power=0.5), level)
        sure = np.isclose(fine.max(), right_fine.max())
        expect(sure, "A path whose copies all end above the strike should pay the discounted 1.")
        copies, wanted = (len(np.unique(each.round(9))) - 1 for each in (fine, right_fine))
        symptom = f"On level {level} the payoffs look like averages of {copies} copies"
        expect(copies == wanted, f"{symptom}, not {wanted}. Round the root of T / h upwards.")
        expect_distribution(
            fine, right_fine, "Each copy of the last fine increment has variance h."
        )
        hint = "The last coarse step has length 2h, and uses dW1 and the fine path's own copies."
        expect_distribution(fine - coarse, right_fine - right_coarse, hint)
        # Most corrections are zero, so the test of their distribution says little about the rest.
        nonzero, expected = np.sum(~np.isclose(fine, coarse)), np.sum(right_fine != right_coarse)
        symptom = (
            f"On level {level}, {nonzero} corrections are not zero, and about {expected} should be."
        )
        close = abs(nonzero - expected) <= STANDARD_ERRORS * np.sqrt(nonzero + expected)
        expect(close, f"{symptom} Each path ends with a Milstein step of its own.")
