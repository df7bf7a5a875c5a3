"""An explorer: a figure that is drawn again when the reader moves a slider or uses a menu."""

import itertools
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from functools import lru_cache
from html import escape
from typing import Any

import ipywidgets as widgets
from IPython.display import display
from matplotlib.figure import Figure

from mlmc_lab import _mode

from ._controls import Control
from ._frames import Frame, check_alt, detach_from_pyplot, render
from ._live import Live
from ._steady import share_limits

__all__ = ["Control", "explore"]

_CACHED_FRAMES = 200

Setting = tuple[int, ...]  # for each control, the index of its value


def explore(draw: Callable[..., Figure], *, alt: str, **controls: Control | Iterable[Any]) -> None:
    """Display the figure ``draw(**values)``, with a slider or a menu for each keyword argument.

    The figure is drawn again whenever a control changes, so simulate before the call and only
    plot in `draw`. A saved notebook keeps the last image, with the values of the controls.

    Args:
        draw: A function that takes one keyword argument for each control, and returns a matplotlib
            figure. Images are cached, so the same values must give the same figure.
        alt: A sentence that says what the figure shows, for readers who cannot see it.
        **controls: The values to offer for each argument of `draw`. Give a sequence, a dict from
            labels to values, or a `Control`.

    Example:
        A slider for the number of steps of a Brownian path, and a menu for its colour:

        >>> W = np.append(0, np.random.default_rng(1).normal(0, 1 / 16, 256).cumsum())
        >>> def draw(steps, colour):
        ...     figure, ax = ml.panels()
        ...     ax.plot(np.linspace(0, 1, steps + 1), W[:: 256 // steps], color=colour)
        ...     return figure
        >>> ml.explore(
        ...     draw, alt="A Brownian path", steps=[4, 16, 64, 256], colour=["blue", "red"]
        ... )  # doctest: +SKIP

    References:
        Chapter 2 uses an explorer to show one Brownian path on finer and finer grids.
    """
    if not callable(draw):
        raise TypeError(f"draw must be a function that returns a Figure, got {draw!r}")
    check_alt(alt)
    if not controls:
        raise ValueError(
            "explore needs a control, such as level=range(5). For a figure without one, use ml.show"
        )
    named = {name: _as_control(name, control) for name, control in controls.items()}
    explorer = Explorer(draw, named, alt)
    if site := _mode.site_plugin():
        display(site.explorer_output(explorer), raw=True)
    else:
        _show_widgets(explorer)


def _as_control(name: str, control: Control | Iterable[Any]) -> Control:
    try:
        return control if isinstance(control, Control) else Control(control)
    except (TypeError, ValueError) as error:
        raise type(error)(f"{name}: {error}") from None


class Explorer:
    """A drawing function and its controls. `frame(setting)` returns the image for a setting."""

    def __init__(self, draw: Callable[..., Figure], controls: dict[str, Control], alt: str) -> None:
        self.controls, self.alt = controls, alt
        self.labels = [each.label or name.replace("_", " ") for name, each in controls.items()]
        self.start = tuple(control.start_index for control in controls.values())
        self.frame = lru_cache(maxsize=_CACHED_FRAMES)(self._render)
        self._draw = draw
        self._unrendered: dict[Setting, Figure] = {}  # drawn only to find the axis limits, so far

    def caption(self, setting: Setting) -> str:
        parts = zip(self.labels, self.controls.values(), setting, strict=True)
        chosen = "; ".join(f"{label} = {control.texts[index]}" for label, control, index in parts)
        return f"A still, at {chosen}. Run the notebook to get the controls."

    def _render(self, setting: Setting) -> Frame:
        if setting not in self._unrendered:
            figures = {setting: self._figure(setting)}
            for other in self._settings_with_same_limits(setting):
                with suppress(Exception):  # the error is shown if the reader chooses that setting
                    figures[other] = self._figure(other)
            if len(figures) > 1:
                share_limits(figures.values())
            self._unrendered.update(figures)
        with self._errors_name_the_values(setting):
            return render(self._unrendered.pop(setting), quick=not _mode.building_site())

    def _settings_with_same_limits(self, setting: Setting) -> list[Setting]:
        """Return the settings that differ from `setting` only in controls with `steady=True`."""
        choices = (
            range(len(control.values)) if control.steady else [index]
            for control, index in zip(self.controls.values(), setting, strict=True)
        )
        return [other for other in itertools.product(*choices) if other != setting]

    def _values(self, setting: Setting) -> dict[str, Any]:
        pairs = zip(self.controls.items(), setting, strict=True)
        return {name: control.values[index] for (name, control), index in pairs}

    def _figure(self, setting: Setting) -> Figure:
        with self._errors_name_the_values(setting):
            figure = self._draw(**self._values(setting))
            if not isinstance(figure, Figure):
                raise TypeError(
                    f"draw must return a matplotlib Figure, got {type(figure).__name__}; "
                    "end it with `return figure`"
                )
        detach_from_pyplot(figure)
        return figure

    @contextmanager
    def _errors_name_the_values(self, setting: Setting) -> Iterator[None]:
        try:
            yield
        except Exception as error:
            error.add_note(f"while drawing the frame for {self._values(setting)}")
            raise


def _show_widgets(explorer: Explorer) -> None:
    # The first frame is drawn outside a callback, so that an error in `draw` fails the cell.
    first = explorer.frame(explorer.start)
    image = widgets.Image(value=first.data, format="webp", width=first.width)
    image.layout = widgets.Layout(max_width="100%", height="auto", align_self="flex-start")
    inputs = list(map(_input_widget, explorer.labels, explorer.controls.values()))
    row = widgets.HBox(inputs, layout={"flex_flow": "row wrap", "grid_gap": "0 1.5em"})
    message = widgets.HTML()
    live = Live([row, message, image], explorer.alt)

    # While the kernel handles one change of a widget, the browser keeps only the newest of the
    # later changes. So drawing inside the callback skips the values that a slider passed through.
    def update(_change: object) -> None:
        setting = tuple(widget.index for widget in inputs)
        try:
            with live:
                frame = explorer.frame(setting)
                image.value = frame.data
        except Exception as error:  # an error raised from a callback would go only to a log
            text = escape(f"{type(error).__name__}: {error}")
            message.value = f'<pre role="alert">{text}</pre>'
            image.layout.visibility = "hidden"
        else:
            message.value = ""
            image.layout.visibility = "visible"
            live.show(explorer.caption(setting), frame)

    for widget in inputs:
        widget.observe(update, names="index")
    live.show(explorer.caption(explorer.start), first)


def _input_widget(label: str, control: Control) -> widgets.Widget:
    kind = widgets.SelectionSlider if control.is_slider else widgets.Dropdown
    return kind(
        options=control.texts,
        value=control.texts[control.start_index],
        description=label,
        style={"description_width": "initial"},
        layout={"width": f"{20 + len(label) // 2}em" if control.is_slider else "max-content"},
    )
