"""Greeks and calibration."""

from typing import Any

import numpy as np

import mlmc_lab as ml
from mlmc_lab.applications import Greek
from mlmc_lab.course.exercises._one_level import draw_payoffs
from mlmc_lab.course.exercises._samplers import expect_sampler
from mlmc_lab.course.expect import (
    expect,
    expect_close,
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
    expect_sampler(
        sampler,
        [_gamma],
        fine="Use the digital's delta with the default options of `Greek`, take a tiny bump, and "
        "divide by the whole distance between the two S_0.",
        coarse="Take the difference of the coarse deltas as well.",
        coupling="Take the fine and the coarse delta from the same call of `Greek`.",
        counts={1: 30_000, 0: 1000, 3: 20_000},
    )


def _gamma(level: int, n: int, rng: np.random.Generator) -> np.ndarray:
    seed, bump = rng.integers(2**31), 1e-4
    above, below = (
        Greek(ml.GBM(s0=s0), ml.Digital(1))(level, n, np.random.default_rng(seed))
        for s0 in (1 + bump, 1 - bump)
    )
    return np.subtract(above, below) / (2 * bump)
