"""Show the package's own code in a chapter, so that the listing cannot become out of date."""

import inspect
import textwrap
from typing import Any

from IPython.display import display
from pygments import highlight
from pygments.formatters import HtmlFormatter
from pygments.lexers import PythonLexer

from ._html import style

# The site styles Pygments' classes itself. These rules borrow the colours of JupyterLab's editor,
# and so follow its light or dark theme.
_LAB_COLOURS = {
    "keyword": ".k, .kn, .kc, .ow",
    "def": ".nf, .nc, .fm",
    "builtin": ".nb, .bp",
    "string": ".s1, .s2, .sa, .sd, .si, .se",
    "number": ".mi, .mf",
    "comment": ".c1",
    "operator": ".o",
    "meta": ".nd",
}
_LAB_STYLE = ".jp-RenderedHTML .mlmc-source pre {white-space: pre; overflow-x: auto}" + "".join(
    f".jp-RenderedHTML .mlmc-source :is({classes}) {{color: var(--jp-mirror-editor-{name}-color)}}"
    for name, classes in _LAB_COLOURS.items()
)


def show_source(*objects: Any) -> None:
    """Display the source code of functions, classes or modules in a notebook, with highlighting.

    Args:
        *objects: one or more functions, methods, properties, classes or modules.

    Example:
        >>> ml.show_source(ml.GBM.drift, ml.GBM.diffusion)  # doctest: +SKIP

    References:
        Chapter 26 uses it to show the samplers of its gallery.
    """
    if not objects:
        raise TypeError("show_source needs at least one function, class or module")
    show_code("\n\n".join(_source(item) for item in objects))


def show_code(code: str) -> None:
    listing = highlight(code, PythonLexer(), HtmlFormatter())
    markup = f'<div class="mlmc-source">{style(_LAB_STYLE)}{listing}</div>'
    display({"text/html": markup, "text/plain": code}, raw=True)


def _source(item: Any) -> str:
    if isinstance(item, property):
        item = item.fget
    try:
        # Numba keeps the Python function behind a compiled one as py_func.
        return textwrap.dedent(inspect.getsource(getattr(item, "py_func", item)))
    except (TypeError, OSError) as error:
        raise TypeError(
            f"show_source needs a function, class or module with Python source, got {item!r}"
        ) from error
