"""Your own problem."""

import math
from typing import Any

from mlmc_lab.course import gallery
from mlmc_lab.course.expect import (
    expect,
    expect_beta,
    expect_close,
    expect_limit,
    expect_telescoping,
    run_test,
)


def _reference_sampler(level: int, n: int, rng: Any) -> gallery.Pair:
    dW = gallery.increments(level, n, rng)
    return gallery.end(dW), gallery.end(gallery.paired(dW))


def exercise_2(sampler: Any) -> None:
    report = run_test(sampler)
    expect_telescoping(report, "The coarse path needs sums of two increments, and the step 2h.")
    hint = "Compare the drift, the diffusion and T with (26.1). The payoff is X itself."
    expect_limit(report, gallery.exact_moments()[1], hint, bias=3e-3)
    expect_beta(report, 0.5, math.inf, "Do both paths see the same Brownian motion?")
    expect_beta(report, 1.7, math.inf, "Look at the last term of (26.3).")
    # One level more or less changes this variance fourfold, and its noise is a few per cent.
    ours, theirs = run_test(_reference_sampler, levels=3).variances[3], report.variances[3]
    symptom = f"The corrections on level 3 have the variance {theirs:.1e}, not about {ours:.0e}."
    hint = "Level l takes 4 * 2**l steps on the fine path, and half as many on the coarse one."
    expect(ours / 2 < theirs < 2 * ours, f"{symptom} {hint}")


def exercise_3(problem: Any, exact: Any) -> None:
    velocity = (1 - math.exp(-4)) / 2
    right = 2 - 2 * (1 - math.exp(-2)) + velocity
    mistakes = [
        (velocity, "That is the mean square of the velocity, not of the position."),
        (math.sqrt(right), "The question asks for the mean square, not its root."),
    ]
    hint = "For the exact value, write X_T as one Itô integral and use the isometry."
    expect_close(exact, right, hint, rel=1e-3, mistakes=mistakes)
    expect(callable(problem), "Pass an ml.Problem, which joins the equation to its payoff.")
    report = run_test(problem, levels=6, samples=100_000)
    hint = "Only the velocity has noise, T is 2, and the payoff is the square of the position."
    expect_telescoping(report, "The coarse path must be the fine path of the level below.")
    expect_limit(report, right, hint, bias=0.02)
    variance = 2 * right**2  # of the square of a centred normal variable
    symptom = f"The payoff has the variance {report.fine_variances[-1]:.3g}, not {variance:.3g}."
    expect(abs(report.fine_variances[-1] / variance - 1) < 0.2, f"{symptom} {hint}")
