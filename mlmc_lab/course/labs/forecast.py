"""Predict the samples and the cost of a run from a convergence test."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

import mlmc_lab as ml
from mlmc_lab.estimators.run.goal import BIAS_FRACTION
from mlmc_lab.estimators.run.levels import LevelEstimates
from mlmc_lab.estimators.studies import baseline


class Forecast(NamedTuple):
    samples: np.ndarray  # of multilevel Monte Carlo, on levels 0 to L
    cost: float
    standard_level: int  # of standard Monte Carlo: the coarsest that its own bias allows
    standard_samples: float
    standard_cost: float

    @property
    def finest(self) -> int:
        return len(self.samples) - 1


def forecast(report: ml.Report, eps: float) -> Forecast:
    """Add levels until the bias is small enough. Levels beyond the report are extrapolated."""
    tallies, is_significant = report.tallies, np.abs(report.means) > 3 * report.mean_errors
    levels = LevelEstimates.of(tallies[:3], report.refinement, None)
    biases = [math.inf, math.inf, levels.bias.size]
    while levels.bias.size > math.sqrt(BIAS_FRACTION) * eps:
        level, levels = len(levels.samples), levels.with_extra_level()
        if level < len(tallies):
            measured = LevelEstimates.of(tallies[: level + 1], report.refinement, None)
            # If the mean is lost in sampling error, the earlier levels predict the bias better.
            levels = measured if is_significant[level] else replace(measured, bias=levels.bias)
        biases.append(levels.bias.size)
    samples = ml.optimal_samples(levels.variances, levels.costs, (1 - BIAS_FRACTION) * eps**2)
    # The sum of the finer levels' means is a second estimate of a level's bias, and the only one
    # for levels 0 and 1. Take the smaller estimate, to be fair to standard Monte Carlo. Ignore a
    # sum that is only sampling error, or the same level would be chosen for every tolerance.
    summed = baseline.level_biases(tallies, report.refinement, {})
    for level, bias in enumerate(summed[: len(biases)]):
        if level < 2 or is_significant[level + 1 : level + 2].any():
            biases[level] = min(biases[level], bias)
    level = int(np.argmin(baseline.too_biased(biases, eps)))
    N = baseline.standard_samples(report.fine_variances[: level + 1][-1], biases[level], eps)
    return Forecast(samples, levels.cost(samples), level, N, N * levels.costs[level])
