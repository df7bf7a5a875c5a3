"""The multilevel idea."""

from typing import Any

import numpy as np

import mlmc_lab as ml
from mlmc_lab.course.exercises._samplers import expect_sampler
from mlmc_lab.course.expect import expect_close
from mlmc_lab.sampling.contract import Sampler


def exercise_2(least_correlation: Any, correlation: Any) -> None:
    hint = "Write V_l in terms of the correlation by (4.4), and divide (4.9) by its right side."
    for M in (2, 4):
        room = (1 - M**-0.5) ** 2
        mistakes = [
            (1 - room, "The covariance appears twice in (4.4)."),
            (1 - (1 - 1 / M) ** 2 / 2, "The costs in (4.9) are under square roots."),
        ]
        expect_close(least_correlation(M), 1 - room / 2, hint, mistakes=mistakes)

    for V_fine, V_coarse, V in [(4.0, 2.25, 0.85), (0.3, 0.5, 0.1)]:
        covariance = (V_fine + V_coarse - V) / 2
        mistakes = [
            (covariance, "That is the covariance. Divide it by both standard deviations."),
            (1 - V / (2 * V_fine), "Here the two variances need not be equal."),
        ]
        hint = "For the correlation, first solve (4.4) for the covariance."
        right = covariance / (V_fine * V_coarse) ** 0.5
        expect_close(correlation(V_fine, V_coarse, V), right, hint, mistakes=mistakes)


def exercise_3(sampler: Any) -> None:
    mistakes = [
        (_call_sampler(1, 1, 0), "The colleague's coarse path never sees the odd increments."),
        (
            _call_sampler(0, 0, 2**0.5),
            "Your two paths are independent. The colleague's both use the even increments.",
        ),
    ]
    expect_sampler(
        sampler,
        [_call_sampler(2**0.5, 0, 0)],
        fine="The fine path should price this chapter's call, with 2**level Euler steps.",
        coarse="The coarse path has half as many steps, and each increment has the variance 2h.",
        coupling="Each coarse step should use one of its two fine increments, times sqrt(2).",
        mistakes=mistakes,
        discount=np.exp(-0.05),
    )


def _call_sampler(even: float, odd: float, fresh: float) -> Sampler:
    """A coarse increment is the sum of two fine ones and a fresh one, with these weights."""

    def call(dW: np.ndarray) -> np.ndarray:
        return np.exp(-0.05) * np.maximum(ml.simulate(ml.GBM(), dW)[-1] - 1, 0)

    def sampler(level: int, n: int, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        dW, other = rng.normal(0, 2 ** (-level / 2), (2, 2**level, n))
        coarse = even * dW[::2] + odd * dW[1::2] + fresh * other[::2] if level else dW
        return call(dW), call(coarse)

    return sampler
