"""A figure with controls: widgets in a live kernel, frames drawn in advance on the static site."""

import itertools
import json
import math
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
from ._frames import Frame, check_alt, release, render
from ._live import Live
from ._steady import share_limits

__all__ = ["Control", "explore"]

# The site draws every frame, at up to half a second each.
_MAX_FRAMES = 200

_Setting = tuple[int, ...]  # for each control, the index of its value
_Frames = Callable[[_Setting], Frame]


def explore(draw: Callable[..., Figure], *, alt: str, **controls: Control | Iterable[Any]) -> None:
    """Display the figure ``draw(**values)`` under a slider or a menu for each keyword.

    A saved notebook keeps a still of the figure, with its settings.

    Args:
        draw: Takes a value for each control and returns a matplotlib figure. Frames are cached,
            so the same values must give the same figure.
        alt: What the figure shows, for readers who cannot see it.
        **controls: A sequence of values, a dict from labels to values, or a `Control`.

    Example:
        ``explore(draw, alt="Coupled paths", level=range(7), scheme=["euler", "milstein"])``
    """
    if not callable(draw):
        raise TypeError(f"draw must be a function that returns a Figure, got {draw!r}")
    check_alt(alt)
    if not controls:
        raise ValueError("explore needs a control, such as level=range(5); for a still, use show")
    named = {name: _as_control(name, control) for name, control in controls.items()}
    frames = _frames(draw, named)
    if _mode.building_site():
        markup = _static(frames, named, alt)
        display({"text/html": markup, "text/plain": f"[Explorer: {alt}]"}, raw=True)
    else:
        _show_live(frames, named, alt)


def _as_control(name: str, control: Control | Iterable[Any]) -> Control:
    try:
        return control if isinstance(control, Control) else Control(control)
    except (TypeError, ValueError) as error:
        raise type(error)(f"{name}: {error}") from None


def _frames(draw: Callable[..., Figure], controls: dict[str, Control]) -> _Frames:
    ahead: dict[_Setting, Figure] = {}  # drawn for their limits, and not yet shown

    @lru_cache(maxsize=_MAX_FRAMES)
    def frame(setting: _Setting) -> Frame:
        if setting not in ahead:
            figures = {setting: _figure(draw, controls, setting)}
            for other in _steady_with(setting, controls):
                with suppress(Exception):  # it is reported if the reader goes there
                    figures[other] = _figure(draw, controls, other)
            if len(figures) > 1:
                share_limits(figures.values())
            ahead.update(figures)
        with _naming(controls, setting):
            return render(ahead.pop(setting), quick=not _mode.building_site())

    return frame


def _steady_with(setting: _Setting, controls: dict[str, Control]) -> list[_Setting]:
    """The other settings that the steady controls can reach."""
    choices = (
        range(len(control.values)) if control.steady else [index]
        for control, index in zip(controls.values(), setting, strict=True)
    )
    return [other for other in itertools.product(*choices) if other != setting]


def _values(controls: dict[str, Control], setting: _Setting) -> dict[str, Any]:
    return {name: controls[name].values[i] for name, i in zip(controls, setting, strict=True)}


def _figure(draw: Callable[..., Figure], controls: dict[str, Control], setting: _Setting) -> Figure:
    with _naming(controls, setting):
        figure = draw(**_values(controls, setting))
        if not isinstance(figure, Figure):
            raise TypeError(
                f"draw must return a matplotlib Figure, got {type(figure).__name__}; "
                "end it with `return figure`"
            )
    release(figure)
    return figure


@contextmanager
def _naming(controls: dict[str, Control], setting: _Setting) -> Iterator[None]:
    try:
        yield
    except Exception as error:
        error.add_note(f"while drawing the frame for {_values(controls, setting)}")
        raise


def _label(name: str, control: Control) -> str:
    return control.label or name.replace("_", " ")


def _start(controls: dict[str, Control]) -> _Setting:
    return tuple(control.start_index for control in controls.values())


def _caption(controls: dict[str, Control], setting: _Setting) -> str:
    chosen = (
        f"{_label(name, control)} = {control.texts[index]}"
        for (name, control), index in zip(controls.items(), setting, strict=True)
    )
    return f"A still, at {'; '.join(chosen)}. Run the notebook to get the controls."


def _show_live(frames: _Frames, controls: dict[str, Control], alt: str) -> None:
    # Drawn here and not in a callback, so that a fault in `draw` fails the cell.
    first = frames(_start(controls))
    image = widgets.Image(value=first.data, format="webp", width=first.width)
    image.layout = widgets.Layout(max_width="100%", height="auto", align_self="flex-start")
    inputs = [_widget(_label(name, control), control) for name, control in controls.items()]
    row = widgets.HBox(inputs, layout={"flex_flow": "row wrap", "grid_gap": "0 1.5em"})
    message = widgets.HTML()
    live = Live([row, message, image], alt)

    # The browser holds back a widget's changes while the kernel handles its last one, and then
    # sends only the newest. Drawing inside the callback is thus what drops stale updates.
    def update(_change: object) -> None:
        setting = tuple(widget.index for widget in inputs)
        try:
            with live:
                frame = frames(setting)
                image.value = frame.data
        except Exception as error:  # raised from a callback, it would vanish into a log
            text = escape(f"{type(error).__name__}: {error}")
            message.value = f'<pre role="alert">{text}</pre>'
            image.layout.visibility = "hidden"
        else:
            message.value = ""
            image.layout.visibility = "visible"
            live.show(_caption(controls, setting), frame)

    for widget in inputs:
        widget.observe(update, names="index")
    live.show(_caption(controls, _start(controls)), first)


def _widget(label: str, control: Control) -> widgets.Widget:
    kind = widgets.SelectionSlider if control.is_slider else widgets.Dropdown
    return kind(
        options=control.texts,
        value=control.texts[control.start_index],
        description=label,
        style={"description_width": "initial"},
        layout={"width": f"{20 + len(label) // 2}em" if control.is_slider else "max-content"},
    )


def _static(frames: _Frames, controls: dict[str, Control], alt: str) -> str:
    """Return the markup that static/explorer.js brings to life."""
    sizes = [len(control.values) for control in controls.values()]
    if math.prod(sizes) > _MAX_FRAMES:
        raise ValueError(
            f"the controls make {' x '.join(map(str, sizes))} = {math.prod(sizes)} frames, and the "
            f"site draws at most {_MAX_FRAMES}; use fewer values, or two explorers"
        )
    drawn = map(frames, itertools.product(*map(range, sizes)))
    uris = [[frame.uri(), frame.narrow and frame.narrow.uri()] for frame in drawn]
    inputs = "".join(_input(_label(name, control), control) for name, control in controls.items())
    return (
        f'<div class="mlmc-explorer" data-frames="{escape(json.dumps(uris))}">'
        f'<div class="mlmc-controls mathjax_ignore">{inputs}</div>'
        f'<div class="mlmc-figure">{frames(_start(controls)).html(alt)}</div></div>'
    )


def _input(label: str, control: Control) -> str:
    start = control.start_index
    if control.is_slider:
        field = (
            f'<input type="range" min="0" max="{len(control.texts) - 1}" value="{start}" '
            f'data-texts="{escape(json.dumps(control.texts))}">'
            f'<output style="min-width: {max(map(len, control.texts))}ch">'
            f"{escape(control.texts[start])}</output>"
        )
    else:
        options = "".join(
            f'<option value="{i}"{" selected" * (i == start)}>{escape(text)}</option>'
            for i, text in enumerate(control.texts)
        )
        field = f"<select>{options}</select>"
    return f"<label><span>{escape(label)}</span>{field}</label>"
