"""Antithetic MLMC."""

from typing import Any

import numpy as np

import mlmc_lab as ml
from mlmc_lab._special import ndtri
from mlmc_lab.course.expect import expect, expect_close


def exercise_2(predicted_mean: Any) -> None:
    expect(callable(predicted_mean), "Pass the function itself, not one of its values.")
    # Quantiles have no sampling error, so any sensible estimate of the density will pass.
    U = np.random.default_rng(1).permutation((np.arange(20_000) + 0.5) / 20_000)
    Z, peak = ndtri(U), 1 / np.sqrt(2 * np.pi)
    for coarse, p, h in [
        (1 + Z, peak, 1 / 16),
        (1 + 2 * Z, peak / 2, 1 / 64),
        (4 * U - 1, 1 / 4, 1),
    ]:
        right = p * h / 8
        mistakes = [
            (2 * right, "Twice too large. Did you divide by the whole width of your window?"),
            (right / 2, "Twice too small. The step h is the fine one, and E[R^2] = Th/4."),
            (peak / coarse.std() * h / 8, "x need not be normal. Count the samples near K."),
        ]
        hint = "A density is the share of the samples in a window at K = 1, over its width."
        expect_close(predicted_mean(coarse, h), right, hint, rel=0.1, mistakes=mistakes)


def exercise_3(euler_correction: Any) -> None:
    expect(callable(euler_correction), "Pass the function itself, not one of its values.")
    for steps, paths in [(8, 5), (4, 7)]:
        dW = np.random.default_rng(1).normal(0, steps**-0.5, (steps, 2, paths))
        _expect_correction(euler_correction, dW)


def _expect_correction(euler_correction: Any, dW: np.ndarray) -> None:
    swapped = dW[np.arange(len(dW)) ^ 1]

    def correction(antithetic: np.ndarray, scheme: str = "euler") -> np.ndarray:
        increments = dW, antithetic, dW[::2] + dW[1::2]
        f, a, c = (np.cos(ml.simulate(ml.ClarkCameron(), w, scheme)[-1, 1]) for w in increments)
        return (f + a) / 2 - c

    mistakes = [
        (correction(dW), "The twin is missing, or is the fine path over again."),
        (
            correction(dW[::-1]),
            "Reverse the increments within each coarse step, not the whole path.",
        ),
        (correction(swapped, "milstein"), "These are Milstein's steps. Take Euler's."),
    ]
    hint = "Follow (10.3) with f = cos, and start all three paths from (1, 1)."
    expect_close(euler_correction(dW.copy()), correction(swapped), hint, mistakes=mistakes)
