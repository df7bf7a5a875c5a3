"""What the paper's experiments share: the problem, the tolerances and the four-panel figure."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from mlmc_lab.display.figures import COLOURS, reference_slope
from mlmc_lab.display.plots import plot
from mlmc_lab.estimators.rates import Rate, finer_half, fit_scattered
from mlmc_lab.estimators.studies.baseline import baseline_cost_from_exact
from mlmc_lab.estimators.studies.convergence import Report, convergence_test
from mlmc_lab.estimators.studies.cost import CostStudy, against, cost_study
from mlmc_lab.papers.claims import Claim, Kind, Origin, source
from mlmc_lab.sde.arithmetic import Value
from mlmc_lab.sde.models import ClarkCameron
from mlmc_lab.sde.payoffs.named import Payoff
from mlmc_lab.sde.problem import Problem

TOLERANCES = (1e-4, 2e-4, 4e-4, 8e-4, 16e-4)
FINEST = 8  # its finer half spans an even number of steps, as the saw teeth of subsampling require
FITTED = (finer_half(FINEST)[0], FINEST)
_MODEL = ClarkCameron()
_PAPER_SAMPLES, _PAPER_PILOT = 10**6, 10**4


def clark_cameron(payoff: Payoff | Callable[[Value], Value], **options: Any) -> Problem:
    """Antithetic Milstein for the Clark-Cameron model from (1, 1), with further `options`."""
    options.setdefault("coupling", "antithetic")
    return Problem(_MODEL, payoff, "milstein", **options)


def second_component(x: Value) -> Value:
    return x[1]


def _paper(place: str) -> Origin:
    return source(f"Giles and Szpruch (2013), {place}")


def measure(
    problem: Problem,
    full: bool,
    effort: float = 1e8,
    *,
    levels: int = FINEST,
    samples: int = _PAPER_SAMPLES,
    seed: int = 1,
) -> Report:
    """`samples` a level, or those that cost `effort` if fewer. `full` takes the paper's million."""
    counts = [int(max(2, min(samples, effort / problem.cost(l)))) for l in range(levels + 1)]
    return convergence_test(
        problem, levels, _PAPER_SAMPLES if full else counts, seed=seed, warn=False
    )


def _survey(problem: Problem, full: bool, levels: int, samples: int, seed: int) -> Report:
    """The same number of samples on every level."""
    return measure(problem, full, math.inf, levels=levels, samples=samples, seed=seed)


def measure_paths(problem: Problem, full: bool, **settings: int) -> Report:
    """The fine path's X2(T) less the coarse path's, with no twin: the strong error."""
    paths = replace(problem, payoff=second_component, coupling="standard", estimator="best")
    return measure(paths, full, 2e7, **settings)  # nearly normal, so few samples will do


def study_costs(
    problem: Problem,
    full: bool,
    tolerances: Sequence[float] = TOLERANCES,
    seed: int = 2,
    **more: Any,
) -> CostStudy:
    """One run at each tolerance."""
    pilot: dict[str, Any] = {"pilot": _PAPER_PILOT} if full else {}
    return cost_study(problem, tolerances, coarsest=0, seed=seed, **pilot, **more)


def _charged(study: CostStudy, plain: Problem, report: Report) -> CostStudy:
    """The study against standard Monte Carlo for `plain`, whose bias c h is in `report`.

    `cost_study` would read the bias from the last levels of one more run. Without areas those
    means are mostly noise, which can charge a level too many, and the run is as long as the study.
    """
    c, variance = abs(report.means[-1]) * 2.0 ** report.levels[-1], report.fine_variances[-1]
    charges = [
        baseline_cost_from_exact(plain, eps, lambda l: (c / 2**l, variance)) for eps in study.eps
    ]
    return against("standard Milstein", charges, study.eps, study.results)


def _figure_data(
    problem: Problem, full: bool, levels: int, samples: int, tolerances: Sequence[float], seed: int
) -> tuple[Report, CostStudy, Report]:
    """The first three arguments of `four_panels`."""
    if len(set(tolerances)) < 3:
        raise ValueError(f"a cost exponent needs at least three tolerances, got {tolerances!r}")
    study = study_costs(problem, full, tolerances, seed + 1, baseline=problem)
    if problem.areas == "subsampled":
        plain = problem.as_baseline(None)  # its steps are cheap, and its means need more samples
        study = _charged(study, plain, _survey(plain, full, levels, 4 * samples, seed))
    paths = measure_paths(problem, full, levels=levels, samples=samples, seed=seed)
    return _survey(problem, full, levels, samples, seed), study, paths


def strong_order(paths: Report) -> Rate:
    beta = paths.rates["beta"]
    return Rate(beta.value / 2, beta.error / 2)


def cost_exponent(eps: np.ndarray, costs: np.ndarray) -> Rate:
    """The p in cost ~ eps**-p."""
    return fit_scattered(1 / eps, costs)


def standard_cost_claim(name: str, study: CostStudy, chapter: int) -> Claim:
    """The scoreboard leaves this out: a predicted cost only restates the weak order."""
    exponent = cost_exponent(study.eps, study.standard_costs)
    statement = f"{name}: exponent of the predicted cost of {study.baseline}"
    return Claim.rate(statement, 3, exponent, chapter, origin=_paper("section 1"))


def saving_claim(
    name: str, paper: float, kind: Kind, study: CostStudy, chapter: int, note: str = "", **more: Any
) -> Claim:
    """The saving at the tightest tolerance, read from a line through the savings of all the runs.

    The scatter about the line gives the error, for the luck of the runs. Each is set against a
    baseline on a whole level, and one level more or less would nearly double or halve the saving.
    """
    eps = study.eps.min()
    (_, height), covariance = np.polyfit(
        np.log(study.eps / eps), np.log(study.savings), 1, cov=True
    )
    saving = math.exp(height)
    statement = f"{name}: saving over {study.baseline} at ε = {eps:g}"
    error = saving * math.sqrt(covariance[1, 1])
    return Claim(statement, paper, saving, error, kind, chapter, note, **more)


def four_panels(
    report: Report, study: CostStudy, paths: Report, order: float, title: str | None = None
) -> Any:
    """The layout of figures 2, 4 and 5: variances, means, cost, and the strong error."""
    panels = ["variances", "means", "cost", "samples"]
    figure = plot(report, study, panels=panels, alpha=1, beta=1.5, title=title)
    ax, levels, variances = figure.axes[3], paths.levels[1:], paths.variances[1:]
    for line in list(ax.lines):  # the paper has the strong error in this place
        line.remove()
    errors = 2 * paths.variance_errors[1:]
    ax.errorbar(levels, variances, errors, fmt="o-", ms=5, color=COLOURS[0], label="measured")
    reference_slope(ax, levels, 2 * variances[0], -2 * order, f"$h^{{{2 * order:g}}}$", base=2)
    ax.set(xlim=(0.5, levels[-1] + 0.5), ylim=(variances.min() / 3, 4 * variances.max()))
    ax.set_ylabel(r"variance of $\widehat X^f_2 - \widehat X^c_2$ at $T$")
    ax.legend(loc="lower left")
    return figure
