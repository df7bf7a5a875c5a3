"""The lab `staircase`: the error of a payoff with jumps, as in Avikainen (2008) (chapter 8)."""

from collections.abc import Iterator
from functools import partial

import numpy as np

import mlmc_lab as ml
from mlmc_lab.display.live.lab import Menu, Slider, lab
from mlmc_lab.display.live.view import (
    BLUE,
    GREEN,
    RED,
    Axis,
    Panel,
    Series,
    View,
    levels_axis,
    means,
)

from ._common import STOCK, increments
from ._comparison import affordable_samples, rate_beside_theory
from ._rounds import GrowingTest, rounds, samples_title

_STRONG_ORDER = {"Euler": 0.5, "Milstein": 1}
_CURVES = {"bound (8.5)": RED, "staircase": BLUE, "call": GREEN}


def make_staircase(shape: str, jumps: int) -> ml.Steps:
    """Return a ramp that climbs from 0 to 1, or a comb that goes back and forth between them."""
    places = 0.8 + 0.5 * (np.arange(jumps) + 0.5) / jumps
    heights = np.full(jumps, 1 / jumps) if shape == "ramp" else (-1.0) ** np.arange(jumps)
    return ml.Steps(zip(places, heights, strict=True))


def _squared_errors(
    g: ml.Steps, scheme: str, level: int, n: int, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """A sampler with an output for each of `_CURVES`. It measures against the exact solution."""
    dW = increments(2**level, n, rng)
    exact = STOCK.solution(STOCK.s0, STOCK.T, dW.sum(axis=0))
    ends = np.array([exact, ml.simulate(STOCK, dW, scheme)[-1]])
    # The first bound in (8.5) counts every jump between the two ends as a jump upwards.
    climb = ml.Steps((place, abs(height)) for place, height in g.jumps)
    payoffs = climb(ends), g(ends), np.maximum(ends - 1, 0)
    climbed, error, call = (np.subtract(*pair) for pair in payoffs)
    squares = np.c_[g.variation * abs(climbed), error**2, call**2]
    return squares, np.zeros_like(squares)


@lab(
    "A staircase payoff, and its mean square error on each level. The error stays below its bound, "
    "and falls more slowly than the error of a call.",
    stills=[1, 16],
    jumps=Slider("jumps", 1, 16, start=2, step=1),
    shape=Menu("shape", ["ramp", "comb"], start="ramp"),
    scheme=Menu("scheme", list(_STRONG_ORDER), start="Euler"),
    finest=Slider("finest level", 4, 8, start=7, step=1),
)
def staircase(jumps: int, shape: str, scheme: str, finest: int, seed: int) -> Iterator[View]:
    """How fast does the error fall when the payoff has jumps?"""
    g, order = make_staircase(shape, jumps), _STRONG_ORDER[scheme]
    errors = Axis("mean square error", ({"Euler": 1e-6, "Milstein": 1e-10}[scheme], 30), log=True)
    samples = affordable_samples(2 ** np.arange(finest + 1) + 8 + jumps, 1e8)
    test = GrowingTest(partial(_squared_errors, g, scheme), finest, samples, seed)
    for fraction in rounds():
        _, of_g, of_call = reports = test.up_to(fraction)
        curves = [means(name, r, _CURVES[name]) for name, r in zip(_CURVES, reports, strict=True)]
        yield View(
            "The mean square error falls like a power of the step h. For the staircase, the power "
            f"is {rate_beside_theory(of_g, 'alpha', order)}. For the call, it is "
            f"{rate_beside_theory(of_call, 'alpha', 2 * order)}.",
            [_payoff_panel(g), Panel(samples_title(of_g), levels_axis(finest), errors, curves)],
        )


def _payoff_panel(g: ml.Steps) -> Panel:
    prices = np.linspace(0.7, 1.4, 400)
    axes = Axis("final price", (0.7, 1.4)), Axis("payoff g", (-0.1, 1.1))
    title = f"The staircase, with V(g) = {g.variation:.0f}"
    return Panel(title, *axes, [Series("", prices, g(prices), "line", BLUE)])
