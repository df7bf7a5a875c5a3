"""Brownian motion, SDEs and Euler."""

from typing import Any

import numpy as np

import mlmc_lab as ml
from mlmc_lab.course.expect import expect_close


def exercise_1(right_sum: Any, limit: Any) -> None:
    for steps in (16, 9):
        W = np.append(0, np.random.default_rng(1).normal(0, 0.25, steps)).cumsum()
        dW = np.diff(W)
        mistakes = [(W[:-1] @ dW, "That is Itô's sum, which reads W at the left end of each step.")]
        hint = "Multiply each increment by the value of W just after it, and add."
        expect_close(right_sum(W), W[1:] @ dW, hint, mistakes=mistakes)

    for end, T in [(1.3, 2.0), (-0.4, 0.7)]:
        mistakes = [
            ((end**2 - T) / 2, "That is (2.3), the limit of the left sum."),
            (end**2 / 2, "That is what ordinary calculus gives. The squares do not vanish."),
        ]
        hint = "For the limit, subtract the left sum from the right one, and use Theorem 2.1."
        expect_close(limit(end, T), (end**2 + T) / 2, hint, mistakes=mistakes)


def exercise_2(true_mean: Any, euler_mean: Any) -> None:
    for v0, theta, kappa, T, steps in [(0.09, 0.04, 1.5, 2.0, 8), (0.02, 0.07, 0.8, 1.5, 3)]:
        h = T / steps
        true = theta + (v0 - theta) * np.exp(-kappa * T)
        hint = "For the true mean: dg has no dt term, so g has the same mean at 0 and at T."
        expect_close(true_mean(v0, theta, kappa, T), true, hint)

        means = theta + (v0 - theta) * (1 - kappa * h) ** np.arange(steps + 1)
        mistakes = [
            (true, "That is the true mean again. Take expectations in (2.8)."),
            (means[1], "That is Euler's mean after one step. There are T / h of them."),
        ]
        hint = "By what factor does one Euler step multiply the mean of v - theta?"
        expect_close(euler_mean(v0, theta, kappa, T, h), means[-1], hint, mistakes=mistakes)


def exercise_3(tamed_step: Any) -> None:
    for h, size in [(0.125, 5), (0.3, 8)]:
        x, dW = np.linspace(-6, 5, size), np.random.default_rng(1).normal(0, h**0.5, size)
        push, noise = -(x**3) * h, 3 * dW
        tamed = push / (1 + abs(push))
        mistakes = [
            (x + push + noise, "That is Euler's own step, with nothing tamed."),
            (
                x + push / (1 + push) + noise,
                "The denominator needs the absolute value of the drift.",
            ),
            (x + tamed + dW, "The diffusion of this SDE is 3."),
            (tamed + noise, "Return the new value of x, not its change."),
        ]
        hint = "Start from (2.8) with a = -x**3 and b = 3, and change only the term a h."
        expect_close(tamed_step(x.copy(), h, dW.copy()), x + tamed + noise, hint, mistakes=mistakes)


def exercise_4(gap: Any) -> None:
    for x0, T, steps in [(1.0, 1.0, 16), (2.0, 3.0, 6)]:
        model = ml.SDE(lambda x, t: -np.sin(x), lambda x, t: 1.0, x0=x0, T=T)
        dW = np.random.default_rng(1).normal(0, (T / steps) ** 0.5, (steps, 500))
        fine = ml.simulate(model, dW)[-1]
        gaps, skipping = (fine - ml.simulate(model, c)[-1] for c in (dW[::2] + dW[1::2], dW[::2]))
        square = np.mean(gaps**2)
        mistakes = [
            (square, "That is the mean square. The strong error is its root."),
            (abs(gaps.mean()), "Averaging before squaring measures the weak error."),
            (np.sqrt(np.mean(skipping**2)), "Add the increments in pairs; do not skip any."),
        ]
        hint = "Take the root mean square, over the paths, of the difference at the final time."
        expect_close(gap(model, dW), np.sqrt(square), hint, mistakes=mistakes)
