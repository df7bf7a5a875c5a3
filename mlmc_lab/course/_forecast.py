"""What a run would cost, predicted from a convergence test."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from mlmc_lab.estimators.allocation import optimal_samples
from mlmc_lab.estimators.run.goal import BIAS_SHARE
from mlmc_lab.estimators.run.levels import Levels
from mlmc_lab.estimators.studies import baseline
from mlmc_lab.estimators.studies.convergence import Report


class Forecast(NamedTuple):
    samples: np.ndarray  # of multilevel Monte Carlo, on levels 0 to L
    cost: float
    standard_level: int  # of standard Monte Carlo: the coarsest that its own bias allows
    standard_samples: float
    standard_cost: float

    @property
    def finest(self) -> int:
        return len(self.samples) - 1


def forecast(report: Report, eps: float) -> Forecast:
    """Take levels until the bias is small enough. Those beyond the report are extrapolated."""
    tallies, clear = report.tallies, np.abs(report.means) > 3 * report.mean_errors
    levels = Levels.of(tallies[:3], report.refinement, None)
    biases = [math.inf, math.inf, levels.bias.size]
    while levels.bias.size > math.sqrt(BIAS_SHARE) * eps:
        level, levels = len(levels.samples), levels.deeper()
        if level < len(tallies):
            measured = Levels.of(tallies[: level + 1], report.refinement, None)
            # A mean that has sunk into its noise says less of the bias than the trend before it.
            levels = measured if clear[level] else replace(measured, bias=levels.bias)
        biases.append(levels.bias.size)
    samples = optimal_samples(levels.variances, levels.costs, (1 - BIAS_SHARE) * eps**2)
    # Summing the finer means gives the bias of levels 0 and 1 too. Any doubt favours the baseline,
    # but a sum of noise would let it stay on one level at every tolerance.
    summed = baseline.level_biases(tallies, report.refinement, {})
    for level, bias in enumerate(summed[: len(biases)]):
        if level < 2 or clear[level + 1 : level + 2].any():
            biases[level] = min(biases[level], bias)
    level = int(np.argmin(baseline.too_biased(biases, eps)))
    N = baseline.standard_samples(report.fine_variances[: level + 1][-1], biases[level], eps)
    return Forecast(samples, levels.cost(samples), level, N, N * levels.costs[level])
