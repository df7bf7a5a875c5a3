"""Convert views and panels to the types that JSON has, to send them to the page."""

import math
from dataclasses import fields, is_dataclass
from typing import Any

import numpy as np


def to_json_types(value: Any) -> Any:
    """Convert dataclasses and arrays to JSON's types. NaN and infinity become None."""
    if is_dataclass(value):
        return {field.name: to_json_types(getattr(value, field.name)) for field in fields(value)}
    if isinstance(value, np.ndarray):
        return [x if math.isfinite(x) else None for x in value.tolist()]
    if isinstance(value, list | tuple | range):
        return list(map(to_json_types, value))
    return to_json_types(np.array([value]))[0] if isinstance(value, float | np.number) else value
