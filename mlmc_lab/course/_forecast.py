"""What a run would cost, predicted from a convergence test."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from mlmc_lab.estimators.convergence import Report
from mlmc_lab.estimators.goal import BIAS_SHARE
from mlmc_lab.estimators.multilevel import Levels, optimal_samples


class Forecast(NamedTuple):
    samples: np.ndarray  # of multilevel Monte Carlo, on levels 0 to L
    cost: float
    standard_samples: float  # of standard Monte Carlo, all on level L
    standard_cost: float

    @property
    def finest(self) -> int:
        return len(self.samples) - 1


def forecast(report: Report, eps: float) -> Forecast:
    """Take levels until the bias is small enough. Those beyond the report are extrapolated."""
    tallies, clear = report._tallies, np.abs(report.means) > 3 * report.mean_errors
    levels = Levels.of(tallies[:3], report.refinement, None)
    while levels.bias.size > math.sqrt(BIAS_SHARE) * eps:
        level, levels = len(levels.samples), levels.deeper()
        if level < len(tallies):
            measured = Levels.of(tallies[: level + 1], report.refinement, None)
            # A mean that has sunk into its noise says less of the bias than the trend before it.
            levels = measured if clear[level] else replace(measured, bias=levels.bias)
    variance = (1 - BIAS_SHARE) * eps**2
    samples = optimal_samples(levels.variances, levels.costs, variance)
    standard = float(report.fine_variances[: len(samples)][-1] / variance)
    return Forecast(samples, levels.cost(samples), standard, standard * levels.costs[-1])
