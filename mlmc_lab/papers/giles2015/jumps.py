"""Jumps at a rate that depends on the price: thinning, with and without a change of measure."""

from dataclasses import replace
from functools import partial
from typing import Any

import mlmc_lab as ml
from mlmc_lab.applications import JumpCall
from mlmc_lab.applications.jumps import nervous_rate
from mlmc_lab.papers.claims import Claim, Claims, own, source
from mlmc_lab.papers.experiments import Outcome, experiment

CHAPTER = 14

_THINNED = JumpCall(rate=nervous_rate, max_rate=2)
SAMPLERS = {"plain thinning": _THINNED, "change of measure": replace(_THINNED, change_measure=True)}


@experiment(seconds=5, full_seconds=100)
def thinning(
    full: bool,
    *,
    option: JumpCall = _THINNED,
    levels: int = 8,
    samples: int = 100_000,
    seed: int = 1,
) -> Outcome:
    """The variance and kurtosis of the corrections, before and after the change of measure.

    The two finest levels are expensive, so they get only 30% of the samples. So few samples would
    show almost none of the rare corrections of plain thinning. Its test therefore leaves out those
    two levels, and takes twice as many samples on the others.
    """
    n, test = samples * (20 if full else 1), partial(ml.convergence_test, seed=seed, warn=False)
    plain = test(replace(option, change_measure=False), max(levels - 2, 2), 2 * n)
    counts = [n] * (levels - 1) + [3 * n // 10] * 2
    weighted = test(replace(option, change_measure=True), levels, counts)
    rare = "The few pairs that part decide each variance, so the error bar is wide."
    claims = [
        Claim.rate("Jumps, change of measure: β", 2, weighted.rates["beta"], CHAPTER,
                   kind="rate at least", origin=source("Giles (2015), slide 'Change of measure'")),
        Claim.rate("Jumps, plain thinning: β", 1, plain.rates["beta"], CHAPTER, rare,
                   origin=own("chapter 14")),
    ]  # fmt: skip
    reports = dict(zip(SAMPLERS, (plain, weighted), strict=True))

    def draw() -> Any:
        return ml.plot(reports, panels=["variances", "kurtosis"], beta=[1, 2])

    return Outcome(Claims(claims), {"thinning": draw}, {"reports": reports})
