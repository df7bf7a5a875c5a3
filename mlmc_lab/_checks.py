"""Checks of arguments. Each returns the converted value, or raises an error that explains why."""

import difflib
import math
from collections.abc import Collection
from typing import Any

import numpy as np


def number(name: str, value: Any, expected: str = "a finite number") -> float:
    """Return `value` as a finite float. Strings and booleans are refused, as likely mistakes."""
    try:
        if isinstance(value, str | bytes | bool | np.bool_) or np.iscomplexobj(value):
            raise TypeError
        if np.ndim(value) != 0:
            raise TypeError
        converted = float(value)
    except (TypeError, ValueError, OverflowError):
        raise TypeError(f"{name} must be {expected}, got {value!r}") from None
    if not math.isfinite(converted):
        raise ValueError(f"{name} must be {expected}, got {value!r}")
    return converted


def between(name: str, value: Any, low: float, high: float, expected: str = "") -> float:
    expected = expected or f"a number from {low:g} to {high:g}"
    converted = number(name, value, expected)
    if not low <= converted <= high:
        raise ValueError(f"{name} must be {expected}, got {value!r}")
    return converted


def positive(name: str, value: Any) -> float:
    return between(name, value, math.ulp(0), math.inf, "a positive number")


def non_negative(name: str, value: Any) -> float:
    return between(name, value, 0, math.inf, "zero or a positive number")


def positive_or_infinite(name: str, value: Any) -> float:
    """Accept a positive number, or infinity to mean that there is no limit."""
    return math.inf if isinstance(value, float) and value == math.inf else positive(name, value)


def integer(name: str, value: Any, minimum: int = 0) -> int:
    """Return `value` as an int. Whole floats are accepted, so that `samples=1e6` works."""
    expected = f"a whole number of at least {minimum}"
    if not between(name, value, minimum, math.inf, expected).is_integer():
        raise ValueError(f"{name} must be {expected}, got {value!r}")
    return value if isinstance(value, int) else int(value)  # keeps a subclass, like DefaultSteps


def flag(name: str, value: Any) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise TypeError(f"{name} must be True or False, got {value!r}")
    return bool(value)


def choice(name: str, value: Any, choices: Collection[str]) -> str:
    """Return the one of `choices` that matches `value`, ignoring case and surrounding spaces."""
    converted = value.strip().lower() if isinstance(value, str) else ""
    if converted in choices:
        return converted
    nearest = difflib.get_close_matches(converted, list(choices), n=1)
    hint = f" Did you mean {nearest[0]!r}?" if nearest else ""
    raise ValueError(f"{name} must be one of {', '.join(map(repr, choices))}; got {value!r}.{hint}")


def set_fields(frozen: object, **values: Any) -> None:
    """Set attributes of a frozen dataclass, usually to checked values in its `__post_init__`."""
    for name, value in values.items():
        object.__setattr__(frozen, name, value)
