"""Jumps at a rate that depends on the price: thinning, with and without a change of measure."""

from dataclasses import replace
from functools import partial
from typing import Any

from mlmc_lab.applications.jumps import JumpCall, nervous_rate
from mlmc_lab.display.figures import MARKERS, panels, reference_slope
from mlmc_lab.estimators.studies.convergence import Report, convergence_test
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

    The two finest levels are dear, and get 30% of the samples. That would show almost none of
    plain thinning's rare corrections, so it omits them, and takes twice the samples on the rest.
    """
    n, test = samples * (20 if full else 1), partial(convergence_test, seed=seed, warn=False)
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
    return Outcome(Claims(claims), {"thinning": partial(_draw, reports)}, {"reports": reports})


def _draw(reports: dict[str, Report]) -> Any:
    figure, (left, right) = panels(2)
    for (name, report), marker in zip(reports.items(), MARKERS, strict=False):
        levels, style = report.levels[1:], {"marker": marker, "ms": 4, "label": name}
        left.errorbar(levels, report.variances[1:], 2 * report.variance_errors[1:], **style)
        right.plot(levels, report.kurtosis[1:], **style)
    for report, (beta, label, offset) in zip(
        reports.values(), [(1, "$h$", 3), (2, "$h^2$", 1 / 3)], strict=True
    ):
        fitted = report.fitted_levels
        reference_slope(left, fitted, offset * report.variances[fitted[0]], -beta, label, base=2)
    left.set(xlabel=r"level $\ell$", ylabel=r"variance $V_\ell$", yscale="log", xticks=levels)
    right.set(xlabel=r"level $\ell$", ylabel="kurtosis", yscale="log", xticks=levels)
    left.legend(loc="lower left")
    return figure


EXPERIMENTS = (thinning,)
