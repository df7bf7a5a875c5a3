"""The playground."""

from typing import Any

import numpy as np

from mlmc_lab.course.expect import expect, expect_close


def exercise_2(predicted_cost: Any) -> None:
    expect(callable(predicted_cost), "Pass the function itself, not the result of calling it.")
    for variances, costs, eps in [([0.5, 0.03, 0.01], [1, 2, 4], 1e-3), ([2, 0.7], [3, 12], 5e-4)]:
        V, C = np.array(variances), np.array(costs, dtype=float)
        whole = np.sqrt(V * C).sum() ** 2 / eps**2
        mistakes = [
            (whole, "The variance may use only three quarters of eps**2."),
            (2 * whole, "The package gives the variance three quarters of eps**2, not half."),
            (V @ C / (0.75 * eps**2), "Add the roots of V C first, and then square."),
        ]
        hint = "Put the counts of Theorem 4.2 into the sum of N C."
        expect_close(predicted_cost(V, C, eps), whole / 0.75, hint, rel=1e-3, mistakes=mistakes)
