"""Distribution functions."""

from typing import Any

import numpy as np

import mlmc_lab as ml
from mlmc_lab._special import ndtr, ndtri
from mlmc_lab.applications import HestonDistribution
from mlmc_lab.applications.distribution import HestonState, heston_step
from mlmc_lab.course.exercises._one_level import expect_mean
from mlmc_lab.course.expect import expect, expect_close, expect_shape


def exercise_2(quantile: Any) -> None:
    expect(callable(quantile), "Pass the function itself, not the result of calling it.")
    for mean, spread, end in [(0.03, 0.21, 0.5), (-0.06, 0.18, 0.45)]:
        points = np.linspace(-end, end, 21)
        right = mean + spread * ndtri(0.05)
        mistakes = [
            (-right, "That is the size of the loss. Return the log-return, with its sign."),
            (2 * mean - right, "Losses are on the left: the curve is 0.05 there, not 0.95."),
        ]
        found = quantile(points, ndtr((points - mean) / spread))
        hint = "Interpolate between the two points on either side of 0.05."
        expect_close(found, right, hint, within=0.004, mistakes=mistakes)


def exercise_3(conditional: Any) -> None:
    expect(callable(conditional), "Pass the function itself, not the result of calling it.")
    dW, points = np.random.default_rng(1).normal(0, 1 / 8, (64, 20_000)), (0.0, -0.3, 0.3)
    hints = "This is the chance that X is at most x.", *["Only B is left to vary, given W."] * 2
    for x, exact, hint in zip(
        points, HestonDistribution(ml.Heston(), points).exact, hints, strict=True
    ):
        values = np.asarray(conditional(dW, x), dtype=float)
        expect_shape(values, dW.shape[1:], "Return a number for each column of dW.")
        expect(np.mean(values % 1 > 0) > 0.5, "Return a probability, and not an indicator.")
        expect_mean(values, exact, f"That is at x = {x:g}. {hint}", bias=0.003)
    # Another scheme for the volatility is as good, so the match need not be exact.
    dW = np.random.default_rng(2).normal(0, 128**-0.5, (128, 2000))
    values = conditional(dW, 0.0)
    expect_shape(values, dW.shape[1:], "Return a number for each column of dW.")
    miss = np.sqrt(np.mean((values - _conditional_cdf(dW, 0.0)) ** 2))
    expect(miss < 0.02, "The mean is right, but each value must be that for its own W alone.")


def _conditional_cdf(dW: np.ndarray, x: float) -> np.ndarray:
    """Return the probability that X is at most x, given the Brownian path W."""
    model, h = ml.Heston(), 1 / len(dW)
    path, variance = HestonState(0.0, np.sqrt(model.v0), 0.0), 0.0
    for increment in dW:
        variance = variance + (1 - model.rho**2) * path.y**2 * h
        path = heston_step(model, path, h, increment, 0 * increment)
    return ndtr((x - path.X) / np.sqrt(variance))
