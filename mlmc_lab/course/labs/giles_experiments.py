"""The lab `four_panels`: the experiments of Giles (2006), for five options (chapter 6)."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

import mlmc_lab as ml
from mlmc_lab.display.live.lab import Menu, Slider, lab
from mlmc_lab.display.live.view import (
    BLUE,
    RED,
    Axis,
    Panel,
    Series,
    View,
    levels_axis,
    means,
    variances,
)
from mlmc_lab.estimators.allocation import least_cost
from mlmc_lab.estimators.run.goal import BIAS_FRACTION

from ._comparison import cost_panel, least_costs, rate_beside_theory, take_turns

# For each option: its name in the catalogue, the Euler steps that take about a second, and beta in
# theory for each scheme. Heston's model would need Lévy areas for beta = 2 (chapter 9).
_OPTIONS: dict[str, tuple[str, float, dict[str, float]]] = {
    "call": ("gbm-call-euler", 1e8, {"Euler": 1, "Milstein": 2}),
    "lookback": ("gbm-lookback-euler", 6e7, {"Euler": 1, "Milstein": 2}),
    "Heston call": ("heston-call-euler", 3e7, {"Euler": 1, "Milstein": 1}),
    "Asian": ("gbm-asian-euler", 5e7, {"Euler": 1, "Milstein": 2}),
    "digital": ("gbm-digital-euler", 9e7, {"Euler": 0.5, "Milstein": 1.5}),
}


@lab(
    "Four panels for one option. The variance and the mean of the correction fall with the level. "
    "Each extra level multiplies the standard method's cost by four, and adds little to the "
    "multilevel cost.",
    stills=["Heston call", "digital"],
    option=Menu("option", list(_OPTIONS), start="lookback"),
    scheme=Menu("scheme", ["Euler", "Milstein"], start="Euler"),
    finest=Slider("finest level L", 2, 5, start=4, step=1),
)
def four_panels(option: str, scheme: str, finest: int, seed: int) -> Iterator[View]:
    """How much does the multilevel method save on each of Giles's options?"""
    name, steps, beta = _OPTIONS[option]
    problem = replace(ml.catalogue[name], scheme=scheme, engine="numpy")
    steps /= {"Euler": 1, "Milstein": 2}[scheme]  # a Milstein step takes twice as long
    for reports in take_turns({option: problem}, finest, steps, seed):
        report = reports[option]
        multilevel = least_costs("multilevel", report, BLUE)
        standard = least_cost([np.sqrt(report.fine_variances * report.costs)], 1, BIAS_FRACTION)
        costs = [Series(f"standard {scheme}", report.levels, standard, "joined", RED), multilevel]
        panels = [*_level_panels(report, scheme), _work_panel(report)]
        yield View(
            f"With {report.costs[-1]:,.0f} steps on the finest level, the saving over standard "
            f"{scheme} is {standard[-1] / multilevel.y[-1]:,.1f}.",
            [*panels, cost_panel(costs, (1e-3, 1e3), True)],
            [
                f"After {report.samples[0]:,} samples on each level, β is "
                f"{rate_beside_theory(report, 'beta', beta[scheme])}, and α is "
                f"{rate_beside_theory(report, 'alpha', 1)}."
            ],
        )


def _level_panels(report: ml.Report, scheme: str) -> Iterator[Panel]:
    """Yield the variances and then the means, both of the payoff and of the correction."""
    for quantity, of_payoff, of_correction, lowest in [
        ("variance", report.fine_variances, variances, {"Euler": 3e-7, "Milstein": 1e-10}[scheme]),
        ("size of the mean", report.fine_means, means, 1e-7),
    ]:
        curves = [
            Series("payoff", report.levels, of_payoff, "joined", RED),
            of_correction("correction", report, BLUE),
        ]
        axes = levels_axis(report.levels[-1]), Axis(quantity, (lowest, 1), log=True)
        yield Panel(f"The {quantity} on each level", *axes, curves)


def _work_panel(report: ml.Report) -> Panel:
    work = np.sqrt(report.variances * report.costs)  # by Theorem 4.2
    bars = Series("", report.levels, 100 * work / work.sum(), "bars", BLUE)
    axes = levels_axis(report.levels[-1]), Axis("per cent of the cost", (0, 100))
    return Panel("Where the multilevel cost goes", *axes, [bars])
