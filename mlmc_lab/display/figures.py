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
from ._ticks import use_quick_ticks

#: Okabe and Ito's palette, which colour-blind readers can tell apart, without its faint yellow.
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


class BookAxes(Axes):
    """Axes that apply the book's style whenever a scale, a title or a legend is set."""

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
        self.legend_call = _legend_call([self], args, kwargs)
        return super().legend(*args, **(style | kwargs))


class BookFigure(Figure):
    """A figure that displays itself in a notebook, although it is not registered with pyplot."""

    def legend(self, *args: Any, **kwargs: Any) -> Legend:
        self.legend_call = _legend_call(self.axes, args, kwargs)
        return super().legend(*args, **kwargs)

    def _ipython_display_(self) -> None:
        titles = [ax.get_title() or ax.get_ylabel() for ax in self.axes]
        # The second CSS class lets the book's tests find figures that have no alt text.
        _display(self, "; ".join(filter(None, titles)) or "Figure", "mlmc-figure mlmc-undescribed")


def _legend_call(axes: list[Axes], args: tuple, options: dict[str, Any]) -> tuple[tuple, dict]:
    """Return the arguments that make this legend again, even after more lines have been drawn.

    The website uses them to lay out the legend for a phone.
    """
    if args or {"handles", "labels"} & options.keys():
        return args, options
    handles = [handle for ax in axes for handle in ax.get_legend_handles_labels()[0]]
    return (), options | {"handles": handles}


def panels(
    count: int = 1, *, height: float | None = None, sharex: bool = False, sharey: bool = False
) -> tuple[Figure, Any]:
    """Make a matplotlib figure with one to four panels, in the book's style.

    Args:
        count: the number of panels. Two or three are placed in a row, and four in a square.
        height: the height of the figure in inches. The default depends on `count`.
        sharex, sharey: whether all the panels have the same x axis, or the same y axis.

    Returns:
        The figure and its axes: one `Axes` if `count` is 1, and otherwise a flat list of them.

    Example:
        >>> figure, (left, right) = ml.panels(2)
        >>> lines = left.semilogy([0, 1, 2], [1, 0.5, 0.25])
        >>> figure.get_size_inches().tolist()
        [7.5, 3.3]

    References:
        Chapter 2 draws its figures with this function.
    """
    if count not in _GRIDS:
        raise ValueError(f"count must be 1, 2, 3 or 4, got {count!r}")
    rows, columns, (width, usual_height) = _GRIDS[count]
    figure = BookFigure(figsize=(width, height or usual_height), layout="constrained")
    grid = figure.subplots(
        rows,
        columns,
        sharex=sharex,
        sharey=sharey,
        squeeze=False,
        subplot_kw={"axes_class": BookAxes},
    )
    axes = list(grid.flat)
    for ax in axes:
        style_axes(ax)
    return figure, axes[0] if count == 1 else axes


def style_axes(ax: Axes) -> None:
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
    """Draw a dashed grey line of a given slope, with which to compare a rate of convergence.

    By default the line is `y * (x / x[0])**slope`, which is straight on log-log axes. Each further
    line on the same axes gets a different pattern of dashes.

    Args:
        ax: the axes to draw on.
        x: two or more points on the x axis.
        y: the height of the line at `x[0]`.
        slope: the exponent. It is negative for a line that falls as x grows.
        label: the line's entry in the legend.
        base: if it is given, the line is `y * base**(slope * (x - x[0]))`. That is straight when
            x is the level and only the y axis is logarithmic.

    Returns:
        The matplotlib line.

    Example:
        A variance that halves from each level to the next has beta = 1.

        >>> figure, ax = ml.panels()
        >>> line = ml.reference_slope(ax, [1, 2, 3], 0.8, -1, "beta = 1", base=2)
        >>> line.get_ydata().round(3).tolist()
        [0.8, 0.4, 0.2]

    References:
        Chapter 3 uses such lines to show how the error and the cost of Monte Carlo scale.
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
    """Put the ticks of the x axis at the given values, and remove all the others.

    Call it after setting the scale of the axis, because a new scale resets the ticks.

    Args:
        ax: the axes to change.
        values: the positions of the ticks, such as the tolerances of a cost study.
        labels: the text for each tick. By default it is the value itself.

    Example:
        >>> figure, ax = ml.panels()
        >>> lines = ax.loglog([2e-4, 1e-3], [25, 1])
        >>> ml.ticks_at(ax, [2e-4, 1e-3])
        >>> [label.get_text() for label in ax.get_xticklabels()]
        ['2e-4', '1e-3']

    References:
        Chapter 3 uses this function.
    """
    points = np.asarray(values).tolist()
    ax.set_xticks(points, texts(points) if labels is None else list(labels))
    ax.set_xticks([], minor=True)


def show(figure: Figure, alt: str) -> None:
    """Display a matplotlib figure in a notebook, with a description for screen readers.

    A figure that was made with pyplot is closed, so that the notebook does not display it twice.
    In a script, use `figure.savefig` instead.

    Args:
        figure: any matplotlib figure, such as one from `panels` or `plot`.
        alt: a sentence that says what the figure shows, for readers who cannot see it.

    Example:
        >>> figure, ax = ml.panels()
        >>> lines = ax.semilogy([0, 1, 2], [1, 0.5, 0.25])
        >>> ml.show(figure, "The variance halves on each level.")  # doctest: +SKIP

    References:
        Chapter 2 displays its figures with this function.
    """
    if not isinstance(figure, Figure):
        raise TypeError(f"figure must be a matplotlib Figure, got {type(figure).__name__}")
    check_alt(alt)
    _display(figure, alt, "mlmc-figure")


def _display(figure: Figure, alt: str, classes: str) -> None:
    for output in render(figure).outputs(alt, classes):
        display(output["data"], metadata=output["metadata"], raw=True)
