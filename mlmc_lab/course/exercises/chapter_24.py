"""Removing the bias."""

from typing import Any

import numpy as np

from mlmc_lab.course.expect import expect, expect_close
from mlmc_lab.estimators.extrapolation import weights


def exercise_1(w: Any, v: Any) -> None:
    right_v = weights(2, 2)
    right_w = -np.diff(right_v, append=0)
    mistakes = [(right_w[::-1], "Level 0 comes first, and has the largest step.")]
    expect_close(w, right_w, "Put x = 1, 1/2, 1/4 into (24.2).", within=0.01, mistakes=mistakes)
    mistakes = [
        (np.cumsum(right_w), "A correction enters the payoffs of its level and those above."),
        (np.ones(3), "Those are the weights of plain MLMC."),
    ]
    expect_close(v, right_v, "Add up the w as in (24.3).", within=0.01, mistakes=mistakes)


def exercise_3(bias: Any) -> None:
    expect(callable(bias), "Pass the function itself, not the result of calling it.")
    for means, chances, n in [
        ([0.6, 0.2, -0.1, 0.05], [0.7, 0.2, 0.07, 0.03], 3),
        ([1.5, -0.4, 0.3], [0.8, 0.15, 0.05], 40),
    ]:
        m, p = np.array(means), np.array(chances)
        lost = m @ (1 - p) ** n
        mistakes = [
            (lost, "The bias is the mean of the estimate less the truth: check the sign."),
            (m.sum() - lost, "That is the mean of the estimate. Subtract the true value."),
            (np.zeros(()), "Each sample mean is unbiased, but an empty level contributes nothing."),
        ]
        expect_close(
            bias(m, p, n), -lost, "How likely is a level to stay empty?", mistakes=mistakes
        )
