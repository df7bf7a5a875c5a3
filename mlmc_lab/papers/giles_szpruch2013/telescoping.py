"""The paper's condition (3): the gap that "area and cut" leaves, and two estimators without one."""

import math
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from mlmc_lab.estimators.multilevel import mlmc
from mlmc_lab.papers.claims import Claim, Claims, own
from mlmc_lab.papers.experiments import Outcome, experiment
from mlmc_lab.sde.models import Model
from mlmc_lab.sde.payoffs.named import Payoff
from mlmc_lab.sde.problem import Problem

from .setting import _MODEL, FINEST, TOLERANCES, _paper, _survey
from .subsampled import _BARRIER, _CHAPTER, _OURS, _SAMPLES, PAYOFFS, _at_least, _rate

_BATCH = 250_000
_EXTREMES = {name: PAYOFFS[name] for name in ("lookback", "barrier")}
_GAP_NOTE = (
    "A coarse step's midpoint is not independent of its subsampled area, so cutting the step there "
    "changes the payoff's mean. Two cuts and area or cut have no such gap."
)
_LATE_NOTE = "The variances fall faster at first, and settle to this rate only beyond level 8."
_NOISE_NOTE = "A few paths near the barrier carry these variances, which makes the fit noisy."


def barrier_problem(estimator: str) -> Problem:
    return replace(_BARRIER, estimator=estimator)


def midpoint_gap(
    level: int, batches: int, seed: int, *, problem: Problem = _BARRIER, size: int = _BATCH
) -> tuple[float, float]:
    """E[coarse payoff on `level`] - E[fine payoff a level below], and its standard error.

    A coarse path that is left whole has exactly the law of that fine path. It uses the same random
    numbers as the one that is cut, so the difference of the two has little noise.
    """
    if problem.estimator != "midpoint":  # the others choose their areas by where they cut
        raise ValueError(f"the gap is measured for estimator='midpoint', not {problem.estimator!r}")
    whole, moments = replace(problem), []
    for watcher in whole.stepper.rules[0].watchers:
        watcher.interpolates = False
    for k in range(batches):
        cut, uncut = (p(level, size, np.random.default_rng([seed, k]))[1] for p in (problem, whole))
        moments.append([np.mean(cut - uncut), np.var(cut - uncut)])
    mean, variance = np.mean(moments, axis=0)
    return float(mean), math.sqrt(variance / (batches * size))


@experiment(seconds=12, full_seconds=90)
def condition_3(
    full: bool,
    *,
    problem: Problem = _BARRIER,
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
    gap, origin = (sum(means), math.hypot(*errors)), _paper("equation (3) and section 6")
    statement = f"Barrier, area and cut: gap in the sum on levels 2 to {levels}"
    claims = [Claim(statement, 0, *gap, "value", _CHAPTER, _GAP_NOTE, origin=origin, scale=eps)]
    corrected = mlmc(replace(problem, estimator="best"), eps, coarsest=0, seed=seed)
    if problem.exact is not None:
        statement, origin = "Barrier, area or cut: value", own("Theorems 11.1 and 11.2")
        values = problem.exact, corrected.estimate, eps
        claims.append(Claim(statement, *values, "value", _CHAPTER, origin=origin))
    return Outcome(Claims(claims), data={"gaps": gaps, "corrected": corrected})


@experiment(seconds=8, full_seconds=60)
def fair_cuts(
    full: bool,
    *,
    model: Model = _MODEL,
    payoffs: Mapping[str, Payoff] = _EXTREMES,
    levels: int = FINEST,
    samples: int = _SAMPLES,
    seed: int = 1,
) -> Outcome:
    """The two estimators that telescope exactly. They and their predicted rates are ours."""
    reports, claims = {}, []
    for name, payoff in payoffs.items():
        for method, areas in [("two cuts", "none"), ("area or cut", "subsampled")]:
            problem = Problem(model, payoff, "milstein", coupling="antithetic", areas=areas)
            reports[name, method] = report = _survey(problem, full, levels, samples, seed)
            statement, beta = f"{name.title()}, {method}: β", report.rates["beta"]
            if (name, method) == ("barrier", "two cuts"):
                claims.append(_rate(statement, 0.5, beta, note=_LATE_NOTE, origin=_OURS))
            elif name in _EXTREMES:
                claims.append(_at_least(statement, 1.5, beta, note=_NOISE_NOTE, origin=_OURS))
    return Outcome(Claims(claims), data=reports)
