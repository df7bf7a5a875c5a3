"""Multilevel quasi-Monte Carlo."""

from typing import Any

import numpy as np

from mlmc_lab.course.exercises._one_level import draw_payoffs, expect_mean
from mlmc_lab.course.expect import expect, expect_beta, expect_limit, expect_telescoping, run_test


def exercise_2(dimension: Any, from_cube: Any) -> None:
    expect(callable(dimension) and callable(from_cube), "Pass the two functions themselves.")
    for level in (3, 0, 5):
        hint = f"Level {level} draws one outer number, and one for each inner sample."
        expect(dimension(level) == 1 + 2**level, hint)

    def sampler(level: int, n: int, rng: np.random.Generator) -> Any:
        return from_cube(level, rng.random((n, dimension(level))))

    once, again = (draw_payoffs(sampler, 3, 100)[0] for _ in range(2))
    expect(np.array_equal(once, again), "Draw nothing: all the noise must come from `points`.")
    report = run_test(sampler)
    expect_telescoping(report, "A coarse payoff averages half as many inner samples.")
    hint = "The points are uniform: `ndtri` makes them normal."
    expect_limit(report, np.exp(-1 / 2), hint, bias=0.015)
    hint = "That is on level 1, where the cosine sees the mean of only two inner samples."
    expect_mean(draw_payoffs(sampler, 1)[0], np.exp(-3 / 4), hint)
    expect_beta(report, 0.8, 2.2, "Build the coarse payoff from the same numbers as the fine one.")

    points, others = np.random.default_rng(1).random((2, 1000, dimension(5)))
    others[:, 0] = points[:, 0]
    alike = np.corrcoef(from_cube(5, points)[0], from_cube(5, others)[0])[0, 1]
    expect(alike > 0.5, "The mean is right, but the first coordinate matters little.")
