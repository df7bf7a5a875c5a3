"""Milstein and Brownian interpolation."""

from typing import Any

import numpy as np

import mlmc_lab as ml
from mlmc_lab.course.expect import STANDARD_ERRORS, expect, expect_beta, expect_close


def exercise_3(extra_term: Any, report: Any, price: Any) -> None:
    for s, h, dW in [(1.7, 0.25, 0.8), (0.6, 0.5, -0.3)]:
        right = 0.2**2 / 4 * (dW**2 - h)
        mistakes = [
            (2 * right, "One half comes from (7.1), and another from the derivative of the root."),
            (2 * s * right, "That is the term for geometric Brownian motion. Work out b'b afresh."),
        ]
        expect_close(
            extra_term(s, h, dW), right, "Put b = 0.2 sqrt(s) into (7.1).", mistakes=mistakes
        )

    model = ml.SDE(lambda s, t: 0.05 * s, lambda s, t: 0.2 * np.sqrt(np.maximum(s, 0)), 1.0, r=0.05)
    problem = ml.Problem(model, ml.Lookback(), "milstein", engine="numpy")
    _expect_report_of(problem, report)

    eps = 2e-4
    ours = ml.mlmc(problem, eps, seed=1, progress=False)
    mistakes = [
        (ours.estimate * np.exp(model.r), "The price is not discounted. Give `ml.SDE` its `r`."),
        (
            ml.Problem(ml.GBM(), ml.Lookback()).exact or 0.0,
            "That is the price for geometric Brownian motion.",
        ),
    ]
    noise = STANDARD_ERRORS * np.hypot(eps, 1e-4)
    hint = "The price should be the `estimate` of a run with eps = 1e-4, from S = 1."
    expect_close(price, ours.estimate, hint, within=noise, mistakes=mistakes)


def _expect_report_of(problem: ml.Problem, report: Any) -> None:
    """Many problems have beta = 2, but the first levels' means and variances tell them apart."""
    expect(isinstance(report, ml.Report), "`report` should be what `ml.convergence_test` returns.")
    expect_beta(report, 1.6, 2.2, "The lookback needs both Milstein's scheme and the bridge.")
    enough = report.levels[-1] >= 7 and report.samples[:4].min() >= 1000
    expect(enough, "Run the test to level 7, with at least 1,000 samples on a level.")
    ours = ml.convergence_test(problem, 3, 50_000, seed=1, warn=False, progress=False)
    # The sampling error comes from our test, so that a wrong report cannot widen its own tolerance.
    spread = STANDARD_ERRORS * np.sqrt(1 / report.samples[:4] + 1 / ours.samples)
    factor = np.exp(spread * np.sqrt(ours.kurtosis - 1))
    V, hint = report.variances[:4], "`report` is not of this exercise's lookback: its {} differ. {}"
    expect(
        np.all((ours.variances / factor < V) & (ours.variances * factor > V)),
        hint.format("variances", "Check the diffusion, the payoff and the refinement."),
    )
    expect(
        np.all(np.abs(report.means[:4] - ours.means) < spread * np.sqrt(ours.variances)),
        hint.format("means", "Check the drift, and give `ml.SDE` its `r`."),
    )


def exercise_4(survival: Any) -> None:
    # One path stays clear, one comes close, one dips below, and one stays below for two points.
    S = np.array([[1, 1.1, 1.2, 1.1], [1, 0.87, 0.9, 1], [1, 0.8, 0.9, 1], [1, 0.8, 0.7, 0.9]]).T
    S = np.column_stack([S, [1, 0.95, 0.9, 0.86]])
    for paths, sigma, h, B in [(S, 0.3, 0.2, 0.85), (1.1 * S[1:], 0.2, 0.5, 0.9)]:
        _expect_survival(survival, paths, sigma, h, B)


def _expect_survival(survival: Any, S: np.ndarray, sigma: float, h: float, B: float) -> None:

    def crossing(gaps: np.ndarray, b: Any) -> np.ndarray:
        return np.exp(-2 * gaps[:-1] * gaps[1:] / (b**2 * h))

    above, b = np.maximum(S - B, 0), sigma * S[:-1]
    right = np.prod(1 - crossing(above, b), axis=0)
    mistakes = [
        (np.prod(1 - crossing(S - B, b), axis=0), "If an end is below the barrier, p is 1."),
        (np.prod(1 - crossing(above, sigma), axis=0), "b is sigma times S at the step's start."),
        (1 - right, "That is the probability of being knocked out."),
    ]
    hint = "Find (7.4) for each step of each path, and multiply the chances of surviving."
    expect_close(survival(S, sigma, h, B), right, hint, within=1e-12, mistakes=mistakes)
