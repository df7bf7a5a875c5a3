"""The picture of several methods' measured costs against the tolerance."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from mlmc_lab.display.figures import MARKERS, ticks_at


def draw_tolerances(ax: Any, eps: np.ndarray, costs: Mapping[str, np.ndarray]) -> None:
    for (name, cost), marker in zip(costs.items(), MARKERS, strict=False):
        ax.loglog(eps, eps**2 * cost, marker=marker, ms=4, label=name)
    ax.set(xlabel=r"tolerance $\varepsilon$", ylabel=r"$\varepsilon^2 \times$ cost (measured)")
    ticks_at(ax, eps)
