"""The paper's condition (3), which its midpoint estimator breaks once areas are subsampled."""

import math
from typing import Any

import numpy as np

from mlmc_lab.estimators.multilevel import mlmc
from mlmc_lab.papers.claims import Claim, Claims
from mlmc_lab.papers.experiments import Outcome, experiment
from mlmc_lab.sde.problem import Problem

from .setting import TOLERANCES, clark_cameron, measure
from .subsampled import PAYOFFS

_BATCH = 250_000


def barrier_problem(estimator: str) -> Problem:
    return clark_cameron(PAYOFFS["barrier"], areas="subsampled", estimator=estimator)


def midpoint_gap(level: int, batches: int, seed: int) -> tuple[float, float]:
    """E[coarse payoff on `level`] - E[fine payoff a level below], and its standard error.

    A coarse path that is left whole has exactly the law of that fine path. It uses the same random
    numbers as the one that is cut, so the difference of the two has little noise.
    """
    problems, moments = [barrier_problem("midpoint") for _ in range(2)], []
    (survival,) = problems[1]._stepper.rules[0].watchers
    survival.interpolates = False
    for k in range(batches):
        cut, uncut = (p(level, _BATCH, np.random.default_rng([seed, k]))[1] for p in problems)
        moments.append([np.mean(cut - uncut), np.var(cut - uncut)])
    mean, variance = np.mean(moments, axis=0)
    return float(mean), math.sqrt(variance / (batches * _BATCH))


@experiment(seconds=15, full_seconds=90)
def condition_3(full: bool) -> Outcome:
    gaps = {level: midpoint_gap(level, 800 if full else 80, seed=level) for level in (2, 3)}
    means, errors = zip(*gaps.values(), strict=True)
    note = (
        "The coarse path's midpoint is not independent of its subsampled area, so cutting the step "
        "there changes the payoff's mean. The package's default cuts only steps that take no area."
    )
    statement = "Barrier, condition (3): gap on levels 2 and 3"
    claim = Claim(statement, 0, sum(means), math.hypot(*errors), "value", 11, note)
    corrected = mlmc(barrier_problem("bridge"), min(TOLERANCES), seed=4)
    return Outcome(Claims([claim]), data={"gaps": gaps, "corrected": corrected})


@experiment(seconds=14, full_seconds=45)
def fair_cuts(full: bool) -> Outcome:
    """The two estimators that telescope exactly. They are not the paper's, so it claims nothing."""
    data: Any = {}
    for name in ("lookback", "barrier"):
        for method, areas in [("two cuts", "none"), ("area or cut", "subsampled")]:
            problem = clark_cameron(PAYOFFS[name], areas=areas)
            data[name, method] = measure(problem, full), mlmc(problem, TOLERANCES[1], seed=3)
    return Outcome(Claims([]), data=data)
