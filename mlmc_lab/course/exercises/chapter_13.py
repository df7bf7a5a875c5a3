"""The digital three ways."""

from typing import Any

import numpy as np

from mlmc_lab.applications import DigitalOption
from mlmc_lab.course.exercises._one_level import draw_payoffs
from mlmc_lab.course.exercises._samplers import expect_sampler
from mlmc_lab.course.expect import expect


def exercise_2(sampler: Any) -> None:
    right = DigitalOption(split_power=0.5)
    for level in (3, 4, 5):
        fine, right_fine = (draw_payoffs(each, level, 5000)[0] for each in (sampler, right))
        sure = np.isclose(fine.max(), right_fine.max(), rtol=1e-3)
        expect(sure, "A path whose copies all end above the strike should pay the discounted 1.")
        copies, wanted = (len(np.unique(each.round(9))) - 1 for each in (fine, right_fine))
        symptom = f"On level {level} the payoffs look like averages of {copies} copies"
        expect(copies == wanted, f"{symptom}, not {wanted}. Round the root of T / h upwards.")
    expect_sampler(
        sampler,
        [right],
        fine="The fine path ends with a Milstein step, and each copy of its last increment has "
        "the variance h.",
        coarse="The coarse path ends with a Milstein step of length 2h, which uses dW1 and the "
        "fine path's own copies.",
        coupling="Each path ends with a Milstein step, and the coarse step uses dW1 and the fine "
        "path's own copies.",
        counts={1: 150_000, 3: 50_000, 5: 20_000},
    )
