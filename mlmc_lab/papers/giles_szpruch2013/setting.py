"""What the paper's experiments share: the problem, the tolerances and the four-panel figure."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from mlmc_lab.display.figures import COLOURS, reference_slope
from mlmc_lab.display.plots import plot
from mlmc_lab.estimators.convergence import Report, convergence_test
from mlmc_lab.estimators.rates import Rate, fit_scattered
from mlmc_lab.estimators.studies import CostStudy, cost_study
from mlmc_lab.papers.claims import Claim, Kind
from mlmc_lab.sde.arithmetic import Value
from mlmc_lab.sde.models import ClarkCameron
from mlmc_lab.sde.payoffs import Payoff
from mlmc_lab.sde.problem import Problem

TOLERANCES = (1e-4, 2e-4, 4e-4, 8e-4, 16e-4)
FINEST = 8
# Subsample counts double on every second level, so a fit must span an even number of steps.
FITTED = (2, FINEST)
_PAPER_SAMPLES, _PAPER_PILOT = 10**6, 10**4


def clark_cameron(payoff: Payoff | Callable[[Value], Value], **options: Any) -> Problem:
    """Antithetic Milstein for the Clark-Cameron model from (1, 1), with further `options`."""
    options.setdefault("coupling", "antithetic")
    return Problem(ClarkCameron(), payoff, "milstein", **options)


def second_component(x: Value) -> Value:
    return x[1]


def measure(problem: Problem, full: bool, effort: float = 1e8) -> Report:
    """The paper's million samples a level or, unless `full`, those that cost `effort` if fewer."""
    affordable = [math.inf if full else effort / problem.cost(l) for l in range(FINEST + 1)]
    samples = [int(min(_PAPER_SAMPLES, n)) for n in affordable]
    return convergence_test(problem, FINEST, samples, seed=1, warn=False).refit(*FITTED)


def measure_paths(problem: Problem, full: bool) -> Report:
    """The fine path's X2(T) less the coarse path's, with no twin: the strong error."""
    paths = replace(problem, payoff=second_component, coupling="standard", estimator="best")
    return measure(paths, full, effort=2e7)


def study_costs(problem: Problem, full: bool) -> CostStudy:
    """One run at each of the paper's tolerances."""
    pilot: dict[str, Any] = {"pilot": _PAPER_PILOT} if full else {}
    return cost_study(problem, TOLERANCES, seed=2, **pilot)


def strong_order(paths: Report) -> Rate:
    beta = paths.rates["beta"]
    return Rate(beta.value / 2, beta.error / 2)


def cost_exponent(eps: np.ndarray, costs: np.ndarray) -> Rate:
    """The p in cost ~ eps**-p."""
    return fit_scattered(1 / eps, costs)


def standard_cost_claim(name: str, study: CostStudy, chapter: int) -> Claim:
    return Claim.rate(
        f"{name}: exponent of standard MC's predicted cost",
        3,
        cost_exponent(study.eps, study.standard_costs),
        chapter,
        "The finest level moves in whole steps, which blurs a fit to five tolerances.",
    )


def saving_claim(
    name: str, paper: float, kind: Kind, study: CostStudy, chapter: int, note: str = ""
) -> Claim:
    """The saving of one run. Its sampling error is nothing beside that of a level more or less."""
    caveat = f"We end on level {study.results[0].levels[-1]}. Each level nearly doubles the saving."
    statement = f"{name}: saving over standard MC at eps = 1e-4"
    saving = float(study.savings[0])
    return Claim(statement, paper, saving, 0.0, kind, chapter, f"{caveat} {note}".strip())


def four_panels(report: Report, study: CostStudy, paths: Report, order: float) -> Any:
    """The layout of figures 2, 4 and 5: variances, means, cost, and the strong error."""
    panels = ["variances", "means", "cost", "samples"]
    figure = plot(report, study, panels=panels, alpha=1, beta=1.5)
    ax, levels, variances = figure.axes[3], paths.levels[1:], paths.variances[1:]
    for line in list(ax.lines):  # the paper has the strong error in this place
        line.remove()
    errors = 2 * paths.variance_errors[1:]
    ax.errorbar(levels, variances, errors, fmt="o-", ms=5, color=COLOURS[0], label="measured")
    reference_slope(ax, levels, 2 * variances[0], -2 * order, f"$h^{{{2 * order:g}}}$", base=2)
    ax.set(xlim=(0.5, FINEST + 0.5), ylim=(variances[-1] / 3, 4 * variances[0]))
    ax.set_ylabel(r"variance of $\widehat X^f_2 - \widehat X^c_2$ at $T$")
    ax.legend(loc="lower left")
    return figure
