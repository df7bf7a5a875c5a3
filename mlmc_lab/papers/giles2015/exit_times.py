"""Exit times: when one path of a pair has left the domain, split the other (chapter 15)."""

from dataclasses import replace
from typing import Any

import numpy as np

import mlmc_lab as ml
from mlmc_lab.applications import ExitTime
from mlmc_lab.estimators.rates import finer_half
from mlmc_lab.papers.claims import Claim, Claims, own, source
from mlmc_lab.papers.experiments import Outcome, experiment

CHAPTER = 15
_CUBE = ExitTime(dimension=3, half_width=1, T=1)
_SLIDE = source("Giles (2015), slide 'Splitting'")


@experiment(seconds=6, full_seconds=120)
def splitting(
    full: bool, *, problem: ExitTime = _CUBE, levels: int = 5, samples: int = 16_000, seed: int = 1
) -> Outcome:
    """The exit time from a cube, with and without splitting and the boundary shift."""
    n = 20 * samples if full else samples
    counts = [n] * levels + [n // 4]  # the finest level would take three quarters of the time
    reports = {
        (split, shift): ml.convergence_test(
            replace(problem, split=split, shift=shift), levels, counts, seed=seed, warn=False
        )
        for split in (False, True)
        for shift in (False, True)
    }
    plain, split = reports[False, False].rates, reports[True, False].rates
    claims = [
        Claim.rate("Exit time, plain: β", 0.5, plain["beta"], CHAPTER, origin=_SLIDE),
        Claim.rate(
            "Exit time, splitting: β",
            1,
            split["beta"],
            CHAPTER,
            kind="rate at least",
            origin=_SLIDE,
        ),
        Claim.rate("Exit time, plain: α", 0.5, plain["alpha"], CHAPTER, origin=own("chapter 15")),
    ]

    def draw() -> Any:
        shown = {"plain": reports[False, False], "splitting": reports[True, False]}
        return ml.plot(shown, panels=["variances", "kurtosis"], beta=[0.5, 1])

    return Outcome(Claims(claims), {"exit-splitting": draw}, {"reports": reports})


@experiment(seconds=1, full_seconds=20)
def late_exits(
    full: bool,
    *,
    problem: ExitTime = _CUBE,
    later: float = 0.1,  # about a quarter of the mean exit time
    levels: int = 4,
    samples: int = 16_000,
    seed: int = 1,
) -> Outcome:
    """How often the coarse path leaves much later than the fine one."""
    plain = replace(problem, split=False, shift=False, payoff=None)
    fitted, rng = np.array(finer_half(levels)), np.random.default_rng(seed)
    n = 20 * samples if full else samples
    pairs = (plain(int(level), n, rng) for level in fitted)
    chances = np.array([np.mean(coarse - fine > later) for fine, coarse, _ in pairs])
    if not chances.all():
        raise ValueError(f"on some level no coarse path stayed {later:g} longer: lower `later`")
    rate = ml.fit_rate(4.0**-fitted, chances, np.sqrt(chances * (1 - chances) / n))
    statement = "Exit time: order of the chance of a late coarse exit"
    claim = Claim.rate(statement, 0.5, rate, CHAPTER, origin=_SLIDE)
    return Outcome(Claims([claim]), data={"levels": fitted, "chances": chances})
