"""Weak MLMC and enumeration."""

from typing import Any

import numpy as np

from mlmc_lab.course.exercises._samplers import expect_sampler
from mlmc_lab.course.expect import expect, expect_close


def exercise_1(sampler: Any) -> None:
    expect_sampler(
        sampler,
        [_first_coin],
        fine="The fine path should add up 2**level coins of size sqrt(h).",
        coarse="The coarse path should add up half as many coins, of size sqrt(2h).",
        coupling="Each coarse coin should copy the first fine coin of its pair.",
        counts=dict.fromkeys([1, 0, 2, 3, 5], 20_000),
    )


def _first_coin(level: int, n: int, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    dW = rng.choice([-1, 1], (2**level, n)) / np.sqrt(2**level)
    return dW.sum(axis=0), np.sqrt(2) * dW[::2].sum(axis=0)


def exercise_2(outcomes: Any) -> None:
    expect(callable(outcomes), "Pass the function itself, not one of its values.")
    # The counts stay below 2**31, where NumPy's integers wrap round in a browser.
    for depth, m in [(16, 1), (13, 2), (12, 3)]:
        kept = 7 * 2 ** (depth / 2)
        mistakes = [
            ((2.0**depth + 1) ** m, "That is every outcome. Keep those within 7 of zero."),
            ((2 * kept) ** m, "One more head is also one tail fewer: what is the spacing?"),
            ((kept / 2) ** m, "Keep the increments on both sides of zero."),
            (kept * m, "Every value of one component goes with every value of the others."),
        ]
        hint = "Count the points of the lattice (12.1) between -7 and 7, for each component."
        expect_close(outcomes(depth, m), kept**m, hint, rel=0.02, mistakes=mistakes)


def exercise_3(best_saving: Any) -> None:
    expect(callable(best_saving), "Pass the function itself, not one of its values.")
    for variances, M in [([0.3, 2e-3, 7e-4, 1e-4], 2.0), ([1.2, 0.1, 0.03], 4.0)]:
        V, C = np.array(variances), M ** np.arange(len(variances))
        roots = np.sqrt(V * C)
        ratio = roots.sum() / roots[1:].sum()
        mistakes = [
            (ratio, "The costs in (12.4) have squares."),
            (ratio**-2, "Divide the cost with level 0 sampled by the cost with it enumerated."),
            ((1 + roots[0] / roots.sum()) ** 2, "R leaves out level 0."),
            ((1 + V[0] ** 0.5 / np.sqrt(V[1:]).sum()) ** 2, "Each term of R has its cost C_l too."),
        ]
        hint = "Divide the two costs in (12.4), without the term for the outcomes."
        expect_close(best_saving(V, C), ratio**2, hint, mistakes=mistakes)
