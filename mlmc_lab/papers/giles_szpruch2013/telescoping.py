"""The paper's condition (3): the gap that "area and cut" leaves, and two estimators without one."""

import math
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

import mlmc_lab as ml
from mlmc_lab.papers.claims import Claim, Claims, own
from mlmc_lab.papers.experiments import Outcome, experiment
from mlmc_lab.sde.models import Model
from mlmc_lab.sde.payoffs.named import Payoff

from .setting import FINEST, MODEL, TOLERANCES, in_paper, level_report
from .subsampled import (
    BARRIER,
    CHAPTER,
    OUR_PREDICTION,
    PAYOFFS,
    SAMPLES,
    rate_at_least,
    rate_claim,
)

_BATCH = 250_000
_EXTREMES = {name: PAYOFFS[name] for name in ("lookback", "barrier")}
_GAP_NOTE = (
    "A coarse step's midpoint is not independent of its subsampled area, so cutting the step there "
    "changes the payoff's mean. Two cuts and area or cut have no such gap."
)
_LATE_NOTE = "The variances fall faster at first, and settle to this rate only beyond level 8."
_NOISE_NOTE = "A few paths near the barrier carry these variances, which makes the fit noisy."


def midpoint_gap(
    level: int, batches: int, seed: int, *, problem: ml.Problem = BARRIER, size: int = _BATCH
) -> tuple[float, float]:
    """E[coarse payoff on `level`] - E[fine payoff a level below], and its standard error.

    A coarse path whose steps are not cut has exactly the distribution of that fine path. It uses
    the same random numbers as the path that is cut, so their difference has a small variance.
    """
    if problem.estimator != "midpoint":  # with the others, the areas depend on where a step is cut
        raise ValueError(f"the gap is measured for estimator='midpoint', not {problem.estimator!r}")
    whole, moments = replace(problem), []
    for accumulator in whole.stepper.rules[0].accumulators:
        accumulator.interpolates = False
    for k in range(batches):
        cut, uncut = (p(level, size, np.random.default_rng([seed, k]))[1] for p in (problem, whole))
        moments.append([np.mean(cut - uncut), np.var(cut - uncut)])
    mean, variance = np.mean(moments, axis=0)
    return float(mean), math.sqrt(variance / (batches * size))


@experiment(seconds=12, full_seconds=90)
def condition_3(
    full: bool,
    *,
    problem: ml.Problem = BARRIER,
    levels: int = 3,
    samples: int = 10_000_000,
    eps: float = TOLERANCES[0],
    seed: int = 1,
) -> Outcome:
    """The gaps on levels 2 to `levels`, and a run of area or cut to the tolerance `eps`."""
    if levels < 2:
        raise ValueError(f"levels must be at least 2, the first with a coarse area, got {levels}")
    batches, size = math.ceil(samples / _BATCH) * (20 if full else 1), min(samples, _BATCH)
    gaps = {
        level: midpoint_gap(level, batches, seed + level, problem=problem, size=size)
        for level in range(2, levels + 1)
    }
    means, errors = zip(*gaps.values(), strict=True)
    gap, origin = (sum(means), math.hypot(*errors)), in_paper("equation (3) and section 6")
    statement = f"Barrier, area and cut: gap in the sum on levels 2 to {levels}"
    claims = [Claim(statement, 0, *gap, "value", CHAPTER, _GAP_NOTE, origin=origin, scale=eps)]
    corrected = ml.mlmc(replace(problem, estimator="best"), eps, coarsest=0, seed=seed)
    if problem.exact is not None:
        statement, origin = "Barrier, area or cut: value", own("Theorems 11.1 and 11.2")
        values = problem.exact, corrected.estimate, eps
        claims.append(Claim(statement, *values, "value", CHAPTER, origin=origin))
    return Outcome(Claims(claims), data={"gaps": gaps, "corrected": corrected})


@experiment(seconds=8, full_seconds=60)
def fair_cuts(
    full: bool,
    *,
    model: Model = MODEL,
    payoffs: Mapping[str, Payoff] = _EXTREMES,
    levels: int = FINEST,
    samples: int = SAMPLES,
    seed: int = 1,
) -> Outcome:
    """The two estimators that telescope exactly. They and their predicted rates are ours."""
    reports, claims = {}, []
    for name, payoff in payoffs.items():
        for method, areas in [("two cuts", "none"), ("area or cut", "subsampled")]:
            problem = ml.Problem(model, payoff, "milstein", coupling="antithetic", areas=areas)
            reports[name, method] = report = level_report(problem, full, levels, samples, seed)
            statement, beta = f"{name.title()}, {method}: β", report.rates["beta"]
            if (name, method) == ("barrier", "two cuts"):
                claims.append(
                    rate_claim(statement, 0.5, beta, note=_LATE_NOTE, origin=OUR_PREDICTION)
                )
            elif name in _EXTREMES:
                claims.append(
                    rate_at_least(statement, 1.5, beta, note=_NOISE_NOTE, origin=OUR_PREDICTION)
                )
    return Outcome(Claims(claims), data=reports)
