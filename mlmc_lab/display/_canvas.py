"""A canvas that remembers. Matplotlib's own measures the same text and ticks again and again."""

from collections.abc import Callable
from functools import lru_cache
from typing import Any

from matplotlib.axis import Axis
from matplotlib.backends.backend_agg import FigureCanvasAgg, RendererAgg

# These are private to matplotlib. A version without them would only draw more slowly.
_REPEATED = ("_update_ticks", "_get_ticklabel_bboxes")


class Canvas(FigureCanvasAgg):
    """Figures of one size share a renderer, and so its caches. They must be drawn in turn."""

    def get_renderer(self) -> Any:
        self.renderer = _renderer(*self.get_width_height(physical=True), self.figure.dpi)
        return self.renderer

    def draw(self) -> None:
        """In one drawing, an axis is asked for its ticks a dozen times, and moves only twice."""
        axes = [
            axis
            for ax in self.figure.axes
            if ax.name == "rectilinear"
            for axis in (ax.xaxis, ax.yaxis)
        ]
        methods = [(axis, name) for axis in axes for name in _REPEATED if hasattr(axis, name)]
        try:
            for axis, name in methods:
                setattr(axis, name, _until_it_moves(axis, getattr(axis, name)))
            super().draw()
        finally:
            for axis, name in methods:
                vars(axis).pop(name, None)


def _until_it_moves(axis: Axis, method: Callable[..., Any]) -> Callable[..., Any]:
    place, answer = None, None

    def remembering(*args: Any, **options: Any) -> Any:
        nonlocal place, answer
        if place != (now := (*axis.axes.bbox.bounds, *axis.axes.viewLim.bounds)):
            place, answer = now, method(*args, **options)
        return answer

    return remembering


_renderer = lru_cache(maxsize=8)(RendererAgg)
