"""A lab's markup on the site: stills, and what `static/live/lab.js` makes its controls from."""

import json
from dataclasses import asdict
from html import escape
from typing import Any

from IPython.display import display

from mlmc_lab.display import explorer

from . import still
from .lab import Lab

_NO_SCRIPT = "JavaScript is off, so this is a still. With it on, the lab computes in your browser."


def show(lab: Lab, settings: dict[str, Any]) -> None:
    display({"text/html": markup(lab, settings), "text/plain": f"[Lab: {lab.alt}]"}, raw=True)


def markup(lab: Lab, settings: dict[str, Any]) -> str:
    controls = {
        name: {"kind": type(control).__name__, **asdict(control)}
        for name, control in lab.controls.items()
    }
    described = {"name": lab.name, "alt": lab.alt, "controls": controls, "settings": settings}
    return (
        f'<div class="mlmc-live mathjax_ignore" data-lab="{escape(json.dumps(described))}">'
        f"{_stills(lab, settings)}"
        f'<noscript><p class="mlmc-status mlmc-screen-only">{_NO_SCRIPT}</p></noscript></div>'
    )


def _stills(lab: Lab, settings: dict[str, Any]) -> str:
    """An explorer along the first control, which is all there is if Python cannot start."""
    name, first = next(iter(lab.controls.items()))

    def draw(value: Any) -> Any:
        sets = getattr(first, "sets", {}).get(value, {}) if value != settings[name] else {}
        return still.figure(lab(**{**settings, name: value, **sets}))

    values = dict.fromkeys([*lab.stills, settings[name]])
    ordered = list(values) if isinstance(settings[name], str) else sorted(values)
    along = {"value": explorer.Control(ordered, label=first.label, start=settings[name])}
    return explorer._static(explorer._frames(draw, along), along, lab.alt)
