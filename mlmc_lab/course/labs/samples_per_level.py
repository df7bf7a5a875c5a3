"""The lab `work`: how many paths of each length a multilevel run takes (the home page)."""

import math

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


@lab(
    "Simulated share prices, most of them straight lines, beside bars for the number of paths "
    "of each length: very many with one step, and few with many steps.",
    stills=[2e-3, 1e-4, 2e-5],
    eps=Slider("tolerance ε", 2e-5, 2e-3, start=5e-4, log=True),
)
def work(eps: float, seed: int) -> View:
    """Where does a multilevel run spend its paths?"""
    run, rng = ml.mlmc(CALL, eps, seed=seed, workers=1), np.random.default_rng(seed)
    N, steps = run.samples, run.costs.astype(int)
    colours = [BLUE, GREEN, ORANGE, RED, PURPLE, INK]
    drawn, bars = [], []
    for l, fraction in enumerate(N / N.sum()):
        colour, dW = colours[min(l, 5)], increments(steps[l], math.ceil(40 * fraction), rng)
        drawn.append(paths("", 1, ml.simulate(STOCK, dW), "line" if l else "faint", colour))
        bars.append(Series("", [l], [N[l]], "bars", colour))
    digits = -math.floor(math.log10(eps))
    lengths = Axis("steps in a path", ticks=[str(n) for n in steps])
    return View(
        f"The option is worth about {run.estimate:.{digits}f}. Of {N.sum():,} paths, "
        f"{N[0] / N.sum():.0%} took a single step, and only {N[-1]:,} took {steps[-1]}.",
        [
            Panel("A few paths of each length", TIME_AXIS, Axis("share price", (0.5, 1.7)), drawn),
            Panel("How many the run took", lengths, Axis("paths", (10, 2e8), log=True), bars),
        ],
    )
