"""Adaptive time steps."""

from typing import Any

import numpy as np

from mlmc_lab._quadrature import integral
from mlmc_lab.course.expect import expect, expect_close


def exercise_1(steps: Any) -> None:
    def mean(power: int, dimensions: int = 3) -> float:
        """Return the mean of (1 - s)**power, where s is the length of a bond in equilibrium."""

        def density(s: float) -> float:
            return s ** (dimensions - 1) * (1 - s**2) ** 4

        return integral(lambda s: density(s) * (1 - s) ** power, 0, 1) / integral(density, 0, 1)

    mistakes = [
        (64 / mean(2), "Average 1 / H, and not H: short steps are taken more often."),
        (64 * mean(-2, dimensions=1), "In three dimensions the density has a factor s^2."),
        (256 * mean(-2), "The path runs only until T = 1/4."),
        (64 * mean(-1), "By (22.2) the step is in proportion to the square of the room left."),
    ]
    hint = "Divide the density by its integral, and use it to average 1 / H."
    expect_close(steps, 64 * mean(-2), hint, rel=0.005, mistakes=mistakes)


def exercise_3(advance: Any) -> None:
    expect(callable(advance), "Pass the function itself, not the result of calling it.")
    for scale in (1, 0.7):
        grids = np.meshgrid([0, 0.001, 0.04, 0.3], [-0.5, -0.05, 0, 0.2])
        x, dW = (scale * grid.ravel() for grid in grids)
        dt = scale * np.linspace(0.01, 0.1, x.size)
        root, drift = np.sqrt(x) + dW / 2, (5 * (0.04 - x) - 1 / 4) * dt
        unfloored = np.maximum(root, 0) ** 2 + drift
        mistakes = [
            (unfloored, "Set a negative result to zero, or the next root will fail."),
            (
                np.maximum(root**2 + drift, 0),
                "Set a negative bracket to zero before you square it.",
            ),
            (x + 5 * (0.04 - x) * dt + np.sqrt(x) * dW, "That is Euler's step, without the term."),
        ]
        hint = "Use kappa = 5, theta = 0.04 and xi = 1, and remember the term in xi^2."
        expect_close(
            advance(x, dt, dW), np.maximum(unfloored, 0), hint, within=1e-12, mistakes=mistakes
        )
