"""Jumps at a rate that depends on the price: thinning, with and without a change of measure."""

from dataclasses import replace
from typing import Any

import numpy as np

from mlmc_lab.applications.jumps import JumpCall
from mlmc_lab.display.figures import MARKERS, panels, reference_slope
from mlmc_lab.estimators.convergence import convergence_test
from mlmc_lab.papers.claims import Claim, Claims
from mlmc_lab.papers.experiments import Outcome, experiment

CHAPTER = 14


def nervous_rate(s: np.ndarray) -> np.ndarray:
    """1 at the starting price, rising to 2 as the price falls. The talk gives no example."""
    return 2 / (1 + (s * s) ** 2)


_THINNED = JumpCall(rate=nervous_rate, max_rate=2)
SAMPLERS = {"plain thinning": _THINNED, "change of measure": replace(_THINNED, change_measure=True)}


@experiment(seconds=5, full_seconds=100)
def thinning(full: bool) -> Outcome:
    """The variance and kurtosis of the corrections, before and after the change of measure."""
    scale = 20 if full else 1
    samples = {
        "plain thinning": [200_000] * 7,
        "change of measure": [100_000] * 7 + [30_000] * 2,
    }
    reports = {
        name: convergence_test(
            SAMPLERS[name], len(counts) - 1, [scale * n for n in counts], seed=1, warn=False
        ).refit(3, 6)
        for name, counts in samples.items()
    }
    weighted = reports["change of measure"]
    note = (
        "The rate is asymptotic. For one thing, candidate times cut the long steps of both paths, "
        "so the steps do not yet halve with the level. Levels 7 and 8 were added to check this."
    )
    claims = [
        Claim.rate("Jumps, change of measure: beta, levels 3 to 6", 2, weighted.rates["beta"],
                   CHAPTER, note),
        Claim.rate("Jumps, change of measure: beta, levels 6 to 8", 2,
                   weighted.refit(6, 8).rates["beta"], CHAPTER),
    ]  # fmt: skip

    def draw() -> Any:
        figure, (left, right) = panels(2)
        for (name, report), marker in zip(reports.items(), MARKERS, strict=False):
            levels, style = report.levels[1:], {"marker": marker, "ms": 4, "label": name}
            left.errorbar(levels, report.variances[1:], 2 * report.variance_errors[1:], **style)
            right.plot(levels, report.kurtosis[1:], **style)
        reference_slope(left, [3, 8], 4e-3, -1, "$h$", base=2)
        reference_slope(left, [3, 8], 1.5e-4, -2, "$h^2$", base=2)
        left.set(xlabel=r"level $\ell$", ylabel=r"variance $V_\ell$", yscale="log")
        right.set(xlabel=r"level $\ell$", ylabel="kurtosis", yscale="log")
        left.legend(loc="lower left")
        return figure

    return Outcome(Claims(claims), {"thinning": draw}, {"reports": reports})


EXPERIMENTS = (thinning,)
