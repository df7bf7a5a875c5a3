"""Predict from a convergence test what multilevel and standard Monte Carlo would cost."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

import mlmc_lab as ml
from mlmc_lab.estimators.run.goal import BIAS_FRACTION
from mlmc_lab.estimators.run.levels import LevelEstimates


class Forecast(NamedTuple):
    samples: np.ndarray  # of multilevel Monte Carlo, on levels 0 to L
    cost: float


class StandardForecast(NamedTuple):
    cost: float
    level: int
    samples: float
    is_lower_bound: bool


def forecast(report: ml.Report, eps: float) -> Forecast:
    """Add levels until the bias is small enough. Levels beyond the report are extrapolated."""
    tallies, is_significant = report.tallies, np.abs(report.means) > 3 * report.mean_errors
    levels = LevelEstimates.of(tallies[:3], report.refinement, None)
    while levels.bias.size > math.sqrt(BIAS_FRACTION) * eps:
        level, levels = len(levels.samples), levels.with_extra_level()
        if level < len(tallies):
            measured = LevelEstimates.of(tallies[: level + 1], report.refinement, None)
            # If the mean is lost in sampling error, the earlier levels predict the bias better.
            levels = measured if is_significant[level] else replace(measured, bias=levels.bias)
    samples = ml.optimal_samples(levels.variances, levels.costs, (1 - BIAS_FRACTION) * eps**2)
    return Forecast(samples, levels.cost(samples))


def standard_forecast(report: ml.Report, eps: float, alpha: ml.Rate | None) -> StandardForecast:
    """Find the level on which standard Monte Carlo reaches bias**2 + variance = eps**2 soonest.

    Without a measured `alpha`, each level is given the least bias that the samples allow, and the
    levels beyond the report are given none. The cost is then a lower bound.
    """
    M, beyond = report.refinement, np.arange(1, 41)
    m, errors = report.means[1:], report.mean_errors[1:]
    if alpha:
        q = M**alpha.value
        biases = abs(_sums_of_finer_levels(m) + m[-1] / (q - 1))
        biases = np.append(biases, biases[-1] / q**beyond)
    else:
        biases = abs(_sums_of_finer_levels(m)) - 2 * np.sqrt(_sums_of_finer_levels(errors**2))
        biases = np.append(np.maximum(biases, 0), 0 * beyond)
    # A level whose bias happens to cancel is of no use, as nobody could know that in advance.
    biases = np.maximum.accumulate(biases[::-1])[::-1]
    V = np.append(report.fine_variances, report.fine_variances[-1] + 0 * beyond)
    room = eps**2 - biases**2
    N = np.maximum(np.divide(V, room, out=np.full_like(V, np.inf), where=room > 0), 1)
    costs = N * report.costs[0] * float(M) ** np.arange(len(N))
    level = int(costs.argmin())
    return StandardForecast(costs[level], level, N[level], alpha is None)


def _sums_of_finer_levels(terms: np.ndarray) -> np.ndarray:
    """From a term for each of the levels 1 to L, the sum beyond each of the levels 0 to L."""
    return np.append(np.cumsum(terms[::-1])[::-1], 0.0)
