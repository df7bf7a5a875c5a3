"""The lab `twin`: the corrections with and without the antithetic path (chapter 10)."""

from collections.abc import Iterator
from typing import Any

import numpy as np

import mlmc_lab as ml
from mlmc_lab.display.live.lab import Menu, Slider, lab
from mlmc_lab.display.live.view import BLUE, RED, Axis, Panel, Series, View, levels_axis, variances

from ._common import increments
from ._rounds import GrowingTest, describe_rate, rounds, samples_title


def _smoothed_payoff(payoff: str, width: float) -> Any:
    """Return the call or the digital on X2, with the strike 1, smoothed over this width."""

    def call(x: np.ndarray) -> np.ndarray:
        return (x - 1 + np.hypot(x - 1, width)) / 2

    def digital(x: np.ndarray) -> np.ndarray:
        return (1 + np.tanh((x - 1) / width)) / 2 if width else 1.0 * (x > 1)

    return {"call": call, "digital": digital}[payoff]


def _final_values(level: int, n: int, rng: np.random.Generator) -> tuple[Any, Any, Any]:
    """Return X2(T) on the fine, the antithetic and the coarse path.

    A `Problem` for each of the two estimators would simulate five paths instead of these three.
    """
    dW = increments(2**level, 2 * n, rng).reshape(-1, min(2**level, 2), 2, n)
    both = np.concatenate([dW, dW[:, ::-1]], axis=-1).reshape(-1, 2, 2 * n)
    ends, coarse = (
        ml.simulate(ml.ClarkCameron(), each, "milstein")[-1, 1] for each in (both, dW.sum(1))
    )
    return ends[:n], ends[n:], coarse


@lab(
    "Single corrections against the end of the coarse path, and their variances on each level, "
    "without and with the antithetic path. For a call, it leaves only a spike at the strike.",
    stills=["digital"],
    payoff=Menu("payoff", ["call", "digital"], start="call"),
    width=Slider("rounding δ", 0, 1, start=0, step=0.01),
    level=Slider("level of the cloud", 1, 6, start=4, step=1),
)
def twin(payoff: str, width: float, level: int, seed: int) -> Iterator[View]:
    """Where does the antithetic path fail to cancel the Lévy areas?"""
    f = _smoothed_payoff(payoff, width)

    def payoffs(fine: Any, antithetic: Any, coarse: Any) -> tuple[np.ndarray, np.ndarray]:
        """Return fine and coarse payoffs, with a column for each of the two estimators."""
        return np.c_[f(fine), (f(fine) + f(antithetic)) / 2], np.c_[f(coarse), f(coarse)]

    ends = _final_values(level, 500, np.random.default_rng(seed))
    kinds, corrections = [("usual", RED), ("antithetic", BLUE)], np.subtract(*payoffs(*ends)).T
    clouds = [Series(n, ends[2], corrections[k], "cloud", c) for k, (n, c) in enumerate(kinds)]
    limit = 0.5 if payoff == "call" else 1.1
    axes = Axis("end of the coarse path", (-2, 4)), Axis("correction", (-limit, limit))
    test = GrowingTest(lambda *batch: payoffs(*_final_values(*batch)), 5, 200_000, seed)
    for fraction in rounds():
        reports = test.up_to(fraction)
        by_level = [variances(name, reports[k], colour) for k, (name, colour) in enumerate(kinds)]
        usual, antithetic = (describe_rate(report, "beta") for report in reports)
        variance = Axis("variance", (5e-7, 0.3), log=True)
        yield View(
            f"Without the antithetic path, β is {usual}. With it, β is {antithetic}.",
            [
                Panel(f"500 samples on level {level}", *axes, clouds),
                Panel(samples_title(reports[0]), levels_axis(5), variance, by_level),
            ],
        )
