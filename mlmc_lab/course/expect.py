"""Assertions for the checkers of the exercises. Each raises a `Hint` if the answer is wrong."""

from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

import mlmc_lab as ml

# A wide margin, since a correct sampler must pass whichever random numbers it happens to draw.
STANDARD_ERRORS = 4.5


class Hint(Exception):
    """The answer is wrong, and the message says where to look."""


class WrongForm(Hint):
    """The answer, which is kept as `value`, has the wrong type or shape."""

    def __init__(self, message: str, value: Any) -> None:
        super().__init__(message)
        self.value = value


def expect(condition: Any, hint: str) -> None:
    if not condition:
        raise Hint(hint)


def expect_type(answer: Any, kind: Any, hint: str) -> None:
    if not isinstance(answer, kind):
        raise WrongForm(hint, answer)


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
    mistakes: Iterable[tuple[ArrayLike, str]] = (),
) -> None:
    """Expect `answer` to have the shape of `right`, and to be close to it.

    The tolerance is `rel * abs(right) + within`.
    `mistakes` are pairs of a common wrong answer and the hint to give for it instead of `hint`.
    """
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
        raise Hint(next((text for wrong, text in mistakes if matches(wrong)), hint))


def run_test(sampler: Any, levels: int = 5, samples: int | list[int] = 20_000) -> ml.Report:
    """Run a convergence test of a student's sampler, without warnings or a progress bar."""
    expect_type(sampler, Callable, "Pass the sampler itself, not the result of calling it.")
    return ml.convergence_test(sampler, levels, samples, seed=1, warn=False, progress=False)


def expect_telescoping(report: ml.Report, hint: str) -> None:
    gaps = np.abs(report.telescoping)
    symptom = f"The sum does not telescope on level {gaps.argmax()}."
    expect(gaps.max() < STANDARD_ERRORS, f"{symptom} {hint}")


def expect_limit(report: ml.Report, exact: float, hint: str, *, bias: float = 0.0) -> None:
    """Expect the level means to add up to `exact`, within their sampling error plus `bias`."""
    total, error = report.means.sum(), np.linalg.norm(report.mean_errors)
    symptom = f"The level means add up to {total:.4g}, and should be near {exact:.4g}."
    expect(abs(total - exact) <= STANDARD_ERRORS * error + bias, f"{symptom} {hint}")


def expect_beta(report: ml.Report, low: float, high: float, hint: str) -> None:
    beta = report.rates["beta"]
    noise = STANDARD_ERRORS * beta.error
    expect(low - noise <= beta.value <= high + noise, f"Your sampler has beta = {beta}. {hint}")
