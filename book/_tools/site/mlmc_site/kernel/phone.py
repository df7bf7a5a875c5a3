"""Lay out a figure for a phone, with its panels in one column and its text at the usual size."""

import pickle
from typing import Any

import cloudpickle
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.text import Text

WIDTH = 3.8  # inches, which a screen of 390 pixels shows at nearly full size
_PANEL_HEIGHT = 2.7
_MARGIN = 0.8  # inches of the width that the y axis and its labels take


def _copy(original: Figure) -> Figure:
    """Copy by pickling. After `deepcopy`, the copy's legend would still belong to the original."""
    figure = pickle.loads(cloudpickle.dumps(original))
    FigureCanvasAgg(figure)
    return figure


def phone_layout(original: Figure) -> Figure:
    """Return a copy of a `BookFigure` with the panels in one column."""
    figure = _copy(original)
    panels = [ax for ax in figure.axes if ax.get_subplotspec() is not None]
    column = figure.add_gridspec(max(len(panels), 1), 1)
    if len(panels) == 1 and not figure.legends:
        _move_legend_below(panels[0], figure)
    for row, ax in enumerate(panels):
        ax.set_subplotspec(column[row])
        _label_shared_axes(ax, panels)
        for text in (ax.title, ax.xaxis.label):
            _wrap(text, WIDTH - _MARGIN)
        _fit_legend(ax, ax.get_legend(), WIDTH - _MARGIN)
    for text in figure.texts:
        _wrap(text, WIDTH - 0.1)
    height = _PANEL_HEIGHT * len(panels) + 0.6
    if figure.legends:
        _fit_legend(figure, figure.legends[-1], WIDTH - 0.1)
        height += figure.legends[-1].get_window_extent().height / figure.dpi
    figure.set_layout_engine("constrained", hspace=0.06)
    figure.set_size_inches(WIDTH, height)
    return figure


def _move_legend_below(ax: Any, figure: Figure) -> None:
    """A single panel loses half of its width, so a legend inside it would cover the data."""
    if ax.get_legend() is not None and hasattr(ax, "legend_call"):
        ax.get_legend().remove()
        args, options = ax.legend_call
        below = {"loc": "outside lower center", "bbox_to_anchor": None, "ncols": 3}
        figure.legend(*args, **(options | below | {"fontsize": 9, "frameon": False}))


def _label_shared_axes(ax: Axes, panels: list[Axes]) -> None:
    """Label every panel's axes. In a row, only the first panel had labels on a shared y axis."""
    first = next(other for other in panels if other in ax.get_shared_y_axes().get_siblings(ax))
    ax.tick_params(labelleft=True, labelbottom=True)
    ax.set_ylabel(ax.get_ylabel() or first.get_ylabel())


def _width_in_inches(artist: Any) -> float:
    return artist.get_window_extent().width / artist.figure.dpi


def _wrap(text: Text, max_width: float) -> None:
    """Break a long line near its middle. Matplotlib's own wrapping would break inside maths."""
    line = text.get_text()
    spaces = [k for k, c in enumerate(line) if c == " " and line[:k].count("$") % 2 == 0]
    if spaces and _width_in_inches(text) > max_width:
        k = min(spaces, key=lambda k: abs(k - len(line) / 2))
        text.set_text(f"{line[:k]}\n{line[k + 1 :]}")


def _fit_legend(owner: Any, legend: Any, max_width: float) -> None:
    """Make the legend again with fewer columns, until it is at most `max_width` inches wide."""
    if legend is None or not hasattr(owner, "legend_call"):
        return
    args, options = owner.legend_call
    for columns in range(options.get("ncols", 1) - 1, 0, -1):
        if _width_in_inches(legend) <= max_width:
            break
        legend.remove()
        legend = owner.legend(*args, **(options | {"ncols": columns}))
