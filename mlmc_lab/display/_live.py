"""Show a widget, with ordinary outputs that stand in for it wherever it cannot run.

A saved notebook keeps no widgets. So the stand-ins are always among the cell's outputs, and
the widget, while it lives, hides them. They cannot replace its own picture, because after the
page is reloaded a kernel can still update a widget, but no longer an output.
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
# The delay spares a quick update the flicker.
_BUSY = """
.mlmc-widget {position: relative}
.mlmc-widget::after {
  content: "Working…"; position: absolute; top: 50%; left: 1em; padding: 0.3em 0.9em;
  color: white; background: #0072b2; border-radius: 1em; visibility: hidden
}
.mlmc-busy::after {visibility: visible; transition: visibility 0s 0.15s}
.mlmc-busy .widget-image {opacity: 0.45; transition: opacity 0.1s 0.15s}"""
# An Image widget has no alt attribute, so screen readers get the text from an unseen element.
_UNSEEN = "position: absolute; width: 1px; height: 1px; overflow: hidden; clip-path: inset(50%)"


class Live(widgets.VBox):
    """A column of widgets. Inside `with live:` it shows that it is busy."""

    def __init__(self, children: list[widgets.Widget], alt: str) -> None:
        self._alt, self._name, self._shown = alt, f"mlmc-{uuid.uuid4().hex}", False
        hide = f".{self._name}, .jp-OutputArea-child:has(.{self._name}) {{display: none}}"
        unseen = f'<style>{hide}{_BUSY}</style><span style="{_UNSEEN}">{escape(alt)}</span>'
        super().__init__([*children, widgets.HTML(unseen)])
        self.add_class("mlmc-widget")

    def __repr__(self) -> str:
        return ""  # what a viewer without widgets prints

    def __enter__(self) -> None:
        self.add_class("mlmc-busy")

    def __exit__(self, *_error: Any) -> None:
        self.remove_class("mlmc-busy")

    def show(self, caption: str, frame: Frame | None = None) -> None:
        """Display the widget and its stand-ins. Later calls bring the stand-ins up to date."""
        if not self._shown:
            display(self)
        markup = (
            f'<div class="mlmc-caption mathjax_ignore {self._name}">'
            f"<style>{_HIDE_DEAD_WIDGET}</style><em>{escape(caption)}</em></div>"
        )
        outputs = [{"text/html": markup, "text/plain": caption}]
        if frame is not None:
            outputs.append(frame.output(self._alt, f"mlmc-figure {self._name}"))
        for k, output in enumerate(outputs):
            display(output, raw=True, display_id=f"{self._name}-{k}", update=self._shown)
        self._shown = True
