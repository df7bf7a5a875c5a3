"""The talk's Corollary 7: multilevel Euler prices a digital option at a cost of eps**-2.5."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np

from mlmc_lab import _checks
from mlmc_lab.display.figures import reference_slope
from mlmc_lab.display.plots import plot
from mlmc_lab.estimators.rates import fit_scattered
from mlmc_lab.estimators.studies.convergence import Report, convergence_test
from mlmc_lab.estimators.studies.cost import CostStudy, cost_study
from mlmc_lab.papers.claims import Claim, Claims, source
from mlmc_lab.papers.experiments import Outcome, experiment
from mlmc_lab.sde.models import GBM
from mlmc_lab.sde.payoffs.named import Digital
from mlmc_lab.sde.problem import Problem

_CHAPTER = 8
_DIGITAL = Problem(GBM(), Digital(1))
_FEW_LEVELS = (
    "The cost is the square of a geometric sum of ratio 2^(1/4), which over so few levels grows "
    "faster than its last term. The variances of the convergence test give more than 2.6 too."
)


@experiment(seconds=9, full_seconds=180)
def digital_cost(
    full: bool,
    *,
    problem: Problem = _DIGITAL,
    levels: int = 7,
    samples: int = 2_000_000,
    tolerances: Sequence[float] = (4e-3, 2e-3, 1e-3, 5e-4, 2.5e-4),
    repeats: int = 4,
    seed: int = 1,
) -> Outcome:
    """The rates of the digital option, and the exponent of its cost in independent studies."""
    repeats = _checks.integer("repeats", repeats, 1) * (25 if full else 1)
    if len(set(tolerances)) < 2 or repeats * len(tolerances) < 3:
        raise ValueError("an exponent and its error need two tolerances, and three runs in all")
    report = convergence_test(problem, levels, samples * (10 if full else 1), seed=seed, warn=False)
    eps = sorted(tolerances, reverse=True)
    studies = [cost_study(problem, eps, coarsest=0, seed=seed + k, alpha=1) for k in range(repeats)]
    costs = np.concatenate([study.costs for study in studies])
    exponent = fit_scattered(1 / np.tile(eps, repeats), costs)
    claims = [
        Claim.rate("Euler digital, M = 2: weak order α", 1, report.rates["alpha"], _CHAPTER,
                   kind="rate at least", origin=source("Avikainen (2008), slide 'Parameter α'")),
        Claim.rate("Euler digital, M = 2: variance order β", 0.5, report.rates["beta"], _CHAPTER,
                   kind="rate at least", origin=source("Avikainen (2008), slide 'Parameter β'")),
        Claim.rate("Euler digital, M = 2: cost exponent", 2.5, exponent, _CHAPTER, _FEW_LEVELS,
                   kind="rate at most", origin=source("Avikainen (2008), Corollary 7")),
    ]  # fmt: skip
    figure = partial(_draw, report, studies[0])
    return Outcome(Claims(claims), {"corollary-7": figure}, {"report": report, "studies": studies})


def _draw(report: Report, study: CostStudy) -> Any:
    """The guides are the corollary's, whatever the problem."""
    figure = plot(report, study, alpha=1, beta=0.5)
    cost, start = figure.axes[-1], 0.7 * study.eps[-1] ** 2 * study.costs[-1]
    reference_slope(cost, study.eps[::-1], start, -0.5, r"cost $\propto \varepsilon^{-2.5}$")
    cost.legend(loc="upper right")
    return figure
