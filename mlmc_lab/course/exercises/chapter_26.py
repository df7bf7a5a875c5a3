"""Your own problem."""

import math
from typing import Any

from mlmc_lab.course import gallery
from mlmc_lab.course.exercises._samplers import expect_level_and_rng_used, expect_sampler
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
    step = "Look at the last term of (26.3)."
    expect_sampler(
        sampler,
        [_reference_sampler],
        fine="Compare the drift, the diffusion and T with (26.1). The payoff is X itself, and "
        f"level l takes 4 * 2**l steps. {step}",
        coarse=f"The coarse path needs sums of two increments, and the step 2h. {step}",
        coupling="Do both paths see the same Brownian motion? Does level l take 4 * 2**l steps? "
        f"{step}",
        counts={1: 50_000, 0: 50_000, 3: 20_000, 6: 5000},
    )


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
    # The scheme and the steps on level 0 are the student's choice, so no one sampler is right.
    expect_level_and_rng_used(problem)
    report = run_test(problem, levels=6, samples=[400_000, 200_000, 100_000] + [20_000] * 4)
    hint = "Only the velocity has noise, T is 2, and the payoff is the square of the position."
    expect_telescoping(report, "The coarse path must be the fine path of the level below.")
    expect_beta(report, 0.8, math.inf, "The two paths must use the same Brownian increments.")
    # With weak order 1, the bias that remains is about as large as the last correction.
    expect_limit(report, right, hint, bias=2 * abs(report.means[-1]) + 1e-3)
    variance = 2 * right**2  # of the square of a centred normal variable
    symptom = f"The payoff has the variance {report.fine_variances[-1]:.3g}, not {variance:.3g}."
    expect(abs(report.fine_variances[-1] / variance - 1) < 0.2, f"{symptom} {hint}")
