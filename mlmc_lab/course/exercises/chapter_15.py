"""Exit times."""

from typing import Any

import numpy as np

from mlmc_lab.applications import ExitTime
from mlmc_lab.course.exercises._one_level import draw_payoffs, expect_mean
from mlmc_lab.course.exercises._samplers import expect_level_and_rng_used
from mlmc_lab.course.expect import expect, expect_close, expect_shape, expect_telescoping, run_test


def exercise_1(payoff: Any) -> None:
    expect(callable(payoff), "Pass the function g itself.")
    rng = np.random.default_rng(1)
    for paths in (5, 8):
        x, t = rng.uniform(-1, 1, (3, paths)), rng.random(paths)
        squares, values = (x**2).sum(axis=0), payoff(x, t)
        expect_shape(values, t.shape, "Return a number for each path: a column of x is a path.")
        mistakes = [
            (t, "That is the left side. Write the right side, which depends on x alone."),
            (squares, "Each of the three coordinates adds t to the mean of |X|^2."),
            (
                squares / 3 - t,
                "That is u, whose mean is zero. Keep only the part that depends on x.",
            ),
        ]
        expect_close(
            values, squares / 3, "Use the squared distance from the centre.", mistakes=mistakes
        )


def exercise_3(sampler: Any, probability: Any) -> None:
    # The chance of being inside at T is the derivative of (15.3) with respect to T.
    before, after = (ExitTime(T=T).exact or 0.0 for T in (0.499, 0.501))
    inside = (after - before) / 0.002
    mistakes = [
        (inside, "That is the chance of staying inside."),
        (1 - inside ** (1 / 3), "Q is for one coordinate, and all three must stay inside."),
    ]
    hint = "The exact value comes from Q(1/2)."
    expect_close(probability, 1 - inside, hint, within=1e-3, mistakes=mistakes)
    fine, coarse = draw_payoffs(sampler, 3, 4000)
    hint = "Pay 1 if the path has left. One that has not is stopped at exactly t = T."
    expect_mean(fine, 1 - inside, hint, bias=0.06)  # enough for a cube that is not shifted
    expect(np.isin(fine, (0, 1)).mean() > 0.5, "A path that is not split must pay 0 or 1.")
    expect(np.var(fine - coarse) < fine.var() / 2, "The two paths must share their increments.")
    expect(np.any((coarse > 0) & (coarse < 1)), "No payoff is an average of copies: split them.")
    # T, the shift and the steps on level 0 are the student's choice, so no one sampler is right.
    expect_level_and_rng_used(sampler)
    report = run_test(sampler, levels=2, samples=[50_000, 50_000, 10_000])
    expect_telescoping(report, "Return the fine payoffs, and then those of the level below.")
