"""The playground's six panels: paths, estimates, variances, means, samples and costs."""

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
    levels_axis,
    means,
    paths,
    variances,
)
from mlmc_lab.sde.simulation import simulate_system

from .forecast import forecast
from .playground_run import RUNS, Experiment


def paths_panel(problem: ml.Problem, seed: int) -> Panel:
    model, n, steps = problem.model, 12, max(64, problem.steps)
    rng, system = np.random.default_rng(seed), problem.stepper.system
    dW = rng.normal(scale=math.sqrt(model.T / steps), size=(steps, system.m, n))
    states = simulate_system(system, dW, problem.scheme).reshape(steps + 1, -1, n)
    states[abs(states) > 1e12] = np.nan  # a path that blows up leaves the picture
    names = [f"x[{i}]" for i in range(states.shape[1])] if states.shape[1] > 1 else [""]
    series = [paths(name, model.T, states[:, i], "faint", i % GREY) for i, name in enumerate(names)]
    return Panel(f"{n} paths of {steps} steps", Axis("time t", (0, model.T)), Axis("x"), series)


def result_panels(found: Experiment, exact: float | None) -> list[Panel]:
    if found.report is None:
        return []
    panels = [
        _estimates_panel(found, exact),
        *_rate_panels(found, found.report),
        _samples_panel(found, found.report),
        _cost_panel(found, found.report),
    ]
    # While a run may still come, an empty panel keeps its place.
    return [p for p in panels if not found.failure or any(len(s.x) for s in p.series)]


def _tolerance_axis(eps: float) -> Axis:
    return Axis("tolerance ε", (eps / 4, 1.5 * max(RUNS.values()) * eps), log=True)


def _estimates_panel(found: Experiment, exact: float | None) -> Panel:
    axis, runs = _tolerance_axis(found.eps), found.runs
    values, errors = [run.estimate for run in runs], [2 * run.standard_error for run in runs]
    series = [Series("estimate", [run.eps for run in runs], values, "dots", BLUE, errors)]
    if exact is not None:
        series.insert(0, Series("exact", axis.limits, [exact, exact], "line", INK))
    limits = None
    if runs and (room := 2.2 * errors[0]) > 1e-9 * abs(values[0]):
        ends = [values[0] - room, values[0] + room, *values, exact or values[0]]
        limits = min(ends), max(ends)  # set by the first run, so that the bars are seen to shrink
    return Panel("A run at each tolerance", axis, Axis("estimate", limits), series)


def _rate_panels(found: Experiment, report: ml.Report) -> list[Panel]:
    levels, axis = report.levels, levels_axis(len(report.levels) - 1)
    titles = [
        f"{symbol} = {rate}" if (rate := found.rate(name)) else f"{symbol} is not measured well"
        for symbol, name in [("β", "beta"), ("α", "alpha")]
    ]
    # A variance that is zero but for rounding error would stretch the log axis over many decades.
    V = np.where(report.fine_variances > 1e-24 * report.fine_means**2, report.fine_variances, 0)
    by_level = [Series("payoff", levels, V, "joined", RED), variances("correction", report, BLUE)]
    sizes = [
        Series("payoff", levels, abs(report.fine_means), "joined", RED),
        means("correction", report, BLUE),
    ]
    return [
        Panel(titles[0], axis, Axis("variance", log=True), by_level),
        Panel(titles[1], axis, Axis("|mean|", log=True), sizes),
    ]


def _samples_panel(found: Experiment, report: ml.Report) -> Panel:
    series = [Series("this run", r.levels, r.samples, "joined", INK) for r in found.runs[-1:]]
    if found.can_predict:
        eps = found.runs[-1].eps if found.runs else found.eps
        N, (standard, _) = forecast(report, eps).samples, found.baseline(eps)
        series.append(Series("multilevel, predicted", np.arange(len(N)), N, "dashed", BLUE))
        if not standard.is_lower_bound:
            point = [standard.level], [standard.samples]
            series.append(Series("standard, predicted", *point, "dots", RED))
    finest = max([len(report.levels) - 1, *(each.x[-1] for each in series)])
    return Panel("Samples on each level", levels_axis(finest), Axis("samples", log=True), series)


def _cost_panel(found: Experiment, report: ml.Report) -> Panel:
    eps, costs = np.reshape([(run.eps, run.cost) for run in found.runs], (-1, 2)).T
    series = [Series("these runs", eps, eps**2 * costs, "dots", INK)]
    if found.can_predict:
        eps = found.eps * 2.0 ** np.arange(-2, 5)
        multilevel, standard = np.transpose(
            [(forecast(report, each).cost, found.baseline(each)[0].cost) for each in eps]
        )
        bound = "at least" if found.baseline(found.eps)[0].is_lower_bound else "predicted"
        series.append(Series("multilevel, predicted", eps, eps**2 * multilevel, "dashed", BLUE))
        series.append(Series(f"standard, {bound}", eps, eps**2 * standard, "dashed", RED))
    return Panel("Cost", _tolerance_axis(found.eps), Axis("ε² × steps", log=True), series)
