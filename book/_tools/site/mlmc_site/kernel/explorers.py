"""An explorer on a static page: every frame is drawn in advance, and `explorer.js` swaps them."""

import itertools
import json
import math
from html import escape
from typing import cast

from mlmc_lab.display._controls import Control
from mlmc_lab.display.explorer import Explorer

from .frames import PageFrame

_MAX_FRAMES = 200  # each takes up to half a second to draw


def explorer_output(explorer: Explorer) -> dict[str, str]:
    return {"text/html": explorer_html(explorer), "text/plain": f"[Explorer: {explorer.alt}]"}


def explorer_html(explorer: Explorer) -> str:
    sizes = [len(control.values) for control in explorer.controls.values()]
    if math.prod(sizes) > _MAX_FRAMES:
        raise ValueError(
            f"the controls make {' x '.join(map(str, sizes))} = {math.prod(sizes)} frames, and the "
            f"site draws at most {_MAX_FRAMES}; use fewer values, or two explorers"
        )
    settings = itertools.product(*map(range, sizes))
    frames = {setting: cast(PageFrame, explorer.frame(setting)) for setting in settings}
    uris = [[frame.uri(), frame.phone and frame.phone.uri()] for frame in frames.values()]
    inputs = "".join(map(_input_html, explorer.labels, explorer.controls.values()))
    return (
        f'<div class="mlmc-explorer" data-frames="{escape(json.dumps(uris))}">'
        f'<div class="mlmc-controls mathjax_ignore">{inputs}</div>'
        f'<div class="mlmc-figure">{frames[explorer.start].html(explorer.alt)}</div></div>'
    )


def _input_html(label: str, control: Control) -> str:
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
