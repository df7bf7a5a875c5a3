"""The least mean square error that a given cost can buy."""

from typing import TYPE_CHECKING

import numpy as np

from mlmc_lab.estimators.method import Plan

if TYPE_CHECKING:
    from mlmc_lab.estimators.multilevel import Levels

_INSTALMENT = 1.4  # a budget is spent in rounds, as each adds at most one level


def plan(levels: "Levels", budget: float, may_deepen: bool) -> Plan | None:
    """Spend the next instalment, on these levels or on one more."""
    instalment, options = min(budget, _INSTALMENT * levels.spent), [levels]
    if may_deepen and (deeper := levels.deeper()).cost(deeper.samples) <= instalment:
        options.append(deeper)
    plans = [(option, _spend(option, instalment)) for option in options]
    _, N = min(plans, key=lambda plan: plan[0].variance(plan[1]) + plan[0].bias.size ** 2)
    return None if np.array_equal(N, levels.samples) else Plan(N, budget)


def _spend(levels: "Levels", budget: float) -> np.ndarray:
    """Counts in proportion to sqrt(V_l / C_l), except on levels that already have more."""
    shape = np.sqrt(levels.variances / levels.costs)
    free = shape > 0
    while free.any():
        left = budget - levels.cost(np.where(free, 0, levels.samples))
        wanted = shape * left / levels.cost(np.where(free, shape, 0))
        if np.all(wanted[free] >= levels.samples[free]):
            return np.where(free, np.floor(wanted), levels.samples)
        free &= wanted >= levels.samples
    return levels.samples
