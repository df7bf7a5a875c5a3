"""The playground's answer: a headline, notes, and the four panels."""

import math
from typing import TYPE_CHECKING

import numpy as np

from mlmc_lab.course._forecast import forecast
from mlmc_lab.display.live.view import (
    BLUE,
    INK,
    RED,
    Axis,
    Panel,
    Series,
    View,
    levels_axis,
    variances,
)
from mlmc_lab.estimators.run.results import Result
from mlmc_lab.estimators.studies.convergence import Report

if TYPE_CHECKING:
    from mlmc_lab.course.playground import Outcome


def view(found: "Outcome", eps: float, scheme: str) -> View:
    if found.report is None:
        return View("There is no estimate.", notes=found.notes)
    forecasts = _forecasts(found.report, found.result, eps, baseline_name(scheme))
    return View(_headline(found, eps), [*_rates(found.report), *forecasts], found.notes)


def baseline_name(scheme: str) -> str:
    special = {"exact": "with exact steps", "tamed": "tamed Euler", "implicit": "implicit Euler"}
    return f"standard {special.get(scheme.lower(), scheme.title())}"


def _headline(found: "Outcome", eps: float) -> str:
    digits, run = max(1 - math.floor(math.log10(eps)), 0), found.result
    exact = "" if found.exact is None else f", exact {found.exact:.{digits}f}"
    if run is None:
        return f"Not run{exact}."
    error = "" if found.exact is None else f", error {(run.estimate - found.exact) / eps:+.1f} ε"
    doubt = "" if run.converged else " Not converged: see the notes."
    return f"Estimate {run.estimate:.{digits}f}{exact}{error}, from {run.cost:,.0f} steps.{doubt}"


def _rates(report: Report) -> list[Panel]:
    levels, axis = report.levels, levels_axis(len(report.levels) - 1)
    titles = [
        f"{symbol} = {rate}" if math.isfinite(rate.value) else "Too small to fit"
        for symbol, rate in [("β", report.rates["beta"]), ("α", report.rates["alpha"])]
    ]
    # What is left of a zero by rounding would squeeze all the rest into a corner.
    V = np.where(report.fine_variances > 1e-24 * report.fine_means**2, report.fine_variances, 0)
    spread = [Series("payoff", levels, V, "joined", RED), variances("correction", report, BLUE)]
    m, errors = abs(report.means[1:]), 2 * report.mean_errors[1:]
    means = [
        Series("payoff", levels, abs(report.fine_means), "joined", RED),
        Series("correction", levels[1:], m, "joined", BLUE, errors),
    ]
    return [
        Panel(titles[0], axis, Axis("variance", log=True), spread),
        Panel(titles[1], axis, Axis("|mean|", log=True), means),
    ]


def _forecasts(report: Report, run: Result | None, eps: float, baseline: str) -> list[Panel]:
    tolerances = eps * np.array([0.1, 0.3, 1, 3, 10])
    plans = [forecast(report, tolerance) for tolerance in tolerances]
    plan, finest = plans[2], max(plans[2].finest, run.levels[-1] if run else 0)
    samples = [
        Series("multilevel", np.arange(plan.finest + 1), plan.samples, "dashed", BLUE),
        Series(baseline, [plan.standard_level], [plan.standard_samples], "dots", RED),
    ]
    costs = [
        Series("multilevel", tolerances, tolerances**2 * [p.cost for p in plans], "dashed", BLUE),
        Series(
            baseline, tolerances, tolerances**2 * [p.standard_cost for p in plans], "dashed", RED
        ),
    ]
    if run is not None:
        samples.append(Series("this run (measured)", run.levels, run.samples, "joined", INK))
        costs.append(Series("this run (measured)", [eps], [eps**2 * run.cost], "dots", INK))
    return [
        Panel("Predicted samples", levels_axis(finest), Axis("samples", log=True), samples),
        Panel("Predicted cost", Axis("tolerance ε", log=True), Axis("ε² × cost", log=True), costs),
    ]
