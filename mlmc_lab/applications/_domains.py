"""Whether a path is inside a domain whose walls have moved inwards, as in (15.6)."""

from collections.abc import Callable, Sequence
from functools import reduce
from typing import Any

import numpy as np

from mlmc_lab.sde.arithmetic import State, Value
from mlmc_lab.sde.functions import PathFunction
from mlmc_lab.sde.system import System
from mlmc_lab.sde.watchers import GRID_SHIFT

Domain = Callable[[Value], Value] | Sequence[Any]
Inside = Callable[[State, Value, float], Value]  # of x, t and the step h; h = 0 shifts nothing


def clean_box(box: Any, d: int) -> tuple[tuple[float, ...], ...]:
    try:
        low, high = (np.broadcast_to(np.array(corner, dtype=float), d) for corner in box)
        if np.all(low < high):
            return tuple(low.tolist()), tuple(high.tolist())
    except (TypeError, ValueError):
        pass
    raise ValueError(
        f"domain must be a function of the state, or (low, high) with low < high, each a number "
        f"or {d} of them; got {box!r}"
    )


def inside_box(box: Any, system: System) -> Inside:
    def inside(x: State, t: Value, h: float) -> Value:
        margins = (
            [_margin(system, row, h) for row in system.b(x, t).rows()] if h else [0.0] * len(x)
        )
        each = zip(x, *box, margins, strict=True)
        return reduce(
            np.logical_and, ((low + m < xi) & (xi < high - m) for xi, low, high, m in each)
        )

    return inside


def inside_function(domain: Callable[[Value], Value], system: System) -> Inside:
    walls = PathFunction(
        "domain(x)", lambda x, t: domain(x), system.x0, system.is_scalar, 1.0, True
    )
    start = np.array(system.x0)
    has_slopes = np.asarray(domain(start[0] if system.is_scalar else start)).dtype != bool

    def inside(x: State, t: Value, h: float) -> Value:
        values = walls(x, 0.0)
        margins = [0.0] * len(values)
        if h and has_slopes:  # how fast each wall's value moves with each Brownian motion
            slopes = [
                walls.derivative(x, 0.0, b) for b in map(system.b(x, t).column, range(system.m))
            ]
            margins = [_margin(system, loading, h) for loading in zip(*slopes, strict=True)]
        clear = (value > margin for value, margin in zip(values, margins, strict=True))
        return reduce(np.logical_and, clear, np.isfinite(x[0]))

    return inside


def _margin(system: System, loading: Sequence[Value], h: float) -> Value:
    """Not a NaN, which would pass for an exit. The next step shows that instead."""
    return np.fmax(GRID_SHIFT * np.sqrt(system.variance_rate(loading) * h), 0)
