"""Nested expectations."""

from dataclasses import replace
from typing import Any

import numpy as np

from mlmc_lab.applications import NestedExpectation
from mlmc_lab.course.exercises._one_level import draw_payoffs
from mlmc_lab.course.exercises._samplers import expect_sampler
from mlmc_lab.course.expect import expect, expect_close
from mlmc_lab.sde.closed_forms.normal import normal_call

_TODAY = "That is the benefit with the study. Subtract that of the best choice today."


def _expect_nested(sampler: Any, right: list[NestedExpectation], hint: str) -> None:
    spread = draw_payoffs(sampler, 1, 100)[0].std()
    expect(spread > 1e-9, "Each sample should draw its own outer value.")
    expect_sampler(
        sampler,
        [replace(each, antithetic=choice) for each in right for choice in (True, False)],
        fine=hint,
        coarse="A coarse payoff applies f to the mean of half of the inner samples.",
        coupling="The two payoffs share their outer value and their inner samples.",
        counts={1: 100_000, 0: 50_000, 3: 20_000, 6: 10_000},
    )


def exercise_1(limit: Any) -> None:
    square, mean = (1 + np.exp(-2)) / 2, np.exp(-1 / 2)  # of cos Z
    mistakes = [
        (3 / 4 * square, "That is the second moment. The correction's mean is of order 1 / n too."),
        (9 / 4, "That is the bound of Theorem 16.1. The limit is smaller."),
        ((square - mean**2) / 4, "D^2 is random as well: a normal D has E[D^4] = 3 E[D^2]^2."),
    ]
    hint = "For large n, 1 - cos D is about D^2 / 2, and D is normal with variance 1 / n."
    expect_close(limit, 3 / 4 * square - mean**2 / 4, hint, rel=0.02, mistakes=mistakes)


def exercise_2(worth: Any, sampler: Any) -> None:
    right = 9 * np.exp(-10 / 9)
    hint = "Given X, the mean benefit is 10 - X. Integrate its positive part."
    expect_close(worth, right, hint, within=0.05, mistakes=[(right + 1, _TODAY)])
    hint = "Now `outer` draws the cost, and `inner` draws fresh years for each cost."
    audit = NestedExpectation(
        f=lambda benefit: np.maximum(benefit, 0),
        outer=lambda n, rng: rng.exponential(9, n),
        inner=lambda cost, rng: 20 * rng.normal(0.5, 0.25, len(cost)) - cost,
    )
    _expect_nested(sampler, [audit], hint)


def exercise_3(sampler: Any, worth: Any) -> None:
    right = normal_call(2, 2.5) + normal_call(-1, 2.5)
    hint = (
        "The three columns are for no treatment, the half dose and the full dose, and f picks one. "
        "`inner` should draw a new cost for each row."
    )
    _expect_nested(sampler, [_doses(costs=1), _doses(costs=2)], hint)
    mistakes = [(right, _TODAY), (right - 1, "The full dose is no longer the best choice today.")]
    hint = "Estimate the mean with eps = 0.02 or less, and compare with the best choice today."
    expect_close(worth, right - 2, hint, within=0.1, mistakes=mistakes)


def _doses(costs: int) -> NestedExpectation:
    """The two doses may use one cost, or draw one each. The expectation is the same."""

    def benefits(years: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        cost = rng.exponential(9, (costs, len(years)))
        return np.column_stack([0 * years, 10 * years - cost[0] / 3, 20 * years - cost[-1]])

    return NestedExpectation(
        lambda rows: rows.max(axis=1), lambda n, rng: rng.normal(0.5, 0.25, n), benefits
    )
