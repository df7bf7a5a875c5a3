"""The lab `work`: how many paths of each length a multilevel run takes (the home page)."""

import math
from collections.abc import Iterator

import numpy as np

import mlmc_lab as ml
from mlmc_lab.display.live.lab import Slider, lab
from mlmc_lab.display.live.view import (
    BLUE,
    GREEN,
    INK,
    ORANGE,
    PURPLE,
    RED,
    Axis,
    Panel,
    Series,
    View,
    paths,
)

from ._common import CALL, STOCK, TIME_AXIS, increments
from ._rounds import tightening_run


@lab(
    "Simulated stock prices, most of them straight lines, beside bars for the number of paths "
    "of each length: very many with one step, and few with many steps.",
    stills=[2e-3, 5e-4, 2e-5],
    eps=Slider("tolerance ε", 2e-5, 2e-3, start=5e-5, log=True),
)
def work(eps: float, seed: int) -> Iterator[View]:
    """Where does a multilevel run spend its paths?"""
    for run in tightening_run(CALL, eps, loosest=2e-3, seed=seed):
        yield _view(run, seed)


def _view(run: ml.Result, seed: int) -> View:
    N, steps = run.samples, run.costs.astype(int)
    colours = [BLUE, GREEN, ORANGE, RED, PURPLE, INK]
    drawn, bars = [], []
    for l, fraction in enumerate(N / N.sum()):
        # Each view draws the same paths again, so that they do not flicker.
        dW = increments(steps[l], 40, np.random.default_rng([seed, l]))[
            :, : math.ceil(40 * fraction)
        ]
        colour = colours[min(l, 5)]
        drawn.append(paths("", 1, ml.simulate(STOCK, dW), "line" if l else "faint", colour))
        bars.append(Series("", [l], [N[l]], "bars", colour))
    lengths = Axis("steps in a path", ticks=[str(n) for n in steps])
    return View(
        f"The option is worth {run.estimate:.5f} ± {run.rmse:.5f}. Of {N.sum():,} paths, "
        f"{N[0] / N.sum():.0%} took a single step, and only {N[-1]:,} took {steps[-1]} steps.",
        [
            Panel("A few paths of each length", TIME_AXIS, Axis("stock price", (0.5, 1.7)), drawn),
            Panel("How many the run took", lengths, Axis("paths", (10, 2e8), log=True), bars),
        ],
    )
