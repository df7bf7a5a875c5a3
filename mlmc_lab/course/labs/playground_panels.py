"""What the playground displays: a headline, some paths, and four panels of diagnostics."""

import math

import numpy as np

import mlmc_lab as ml
from mlmc_lab.display.live.view import (
    BLUE,
    GREY,
    INK,
    RED,
    Axis,
    Panel,
    Series,
    View,
    levels_axis,
    paths,
    variances,
)
from mlmc_lab.sde.simulation import simulate_system

from .forecast import forecast
from .playground_notes import baseline_name
from .playground_run import PlaygroundResult


def make_view(found: PlaygroundResult, eps: float, seed: int) -> View:
    panels = [_paths_panel(found.problem, seed)]
    if found.report is None:
        return View("There is no estimate.", panels, found.notes)
    panels += _rate_panels(found.report)
    panels += _forecast_panels(found.report, found.result, eps, baseline_name(found.problem.scheme))
    return View(_headline(found, eps), panels, found.notes)


def _headline(found: PlaygroundResult, eps: float) -> str:
    digits, run = max(1 - math.floor(math.log10(eps)), 0), found.result
    exact = "" if found.exact is None else f", exact {found.exact:.{digits}f}"
    if run is None:
        return f"Not run{exact}."
    error = "" if found.exact is None else f", error {(run.estimate - found.exact) / eps:+.1f} ε"
    warning = "" if run.converged else " Not converged: see the notes."
    return f"Estimate {run.estimate:.{digits}f}{exact}{error}, from {run.cost:,.0f} steps.{warning}"


def _paths_panel(problem: ml.Problem, seed: int) -> Panel:
    model, n, steps = problem.model, 12, max(64, problem.steps)
    rng, system = np.random.default_rng(seed), problem.stepper.system
    dW = rng.normal(scale=math.sqrt(model.T / steps), size=(steps, system.m, n))
    states = simulate_system(system, dW, problem.scheme).reshape(steps + 1, -1, n)
    states[abs(states) > 1e12] = np.nan  # a path that blows up leaves the picture
    names = [f"x[{i}]" for i in range(states.shape[1])] if states.shape[1] > 1 else [""]
    series = [paths(name, model.T, states[:, i], "faint", i % GREY) for i, name in enumerate(names)]
    return Panel(f"{n} paths of {steps} steps", Axis("time t", (0, model.T)), Axis("x"), series)


def _rate_panels(report: ml.Report) -> list[Panel]:
    levels, axis = report.levels, levels_axis(len(report.levels) - 1)
    titles = [
        f"{symbol} = {rate}" if math.isfinite(rate.value) else "Too small to fit"
        for symbol, rate in [("β", report.rates["beta"]), ("α", report.rates["alpha"])]
    ]
    # A variance that is zero but for rounding error would stretch the log axis over many decades.
    V = np.where(report.fine_variances > 1e-24 * report.fine_means**2, report.fine_variances, 0)
    by_level = [Series("payoff", levels, V, "joined", RED), variances("correction", report, BLUE)]
    m, errors = abs(report.means[1:]), 2 * report.mean_errors[1:]
    means = [
        Series("payoff", levels, abs(report.fine_means), "joined", RED),
        Series("correction", levels[1:], m, "joined", BLUE, errors),
    ]
    return [
        Panel(titles[0], axis, Axis("variance", log=True), by_level),
        Panel(titles[1], axis, Axis("|mean|", log=True), means),
    ]


def _forecast_panels(
    report: ml.Report, run: ml.Result | None, eps: float, baseline: str
) -> list[Panel]:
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
