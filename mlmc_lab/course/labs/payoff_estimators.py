"""The lab `improvements`: how the scheme and the estimator each affect beta (chapter 7)."""

import math
from collections.abc import Iterator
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

from ._rounds import GrowingTest, describe_rate, rounds


class _NaiveOnly(Payoff):
    """An option with only its naive estimator. One `Problem` can then apply both to each path."""

    def __init__(self, option: Payoff) -> None:
        self.option = option

    def make_rule(self, *arguments: Any) -> Any:
        return self.option.make_rule(*arguments)


def option_and_estimator(payoff: str, sigma: float) -> tuple[Payoff, str]:
    """Return the option, and the name of its improved estimator."""
    # The barrier is 0.85 at sigma = 0.2. It moves with sigma, so that as many paths cross it.
    # Few paths would cross a fixed barrier at a small sigma, and most in one step at a large sigma.
    barrier = math.pow(0.85, sigma / 0.2)
    return {
        "lookback": (ml.Lookback(), "bridge"),
        "barrier": (ml.DownAndOut(1, barrier), "bridge"),
        "digital": (ml.Digital(1), "conditional"),
    }[payoff]


_PAYOFFS, _LEVELS = ["lookback", "barrier", "digital"], 6


@lab(
    "The variances of the naive and the improved estimator, with Euler's scheme and with "
    "Milstein's. Only with both improvements do they fall steeply for every payoff.",
    stills=_PAYOFFS,
    payoff=Menu("payoff", _PAYOFFS, start="lookback"),
    sigma=Slider("volatility σ", 0.1, 0.6, start=0.2, step=0.01),
    samples=Slider("samples on each level", 1e3, 5e5, start=1e5, log=True),
)
def improvements(payoff: str, sigma: float, samples: float, seed: int) -> Iterator[View]:
    """Is it the scheme or the estimator that raises beta?"""
    model, (option, improved) = ml.GBM(r=0.05, sigma=sigma), option_and_estimator(payoff, sigma)
    tests = {}
    for scheme in ("Euler", "Milstein"):
        both = [_NaiveOnly(option), option]
        problem = ml.Problem(model, both, scheme, engine="numpy", estimator=improved)
        tests[scheme] = GrowingTest(problem, _LEVELS, samples, seed)
    barrier = (
        f"The barrier is at {getattr(option, 'barrier', 0):.2f}. It moves down as σ grows, so "
        "that about the same fraction of the paths crosses it."
    )
    for fraction in rounds():
        reports = {scheme: test.up_to(fraction) for scheme, test in tests.items()}
        betas = [describe_rate(report, "beta") for pair in reports.values() for report in pair]
        yield View(
            "With Euler's scheme, β is {} for the naive estimator and {} for the improved one. "
            "With Milstein's scheme, β is {} for the naive estimator and {} for the improved "
            "one.".format(*betas),
            [_panel(scheme, *pair) for scheme, pair in reports.items()],
            [barrier] * (payoff == "barrier"),
        )


def _panel(scheme: str, naive: ml.Report, improved: ml.Report) -> Panel:
    series = [
        Series("slope of β = 1", [1, _LEVELS], [0.1, 0.1 / 2 ** (_LEVELS - 1)], "dashed", GREY),
        variances("naive", naive, RED),
        variances("improved", improved, BLUE),
    ]
    variance = Axis("variance of the correction", (1e-9, 0.3), log=True)
    return Panel(f"{scheme}, {naive.samples[0]:,} samples", levels_axis(_LEVELS), variance, series)
