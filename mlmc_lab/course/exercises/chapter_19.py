"""Multilevel quasi-Monte Carlo."""

from typing import Any

import numpy as np

from mlmc_lab.applications import NestedExpectation
from mlmc_lab.course.exercises._one_level import draw_payoffs
from mlmc_lab.course.exercises._samplers import expect_sampler
from mlmc_lab.course.expect import expect


def exercise_2(dimension: Any, from_cube: Any) -> None:
    expect(callable(dimension) and callable(from_cube), "Pass the two functions themselves.")
    for level in (3, 0, 5):
        hint = f"Level {level} draws one outer number, and one for each inner sample."
        expect(dimension(level) == 1 + 2**level, hint)

    def sampler(level: int, n: int, rng: np.random.Generator) -> Any:
        return from_cube(level, rng.random((n, dimension(level))))

    once, again = (draw_payoffs(sampler, 3, 100)[0] for _ in range(2))
    expect(np.array_equal(once, again), "Draw nothing: all the noise must come from `points`.")
    expect_sampler(
        sampler,
        [NestedExpectation(antithetic=choice) for choice in (True, False)],
        fine="The points are uniform: `ndtri` makes them normal. Level 1 takes the cosine of the "
        "mean of two inner samples, and each further level doubles their number.",
        coarse="A coarse payoff averages half as many inner samples.",
        coupling="Build the coarse payoff from the same numbers as the fine one.",
        counts={1: 30_000, 0: 20_000, 2: 20_000, 4: 10_000},
    )

    points, others = np.random.default_rng(1).random((2, 1000, dimension(5)))
    others[:, 0] = points[:, 0]
    alike = np.corrcoef(from_cube(5, points)[0], from_cube(5, others)[0])[0, 1]
    expect(alike > 0.5, "The mean is right, but the first coordinate matters little.")
