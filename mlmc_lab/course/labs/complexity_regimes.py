"""The lab `regimes`: the three cases of the complexity theorem (chapter 5)."""

import math

import numpy as np

import mlmc_lab as ml
from mlmc_lab.display.live.lab import Slider, lab
from mlmc_lab.display.live.view import BLUE, INK, RED, Axis, Panel, Series, View, levels_axis


def _level_costs(L: int, beta: float, gamma: float) -> np.ndarray:
    """Return the cost of each level in the proof of Theorem 5.1, at the tolerance 2 h_L."""
    h = 2.0 ** -np.arange(L + 1)
    return ml.optimal_samples(h**beta, h**-gamma, 0.75 * (2 * h[-1]) ** 2) * h**-gamma


@lab(
    "Each level's share of the cost, and the total cost against the tolerance. The coarsest level "
    "dominates if beta exceeds gamma, and the finest if it falls short.",
    stills=[0.5, 1.5, 2],
    beta=Slider("variance rate β", 0.5, 2, start=1, step=0.01),
    gamma=Slider("cost rate γ", 0.5, 2, start=1, step=0.01),
)
def regimes(beta: float, gamma: float, seed: int) -> View:
    """Which level takes the work?"""

    def sampler(level: int, n: int, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        return rng.normal(2.0**-level, 2.0 ** (-beta * level / 2), n), np.zeros(n)

    L, depths = 7, np.arange(3, 15)
    h = 2.0 ** -np.arange(L + 1)
    planned = np.sqrt(h**beta * h**-gamma)
    # The fractions do not depend on the error. At this error each level needs more than its pilot.
    error = math.sqrt(planned.sum() * h[-1] ** ((beta + gamma) / 2) / 300)
    run = ml.mlmc(sampler, error, seed=seed, finest=L, cost=lambda l: 2 ** (gamma * l), pilot=100)
    spent = run.samples * run.costs
    fractions = [
        Series("the proof's choice", run.levels, 100 * planned / planned.sum(), "bars", BLUE),
        Series("one run", run.levels, 100 * spent / spent.sum(), "dots", INK),
    ]
    eps, totals = (
        2.0 ** (1 - depths),
        [_level_costs(int(depth), beta, gamma).sum() for depth in depths],
    )
    costs = [
        Series("multilevel", eps, eps**2 * totals, "joined", BLUE),
        Series("standard", eps, 2.0 ** (gamma * depths) / 0.75, "joined", RED),
    ]
    if math.isclose(beta, gamma):
        headline = "β = γ: all levels share the work, and the cost grows like (log ε)² / ε²."
    elif beta > gamma:
        headline = "β > γ: the coarsest level takes the most work, and the cost grows like 1 / ε²."
    else:
        power = f"1 / ε to the power {2 + gamma - beta:.2f}"
        headline = f"β < γ: the finest level takes the most work, and the cost grows like {power}."
    axes = Axis("tolerance ε", (1e-4, 0.3), log=True), Axis("ε² × cost", (1, 1e9), log=True)
    return View(
        headline,
        [
            Panel(f"Levels 0 to {L}", levels_axis(L), Axis("% of the cost", (0, 60)), fractions),
            Panel("In theory", *axes, costs),
        ],
    )
