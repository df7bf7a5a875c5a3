"""From a zero-mean control variate to antithetic paths (chapter 10)."""

from typing import Any

import numpy as np

from mlmc_lab.display.plots import plot
from mlmc_lab.estimators.studies.convergence import convergence_test
from mlmc_lab.papers.claims import Claim, Claims, source
from mlmc_lab.papers.experiments import Outcome, experiment
from mlmc_lab.sde.arithmetic import Value
from mlmc_lab.sde.models import Heston
from mlmc_lab.sde.problem import Problem

CHAPTER = 10


def cosine_of_price(x: Value) -> Value:
    return np.cos(x[0])


_PROBLEM = Problem(Heston(), cosine_of_price, "milstein", coupling="antithetic")


@experiment(seconds=1, full_seconds=8)
def antithetic_paths(
    full: bool,
    *,
    problem: Problem = _PROBLEM,
    levels: int = 8,
    samples: int = 30_000,
    seed: int = 1,
) -> Outcome:
    """The talk names no model. In Heston's, the twins do not average exactly to the coarse path."""
    report = convergence_test(problem, levels, samples * (30 if full else 1), seed=seed, warn=False)

    def draw() -> Any:
        title = f"{type(problem.model).__name__}, {problem.coupling} coupling"
        return plot(report, panels=["variances", "means"], alpha=1, beta=2, title=title)

    statement, beta = "Heston cosine, antithetic: β", report.rates["beta"]
    origin = source("Giles (2015), slide 'Antithetic sampling'")
    claim = Claim.rate(statement, 2, beta, CHAPTER, kind="rate at least", origin=origin)
    return Outcome(Claims([claim]), {"antithetic-paths": draw}, {"report": report})


EXPERIMENTS = (antithetic_paths,)
