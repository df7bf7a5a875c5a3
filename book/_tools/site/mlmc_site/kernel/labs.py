"""A lab on a static page: its still images, and the JSON from which `lab.js` makes its controls."""

import json
import math
import textwrap
from dataclasses import asdict
from html import escape
from typing import Any

from IPython.display import display
from matplotlib.figure import Figure

from mlmc_lab.display._controls import Control
from mlmc_lab.display.explorer import Explorer
from mlmc_lab.display.live import still
from mlmc_lab.display.live.lab import Lab
from mlmc_lab.display.live.view import View

from . import phone
from .explorers import explorer_html

_NO_SCRIPT = "JavaScript is off, so this is a still. With it on, the lab computes in your browser."
_LINE_HEIGHT = 0.185  # inches


def show_lab(lab: Lab, settings: dict[str, Any]) -> None:
    display({"text/html": lab_html(lab, settings), "text/plain": f"[Lab: {lab.alt}]"}, raw=True)


def lab_html(lab: Lab, settings: dict[str, Any]) -> str:
    controls = {
        name: {"kind": type(control).__name__, **asdict(control)}
        for name, control in lab.controls.items()
    }
    description = {
        "name": lab.name,
        "alt": lab.alt,
        "controls": controls,
        "settings": settings,
        "addressDefaults": lab.address_defaults,
    }
    return (
        f'<div class="mlmc-live mathjax_ignore" data-lab="{escape(json.dumps(description))}">'
        f"{explorer_html(_fallback_explorer(lab, settings))}"
        f'<noscript><p class="mlmc-status mlmc-screen-only">{_NO_SCRIPT}</p></noscript></div>'
    )


def _fallback_explorer(lab: Lab, settings: dict[str, Any]) -> Explorer:
    """An explorer of the lab's first control, which the page shows until Python has started."""
    name, first = next(iter(lab.controls.items()))

    def draw(value: Any) -> Figure:
        presets = getattr(first, "sets", {}).get(value, {}) if value != settings[name] else {}
        view = lab(**{**settings, name: value, **presets})
        figure: Any = _figure_with_text(view, columns=2, width=still.WIDTH)
        figure.draw_for_phone = lambda: _figure_with_text(view, columns=1, width=phone.WIDTH)
        return figure

    values = dict.fromkeys([*lab.stills, settings[name]])
    ordered = list(values) if isinstance(settings[name], str) else sorted(values)
    control = Control(ordered, label=first.label, start=settings[name])
    return Explorer(draw, {"value": control}, lab.alt)


def _figure_with_text(view: View, columns: int, width: float) -> Figure:
    """Draw the view's panels, with its headline and its notes above them."""
    figure, blocks = still.figure(view, columns), _text_blocks(view, width)
    height = still.ROW_HEIGHT * math.ceil(len(view.panels) / columns)
    height += _LINE_HEIGHT * sum(len(lines) + 0.5 for lines, _ in blocks)
    top = 1.0
    for lines, style in blocks:
        text = "\n".join(lines)
        figure.text(0.012, top - 0.05 / height, text, va="top", parse_math=False, **style)
        top -= _LINE_HEIGHT * (len(lines) + 0.5) / height
    figure.set_size_inches(width, height)
    figure.set_layout_engine("constrained", rect=(0, 0, 1, top if view.panels else 1))
    return figure


def _text_blocks(view: View, width: float) -> list[tuple[list[str], dict[str, Any]]]:
    """Return (lines, style) for the headline and for the notes, wrapped to `width` inches."""
    headline = textwrap.wrap(view.headline, int(11 * width))
    notes = [
        line
        for note in view.notes
        for line in textwrap.wrap(f"• {note}", int(13.5 * width), subsequent_indent="  ")
    ]
    blocks = [(headline, {"size": 10, "weight": "bold"}), (notes, {"size": 9, "linespacing": 1.4})]
    return [block for block in blocks if block[0]]  # type: ignore[misc]
