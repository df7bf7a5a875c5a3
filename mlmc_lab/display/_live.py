"""Show a widget, together with a caption and an image for viewers that cannot run widgets.

A saved notebook keeps no widgets, so these fallback outputs are always displayed, and a running
widget hides them with CSS. The widget still needs an image of its own: after the page is reloaded,
a kernel can update a widget but not an ordinary output.
"""

import uuid
from html import escape
from typing import Any

import ipywidgets as widgets
from IPython.display import display

from ._frames import Frame

# JupyterLab would print an error in the place of a widget that has lost its kernel.
_HIDE_DEAD_WIDGET = (
    ".jp-OutputArea-child:has(+ * .mlmc-caption):not(:has(.mlmc-widget)) {display: none}"
)
# The delay of 0.15 s stops a quick update from flickering.
_BUSY_STYLE = """
.mlmc-widget {position: relative}
.mlmc-widget::after {
  content: "Working…"; position: absolute; top: 50%; left: 1em; padding: 0.3em 0.9em;
  color: white; background: #0072b2; border-radius: 1em; visibility: hidden
}
.mlmc-busy::after {visibility: visible; transition: visibility 0s 0.15s}
.mlmc-busy .widget-image {opacity: 0.45; transition: opacity 0.1s 0.15s}"""
# An Image widget has no alt attribute, so screen readers get the text from an invisible element.
_INVISIBLE = "position: absolute; width: 1px; height: 1px; overflow: hidden; clip-path: inset(50%)"


class Live(widgets.VBox):
    """A column of widgets with fallback outputs. Inside `with live:` it shows "Working…"."""

    def __init__(self, children: list[widgets.Widget], alt: str) -> None:
        self._alt, self._css_class, self._shown = alt, f"mlmc-{uuid.uuid4().hex}", False
        hide = f".{self._css_class}, .jp-OutputArea-child:has(.{self._css_class}) {{display: none}}"
        hidden = (
            f'<style>{hide}{_BUSY_STYLE}</style><span style="{_INVISIBLE}">{escape(alt)}</span>'
        )
        super().__init__([*children, widgets.HTML(hidden)])
        self.add_class("mlmc-widget")

    def __repr__(self) -> str:
        return ""  # what a viewer without widgets prints

    def __enter__(self) -> None:
        self.add_class("mlmc-busy")

    def __exit__(self, *_error: Any) -> None:
        self.remove_class("mlmc-busy")

    def show(self, caption: str, frame: Frame | None = None) -> None:
        """Display the widget and its fallback outputs. A later call updates those outputs."""
        if not self._shown:
            display(self)
        markup = (
            f'<div class="mlmc-caption mathjax_ignore {self._css_class}">'
            f"<style>{_HIDE_DEAD_WIDGET}</style><em>{escape(caption)}</em></div>"
        )
        outputs = [{"text/html": markup, "text/plain": caption}]
        if frame is not None:
            outputs.append(frame.output(self._alt, f"mlmc-figure {self._css_class}"))
        for k, output in enumerate(outputs):
            display(output, raw=True, display_id=f"{self._css_class}-{k}", update=self._shown)
        self._shown = True
