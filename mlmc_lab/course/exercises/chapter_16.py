"""Nested expectations."""

from typing import Any

import numpy as np

from mlmc_lab.course.exercises._one_level import draw_payoffs, expect_mean
from mlmc_lab.course.expect import expect, expect_close
from mlmc_lab.sde.closed_forms.normal import normal_call

_TODAY = "That is the benefit with the study. Subtract that of the best choice today."


def _expect_nested(sampler: Any, level: int, n: int, right: float, bias: float, hint: str) -> None:
    fine, coarse = draw_payoffs(sampler, level, n)
    expect_mean(fine, right, hint, bias=bias)
    coupled = np.var(fine - coarse) < fine.var() / 4 and fine.std() > 1
    expect(coupled, "Each sample draws its own outer value, which its two payoffs share.")


def exercise_1(limit: Any) -> None:
    square, mean = (1 + np.exp(-2)) / 2, np.exp(-1 / 2)  # of cos Z
    mistakes = [
        (3 / 4 * square, "That is the second moment. The correction's mean is of order 1 / n too."),
        (9 / 4, "That is the bound of Theorem 16.1. The limit is smaller."),
        ((square - mean**2) / 4, "D^2 is random as well: a normal D has E[D^4] = 3 E[D^2]^2."),
    ]
    hint = "For large n, 1 - cos D is about D^2 / 2, and D is normal with variance 1 / n."
    expect_close(limit, 3 / 4 * square - mean**2 / 4, hint, rel=0.02, mistakes=mistakes)


def exercise_2(worth: Any, sampler: Any) -> None:
    right = 9 * np.exp(-10 / 9)
    hint = "Given X, the mean benefit is 10 - X. Integrate its positive part."
    expect_close(worth, right, hint, within=0.05, mistakes=[(right + 1, _TODAY)])
    hint = "Now `outer` draws the cost, and `inner` draws fresh years for each cost."
    _expect_nested(sampler, 6, 20_000, right + 1, 0.02, hint)


def exercise_3(sampler: Any, worth: Any) -> None:
    right = normal_call(2, 2.5) + normal_call(-1, 2.5)
    hint = "The three columns are for no treatment, the half dose and the full one; f picks one."
    _expect_nested(sampler, 7, 10_000, right, 0.03, hint)
    mistakes = [(right, _TODAY), (right - 1, "The full dose is no longer the best choice today.")]
    hint = "Estimate the mean with eps = 0.02 or less, and compare with the best choice today."
    expect_close(worth, right - 2, hint, within=0.1, mistakes=mistakes)
