"""Checks of arguments. Each returns the clean form, or says what came and what was expected."""

import difflib
import math
from collections.abc import Collection
from typing import Any

import numpy as np


def number(name: str, value: Any, expected: str = "a finite number") -> float:
    """`value` as a finite float. Text and booleans are refused: they are nearly always a slip."""
    try:
        if isinstance(value, str | bytes | bool | np.bool_) or np.iscomplexobj(value):
            raise TypeError
        if np.ndim(value) != 0:
            raise TypeError
        clean = float(value)
    except (TypeError, ValueError, OverflowError):
        raise TypeError(f"{name} must be {expected}, got {value!r}") from None
    if not math.isfinite(clean):
        raise ValueError(f"{name} must be {expected}, got {value!r}")
    return clean


def between(name: str, value: Any, low: float, high: float, expected: str = "") -> float:
    expected = expected or f"a number from {low:g} to {high:g}"
    clean = number(name, value, expected)
    if not low <= clean <= high:
        raise ValueError(f"{name} must be {expected}, got {value!r}")
    return clean


def positive(name: str, value: Any) -> float:
    return between(name, value, math.ulp(0), math.inf, "a positive number")


def non_negative(name: str, value: Any) -> float:
    return between(name, value, 0, math.inf, "zero or a positive number")


def limit(name: str, value: Any) -> float:
    """A positive number, or infinity for no limit."""
    return math.inf if isinstance(value, float) and value == math.inf else positive(name, value)


def integer(name: str, value: Any, minimum: int = 0) -> int:
    """`value` as an int. Whole floats pass, so that `samples=1e6` works."""
    expected = f"a whole number of at least {minimum}"
    if not between(name, value, minimum, math.inf, expected).is_integer():
        raise ValueError(f"{name} must be {expected}, got {value!r}")
    return value if isinstance(value, int) else int(value)  # a default must stay recognisable


def flag(name: str, value: Any) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise TypeError(f"{name} must be True or False, got {value!r}")
    return bool(value)


def choice(name: str, value: Any, choices: Collection[str]) -> str:
    """One of `choices`, whatever the case of `value` and the spaces around it."""
    clean = value.strip().lower() if isinstance(value, str) else ""
    if clean in choices:
        return clean
    nearest = difflib.get_close_matches(clean, list(choices), n=1)
    hint = f" Did you mean {nearest[0]!r}?" if nearest else ""
    raise ValueError(f"{name} must be one of {', '.join(map(repr, choices))}; got {value!r}.{hint}")


def store(frozen: object, **values: Any) -> None:
    """Replace fields of a frozen dataclass by their clean forms, from its `__post_init__`."""
    for name, value in values.items():
        object.__setattr__(frozen, name, value)
