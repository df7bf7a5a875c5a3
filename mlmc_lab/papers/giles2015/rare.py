"""Importance sampling for a put far out of the money (chapter 23).

The talk names the technique and gives no figures. The claims are derived in the chapter.
"""

from typing import Any

import numpy as np

from mlmc_lab.applications.rare import RareOption
from mlmc_lab.display.figures import COLOURS, MARKERS, panels, reference_slope, ticks_at
from mlmc_lab.estimators.convergence import convergence_test
from mlmc_lab.estimators.studies import CostStudy, cost_study
from mlmc_lab.papers.claims import Claim, Claims
from mlmc_lab.papers.experiments import Outcome, experiment
from mlmc_lab.sde.problem import Problem

CHAPTER = 23


@experiment(seconds=6, full_seconds=60)
def put(full: bool) -> Outcome:
    """A put struck at half the spot, with and without a shift."""
    shifted = RareOption()
    plain = Problem(shifted.model, shifted.payoff, "milstein", steps=shifted.steps)
    exact = shifted.exact or 0.0
    report = convergence_test(shifted, 6, 1_000_000 if full else 40_000, seed=1)
    tolerances = exact * np.array([0.1, 0.05, 0.02, 0.01, 0.005, 0.002])
    studies = {
        "plain": cost_study(plain, tolerances[: 4 if full else 3], seed=2),
        "shifted": cost_study(shifted, tolerances, seed=2),
    }
    run, name = studies["shifted"].results[3], "Importance sampling, rare put"
    claims = Claims(
        [
            Claim(
                f"{name}: price (Black-Scholes)", exact, run.estimate, run.rmse, "value", CHAPTER
            ),
            Claim.rate(f"{name}: alpha (our theory)", 1, report.rates["alpha"], CHAPTER),
            Claim.rate(f"{name}: beta (our theory)", 2, report.rates["beta"], CHAPTER),
        ]
    )
    data = {"report": report, "studies": studies}
    return Outcome(claims, {"rare-put": lambda: _draw(report, studies, exact)}, data)


def _draw(report: Any, studies: dict[str, CostStudy], exact: float) -> Any:
    figure, (left, right) = panels(2)
    variances, errors = report.variances / exact**2, report.variance_errors / exact**2
    left.errorbar(report.levels, variances, 2 * errors, marker="s", ms=4, color=COLOURS[1])
    reference_slope(left, report.levels[1:], 2.5 * variances[1], -2, "$h^2$", base=2)
    left.set(xlabel=r"level $\ell$", ylabel=r"shifted $V_\ell$ / price$^2$", yscale="log")
    for (name, study), marker in zip(studies.items(), MARKERS, strict=False):
        right.loglog(100 * study.eps / exact, study.costs, marker=marker, ms=4, label=name)
    percent = 100 * studies["shifted"].eps / exact
    start = 8 * studies["shifted"].costs[-1]
    reference_slope(right, percent[::-1], start, -2, r"$\varepsilon^{-2}$")
    right.set(xlabel=r"tolerance $\varepsilon$, in % of the price", ylabel="cost in steps")
    ticks_at(right, percent)
    left.legend()
    right.legend(loc="lower left")
    return figure


EXPERIMENTS = (put,)
