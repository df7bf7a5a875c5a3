"""Give several figures the same axis limits, wide enough for the data of them all."""

import math
from collections import defaultdict
from collections.abc import Iterable

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure


def share_limits(figures: Iterable[Figure]) -> None:
    """Panels are matched by their position in the figure. Empty panels do not affect the limits."""
    matched = defaultdict(list)
    for figure in figures:
        for position, ax in enumerate(figure.axes):
            matched[position, "x", ax.get_xscale()].append(ax)
            matched[position, "y", ax.get_yscale()].append(ax)
    limits = {key: [_limits(ax, key[1]) for ax in panels] for key, panels in matched.items()}
    for key, panels in matched.items():
        if ends := [end for pair in limits[key] for end in pair]:
            for ax in panels:
                getattr(ax, f"set_{key[1]}bound")(min(ends), max(ends))
                getattr(ax, f"set_autoscale{key[1]}_on")(False)


def _limits(ax: Axes, name: str) -> tuple[float, ...]:
    """Return the limits that this panel needs on the axis "x" or "y", or () if it is empty."""
    if not np.isfinite(getattr(ax.dataLim, f"interval{name}")).all():
        return ()
    if name == "x":
        return ax.get_xbound()
    low, high = ax.get_ybound()
    if ax.get_autoscaley_on() and (fraction := _legend_fraction(ax)):
        scale = ax.yaxis.get_transform()
        bottom, top = scale.transform([low, high])
        high = scale.inverted().transform([bottom + (top - bottom) / (1 - fraction)])[0]
    return low, high


def _legend_fraction(ax: Axes) -> float:
    """Return the fraction of the height to keep free for a legend at the top."""
    legend = ax.get_legend()
    options = ax.legend_call[1] if hasattr(ax, "legend_call") else {}
    if legend is None or not str(options.get("loc")).startswith("upper"):
        return 0.0
    rows = math.ceil(len(legend.get_texts()) / options.get("ncols", 1))
    return min(0.03 + 0.07 * rows, 0.5)
