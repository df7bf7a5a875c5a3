"""Giles's experiments."""

from typing import Any

import numpy as np

import mlmc_lab as ml
from mlmc_lab.course.expect import STANDARD_ERRORS, expect, expect_close, expect_type


def exercise_2(saving: Any) -> None:
    expect(callable(saving), "Pass the function itself, not one of its values.")
    hint = "In (6.3), V_l C_l is the same on every level but the first. What is it?"
    for L, M, V, V0, c in [(5, 4, 0.03, 0.02, 0.001), (8, 2, 0.5, 0.7, 0.04)]:
        root, standard = np.sqrt(c * (M - 1)), V * M**L
        total = np.sqrt(V0) + L * root
        mistakes = [
            (standard / total, "The sum in (6.3) is squared."),
            (standard / (total + root) ** 2, "Level 0 has a term of its own, so L others remain."),
        ]
        expect_close(saving(L, M, V, V0, c), standard / total**2, hint, mistakes=mistakes)


def exercise_3(naive_run: Any, shifted_run: Any) -> None:
    eps, n = 1e-3, 20_000
    for estimator, run in [("naive", naive_run), ("shifted", shifted_run)]:
        hint = "Hand in what `ml.mlmc` returns, whole."
        expect_type(run, ml.Result, hint)
        expect(len(run.levels) > 1, hint)
        expect(run.eps == eps, f"Both runs should have eps = {eps}.")
        expect(run.costs[1] == 4 * run.costs[0], "Both runs should have refinement=4.")
        expect(run.converged, "A run stopped short. Let it take the levels that it needs.")
        # The shift is largest on level 0, so that level's mean tells the two estimators apart.
        problem = ml.Problem(
            ml.GBM(), ml.Lookback(), "euler", 4, estimator=estimator, engine="numpy"
        )
        first = problem(0, n, np.random.default_rng(1))[0]
        noise = first.std() * np.sqrt(1 / n + 1 / run.samples[0])
        hint = f"`{estimator}_run` should price the lookback with the {estimator} minimum."
        expect_close(run.means[0], first.mean(), hint, within=STANDARD_ERRORS * noise)
