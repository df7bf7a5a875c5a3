"""Subsampled areas."""

from typing import Any

import numpy as np

import mlmc_lab as ml
from mlmc_lab.course.expect import expect, expect_close
from mlmc_lab.sde.stepping.couplings import subsamples


def exercise_1(apparent_order: Any) -> None:
    expect(callable(apparent_order), "Pass the function itself, not one of its values.")
    for level in (3, 4, 7):
        delta = np.array([0.5**l / subsamples(l) for l in (level - 1, level, level + 1)])
        rate = np.log2((delta[0] - delta[1]) / (delta[1] - delta[2]))
        mistakes = [
            (rate, "That is the rate of the mean square. The strong order is that of its root."),
            (
                np.log2(delta[1] / delta[2]) / 2,
                "Use the gap between two levels, not the error of one.",
            ),
            (3 / 2 - rate / 2, "Compare this level with the next one, and round the exponent up."),
        ]
        hint = "Evaluate Lemma 11.1 on both levels, and take the binary logarithm of the ratio."
        expect_close(apparent_order(level), rate / 2, hint, within=0.01, mistakes=mistakes)


def exercise_2(value: Any) -> None:
    ends_low = ml.Problem(ml.ClarkCameron(), ml.Digital(1.9)).exact or 0
    barrier, call = (
        ml.catalogue[f"clark-cameron-{name}"].exact or 0 for name in ("barrier", "call")
    )
    right = 0.9 * 2 * ends_low - barrier
    mistakes = [
        (-right, "This payoff is never positive."),
        (
            0.9 * ends_low - barrier,
            "More paths touch the barrier than end below it. How many more?",
        ),
        (-call, "Paths that touch the barrier are paid nothing."),
    ]
    hint = "Split the stopped mean among paths that touch, that end above 1, and that end below."
    expect_close(value, right, hint, within=5e-4, mistakes=mistakes)


def exercise_3(change: Any, moment: Any) -> None:
    expect(callable(change), "Pass the function itself, then the number.")
    for u, v in np.random.default_rng(1).normal(0, 0.5**0.5, (2, 2, 2, 5)):
        product, area = (u + v).prod(axis=0), u[0] * v[1] - u[1] * v[0]
        mistakes = [
            (product / 2, "The step needs the area of the triangle with sides u and v."),
            ((product - area) / 2, "The area has the wrong sign: u comes before v."),
            (product / 2 + area, "The area enters (9.4) with a factor."),
        ]
        expect_close(change(u, v), (product + area) / 2, "Put X1 = 0 in (9.4).", mistakes=mistakes)
    mistakes = [
        (-1 / 2, "D is half of u - v."),
        (-1 / 4, "Look for a lost factor of one half."),
        (0, "That is the mean without the factor ΔW_1."),
    ]
    hint = "The function is right. For the mean, take u and v with variance 1/2 in each component."
    expect_close(moment, -1 / 8, hint, within=0.02, mistakes=mistakes)
