"""Pieces of HTML that also suit JupyterLab's export, which keeps classes but removes styles."""

from html import escape

_INVISIBLE = "position: absolute; width: 1px; height: 1px; overflow: hidden; clip-path: inset(50%)"


def style(css: str) -> str:
    """The export turns a <style> element into text. These classes of JupyterLab's hide that."""
    return f'<div class="lm-Widget lm-mod-hidden"><style>{css}</style></div>'


def description(alt: str) -> str:
    """Return the alt text for an image that cannot have an alt attribute.

    In a notebook only screen readers get it. In the export it is shown above the image.
    """
    return alt and f'<div class="mathjax_ignore" style="{_INVISIBLE}">Figure: {escape(alt)}</div>'
