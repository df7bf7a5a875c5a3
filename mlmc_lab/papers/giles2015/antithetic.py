"""From a zero-mean control variate to antithetic paths (chapter 10)."""

from typing import Any

import numpy as np

import mlmc_lab as ml
from mlmc_lab.papers.claims import Claim, Claims, source
from mlmc_lab.papers.experiments import Outcome, experiment
from mlmc_lab.sde.arithmetic import Value

CHAPTER = 10


def cosine_of_price(x: Value) -> Value:
    return np.cos(x[0])


_PROBLEM = ml.Problem(ml.Heston(), cosine_of_price, "milstein", coupling="antithetic")


@experiment(seconds=1, full_seconds=8)
def antithetic_paths(
    full: bool,
    *,
    problem: ml.Problem = _PROBLEM,
    levels: int = 8,
    samples: int = 30_000,
    seed: int = 1,
) -> Outcome:
    """The antithetic estimator on Heston's model, because Giles (2015) names no model.

    In this model the average of the fine and antithetic paths is not exactly the coarse path.
    """
    report = ml.convergence_test(
        problem, levels, samples * (30 if full else 1), seed=seed, warn=False
    )

    def draw() -> Any:
        title = f"{type(problem.model).__name__}, {problem.coupling} coupling"
        return ml.plot(report, panels=["variances", "means"], alpha=1, beta=2, title=title)

    statement, beta = "Heston cosine, antithetic: β", report.rates["beta"]
    origin = source("Giles (2015), slide 'Antithetic sampling'")
    claim = Claim.rate(statement, 2, beta, CHAPTER, kind="rate at least", origin=origin)
    return Outcome(Claims([claim]), {"antithetic-paths": draw}, {"report": report})
