"""What the labs on the papers' experiments share: convergence tests of several methods at once."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from itertools import cycle
from typing import Any

import numpy as np

import mlmc_lab as ml
from mlmc_lab.display.live.view import Axis, Panel, Series, levels_axis, variances
from mlmc_lab.estimators.allocation import least_work
from mlmc_lab.estimators.run.goal import BIAS_FRACTION
from mlmc_lab.sampling import child_seed

from ._rounds import GrowingTest, describe_rate, rounds

FIRST_SAMPLES = "The first samples are being drawn."
_LEAST_TURN = 1000  # a turn is skipped if it would add fewer samples than this to each level
_EXTRA_STEPS = 4  # a sample's payoff and statistics take about as long as this many steps


def affordable_samples(costs: Any, steps: float) -> float:
    """Return how many samples every level can have, if all of them may take this many steps."""
    return steps / np.sum(np.add(costs, _EXTRA_STEPS))


def take_turns(
    samplers: Mapping[str, Any], finest: int, steps: float, seed: int
) -> Iterator[dict[str, ml.Report]]:
    """In each round, draw more samples for one sampler, and yield the reports so far.

    A time step has a fixed cost in NumPy, however few the paths. Taking turns pays it less often.
    The samplers get equal parts of about `steps` steps. The first should be the quickest.
    """
    tests, samples, reports = {}, {}, dict[str, ml.Report]()
    for k, (name, sampler) in enumerate(samplers.items()):
        costs = [sampler.cost(level) for level in range(finest + 1)]
        samples[name] = affordable_samples(costs, steps / len(samplers))
        tests[name] = GrowingTest(sampler, finest, samples[name], child_seed(seed, k))
    for fraction, name in zip(rounds(), cycle(tests)):
        if name not in reports or fraction * samples[name] > reports[name].samples[0] + _LEAST_TURN:
            reports[name] = tests[name].up_to(fraction)
            yield dict(reports)


def rate_beside_theory(report: ml.Report | None, name: str, theory: float) -> str:
    """Return text that can follow "β is", such as "1.02 ± 0.03 (in theory 1)"."""
    return f"{describe_rate(report, name) if report else 'not yet measured'} (in theory {theory:g})"


def variance_panel(
    reports: Mapping[str, ml.Report], colours: Mapping[str, int], limits: tuple[float, float]
) -> Panel:
    """Plot the variances of the corrections, with a curve for each report."""
    curves = []
    for name, report in reports.items():
        curve = variances(name, report, colours[name])
        seen = curve.y > 0  # until a rare correction has occurred, its variance is not known
        curves.append(replace(curve, x=curve.x[seen], y=curve.y[seen], error=curve.error[seen]))
    levels = levels_axis(max(report.levels[-1] for report in reports.values()))
    axis = Axis("variance of the correction", limits, log=True)
    return Panel("The variance on each level", levels, axis, curves)


def least_costs(label: str, report: ml.Report, colour: int) -> Series:
    """Return eps**2 times the least cost of a multilevel run, against its finest level."""
    columns = np.array([report.variances, report.variance_errors, report.costs])
    work = [least_work(*columns[:, : finest + 1]) for finest in report.levels]
    costs, errors = np.transpose(work) / (1 - BIAS_FRACTION)
    return Series(label, report.levels, costs, "joined", colour, 2 * errors)


def cost_panel(curves: list[Series], limits: tuple[float, float], log: bool) -> Panel:
    """Plot curves from `least_costs`."""
    levels = replace(levels_axis(curves[0].x[-1]), label="finest level L")
    return Panel("The least cost of a run", levels, Axis("ε² × cost", limits, log), curves)
