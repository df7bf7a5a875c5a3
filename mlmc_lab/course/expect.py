"""What the checks of the exercises have in common."""

from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from mlmc_lab.estimators.studies.convergence import Report, convergence_test

# A student's sampler draws other numbers than ours, so a right answer must pass on any seed.
STANDARD_ERRORS = 4.5


class Hint(Exception):
    """The answer is wrong, and the message says where to look."""


class WrongForm(Hint):
    """`value` is not even the right kind of thing."""

    def __init__(self, message: str, value: Any) -> None:
        super().__init__(message)
        self.value = value


def expect(condition: Any, hint: str) -> None:
    if not condition:
        raise Hint(hint)


def expect_shape(answer: Any, shape: tuple[int, ...], hint: str) -> None:
    if np.shape(answer) != shape:
        raise WrongForm(f"Expected the shape {shape}, got {np.shape(answer)}. {hint}", answer)


def expect_close(
    answer: Any,
    right: ArrayLike,
    hint: str,
    *,
    rel: float = 1e-6,
    within: ArrayLike = 0.0,
    slips: Iterable[tuple[ArrayLike, str]] = (),
) -> None:
    """`answer` must be a number or an array like `right`. A known slip gets its own hint."""
    shape = np.shape(right)
    kind = f"an array of shape {shape}" if shape else "one number"
    try:
        values = np.asarray(answer, dtype=float)
    except (TypeError, ValueError):
        raise WrongForm(f"Expected {kind}, got {type(answer).__name__}.", answer) from None
    if values.shape != shape:
        raise WrongForm(f"Expected {kind}, got the shape {values.shape}.", answer)

    def matches(target: Any) -> bool:
        return bool(np.all(np.abs(values - target) <= rel * np.abs(target) + np.asarray(within)))

    if not matches(right):
        raise Hint(next((text for slip, text in slips if matches(slip)), hint))


def measure(sampler: Any, levels: int = 5, samples: int = 20_000) -> Report:
    """A quiet convergence test of a student's sampler."""
    expect(callable(sampler), "Pass the sampler itself, not the result of calling it.")
    return convergence_test(sampler, levels, samples, seed=1, warn=False, progress=False)


def expect_telescoping(report: Report, hint: str) -> None:
    gaps = np.abs(report.telescoping)
    symptom = f"The sum does not telescope on level {gaps.argmax()}."
    expect(gaps.max() < STANDARD_ERRORS, f"{symptom} {hint}")


def expect_limit(report: Report, exact: float, hint: str, *, bias: float = 0.0) -> None:
    """The level means must add up to `exact`, but for their noise and the scheme's `bias`."""
    total, error = report.means.sum(), np.linalg.norm(report.mean_errors)
    symptom = f"The level means add up to {total:.4g}, and should be near {exact:.4g}."
    expect(abs(total - exact) <= STANDARD_ERRORS * error + bias, f"{symptom} {hint}")


def expect_beta(report: Report, low: float, high: float, hint: str) -> None:
    beta = report.rates["beta"]
    noise = STANDARD_ERRORS * beta.error
    expect(low - noise <= beta.value <= high + noise, f"Your sampler has beta = {beta}. {hint}")
