"""The lab `race`: the cost of standard and of multilevel Monte Carlo (chapter 1)."""

import math
from collections.abc import Iterator
from dataclasses import replace
from functools import cache

import numpy as np

import mlmc_lab as ml
from mlmc_lab.display.live.lab import Slider, lab
from mlmc_lab.display.live.view import BLUE, GREY, INK, RED, Axis, Panel, Series, View
from mlmc_lab.estimators.rates import fit_scattered
from mlmc_lab.sampling import child_seed
from mlmc_lab.sde.exact_call import bias_and_variance, cheapest_euler

from ._common import CALL, STOCK
from ._rounds import MAX_RATE_ERROR, in_proportion_to
from .forecast import forecast

# The race is run at each of these tolerances, until it reaches the reader's tolerance.
_TOLERANCES = 1e-3 / np.array([1, 1.2, 1.5, 1.9, 2.4, 3, 4, 5, 7, 10, 14])
_COLOURS = {"standard Euler": RED, "multilevel": BLUE}
_TOLERANCE_AXIS = Axis("tolerance ε", (4e-5, 1.3e-3), log=True)


@cache
def _predicted_costs() -> list[Series]:
    """Predict the cost of each method. Standard Euler is cheapest when bias**2 = eps**2 / 3."""
    steps = 4 ** np.arange(5)
    bias, V = np.transpose([bias_and_variance(CALL, int(n)) for n in steps])
    eps = np.geomspace(1.2e-3, 4.5e-5, 7)
    report = ml.convergence_test(CALL, 3, 4000, seed=1, warn=False, workers=1)
    known = -np.log(math.sqrt(3) * abs(bias)), np.log(steps * V / (2 * bias**2))
    return [
        Series("", eps, np.exp(np.interp(-np.log(eps), *known)), "dashed", RED),
        Series("", eps, [forecast(report, e).cost for e in eps], "dashed", BLUE),
    ]


@lab(
    "Two estimates of the call's price close in on the exact price as the tolerance tightens. The "
    "two costs start almost equal, and the cost of standard Euler then grows much faster.",
    stills=[1e-3, 3e-4],
    eps=Slider("final tolerance ε", 5e-5, 1e-3, start=1e-4, log=True),
)
def race(eps: float, seed: int) -> Iterator[View]:
    """How does the cost of each method grow as the tolerance tightens?"""
    tolerances = np.append(_TOLERANCES[1.1 * eps < _TOLERANCES], eps)
    runs: dict[str, list[ml.Result]] = {name: [] for name in _COLOURS}
    for k in in_proportion_to(tolerances**-3):  # most of the time goes to standard Euler
        steps, error = cheapest_euler(STOCK, 1, tolerances[k])
        one_level = replace(CALL, steps=steps)
        seeds = [child_seed(seed, 4 * k + j) for j in range(4)]
        standard = ml.monte_carlo(one_level, error, level=0, seed=seeds[0], workers=1)
        runs["standard Euler"].append(standard)
        # Now and then a run takes a level more than it needs. Show the middle one of three.
        three = [ml.mlmc(CALL, tolerances[k], seed=each, workers=1) for each in seeds[1:]]
        runs["multilevel"].append(sorted(three, key=lambda run: run.cost)[1])
        yield _view(tolerances[: k + 1], runs)


def _view(eps: np.ndarray, runs: dict[str, list[ml.Result]]) -> View:
    ends = np.geomspace(4e-5, 1.3e-3, 20)
    estimates = [
        Series("exact price", ends, CALL.exact + 0 * ends, "line", INK),
        Series("exact ± ε", ends, CALL.exact + ends, "dashed", GREY),
        Series("", ends, CALL.exact - ends, "dashed", GREY),
    ]
    costs, spent = _predicted_costs().copy(), {}
    for (name, colour), shift in zip(_COLOURS.items(), [1.03, 0.97], strict=True):
        values, errors, spent[name] = np.transpose(
            [(run.estimate, run.standard_error, run.cost) for run in runs[name]]
        )
        # The shift keeps one method's error bars from hiding the other's.
        estimates.append(Series("", shift * eps, values, "dots", colour, 2 * errors))
        costs.append(Series(name, eps, spent[name], "dots", colour))
    standard, multilevel = (each[-1] for each in spent.values())
    return View(
        f"At ε = {eps[-1]:.2g}, standard Euler took {standard:,.0f} steps and multilevel Monte "
        f"Carlo took {multilevel:,.0f}. That is a saving of {standard / multilevel:.1f}.",
        [
            Panel("The same accuracy", _TOLERANCE_AXIS, Axis("price", (0.102, 0.107)), estimates),
            Panel(
                "Cost (dashed: predicted)",
                _TOLERANCE_AXIS,
                Axis("steps", (1e4, 2e9), log=True),
                costs,
            ),
        ],
        [_describe_growth(eps, *spent.values())],
    )


def _describe_growth(eps: np.ndarray, standard: np.ndarray, multilevel: np.ndarray) -> str:
    rates = [fit_scattered(1 / eps, costs) for costs in (standard, multilevel) if len(eps) > 5]
    if not rates or max(rate.error for rate in rates) > MAX_RATE_ERROR:
        return "More tolerances are needed to measure how fast each cost grows."
    return (
        "The cost grows like 1 / ε to the power {} for standard Euler, and to the power {} for "
        "multilevel Monte Carlo. In theory the powers are 3, and a little more than 2.".format(
            *rates
        )
    )
