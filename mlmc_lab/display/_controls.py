"""The values and labels of an explorer's controls, for both notebooks and the website."""

from collections.abc import Callable, Iterable, Mapping
from numbers import Integral, Real
from typing import Any

import numpy as np


class Control:
    """A slider or a menu for `explore`, with more options than a plain list of values has.

    Args:
        values: The values to offer. Numbers give a slider, and strings or booleans give a menu.
            A dict gives a menu that shows its keys, and passes its values to the drawing function.
        label: Plain text to show beside the control. The default is the name of the argument.
        start: The value, or the key of the dict, to show first. The default is the first value.
            A slider starts at the value nearest to `start`.
        format: How to write a value. Give a format specification such as ``".2f"``, a template
            such as ``"{} paths"``, or a function that returns a string.
        steady: Whether to keep the axis limits fixed while this control moves. The figures for all
            of its values are then drawn in advance, to find limits that fit them all.

    Example:
        A slider for the level, which shows the step size and starts on level 2:

        >>> level = ml.Control(range(4), label="step", start=2, format=lambda l: f"1/{2**l}")
        >>> level.texts
        ['1/1', '1/2', '1/4', '1/8']
        >>> ml.explore(draw, alt="A path on one level", level=level)  # doctest: +SKIP

    References:
        Chapter 2 uses a control with ``steady=True`` to refine the grid of a Brownian path.
    """

    def __init__(
        self,
        values: Iterable[Any] | Mapping[Any, Any],
        *,
        label: str | None = None,
        start: Any = None,
        format: str | Callable[[Any], str] | None = None,
        steady: bool = False,
    ) -> None:
        if isinstance(values, str | bytes | set | frozenset) or not isinstance(values, Iterable):
            raise TypeError(f"a control needs a sequence or a dict of values, got {values!r}")
        keys = [key.item() if isinstance(key, np.generic) else key for key in values]
        if not keys:
            raise ValueError("a control needs at least one value, got none")
        self.label = label
        self.steady = steady
        self.values = list(values.values()) if isinstance(values, Mapping) else keys
        self.is_slider = not isinstance(values, Mapping) and all(map(_is_number, keys))
        self.texts = texts(keys, format)
        if len(set(self.texts)) < len(keys):
            raise ValueError(f"the values of a control must read differently, got {self.texts}")
        self.start_index = 0 if start is None else self._index_of(start, keys)

    def _index_of(self, start: Any, keys: list[Any]) -> int:
        if self.is_slider and _is_number(start):
            return int(np.argmin(np.abs(np.subtract(keys, start))))
        for candidates in (keys, self.values):
            for index, candidate in enumerate(candidates):
                if _same(candidate, start):
                    return index
        raise ValueError(f"start must be one of {self.texts}, got {start!r}")


def _is_number(value: Any) -> bool:
    return isinstance(value, Real) and not isinstance(value, bool)


def _same(a: Any, b: Any) -> bool:
    if _is_number(a) and _is_number(b):
        # Allow for rounding: np.linspace(0, 1, 11)[3] is not exactly 0.3.
        return bool(np.isclose(a, b, rtol=1e-12, atol=0))
    return a is b or (a == b) is True


def texts(keys: list[Any], style: str | Callable[[Any], str] | None = None) -> list[str]:
    """Write each value as text. `style` is the argument `format` of `Control`."""
    if callable(style):
        return [str(style(key)) for key in keys]
    if style is not None:
        return [style.format(key) if "{" in style else format(key, style) for key in keys]
    # Use one notation for all the values: next to 5e-4, write 1e-3 and not 0.001.
    scientific = any(_is_number(key) and 0 < abs(key) < 1e-3 for key in keys)
    return [_text(key, scientific) for key in keys]


def _text(value: Any, scientific: bool) -> str:
    if isinstance(value, bool):
        return "yes" if value else "no"
    if not _is_number(value):
        return str(value)
    if scientific and 0 < abs(value) < 1:
        return np.format_float_scientific(value, precision=2, trim="-", exp_digits=1).replace(
            ".e", "e"
        )
    return f"{value:,}" if isinstance(value, Integral) else f"{float(value):g}"
