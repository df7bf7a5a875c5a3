"""Turn a figure into a small, sharp image."""

import base64
import io
import sys
import threading
from dataclasses import dataclass
from html import escape
from typing import Any

import numpy as np
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from PIL import Image

from mlmc_lab import _mode

from ._html import description

_DPI = 150
_SCREEN_DPI = 100

Output = dict[str, dict[str, Any]]  # the "data" and the "metadata" of one output of a cell

# JupyterLab may run widget callbacks beside a running cell, and matplotlib is not thread-safe.
_DRAWING = threading.Lock()


@dataclass(frozen=True)
class Frame:
    """A WebP image, and the size in CSS pixels at which to show it."""

    data: bytes
    width: int
    height: int

    def uri(self) -> str:
        return "data:image/webp;base64," + base64.b64encode(self.data).decode()

    def html(self, alt: str) -> str:
        return (
            f'<img src="{self.uri()}" alt="{escape(alt)}" {self.size_attributes()} '
            'style="max-width: 100%; height: auto">'
        )

    def size_attributes(self) -> str:
        return f'width="{self.width}" height="{self.height}"'

    def image_output(self, alt: str) -> Output:
        """Return a plain image. JupyterLab's export would remove an image that is inside HTML."""
        buffer = io.BytesIO()
        _with_palette(Image.open(io.BytesIO(self.data))).save(buffer, "png", dpi=(_DPI, _DPI))
        png = base64.b64encode(buffer.getvalue()).decode()
        return {
            "data": {"image/png": png, "text/plain": f"[Figure: {alt}]"},
            "metadata": {"image/png": {"width": self.width, "alt": alt}},
        }

    def outputs(self, alt: str, classes: str) -> list[Output]:
        """Return the alt text and the image, because JupyterLab ignores an image's own alt text."""
        markup = f'<div class="{classes}">{description(alt)}</div>'
        return [html_output(markup, ""), self.image_output(alt)]


def html_output(markup: str, text: str) -> Output:
    return {"data": {"text/html": markup, "text/plain": text}, "metadata": {}}


def check_alt(alt: object) -> None:
    if not isinstance(alt, str) or not alt.strip():
        raise ValueError(f"alt must be a sentence that says what the figure shows, got {alt!r}")


def detach_from_pyplot(figure: Figure) -> None:
    """Close the figure in pyplot, which would otherwise show it again after the cell."""
    if figure.canvas.manager is not None and "matplotlib.pyplot" in sys.modules:
        sys.modules["matplotlib.pyplot"].close(figure)


def render(figure: Figure, *, quick: bool = False) -> Frame:
    """Return the image to show for a figure. With `quick`, it is compressed less, and sooner."""
    frame, site = to_frame(figure, quick), _mode.site_plugin()
    return site.add_phone_version(frame, figure) if site else frame


def to_frame(figure: Figure, quick: bool = False) -> Frame:
    detach_from_pyplot(figure)
    with _DRAWING:
        return _encode(_rasterise(figure), quick)


def _with_palette(image: Image.Image) -> Image.Image:
    """Reduce the image to 256 colours, which is enough for a plot and halves the file."""
    palette = image.convert("RGB").quantize(256, Image.Quantize.FASTOCTREE)
    # Quantising averages the background with its neighbours; make it white again.
    palette.putpalette([255 if value > 250 else value for value in palette.getpalette() or []])
    return palette


def _encode(image: Image.Image, quick: bool) -> Frame:
    buffer = io.BytesIO()
    # For lossless WebP, "quality" is the compression effort. Zero takes half the time.
    _with_palette(image).save(buffer, "webp", lossless=True, method=2, quality=0 if quick else 25)
    scale = _SCREEN_DPI / _DPI
    return Frame(buffer.getvalue(), round(image.width * scale), round(image.height * scale))


def _rasterise(figure: Figure) -> Image.Image:
    if figure.get_layout_engine() is None:
        # Without a layout engine the labels may lie outside the figure, so enlarge the image.
        buffer = io.BytesIO()
        figure.savefig(buffer, format="png", dpi=_DPI, bbox_inches="tight", facecolor="white")
        return Image.open(buffer)
    # savefig would draw a figure with a layout engine twice.
    dpi = figure.dpi
    canvas = FigureCanvasAgg(figure)
    try:
        figure.set_dpi(_DPI)
        canvas.draw()
        return Image.fromarray(np.array(canvas.buffer_rgba()))
    finally:
        figure.set_dpi(dpi)
