"""The complexity theorem."""

from itertools import product
from typing import Any

import numpy as np

import mlmc_lab as ml
from mlmc_lab.course.expect import STANDARD_ERRORS, expect, expect_close


def exercise_1(cost_exponent: Any) -> None:
    # After the exercise's own cases comes a grid, on which a branch in the wrong place shows.
    grid = product([1, 0.5, 2, 0.25, 0.75, 1.5, 3, 0.1, 0.4, 5], repeat=3)
    for rates in [(1, 0.5, 1), (2, 4, 3), (0.25, 2, 1), *grid]:
        alpha, beta, gamma = rates
        by_theorem = 2 + max(gamma - beta, 0) / alpha
        case = f"For (alpha, beta, gamma) = {rates}"
        mistakes = [
            (by_theorem, f"{case}, Theorem 5.1 does not apply. Look at the last term of (5.5)."),
            (2 + gamma / alpha, f"{case}, that is the exponent of standard Monte Carlo."),
        ]
        if alpha >= min(beta, gamma) / 2:
            mistakes.append(
                (gamma / alpha, f"{case}, Theorem 5.1 does apply. Check its condition on alpha.")
            )
        hint = f"{case}, which line of (5.1) applies? The cost is eps**-p, and p is positive."
        expect_close(cost_exponent(*rates), max(by_theorem, gamma / alpha), hint, mistakes=mistakes)


def exercise_3(careful: Any, optimistic: Any = None) -> None:
    """The answer is `final_estimates`, or what it returns for alpha = 1 and for alpha = 3."""
    if callable(careful):
        careful, optimistic = careful(1), careful(3)
    exact, eps, runs = ml.Problem(ml.GBM(r=0.5, sigma=0.5), ml.Call(1)).exact, 0.005, 100
    for estimates in (careful, optimistic):
        hint = "Hand in the estimates of the price of `steep`, each from the last round of its run."
        expect_close(estimates, np.full(runs, exact), hint, within=10 * eps)
        expect(np.ptp(estimates) > 0, "The runs are all alike. Make one generator for them all.")
        spread = np.std(estimates) / eps
        expect(0.5 < spread < 1.5, f"The runs scatter by {spread:.1f} eps. Is eps = {eps}?")

    # A run stops once its bias is below (2**alpha - 1) eps / 2, and a level halves the bias.
    noise = STANDARD_ERRORS / np.sqrt(runs)
    for alpha, estimates in [(1, careful), (3, optimistic)]:
        bias, most = (exact - np.mean(estimates)) / eps, (2**alpha - 1) / 2
        hint = f"A bias of {-bias:.1f} eps does not fit alpha={alpha}. Does it reach `adaptive`?"
        expect(most / 2 - noise < bias < most + noise, hint)
