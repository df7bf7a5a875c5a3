"""Rates: slopes on a logarithmic scale, with their standard errors."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

_EVEN_WEIGHT = 0.02  # smaller relative errors get equal weights, as curvature then matters more


class Rate(NamedTuple):
    """A fitted exponent and its standard error.

    Attributes:
        value: the exponent.
        error: its standard error.
    """

    value: float
    error: float

    def __str__(self) -> str:
        digits = 3 if 0 < self.error < 0.005 else 2
        return f"{self.value:.{digits}f} ± {max(self.error, 0.001 * (digits == 3)):.{digits}f}"


def finer_half(finest: int) -> range:
    """The levels that a rate is fitted to: the finer half, at least three, and never level 0."""
    return range(max(1, min((finest + 1) // 2, finest - 2)), finest + 1)


def fit_weights(noise: np.ndarray) -> np.ndarray:
    """The least-squares weights of points whose relative standard errors are `noise`."""
    return 1 / np.maximum(noise, _EVEN_WEIGHT) ** 2


def fit_rate(x: ArrayLike, y: ArrayLike, errors: ArrayLike = 0.0) -> Rate:
    """Fit the exponent p in `y ~ x**p`, by weighted least squares on the logarithms.

    Args:
        x, y: positive numbers, such as step sizes and the variances that they give.
        errors: the standard errors of the values `y`, which are taken to be independent.

    Returns:
        A `Rate`. Its error comes from `errors` alone. It does not include the difference between
        the slope over this range of `x` and the asymptotic rate.

    Example:
        >>> h = np.array([1, 1 / 2, 1 / 4, 1 / 8])
        >>> V = 3 * h**2
        >>> print(ml.fit_rate(h, V, errors=0.1 * V))
        2.00 ± 0.06

    References:
        Chapter 2.
    """
    xs, ys = np.asarray(x, dtype=float), np.asarray(y, dtype=float)
    if xs.ndim != 1 or xs.shape != ys.shape or len(np.unique(xs)) < 2:
        raise ValueError(f"x and y must be two or more points of a curve, got x={x!r}, y={y!r}")
    if not all(np.all((values > 0) & (values < math.inf)) for values in (xs, ys)):
        raise ValueError(f"x and y must be positive and finite, got x={x!r}, y={y!r}")
    noise = np.asarray(errors, dtype=float) / ys  # the standard error of log y
    weights = fit_weights(noise)
    centred = np.log(xs) - np.average(np.log(xs), weights=weights)
    leverage = weights * centred / np.sum(weights * centred**2)
    return Rate(float(leverage @ np.log(ys)), float(np.linalg.norm(leverage * noise)))


def fit_scattered(x: ArrayLike, y: ArrayLike) -> Rate:
    """Fit the exponent p in `y ~ x**p`, when the standard errors of `y` are not known.

    Args:
        x, y: three or more positive numbers each, such as tolerances and the costs of single runs.

    Returns:
        A `Rate`, whose error comes from the scatter of the points about the fitted line.
    """
    (slope, _), covariance = np.polyfit(np.log(x), np.log(y), 1, cov=True)
    return Rate(float(slope), math.sqrt(covariance[0, 0]))
