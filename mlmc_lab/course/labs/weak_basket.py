"""The lab `enumeration`: the basket option of Debrabant et al. (2019) (chapter 12)."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import replace

import numpy as np

import mlmc_lab as ml
from mlmc_lab.display.live.lab import Menu, Slider, lab
from mlmc_lab.display.live.view import BLUE, RED, Axis, Panel, Series, View, levels_axis
from mlmc_lab.estimators.run.goal import BIAS_FRACTION

from ._comparison import FIRST_SAMPLES, rate_beside_theory, take_turns, variance_panel

# For each scheme: its problem in the catalogue, and beta in theory.
_SCHEMES = {"antithetic Milstein": ("basket-antithetic", 2), "Euler": ("basket-weak-euler", 1)}
_COLOURS = {"normal": RED, "binomial": BLUE}


@lab(
    "Normal and binomial increments give the same variances on each level. With normal increments, "
    "level 0 costs the most by far. Enumerating it lowers the cost of every level.",
    stills=["Euler"],
    scheme=Menu("scheme", list(_SCHEMES), start="antithetic Milstein"),
    strike=Slider("strike of the call", 1.6, 2.6, start=2, step=0.05),
    depth=Slider("depth L", 3, 7, start=5, step=1),
)
def enumeration(scheme: str, strike: float, depth: int, seed: int) -> Iterator[View]:
    """How much do we save by enumerating level 0, instead of sampling it?"""
    entry, beta = _SCHEMES[scheme]
    normal = replace(ml.catalogue[entry], payoff=ml.Call(strike), noise="normal", engine="numpy")
    binomial = replace(normal, noise="binomial", enumerated=True).at_depth(depth)
    _, outcomes = binomial.exact_level_zero()
    for reports in take_turns({"normal": normal, "binomial": binomial}, depth, 1e7, seed):
        # With weak order 1, the bias is as large as the mean correction on the finest level.
        bias = max(abs(reports["normal"].means[-1]), reports["normal"].mean_errors[-1])
        eps = bias / math.sqrt(BIAS_FRACTION)
        steps = {
            name: _steps_by_level(report, eps, [outcomes] * (name == "binomial"))
            for name, report in reports.items()
        }
        rates = [rate_beside_theory(reports.get(name), "beta", beta) for name in _COLOURS]
        panel = variance_panel(reports, _COLOURS, (1e-7, 1e-2))
        # The two curves coincide, so the second has no line, which would hide the first.
        curves = [panel.series[0], *(replace(each, style="dots") for each in panel.series[1:])]
        yield View(
            _compare(eps, *map(np.sum, steps.values())) if len(steps) == 2 else FIRST_SAMPLES,
            [replace(panel, series=curves), _work_panel(steps, eps)],
            [
                "With normal increments, β is {}. With binomial ones, it is {}.".format(*rates),
                f"Level 0 has {outcomes:,} outcomes, and each counts as one step.",
            ],
        )


def _steps_by_level(report: ml.Report, eps: float, enumerated: list[int]) -> np.ndarray:
    """Return the steps of the cheapest run. `enumerated` has those of the levels not sampled."""
    V, C = report.variances[len(enumerated) :], report.costs[len(enumerated) :]
    return np.append(enumerated, C * ml.optimal_samples(V, C, (1 - BIAS_FRACTION) * eps**2))


def _compare(eps: float, normal: float, binomial: float) -> str:
    return (
        f"This depth suits a tolerance of about {eps:.2g}. The least cost is {normal:,.0f} steps "
        f"if level 0 is sampled, and {binomial:,.0f} if it is enumerated. That is a saving of "
        f"{normal / binomial:.1f}."
    )


def _work_panel(steps: Mapping[str, np.ndarray], eps: float) -> Panel:
    levels = np.arange(len(steps["normal"]))
    labels = {"normal": "normal, sampled", "binomial": "binomial, enumerated"}
    curves = [Series(labels[k], levels, eps**2 * steps[k], "joined", _COLOURS[k]) for k in steps]
    axes = levels_axis(levels[-1]), Axis("ε² × steps", (3e-4, 1), log=True)
    return Panel("The cost of each level", *axes, curves)
