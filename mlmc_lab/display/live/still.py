"""Draw a `View` with matplotlib, as a still image."""

import math
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from mlmc_lab.display.figures import COLOURS, MARKERS, BookAxes, BookFigure, style_axes

from .view import Panel, Series, View

WIDTH, ROW_HEIGHT = 7.5, 3.2  # inches
_LINES: dict[str, dict[str, Any]] = {
    "line": {"lw": 1.5, "marker": ""},
    "faint": {"lw": 0.8, "marker": "", "alpha": 0.55},
    "dashed": {"lw": 1.2, "marker": "", "ls": "--"},
    "dots": {"ls": "", "ms": 6},
    "joined": {"lw": 1.4, "ms": 4.5},
    "cloud": {"ls": "", "marker": ".", "ms": 4, "alpha": 0.55},
}


def figure(view: View, columns: int = 2) -> Figure:
    """Draw the view's panels, without its headline and notes."""
    rows, odd = max(math.ceil(len(view.panels) / columns), 1), len(view.panels) % columns
    drawn = BookFigure(figsize=(WIDTH, ROW_HEIGHT * rows), layout="constrained")
    grid = drawn.add_gridspec(rows, columns)
    for k, panel in enumerate(view.panels):
        place = grid[0, :] if odd and k == 0 else grid[k + odd]
        _draw(drawn.add_subplot(place, axes_class=BookAxes), panel)
    return drawn


def _draw(ax: Axes, panel: Panel) -> None:
    style_axes(ax)
    for name, axis in [("x", panel.x), ("y", panel.y)]:
        ax.set(**{f"{name}label": axis.label, f"{name}scale": "log" if axis.log else "linear"})
    handles = {series.label: _plot(ax, series, panel.y.log) for series in panel.series}
    handles.pop("", None)
    if panel.x.ticks:
        ax.set_xticks(range(len(panel.x.ticks)), panel.x.ticks)
    ax.set(xlim=panel.x.limits, ylim=panel.y.limits)
    above: Any = {"loc": "lower center", "bbox_to_anchor": (0.45, 1), "borderaxespad": 0.1}
    spacing: Any = {"ncols": 2, "columnspacing": 1, "handlelength": 1.5, "handletextpad": 0.4}
    ax.legend(handles.values(), handles, title=panel.title, fontsize=8.5, **above, **spacing)


def _plot(ax: Axes, series: Series, log: bool) -> Any:
    x, y = np.array([series.x, series.y], dtype=float)
    y = np.where(np.isfinite(y) & ((y > 0) | (not log)), y, np.nan)
    colour, marker = (*COLOURS, "0.5")[series.colour], (*MARKERS, "o")[series.colour]
    if series.style == "bars":
        ax.plot(x, y, ls="", gid=series.label)  # invisible, but `tooltips` finds it
        return ax.bar(x, y, 0.7, color=colour)
    if series.style == "band":
        return ax.fill_between(x, y - series.error, y + series.error, color=colour, alpha=0.2, lw=0)
    if series.error is not None:
        ax.errorbar(x, y, series.error, fmt="none", color=colour, lw=1.1)
    style: dict[str, Any] = {"color": colour, "marker": marker, **_LINES[series.style]}
    has_markers = series.style in ("dots", "joined")
    return ax.plot(x, y, gid=series.label if has_markers else None, **style)[0]


def tooltips(drawn: Figure) -> list[tuple[float, float, str]]:
    """Return (x, y, text) for each marker and bar of a rendered figure. x and y are in [0, 1]."""
    return [
        (left, up, f"{line.get_gid() or ax.get_ylabel()}: {y:.4g} at {x:.4g}")
        for ax in drawn.axes
        for line in ax.lines
        if line.get_gid() is not None
        for x, y in np.asarray(line.get_xydata())
        if np.isfinite(y)
        for left, up in [(ax.transData - drawn.transFigure).transform((x, y))]
    ]
