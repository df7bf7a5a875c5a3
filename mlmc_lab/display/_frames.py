"""Turn a figure into a small, sharp image."""

import base64
import io
import sys
import threading
from dataclasses import dataclass, replace
from html import escape

import numpy as np
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from PIL import Image

from mlmc_lab import _mode

_DPI = 150
_SCREEN_DPI = 100
_PHONE = "(max-width: 576px)"

# JupyterLab may run widget callbacks beside a running cell, and matplotlib is not thread-safe.
_DRAWING = threading.Lock()


@dataclass(frozen=True)
class Frame:
    """A WebP image, the size in CSS pixels at which to show it, and a version for phones."""

    data: bytes
    width: int
    height: int
    narrow: "Frame | None" = None

    def uri(self) -> str:
        return "data:image/webp;base64," + base64.b64encode(self.data).decode()

    def html(self, alt: str) -> str:
        image = (
            f'<img src="{self.uri()}" alt="{escape(alt)}" {self._size()} '
            'style="max-width: 100%; height: auto">'
        )
        if self.narrow is None:
            return image
        source = f'<source media="{_PHONE}" srcset="{self.narrow.uri()}" {self.narrow._size()}>'
        return f"<picture>{source}{image}</picture>"

    def _size(self) -> str:
        return f'width="{self.width}" height="{self.height}"'

    def output(self, alt: str, classes: str) -> dict[str, str]:
        """The output of a cell. An export to PDF reads no HTML, and takes the PNG."""
        markup = f'<div class="{classes}">{self.html(alt)}</div>'
        output = {"text/html": markup, "text/plain": f"[Figure: {alt}]"}
        if not _mode.building_site():
            buffer = io.BytesIO()
            _with_palette(Image.open(io.BytesIO(self.data))).save(buffer, "png", dpi=(_DPI, _DPI))
            output["image/png"] = base64.b64encode(buffer.getvalue()).decode()
        return output


def check_alt(alt: object) -> None:
    if not isinstance(alt, str) or not alt.strip():
        raise ValueError(f"alt must be a sentence that says what the figure shows, got {alt!r}")


def release(figure: Figure) -> None:
    """Take the figure from pyplot, which would show it again after the cell."""
    if figure.canvas.manager is not None and "matplotlib.pyplot" in sys.modules:
        sys.modules["matplotlib.pyplot"].close(figure)


def render(figure: Figure, *, quick: bool = False) -> Frame:
    release(figure)
    with _DRAWING:
        frame = _encode(_rasterise(figure), quick)
        if _mode.building_site() and hasattr(figure, "narrow"):
            return replace(frame, narrow=_encode(_rasterise(figure.narrow()), quick))
    return frame


def _with_palette(image: Image.Image) -> Image.Image:
    """A plot has few colours: with a palette, lossless compression halves the file."""
    palette = image.convert("RGB").quantize(256, Image.Quantize.FASTOCTREE)
    # Quantising averages the background with its neighbours; make it white again.
    palette.putpalette([255 if value > 250 else value for value in palette.getpalette() or []])
    return palette


def _encode(image: Image.Image, quick: bool) -> Frame:
    buffer = io.BytesIO()
    # For a lossless image "quality" is effort: none takes half of the time, for a larger file.
    _with_palette(image).save(buffer, "webp", lossless=True, method=2, quality=0 if quick else 25)
    scale = _SCREEN_DPI / _DPI
    return Frame(buffer.getvalue(), round(image.width * scale), round(image.height * scale))


def _rasterise(figure: Figure) -> Image.Image:
    if figure.get_layout_engine() is None:
        # Nothing keeps this figure's labels inside it, so fit the image to them.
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
