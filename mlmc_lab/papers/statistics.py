"""Averages, ratios and exponents with their standard errors, for the claims of every source."""

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

import mlmc_lab as ml
from mlmc_lab.estimators.rates import fit_scattered


def mean_and_error(samples: Any) -> tuple[Any, Any]:
    """The mean along the first axis, and its standard error."""
    return np.mean(samples, axis=0), np.std(samples, axis=0, ddof=1) / math.sqrt(len(samples))


def rms_and_error(squares: np.ndarray) -> tuple[Any, Any]:
    """The square root of the mean of `squares` along the last axis, and its standard error."""
    rms = np.sqrt(squares.mean(axis=-1))
    return rms, squares.std(axis=-1) / math.sqrt(squares.shape[-1]) / (2 * rms)


def ratio_and_error(top: Any, bottom: Any) -> tuple[float, float]:
    """The ratio of two independent (value, standard error) pairs, and its standard error."""
    ratio = float(top[0] / bottom[0])
    return ratio, ratio * math.hypot(top[1] / top[0], bottom[1] / bottom[0])


def cost_exponent(eps: ArrayLike, costs: ArrayLike) -> ml.Rate:
    """The p in cost ~ eps**-p. `costs` may have a row for each repetition of the runs."""
    return fit_scattered(1 / np.broadcast_to(eps, np.shape(costs)).ravel(), np.ravel(costs))


def log_squared_exponent(eps: np.ndarray) -> float:
    """The cost exponent that (log(eps) / eps)**2 shows at these tolerances: a little over 2."""
    return round(ml.fit_rate(1 / eps, (np.log(eps) / eps) ** 2).value, 2)
