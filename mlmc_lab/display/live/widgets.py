"""A lab in a notebook. It computes in a thread, so that the kernel can respond to Stop."""

import math
import threading
import time
from collections.abc import Iterator, Mapping
from html import escape
from typing import Any, Protocol

import ipywidgets as widgets

from mlmc_lab.display._controls import texts
from mlmc_lab.display._frames import Frame, render
from mlmc_lab.display._live import Live

from . import still
from .controls import Field, LabControl, Menu, Slider
from .view import Progress, Reply, Stopped, View

_PROGRESS_INTERVAL = 0.2  # seconds between two reports of progress, and before the first
_DRAWING_INTERVAL = 0.25  # seconds of sampling between two pictures, as matplotlib is slow
_DIM_OLD_RESULT = "<style>.mlmc-stale {opacity: 0.45; transition: opacity 0.1s 0.4s}</style>"


class _Lab(Protocol):
    """The part of `Lab` that the widgets use. `lab.py` imports this module, and not the reverse."""

    @property
    def alt(self) -> str: ...
    @property
    def controls(self) -> Mapping[str, LabControl]: ...
    def views(self, values: Mapping[str, Any]) -> Iterator[View]: ...
    def replies(self, values: Mapping[str, Any], progress: Progress) -> Iterator[Reply]: ...


class LabWidget:
    """Displays a lab's controls and its result. A new request cancels the one before."""

    def __init__(self, lab: _Lab, settings: dict[str, Any]) -> None:
        self.lab, self.seed = lab, settings["seed"]
        self.inputs = {name: _input(c, settings[name]) for name, c in lab.controls.items()}
        self.mistakes = {name: widgets.HTML() for name in lab.controls}
        self.words, self.picture, self.status = widgets.HTML(), widgets.HTML(), widgets.HTML()
        self.again, self.stop = (widgets.Button(description=d) for d in ("New sample", "Stop"))
        self.bar = widgets.FloatProgress(max=1)
        self._progress_row = widgets.HBox([self.bar, self.stop], layout={"visibility": "hidden"})
        self._result = widgets.VBox([widgets.HTML(_DIM_OLD_RESULT), self.words, self.picture])
        self._lock, self._newest = threading.Lock(), object()
        pairs = zip(self.inputs.values(), self.mistakes.values(), strict=True)
        rows = [*map(widgets.VBox, pairs)], [self.again, self._progress_row, self.status]
        flow = {"flex_flow": "row wrap", "grid_gap": "0 1.5em"}
        boxes = [widgets.HBox(row, layout=flow) for row in rows]
        self._live = Live([*boxes, self._result], lab.alt)
        self._live.add_class("mlmc-live")
        self._live.show("The lab is drawing its samples.")
        # Not in a thread: an error must fail the cell, and the cell must end with the last view.
        self._follow(map(Reply, lab.views(settings)), settings, self._newest)
        for name, widget in self.inputs.items():
            widget.observe(lambda change, name=name: self._changed(name, change.new), "value")
        self.again.on_click(self._next_seed)
        self.stop.on_click(self._cancel)

    def _changed(self, name: str, value: Any) -> None:
        for other, preset in getattr(self.lab.controls[name], "sets", {}).get(value, {}).items():
            self.inputs[other].value = preset
        self._request()

    def _next_seed(self, _button: object) -> None:
        self.seed += 1
        self._request()

    def _cancel(self, _button: object) -> None:
        self._newest = None
        is_stale = "mlmc-stale" in self._result._dom_classes
        shows = "still shows the previous settings" if is_stale else "shows the samples so far"
        self.status.value = f"Stopped. The picture {shows}."
        self._progress_row.layout.visibility = "hidden"

    def _request(self) -> None:
        self._newest = request = object()
        self._result.add_class("mlmc-stale")
        for message in (self.status, *self.mistakes.values()):
            message.value = ""
        values = {name: _value(self.lab.controls[name], w.value) for name, w in self.inputs.items()}
        arguments = request, values | {"seed": self.seed}
        self.thread = threading.Thread(target=self._compute, args=arguments, daemon=True)
        self.thread.start()

    def _compute(self, request: object, settings: dict[str, Any]) -> None:
        due = time.monotonic() + _PROGRESS_INTERVAL

        def progress(done: float, total: float) -> None:
            nonlocal due
            if request is not self._newest:
                raise Stopped
            if time.monotonic() > due:
                due = time.monotonic() + _PROGRESS_INTERVAL
                self.bar.value, self._progress_row.layout.visibility = done / total, "visible"

        with self._lock:
            try:
                progress(0, 1)
                reply = self._follow(self.lab.replies(settings, progress), settings, request)
            except Stopped:
                return
            except Exception as error:  # in drawing; raised in a thread, it would go only to a log
                reply = Reply(error=f"{type(error).__name__}: {error}")
            finally:
                self._progress_row.layout.visibility = "hidden"
            if request is self._newest:
                self.status.value = _alert(reply.error)
                for name, place in self.mistakes.items():
                    place.value = _alert(reply.mistakes.get(name, ""))

    def _follow(self, replies: Iterator[Reply], settings: dict[str, Any], request: object) -> Reply:
        """Draw the first view, the last view and some of those between. Return the last reply."""
        due, view = 0.0, None
        try:
            for reply in replies:
                view = reply.view or view
                if reply.view and time.monotonic() > due:
                    self._draw(reply.view, request)
                    due = time.monotonic() + _DRAWING_INTERVAL
                if request is not self._newest:
                    raise Stopped
        finally:
            if view and not self._is_replaced(request):  # also after Stop, or an interrupt
                self._keep(view, self._draw(view, request), settings)
        return reply

    def _draw(self, view: View, request: object) -> Frame | None:
        notes = "".join(f"<li>{escape(note)}</li>" for note in view.notes)
        frame = render(figure := still.figure(view), quick=True) if view.panels else None
        self.words.value = _text(f"<b>{escape(view.headline)}</b><ul>{notes}</ul>")
        self.picture.value = _image_with_tooltips(frame, still.tooltips(figure)) if frame else ""
        if not self._is_replaced(request):
            self._result.remove_class("mlmc-stale")
        return frame

    def _is_replaced(self, request: object) -> bool:
        return self._newest not in (request, None)

    def _keep(self, view: View, frame: Frame | None, settings: dict[str, Any]) -> None:
        """Update the still that is saved with the notebook."""
        labels = {name: control.label for name, control in self.lab.controls.items()}
        chosen = "; ".join(
            f"{labels.get(name, name)} = {texts([v])[0]}" for name, v in settings.items()
        )
        text = " ".join([view.headline, *view.notes])
        self._live.show(
            f"A still, at {chosen}. {text} Run the notebook to get the controls.", frame
        )


def _input(control: LabControl, value: Any) -> widgets.Widget:
    common: dict[str, Any] = {
        "description": control.label,
        "style": {"description_width": "initial"},
    }
    if isinstance(control, Menu):
        layout = {"width": "max-content"}
        return widgets.Dropdown(options=control.options, value=value, layout=layout, **common)
    if isinstance(control, Field):
        layout = {"width": "42em" if control.wide else "13em"}
        return widgets.Text(value, continuous_update=False, layout=layout, **common)
    common |= {"value": value, "step": control.step, "layout": {"width": "26em"}}
    if control.log:
        low, high = math.log10(control.low), math.log10(control.high)
        return widgets.FloatLogSlider(min=low, max=high, readout_format=".1e", **common)
    kind = widgets.IntSlider if control.step == 1 else widgets.FloatSlider
    digits = len(f"{control.step:g}".partition(".")[2])  # enough to tell any two values apart
    return kind(min=control.low, max=control.high, readout_format=f".{digits}f", **common)


def _value(control: LabControl, raw: Any) -> Any:
    if not isinstance(control, Slider):
        return raw
    return float(f"{raw:.1e}") if control.log else round(raw, 6)


def _text(markup: str) -> str:
    return f'<div class="mathjax_ignore" style="line-height: 1.4; max-width: 750px">{markup}</div>'


def _alert(message: str) -> str:
    style = "color: var(--jp-error-color1)"
    return message and _text(f'<span role="alert" style="{style}">{escape(message)}</span>')


def _image_with_tooltips(frame: Frame, tooltips: list[tuple[float, float, str]]) -> str:
    """Return the image as HTML, with an invisible element over each marker to hold its tooltip."""
    spot = "position: absolute; width: 16px; height: 16px; margin: -8px"
    spots = "".join(
        f'<span title="{escape(text)}" style="{spot}; left: {x:.1%}; bottom: {y:.1%}"></span>'
        for x, y, text in tooltips
        if 0 < x < 1 and 0 < y < 1
    )
    box = f"position: relative; max-width: {frame.width}px; line-height: 0"
    return f'<div style="{box}">{frame.html("")}{spots}</div>'
