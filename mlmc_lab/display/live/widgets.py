"""A lab on a kernel. It computes in a thread, so that the kernel can hear the Stop button."""

import math
import threading
import time
from html import escape
from typing import Any

import ipywidgets as widgets

from mlmc_lab.display._controls import texts
from mlmc_lab.display._frames import Frame, render
from mlmc_lab.display._live import Live

from . import still
from .lab import Field, Lab, Menu, Mistake, Slider, Stopped
from .view import View

_PATIENCE = 0.2  # seconds between two reports of progress, and before the first
_STALE = "<style>.mlmc-stale {opacity: 0.45; transition: opacity 0.1s 0.4s}</style>"


def show(lab: Lab, settings: dict[str, Any]) -> "Bench":
    return Bench(lab, settings)


class Bench:
    """The controls and the picture. Only the newest request is answered."""

    def __init__(self, lab: Lab, settings: dict[str, Any]) -> None:
        self.lab, self.seed = lab, settings["seed"]
        self.inputs = {name: _input(c, settings[name]) for name, c in lab.controls.items()}
        self.mistakes = {name: widgets.HTML() for name in lab.controls}
        self.words, self.picture, self.status = widgets.HTML(), widgets.HTML(), widgets.HTML()
        self.again, self.stop = (widgets.Button(description=d) for d in ("New sample", "Stop"))
        self.bar = widgets.FloatProgress(max=1)
        self._busy = widgets.HBox([self.bar, self.stop], layout={"visibility": "hidden"})
        self._answered = widgets.VBox([widgets.HTML(_STALE), self.words, self.picture])
        self._turn, self._newest = threading.Lock(), object()
        pairs = zip(self.inputs.values(), self.mistakes.values(), strict=True)
        rows = [*map(widgets.VBox, pairs)], [self.again, self._busy, self.status]
        flow = {"flex_flow": "row wrap", "grid_gap": "0 1.5em"}
        boxes = [widgets.HBox(row, layout=flow) for row in rows]
        self._live = Live([*boxes, self._answered], lab.alt)
        self._live.add_class("mlmc-live")
        self._present(lab(**settings), settings)  # here, so that a fault fails the cell
        for name, widget in self.inputs.items():
            widget.observe(lambda change, name=name: self._changed(name, change.new), "value")
        self.again.on_click(self._draw_again)
        self.stop.on_click(self._halt)

    def _changed(self, name: str, value: Any) -> None:
        for other, preset in getattr(self.lab.controls[name], "sets", {}).get(value, {}).items():
            self.inputs[other].value = preset
        self._request()

    def _draw_again(self, _button: object) -> None:
        self.seed += 1
        self._request()

    def _halt(self, _button: object) -> None:
        self._newest = object()
        self.status.value = "Stopped. The picture is of the settings before."
        self._busy.layout.visibility = "hidden"

    def _request(self) -> None:
        self._newest = request = object()
        self._answered.add_class("mlmc-stale")
        values = {name: _value(self.lab.controls[name], w.value) for name, w in self.inputs.items()}
        arguments = request, values | {"seed": self.seed}
        self.thread = threading.Thread(target=self._answer, args=arguments, daemon=True)
        self.thread.start()

    def _answer(self, request: object, settings: dict[str, Any]) -> None:
        due = time.monotonic() + _PATIENCE

        def progress(done: float, total: float) -> None:
            nonlocal due
            if request is not self._newest:
                raise Stopped
            if time.monotonic() > due:
                due = time.monotonic() + _PATIENCE
                self.bar.value, self._busy.layout.visibility = done / total, "visible"

        messages, status = {}, ""
        with self._turn:
            try:
                progress(0, 1)
                self._present(self.lab.answer(settings, progress), settings)
                if request is self._newest:
                    self._answered.remove_class("mlmc-stale")
            except Stopped:
                return
            except Mistake as mistake:
                messages = mistake.messages
            except Exception as error:  # raised in a thread, it would vanish into a log
                status = f"{type(error).__name__}: {error}"
            finally:
                self._busy.layout.visibility = "hidden"
            self.status.value = _alert(status)
            for name, place in self.mistakes.items():
                place.value = _alert(messages.get(name, ""))

    def _present(self, view: View, settings: dict[str, Any]) -> None:
        notes = "".join(f"<li>{escape(note)}</li>" for note in view.notes)
        self.words.value = _text(f"<b>{escape(view.headline)}</b><ul>{notes}</ul>")
        frame = None
        if view.panels:
            frame = render(figure := still.figure(view, words=False), quick=True)
        self.picture.value = _with_values(frame, still.places(figure)) if frame else ""
        labels = {name: control.label for name, control in self.lab.controls.items()}
        chosen = "; ".join(
            f"{labels.get(name, name)} = {texts([v])[0]}" for name, v in settings.items()
        )
        said = " ".join([view.headline, *view.notes])
        self._live.show(
            f"A still, at {chosen}. {said} Run the notebook to get the controls.", frame
        )


def _input(control: Slider | Menu | Field, value: Any) -> widgets.Widget:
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
    return kind(min=control.low, max=control.high, **common)


def _value(control: Slider | Menu | Field, raw: Any) -> Any:
    if not isinstance(control, Slider):
        return raw
    return float(f"{raw:.1e}") if control.log else round(raw, 6)


def _text(markup: str) -> str:
    return f'<div class="mathjax_ignore" style="line-height: 1.4; max-width: 750px">{markup}</div>'


def _alert(message: str) -> str:
    style = "color: var(--jp-error-color1)"
    return message and _text(f'<span role="alert" style="{style}">{escape(message)}</span>')


def _with_values(frame: Frame, places: list[tuple[float, float, str]]) -> str:
    """The picture, with an unseen spot over each marker that tells its values on hover."""
    spot = "position: absolute; width: 16px; height: 16px; margin: -8px"
    spots = "".join(
        f'<span title="{escape(text)}" style="{spot}; left: {x:.1%}; bottom: {y:.1%}"></span>'
        for x, y, text in places
        if 0 < x < 1 and 0 < y < 1
    )
    box = f"position: relative; max-width: {frame.width}px; line-height: 0"
    return f'<div style="{box}">{frame.html("")}{spots}</div>'
