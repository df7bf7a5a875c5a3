"""Figures in the book's style, made without pyplot and without touching `rcParams`."""

from collections.abc import Iterable
from typing import Any

import numpy as np
from IPython.display import display
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.legend import Legend
from matplotlib.lines import Line2D
from matplotlib.text import Text
from numpy.typing import ArrayLike

from ._controls import texts
from ._frames import check_alt, render
from ._narrow import legend_call, stacked
from ._ticks import use_quick_ticks

#: Okabe and Ito's palette, which colour-blind readers can tell apart, less its faint yellow.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
#: A marker to go with each colour.
MARKERS = ("o", "s", "^", "D", "v", "P", "X")

# For each number of panels: rows, columns, and inches. The site's column is 7.5 inches wide.
_GRIDS = {
    1: (1, 1, (6.2, 3.7)),
    2: (1, 2, (7.5, 3.3)),
    3: (1, 3, (8.4, 3.1)),
    4: (2, 2, (7.5, 5.9)),
}


class _Panel(Axes):
    """Axes whose later scales, titles and legends follow the book's style too."""

    def set_xscale(self, value: Any, **kwargs: Any) -> None:
        super().set_xscale(value, **kwargs)
        use_quick_ticks(self.xaxis, value, kwargs)

    def set_yscale(self, value: Any, **kwargs: Any) -> None:
        super().set_yscale(value, **kwargs)
        use_quick_ticks(self.yaxis, value, kwargs)

    def set_title(self, label: str, *args: Any, **kwargs: Any) -> Text:
        if not args and not {"size", "fontdict"} & kwargs.keys():
            kwargs.setdefault("fontsize", 10.5)
        return super().set_title(label, *args, **kwargs)

    def legend(self, *args: Any, **kwargs: Any) -> Legend:
        style = {"fontsize": 9, "edgecolor": "none", "labelspacing": 0.3}
        self.legend_call = legend_call([self], args, kwargs)
        return super().legend(*args, **(style | kwargs))


class _BookFigure(Figure):
    """A figure that a notebook can show although pyplot has never heard of it."""

    def legend(self, *args: Any, **kwargs: Any) -> Legend:
        self.legend_call = legend_call(self.axes, args, kwargs)
        return super().legend(*args, **kwargs)

    def narrow(self) -> Figure:
        """A copy for a phone."""
        return stacked(self)

    def _ipython_display_(self) -> None:
        titles = [ax.get_title() or ax.get_ylabel() for ax in self.axes]
        # The class lets the book's tests find figures that nobody has described.
        _display(self, "; ".join(filter(None, titles)) or "Figure", "mlmc-figure mlmc-undescribed")


def panels(
    count: int = 1, *, height: float | None = None, sharex: bool = False, sharey: bool = False
) -> tuple[Figure, Any]:
    """Return a figure and its axes: one `Axes` for one panel, otherwise a flat list.

    Two or three panels stand in a row and four in a square. `height` is in inches.
    """
    if count not in _GRIDS:
        raise ValueError(f"count must be 1, 2, 3 or 4, got {count!r}")
    rows, columns, (width, usual_height) = _GRIDS[count]
    figure = _BookFigure(figsize=(width, height or usual_height), layout="constrained")
    grid = figure.subplots(
        rows,
        columns,
        sharex=sharex,
        sharey=sharey,
        squeeze=False,
        subplot_kw={"axes_class": _Panel},
    )
    axes = list(grid.flat)
    for ax in axes:
        _style(ax)
    return figure, axes[0] if count == 1 else axes


def _style(ax: Axes) -> None:
    ax.set_prop_cycle(color=COLOURS)
    ax.spines[["top", "right"]].set_visible(False)
    ax.tick_params(which="both", labelsize=9)
    ax.grid(color="0.91", linewidth=0.7)
    ax.set_axisbelow(True)


def reference_slope(
    ax: Axes,
    x: ArrayLike,
    y: float,
    slope: float,
    label: str | None = None,
    *,
    base: float | None = None,
) -> Line2D:
    """Draw a dashed grey guide over the points `x`, starting at height `y` above `x[0]`.

    The guide is `y * (x / x[0])**slope`, a straight line on log-log axes. With `base=2` it is
    `y * 2**(slope * (x - x[0]))`, a straight line on semilog axes against the level.
    The label goes to the legend, and each further guide on the axes has other dashes.
    """
    points = np.asarray(x, dtype=float)
    if points.ndim != 1 or points.size < 2:
        raise ValueError(f"x must be a sequence of at least two points, got {x!r}")
    if base is None and (points <= 0).any():
        raise ValueError("a power law needs positive x; for a guide against the level, pass base=2")
    growth = points / points[0] if base is None else base ** (points - points[0])
    earlier = sum(line.get_gid() == "reference-slope" for line in ax.lines)
    dashes = ("--", ":", "-.")[earlier % 3]
    (guide,) = ax.plot(points, y * growth**slope, dashes, color="0.4", lw=1.1, label=label)
    guide.set_gid("reference-slope")
    return guide


def ticks_at(ax: Axes, values: ArrayLike, labels: Iterable[str] | None = None) -> None:
    """Mark the x axis at `values`, such as a study's tolerances, and nowhere else.

    Call it after setting the scale. By default the labels are the values themselves.
    """
    points = np.asarray(values).tolist()
    ax.set_xticks(points, texts(points) if labels is None else list(labels))
    ax.set_xticks([], minor=True)


def show(figure: Figure, alt: str) -> None:
    """Display a matplotlib figure once, with `alt` as its text for readers who cannot see it."""
    if not isinstance(figure, Figure):
        raise TypeError(f"figure must be a matplotlib Figure, got {type(figure).__name__}")
    check_alt(alt)
    _display(figure, alt, "mlmc-figure")


def _display(figure: Figure, alt: str, classes: str) -> None:
    display(render(figure).output(alt, classes), raw=True)
