"""Greeks and calibration."""

from typing import Any

import numpy as np

import mlmc_lab as ml
from mlmc_lab.applications import Greek
from mlmc_lab.course.exercises._one_level import draw_payoffs
from mlmc_lab.course.expect import (
    expect,
    expect_beta,
    expect_close,
    expect_limit,
    expect_telescoping,
    run_test,
)


def exercise_1(jump: Any) -> None:
    expect(callable(jump), "Pass the function itself, not the result of calling it.")
    K = np.array([0.8, 1.0, 1.3])
    d2 = (0.05 - 0.2**2 / 2 - np.log(K)) / 0.2  # as in the Black-Scholes formula
    d1 = d2 + 0.2
    mistakes = [
        (-K * d2, "The drift of log S_T depends on sigma too."),
        (-K * d1 * np.exp(-0.05), "Leave out the discount factor."),
        (-d1, "That is the derivative of log S_T."),
        (K * d1, "Check the sign: for a high strike, W_T must be positive."),
    ]
    hint = "Differentiate S_T with W_T fixed, and then solve S_T = K for W_T."
    expect_close([jump(strike) for strike in K], -K * d1, hint, mistakes=mistakes)


def exercise_3(sampler: Any) -> None:
    variance_of_a_step = 0.2**2 / 8  # on level 3, a smoothed gamma is at most its reciprocal
    bounded = all(
        abs(each).max() < 1 / variance_of_a_step for each in draw_payoffs(sampler, 3, 2000)
    )
    hint = "Smooth by conditional expectation, and give both deltas generators with one seed."
    expect(bounded, f"Some samples are huge. {hint}")
    report = run_test(sampler)
    expect_telescoping(report, "Take the difference of the coarse deltas as well.")
    above, below = (Greek(ml.GBM(s0=1 + bump), ml.Digital(1)).exact for bump in (1e-4, -1e-4))
    hint = "Use the digital's delta, and divide by the whole distance between the two S_0."
    expect_limit(report, (above - below) / 2e-4, hint, bias=0.1)
    expect_beta(report, -0.8, -0.2, "Is the bump far smaller than the spread of the last step?")
