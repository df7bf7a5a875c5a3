"""What an explorer lets the reader choose, apart from how the choice is shown."""

from collections.abc import Callable, Iterable, Mapping
from numbers import Integral, Real
from typing import Any

import numpy as np


class Control:
    """One slider or menu of an explorer.

    Args:
        values: Numbers give a slider; text or booleans give a menu. A dict gives a menu
            that shows the keys and passes the values.
        label: Plain text beside the control. The default is the argument's name.
        start: The value (or dict key) shown first. The default is the first. A slider starts
            at the value nearest to it.
        format: How to write a value: a specification such as ``".2f"``, a template such as
            ``"{} paths"``, or a function.
        steady: Hold the axes still while this control moves, at limits that fit the figures
            of all its values. Those figures are all drawn in advance.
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
        self.start_index = 0 if start is None else self._find(start, keys)

    def _find(self, start: Any, keys: list[Any]) -> int:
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
        # The 0.3 that linspace makes is not quite the 0.3 that an author types.
        return bool(np.isclose(a, b, rtol=1e-12, atol=0))
    return a is b or (a == b) is True


def texts(keys: list[Any], style: str | Callable[[Any], str] | None = None) -> list[str]:
    if callable(style):
        return [str(style(key)) for key in keys]
    if style is not None:
        return [style.format(key) if "{" in style else format(key, style) for key in keys]
    # One notation for the whole control: 1e-3 beside 5e-4, not 0.001.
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
