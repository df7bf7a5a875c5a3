"""Checks that look at the samples of a single level."""

from collections.abc import Callable
from typing import Any

import numpy as np

from mlmc_lab.course.expect import STANDARD_ERRORS, expect, expect_type
from mlmc_lab.sampling.contract import payoffs

_FALSE_ALARM = 1e-6  # the chance that a right answer is refused


def draw_payoffs(
    sampler: Any, level: int, n: int = 20_000, seed: int = 1
) -> tuple[np.ndarray, np.ndarray]:
    """Return n fine and n coarse payoffs from a student's sampler."""
    expect_type(sampler, Callable, "Pass the sampler itself, not the result of calling it.")
    return payoffs(level, n, sampler(level, n, np.random.default_rng(seed)))


def expect_mean(values: np.ndarray, exact: float, hint: str, *, bias: float = 0.0) -> None:
    mean, error = values.mean(), values.std() / np.sqrt(values.size)
    symptom = f"The mean is {mean:.3g}, and should be near {exact:.3g}."
    expect(abs(mean - exact) <= STANDARD_ERRORS * error + bias, f"{symptom} {hint}")


def expect_distribution(values: np.ndarray, right: np.ndarray, hint: str) -> None:
    expect(have_same_distribution(values, right), hint)


def have_same_distribution(values: np.ndarray, right: np.ndarray, within: float = 0.0) -> bool:
    """Compare two samples by the Kolmogorov-Smirnov test, which is valid for heavy tails too.

    Values that differ by no more than `within` count as equal.
    """
    # Two programs may round a value that has positive probability differently.
    a, b = np.sort(values.round(9)), np.sort(right.round(9))
    gap = max(
        np.max(np.arange(1, x.size + 1) / x.size - np.searchsorted(y, x + within, "right") / y.size)
        for x, y in [(a, b), (b, a)]
    )
    # The first term of Kolmogorov's series. For so small a p-value, the others are negligible.
    p_value = 2 * np.exp(-2 * gap**2 / (1 / a.size + 1 / b.size))
    return bool(p_value > _FALSE_ALARM and not np.isnan(a).any())
