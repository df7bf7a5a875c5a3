"""The lab `regimes`: the three cases of the complexity theorem (chapter 5)."""

import math
from collections.abc import Iterator

import numpy as np

import mlmc_lab as ml
from mlmc_lab.display.live.lab import Slider, lab
from mlmc_lab.display.live.view import BLUE, INK, RED, Axis, Panel, Series, View, levels_axis

from ._rounds import tightening_run

_SAMPLES = 2e7  # of the run, on all levels together


def _level_costs(L: int, beta: float, gamma: float) -> np.ndarray:
    """Return the cost of each level in the proof of Theorem 5.1, at the tolerance 2 h_L."""
    h = 2.0 ** -np.arange(L + 1)
    return ml.optimal_samples(h**beta, h**-gamma, 0.75 * (2 * h[-1]) ** 2) * h**-gamma


@lab(
    "Each level's fraction of the cost, and the total cost against the tolerance. The coarsest "
    "level costs most if beta is larger than gamma, and the finest level if beta is smaller.",
    stills=[0.5, 1.5, 2],
    beta=Slider("variance rate β", 0.5, 2, start=1, step=0.01),
    gamma=Slider("cost rate γ", 0.5, 2, start=1, step=0.01),
)
def regimes(beta: float, gamma: float, seed: int) -> Iterator[View]:
    """Which level takes the work?"""

    def sampler(level: int, n: int, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        return rng.normal(2.0**-level, 2.0 ** (-beta * level / 2), n), np.zeros(n)

    L = 7
    V, C = 2.0 ** (-beta * np.arange(L + 1)), 2.0 ** (gamma * np.arange(L + 1))
    planned = np.sqrt(V * C)
    bars = Series(
        "the proof's choice", np.arange(L + 1), 100 * planned / planned.sum(), "bars", BLUE
    )
    axes = levels_axis(L), Axis("% of the cost", (0, 60))
    in_theory = _cost_panel(beta, gamma)
    # The fractions do not depend on the error, if each level needs more samples than its pilot.
    N = planned.sum() * np.sqrt(V / C)  # for a standard error of 1
    eps, loosest = math.sqrt(N.sum() / _SAMPLES), math.sqrt(N[-1] / 200)
    options = {"seed": seed, "finest": L, "cost": lambda level: C[level], "pilot": 100}
    for run in tightening_run(sampler, eps, loosest, **options):
        spent = run.samples * run.costs
        dots = Series("one run", run.levels, 100 * spent / spent.sum(), "dots", INK)
        title = f"A run with {run.samples.sum():,} samples"
        yield View(_headline(beta, gamma), [Panel(title, *axes, [bars, dots]), in_theory])


def _cost_panel(beta: float, gamma: float) -> Panel:
    finest = np.arange(3, 15)
    eps = 2.0 ** (1 - finest)
    totals = [_level_costs(int(L), beta, gamma).sum() for L in finest]
    costs = [
        Series("multilevel", eps, eps**2 * totals, "joined", BLUE),
        Series("standard", eps, 2.0 ** (gamma * finest) / 0.75, "joined", RED),
    ]
    axes = Axis("tolerance ε", (1e-4, 0.3), log=True), Axis("ε² × cost", (1, 1e9), log=True)
    return Panel("In theory", *axes, costs)


def _headline(beta: float, gamma: float) -> str:
    if math.isclose(beta, gamma):
        return "β = γ: every level takes the same work, and the cost grows like (log ε)² / ε²."
    if beta > gamma:
        return "β > γ: the coarsest level takes the most work, and the cost grows like 1 / ε²."
    power = f"1 / ε to the power {2 + gamma - beta:.2f}"
    return f"β < γ: the finest level takes the most work, and the cost grows like {power}."
