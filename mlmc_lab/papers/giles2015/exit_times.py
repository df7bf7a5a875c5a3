"""Stopped diffusions: splitting the path that stays when its partner has left."""

from typing import Any

import numpy as np

from mlmc_lab.applications.exit_times import ExitTime
from mlmc_lab.display.figures import MARKERS, panels, reference_slope
from mlmc_lab.estimators.convergence import convergence_test
from mlmc_lab.estimators.rates import fit_rate
from mlmc_lab.papers.claims import Claim, Claims
from mlmc_lab.papers.experiments import Outcome, experiment

CHAPTER = 15
_MUCH_LATER = 0.1  # about a quarter of the mean exit time


@experiment(seconds=6, full_seconds=120)
def splitting(full: bool) -> Outcome:
    """The exit time from a cube, with and without splitting and the boundary shift."""
    samples = (20 if full else 1) * np.array([16_000] * 5 + [4_000])
    reports = {
        (split, shift): convergence_test(
            ExitTime(split=split, shift=shift), 5, samples.tolist(), seed=1, warn=False
        )
        for split in (False, True)
        for shift in (False, True)
    }
    plain, split = reports[False, False].rates, reports[True, False].rates
    claims = [
        Claim.rate("Exit time, plain: beta", 0.5, plain["beta"], CHAPTER),
        Claim.rate("Exit time, splitting: beta", 1, split["beta"], CHAPTER),
        Claim.rate("Exit time, splitting: gamma stays the same", 1, split["gamma"], CHAPTER),
    ]

    def draw() -> Any:
        figure, (left, right) = panels(2)
        for split, name in enumerate(["plain", "splitting"]):
            report = reports[bool(split), False]
            levels, style = report.levels[1:], {"marker": MARKERS[split], "ms": 4, "label": name}
            left.errorbar(levels, report.variances[1:], 2 * report.variance_errors[1:], **style)
            right.plot(levels, report.kurtosis[1:], **style)
        reference_slope(left, [2, 5], 2e-2, -0.5, "$h^{1/2}$", base=4)
        reference_slope(left, [2, 5], 7e-3, -1, "$h$", base=4)
        left.set(ylabel=r"variance $V_\ell$")
        right.set(ylabel="kurtosis")
        for ax in (left, right):
            ax.set(xlabel=r"level $\ell$", xticks=levels, yscale="log")
        left.legend(loc="lower left")
        return figure

    return Outcome(Claims(claims), {"exit-splitting": draw}, {"reports": reports})


@experiment(seconds=1, full_seconds=20)
def late_exits(full: bool) -> Outcome:
    """How often the coarse path leaves much later than the fine one."""
    plain, rng = ExitTime(split=False, shift=False), np.random.default_rng(1)
    levels, n = np.arange(2, 5), 320_000 if full else 16_000
    pairs = (plain(int(level), n, rng) for level in levels)
    chances = np.array([np.mean(coarse - fine > _MUCH_LATER) for fine, coarse, _ in pairs])
    rate = fit_rate(4.0**-levels, chances, np.sqrt(chances * (1 - chances) / n))
    claim = Claim.rate("Exit time: order of the chance of a late coarse exit", 0.5, rate, CHAPTER)
    return Outcome(Claims([claim]), data={"levels": levels, "chances": chances})


EXPERIMENTS = (splitting, late_exits)
