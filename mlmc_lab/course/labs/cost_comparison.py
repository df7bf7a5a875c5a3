"""The lab `race`: the cost of standard and of multilevel Monte Carlo (chapter 1)."""

import math
from dataclasses import replace
from functools import cache

import numpy as np

import mlmc_lab as ml
from mlmc_lab.display.live.lab import Slider, lab
from mlmc_lab.display.live.view import BLUE, GREY, INK, RED, Axis, Panel, Series, View
from mlmc_lab.sde.exact_call import bias_and_variance, cheapest_euler

from ._common import CALL, STOCK, quiet_convergence_test
from .forecast import forecast


@cache
def _predicted_costs() -> list[Series]:
    """Predict the cost of each method. Standard Euler is cheapest when bias**2 = eps**2 / 3."""
    steps = 4 ** np.arange(5)
    bias, V = np.transpose([bias_and_variance(CALL, int(n)) for n in steps])
    eps, report = np.geomspace(1.2e-3, 4.5e-5, 7), quiet_convergence_test(CALL, 3, 4000, seed=1)
    known = -np.log(math.sqrt(3) * abs(bias)), np.log(steps * V / (2 * bias**2))
    return [
        Series("", eps, np.exp(np.interp(-np.log(eps), *known)), "dashed", RED),
        Series("", eps, [forecast(report, e).cost for e in eps], "dashed", BLUE),
    ]


@lab(
    "Two estimates of the call price beside the exact one, and their costs against the tolerance. "
    "The costs start about level, and the standard one pulls away as the tolerance tightens.",
    stills=[1e-3, 2e-4, 1e-4],
    eps=Slider("tolerance ε", 5e-5, 1e-3, start=5e-4, log=True),
)
def race(eps: float, seed: int) -> View:
    """How does the cost of each method grow as the tolerance tightens?"""
    steps, error = cheapest_euler(STOCK, 1, eps)
    multilevel = ml.mlmc(CALL, eps, seed=seed, workers=1)
    standard = ml.monte_carlo(replace(CALL, steps=steps), error, level=0, seed=seed + 1, workers=1)
    exact, runs = CALL.exact, {"standard Euler": (standard, RED), "multilevel": (multilevel, BLUE)}
    estimates = [
        Series("within ε", [-0.6, 1.6], [exact] * 2, "band", GREY, [eps] * 2),
        Series("exact price", [-0.6, 1.6], [exact] * 2, "line", INK),
    ]
    costs = _predicted_costs().copy()
    for k, (name, (run, colour)) in enumerate(runs.items()):
        estimates.append(Series("", [k], [run.estimate], "dots", colour, [2 * run.standard_error]))
        costs.append(Series(name, [eps], [run.cost], "dots", colour))
    methods, price = Axis("", (-0.6, 1.6), ticks=list(runs)), Axis("price", (0.101, 0.108))
    tolerance = Axis("tolerance ε", (4e-5, 1.3e-3), log=True)
    return View(
        f"Standard Euler took {standard.cost:,.0f} steps and multilevel {multilevel.cost:,.0f}: "
        f"a saving of {standard.cost / multilevel.cost:.1f}.",
        [
            Panel("The same accuracy", methods, price, estimates),
            Panel(
                "Cost (dashed: predicted)", tolerance, Axis("steps", (1e4, 2e9), log=True), costs
            ),
        ],
    )
