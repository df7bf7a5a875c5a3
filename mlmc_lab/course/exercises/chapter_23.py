"""Rare events."""

from typing import Any

import numpy as np

from mlmc_lab.course.expect import expect, expect_close


def exercise_3(weight: Any) -> None:
    expect(callable(weight), "Pass the function itself, not the result of calling it.")
    for z, thetas in [(np.linspace(-5, 5, 11), (-3.9, 4.1)), (np.linspace(-2, 3, 6), (-1.2, 0.7))]:
        R1, R2 = (np.exp(theta**2 / 2 - theta * z) for theta in thetas)
        right = 2 / (1 / R1 + 1 / R2)
        mistakes = [
            ((R1 + R2) / 2, "It is the densities that are averaged, and not the weights."),
            (right / 2, "Each shift is chosen with the probability 1/2."),
            (1 / right, "The true density goes on top."),
            *((R, "That is the weight of one shift. Z may come from either.") for R in (R1, R2)),
        ]
        hint = "Divide the standard normal density by the one from which Z is now drawn."
        expect_close(weight(z, *thetas), right, hint, mistakes=mistakes)
