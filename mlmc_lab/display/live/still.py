"""Draw a `View` with matplotlib: for a kernel, and wherever Python cannot start."""

import textwrap
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from mlmc_lab.display._narrow import WIDTH
from mlmc_lab.display.figures import COLOURS, MARKERS, _BookFigure, _Panel, _style

from .view import Panel, Series, View

_ROW, _LINE = 3.2, 0.185  # inches
_LINES: dict[str, dict[str, Any]] = {
    "line": {"lw": 1.5, "marker": ""},
    "faint": {"lw": 0.8, "marker": "", "alpha": 0.55},
    "dashed": {"lw": 1.2, "marker": "", "ls": "--"},
    "dots": {"ls": "", "ms": 6},
    "joined": {"lw": 1.4, "ms": 4.5},
    "cloud": {"ls": "", "marker": ".", "ms": 4, "alpha": 0.55},
}


def figure(view: View, *, words: bool = True, across: int = 2) -> Figure:
    """With `words`, the headline and the notes stand above the panels."""
    width, count = 7.5 if across == 2 else WIDTH, len(view.panels)
    rows, odd = -(-count // across), count % across
    drawn: Any = _BookFigure(layout="constrained")
    grid = drawn.add_gridspec(max(rows, 1), across)
    for k, panel in enumerate(view.panels):
        place = grid[0, :] if odd and k == 0 else grid[k + odd]
        _draw(drawn.add_subplot(place, axes_class=_Panel), panel)
    blocks = _wrapped(view, width) if words else []
    height = _ROW * rows + _LINE * sum(len(lines) + 0.5 for lines, _ in blocks)
    top = 1.0
    for lines, style in blocks:
        text = "\n".join(lines)
        drawn.text(0.012, top - 0.05 / height, text, va="top", parse_math=False, **style)
        top -= _LINE * (len(lines) + 0.5) / height
    drawn.set_size_inches(width, height)
    drawn.set_layout_engine("constrained", rect=(0, 0, 1, top if count else 1))
    drawn.narrow = lambda: figure(view, words=words, across=1)
    return drawn


def _wrapped(view: View, width: float) -> list[tuple[list[str], dict[str, Any]]]:
    headline = textwrap.wrap(view.headline, int(11 * width))
    notes = [
        line
        for note in view.notes
        for line in textwrap.wrap(f"• {note}", int(13.5 * width), subsequent_indent="  ")
    ]
    blocks = [(headline, {"size": 10, "weight": "bold"}), (notes, {"size": 9, "linespacing": 1.4})]
    return [block for block in blocks if block[0]]  # type: ignore[misc]


def _draw(ax: Axes, panel: Panel) -> None:
    _style(ax)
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
        ax.plot(x, y, ls="", gid=series.label)  # unseen, for `places`
        return ax.bar(x, y, 0.7, color=colour)
    if series.style == "band":
        return ax.fill_between(x, y - series.error, y + series.error, color=colour, alpha=0.2, lw=0)
    if series.error is not None:
        ax.errorbar(x, y, series.error, fmt="none", color=colour, lw=1.1)
    style: dict[str, Any] = {"color": colour, "marker": marker, **_LINES[series.style]}
    has_markers = series.style in ("dots", "joined")
    return ax.plot(x, y, gid=series.label if has_markers else None, **style)[0]


def places(drawn: Figure) -> list[tuple[float, float, str]]:
    """Each marker and bar of a rendered figure: its place, from 0 to 1, and its values."""
    return [
        (left, up, f"{line.get_gid() or ax.get_ylabel()}: {y:.4g} at {x:.4g}")
        for ax in drawn.axes
        for line in ax.lines
        if line.get_gid() is not None
        for x, y in np.asarray(line.get_xydata())
        if np.isfinite(y)
        for left, up in [(ax.transData - drawn.transFigure).transform((x, y))]
    ]
