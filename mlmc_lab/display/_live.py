"""Show a widget, together with a caption and an image for viewers that cannot run widgets.

A saved notebook keeps no widgets, so these fallback outputs are always displayed, and a running
widget hides them with CSS. The widget still needs an image of its own: after the page is reloaded,
a kernel can update a widget but not an ordinary output. `_saving.py` then updates the saved file.
"""

import uuid
from html import escape
from typing import Any

import ipywidgets as widgets
from IPython.display import display

from . import _saving
from ._frames import Frame, Output, html_output
from ._html import description, style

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
_NO_IMAGE: Output = {"data": {"text/plain": ""}, "metadata": {}}


class Live(widgets.VBox):
    """A column of widgets with fallback outputs. Inside `with live:` it shows "Working…"."""

    def __init__(self, children: list[widgets.Widget], alt: str) -> None:
        self._alt, self._css_class, self._shown = alt, f"mlmc-{uuid.uuid4().hex}", False
        # The caption's output, in JupyterLab or in Colab. The image is the output after it.
        caption = f":is(.jp-OutputArea-child, .display_data):has(.{self._css_class})"
        hide = f".{self._css_class}, {caption}, {caption} + * {{display: none}}"
        super().__init__([*children, widgets.HTML(style(hide + _BUSY_STYLE) + description(alt))])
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
            f'<div class="mlmc-caption mathjax_ignore {self._css_class}">{style(_HIDE_DEAD_WIDGET)}'
            f"<em>{escape(caption)}</em>{description(self._alt) if frame else ''}</div>"
        )
        # The image's place is kept even if it is empty, because a later call cannot add an output.
        image = frame.image_output(self._alt) if frame else _NO_IMAGE
        for k, output in enumerate([html_output(markup, caption), image]):
            name = f"{self._css_class}-{k}"
            data, metadata = output["data"], output["metadata"] | {_saving.NAME: name}
            _saving.remember({"data": data, "metadata": metadata})
            display(data, metadata=metadata, raw=True, display_id=name, update=self._shown)
        self._shown = True
