"""The lab `improvements`: how the scheme and the estimator each affect beta (chapter 7)."""

from typing import Any

import mlmc_lab as ml
from mlmc_lab.display.live.lab import Menu, Slider, lab
from mlmc_lab.display.live.view import (
    BLUE,
    GREY,
    RED,
    Axis,
    Panel,
    Series,
    View,
    levels_axis,
    variances,
)
from mlmc_lab.sde.payoffs.named import Payoff

from ._common import describe_beta, quiet_convergence_test


class _NaiveOnly(Payoff):
    """An option with only its naive estimator. One `Problem` can then apply both to each path."""

    def __init__(self, option: Payoff) -> None:
        self.option = option

    def make_rule(self, *arguments: Any) -> Any:
        return self.option.make_rule(*arguments)


_OPTIONS = {
    "lookback": (ml.Lookback(), "bridge"),
    "barrier": (ml.DownAndOut(1, 0.85), "bridge"),
    "digital": (ml.Digital(1), "conditional"),
}
# The large corrections of the barrier and the digital are rare, so they start with more samples.
_STARTING_SAMPLES = {name: {"samples": 1e3 if name == "lookback" else 5e4} for name in _OPTIONS}


@lab(
    "The variances of the naive and the improved estimator, with Euler's scheme and with "
    "Milstein's. Only with both improvements do they fall steeply for every payoff.",
    stills=list(_OPTIONS),
    payoff=Menu("payoff", list(_OPTIONS), start="lookback", sets=_STARTING_SAMPLES),
    sigma=Slider("volatility σ", 0.1, 0.6, start=0.2, step=0.01),
    samples=Slider("samples", 1e3, 5e5, start=1e3, log=True),
)
def improvements(payoff: str, sigma: float, samples: float, seed: int) -> View:
    """Is it the scheme or the estimator that raises beta?"""
    model, (option, improved) = ml.GBM(r=0.05, sigma=sigma), _OPTIONS[payoff]
    panels, betas = [], list[str]()
    for scheme in ("Euler", "Milstein"):
        series = [Series("slope of β = 1", [1, 5], [0.1, 0.1 / 16], "dashed", GREY)]
        problem = ml.Problem(
            model, [_NaiveOnly(option), option], scheme, engine="numpy", estimator=improved
        )
        naive, better = quiet_convergence_test(problem, 5, samples, seed)
        series += [variances("naive", naive, RED), variances("improved", better, BLUE)]
        betas += [describe_beta(naive), describe_beta(better)]
        variance = Axis("variance of the correction", (1e-8, 0.3), log=True)
        panels.append(Panel(scheme, levels_axis(5), variance, series))
    headline = (
        "β is {} with neither improvement, {} with the estimator, {} with the scheme, {} with both."
    )
    return View(headline.format(*betas), panels)
