"""The lab `coupling`: how the correlation of the two paths decides the variance (chapter 4)."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

import mlmc_lab as ml
from mlmc_lab.display.live.lab import Slider, lab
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

from ._common import STOCK, coarsen, increments
from ._rounds import GrowingTest, rounds, samples_title


def _partly_coupled_sampler(rho: float) -> Any:
    """Return a sampler for the call, whose two Brownian paths have the correlation rho."""

    def payoff(dW: np.ndarray) -> np.ndarray:
        return math.exp(-STOCK.r) * np.maximum(ml.simulate(STOCK, dW)[-1] - 1, 0)

    def sampler(level: int, n: int, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        dW = increments(2**level, n, rng)
        if level == 0:
            return payoff(dW), np.zeros(n)
        common, independent = coarsen(dW, len(dW) // 2), increments(len(dW) // 2, n, rng)
        return payoff(dW), payoff(rho * common + math.sqrt(1 - rho**2) * independent)

    return sampler


@lab(
    "Fine against coarse payoffs, and the variance of their difference on each level. The variance "
    "keeps falling only if both paths use exactly the same Brownian path.",
    stills=[0, 0.5, 0.99, 1],
    rho=Slider("correlation ρ", 0, 1, start=0.9, step=0.005),
    level=Slider("level of the cloud", 1, 6, start=3, step=1),
)
def coupling(rho: float, level: int, seed: int) -> Iterator[View]:
    """How closely must the coarse path's noise follow the fine path's noise?"""
    sampler = _partly_coupled_sampler(rho)
    fine, coarse = sampler(level, 400, np.random.default_rng(seed))
    limits = (-0.02, 0.7)  # fixed, so that the axes stay still when a slider moves
    cloud = [
        Series("", coarse, fine, "cloud", BLUE),
        Series("fine = coarse", limits, limits, "dashed", GREY),
    ]
    payoffs = Axis("coarse payoff", limits), Axis("fine payoff", limits)
    test, variance = GrowingTest(sampler, 6, 400_000, seed), Axis("variance", (2e-6, 0.1), log=True)
    for fraction in rounds():
        report = test.up_to(fraction)
        percent = [f"{float(f'{x:.2g}'):g}" for x in 100 * report.variances / report.fine_variances]
        by_level = [
            Series("payoff", report.levels, report.fine_variances, "joined", RED),
            variances("fine − coarse", report, BLUE),
        ]
        yield View(
            f"On level 1 the correction has {percent[1]}% of the payoff's "
            f"variance. On level 6 it has {percent[6]}%.",
            [
                Panel(f"400 samples on level {level}", *payoffs, cloud),
                Panel(samples_title(report), levels_axis(6), variance, by_level),
            ],
        )
