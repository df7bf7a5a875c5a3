"""The multilevel idea."""

from typing import Any

import numpy as np

import mlmc_lab as ml
from mlmc_lab.course.expect import expect_close, expect_limit, expect_telescoping, run_test


def exercise_2(least_correlation: Any, correlation: Any) -> None:
    hint = "Write V_l in terms of the correlation by (4.4), and divide (4.9) by its right side."
    for M in (2, 4):
        room = (1 - M**-0.5) ** 2
        mistakes = [
            (1 - room, "The covariance appears twice in (4.4)."),
            (1 - (1 - 1 / M) ** 2 / 2, "The costs in (4.9) are under square roots."),
        ]
        expect_close(least_correlation(M), 1 - room / 2, hint, mistakes=mistakes)

    V_fine, V_coarse, V = 4.0, 2.25, 0.85
    covariance = (V_fine + V_coarse - V) / 2
    mistakes = [
        (covariance, "That is the covariance. Divide it by both standard deviations."),
        (1 - V / (2 * V_fine), "Here the two variances need not be equal."),
    ]
    hint = "For the correlation, first solve (4.4) for the covariance."
    right = covariance / (V_fine * V_coarse) ** 0.5
    expect_close(correlation(V_fine, V_coarse, V), right, hint, mistakes=mistakes)


def exercise_3(sampler: Any) -> None:
    report = run_test(sampler)
    expect_telescoping(report, "Each coarse increment must have variance 2h.")
    hint = "The fine path should price this chapter's call."
    expect_limit(report, ml.catalogue["gbm-call-euler"].exact, hint, bias=2e-4)

    # Any partial coupling has beta = 0. How much of the variance cancels tells them apart.
    mistakes = [
        (0.0, "The colleague's coarse path never sees the odd increments."),
        (2.0, "Your two paths are independent. The colleague's share the even increments."),
    ]
    ratio = report.variances[-1] / report.fine_variances[-1]
    hint = "Each coarse step should use one of its two fine increments, times sqrt(2)."
    expect_close(ratio, _variance_ratio(0.5**0.5), hint, within=0.12, mistakes=mistakes)


def _variance_ratio(correlation: float) -> float:
    """V[P - P'] / V[P] for the call on two exact paths whose noises have this correlation."""
    Z, other = np.random.default_rng(1).standard_normal((2, 200_000))
    W = np.array([Z, correlation * Z + np.sqrt(1 - correlation**2) * other])
    P = np.maximum(ml.GBM().solution(1.0, 1.0, W) - 1, 0)
    return float(np.var(P[0] - P[1]) / np.var(P[0]))
