"""From a zero-mean control variate to antithetic paths (chapter 10)."""

from typing import Any

import numpy as np

from mlmc_lab.display.plots import plot
from mlmc_lab.estimators.convergence import convergence_test
from mlmc_lab.papers.claims import Claim, Claims
from mlmc_lab.papers.experiments import Outcome, experiment
from mlmc_lab.sde.models import ClarkCameron
from mlmc_lab.sde.problem import Problem

CHAPTER = 10


def _cosine(x: Any) -> Any:
    return np.cos(x[1])


@experiment(seconds=1, full_seconds=3)
def antithetic_paths(full: bool) -> Outcome:
    """Milstein without Lévy areas, for cos(X2) in the Clark-Cameron model."""
    problem = Problem(ClarkCameron(), _cosine, "milstein", coupling="antithetic")
    report = convergence_test(problem, 8, 1_000_000 if full else 50_000, seed=1)
    statement = "Antithetic paths, no Lévy areas, smooth payoff: beta"

    def draw() -> Any:
        title = r"Clark-Cameron, $\cos X_2$, antithetic paths"
        return plot(report, panels=["variances", "means"], alpha=1, beta=2, title=title)

    claim = Claim.rate(statement, 2, report.rates["beta"], CHAPTER)
    return Outcome(Claims([claim]), {"antithetic-paths": draw}, {"report": report})


EXPERIMENTS = (antithetic_paths,)
