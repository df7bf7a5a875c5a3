"""The talk's Corollary 7: multilevel Euler prices a digital option at a cost of eps**-2.5."""

import math
from functools import partial
from typing import Any

import numpy as np

from mlmc_lab.display.figures import reference_slope
from mlmc_lab.display.plots import plot
from mlmc_lab.estimators.convergence import Report, convergence_test
from mlmc_lab.estimators.rates import fit_rate
from mlmc_lab.estimators.studies import CostStudy, cost_study
from mlmc_lab.papers.claims import Claim, Claims
from mlmc_lab.papers.experiments import Outcome, experiment
from mlmc_lab.sde.models import GBM
from mlmc_lab.sde.payoffs import Digital
from mlmc_lab.sde.problem import Problem

_CHAPTER = 8
_TOLERANCES = 4e-3 / 2 ** np.arange(5)
_FEW_LEVELS = (
    "the cost is the square of a geometric sum of ratio 2^(1/4), which over so few levels still "
    "grows faster than its last term"
)


@experiment(seconds=9, full_seconds=180)
def digital_cost(full: bool) -> Outcome:
    """The rates of the digital option, and the exponent of its cost in independent studies."""
    problem = Problem(GBM(), Digital(1))
    report = convergence_test(problem, 7, 20_000_000 if full else 2_000_000, seed=1, warn=False)
    seeds = range(1, 101 if full else 5)
    studies = [cost_study(problem, _TOLERANCES, seed=seed, alpha=1) for seed in seeds]
    exponents = np.array([fit_rate(1 / study.eps, study.costs).value for study in studies])
    error = exponents.std(ddof=1) / math.sqrt(len(studies))
    claims = [
        Claim.rate("Euler digital, refinement 2: alpha", 1, report.rates["alpha"], _CHAPTER),
        Claim.rate("Euler digital, refinement 2: beta", 0.5, report.rates["beta"], _CHAPTER),
        Claim("Corollary 7: exponent of 1/eps in the cost", 2.5, exponents.mean(), error, "rate",
              _CHAPTER, _FEW_LEVELS),
    ]  # fmt: skip
    figure = partial(_draw, report, studies[0])
    return Outcome(Claims(claims), {"corollary-7": figure}, {"report": report, "studies": studies})


def _draw(report: Report, study: CostStudy) -> Any:
    figure = plot(report, study, alpha=1, beta=0.5)
    cost, start = figure.axes[-1], 0.7 * study.eps[-1] ** 2 * study.costs[-1]
    reference_slope(cost, study.eps[::-1], start, -0.5, r"cost $\propto \varepsilon^{-2.5}$")
    cost.legend(loc="upper right")
    return figure
