"""Avikainen's Corollary 7: multilevel Euler prices a digital option at a cost of eps**-2.5."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import mlmc_lab as ml
from mlmc_lab import _checks
from mlmc_lab.papers.claims import Claim, Claims, source
from mlmc_lab.papers.experiments import Outcome, experiment
from mlmc_lab.papers.statistics import cost_exponent

_CHAPTER = 8
_DIGITAL = ml.Problem(ml.GBM(), ml.Digital(1))
_FEW_LEVELS = (
    "The cost is the square of a geometric sum of ratio 2^(1/4), which over so few levels grows "
    "faster than its last term. The variances of the convergence test give more than 2.6 too."
)


@experiment(seconds=9, full_seconds=180)
def digital_cost(
    full: bool,
    *,
    problem: ml.Problem = _DIGITAL,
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
    report = ml.convergence_test(
        problem, levels, samples * (10 if full else 1), seed=seed, warn=False
    )
    eps = sorted(tolerances, reverse=True)
    studies = [
        ml.cost_study(problem, eps, coarsest=0, seed=seed + k, alpha=1) for k in range(repeats)
    ]
    exponent = cost_exponent(eps, [study.costs for study in studies])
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


def _draw(report: ml.Report, study: ml.CostStudy) -> Any:
    """The reference lines show the corollary's rates, even if the problem has been changed."""
    figure = ml.plot(report, study, alpha=1, beta=0.5)
    cost, start = figure.axes[-1], 0.7 * study.eps[-1] ** 2 * study.costs[-1]
    ml.reference_slope(cost, study.eps[::-1], start, -0.5, r"cost $\propto \varepsilon^{-2.5}$")
    cost.legend(loc="upper right")
    return figure
