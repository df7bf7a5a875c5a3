"""The domains of `ExitTime`: whether a path is inside, and the point at which it has left.

To correct for exits between the steps, each wall can move inwards by a margin, as in (15.6).
"""

from collections.abc import Callable, Sequence
from functools import reduce
from typing import Any

import numpy as np

from mlmc_lab.sde.arithmetic import State, Value, dot, stack
from mlmc_lab.sde.dynamics.system import System
from mlmc_lab.sde.payoffs.accumulators import GRID_SHIFT
from mlmc_lab.sde.user_functions.path_function import PathFunction

Domain = Callable[[Value], Value] | Sequence[Any]

_BISECTIONS = 34  # these find the wall to within 1e-10 times the length of the last step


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


class BoxDomain:
    """The box between the corners (low, high)."""

    functions: Sequence[PathFunction] = ()

    def __init__(self, corners: Any, system: System) -> None:
        (self._low, self._high), self._system = corners, system

    def contains(self, x: State, t: Value, h: float) -> Value:
        """Whether x is inside the walls, shifted for the step h. h = 0 gives no shift."""
        each = zip(x, self._low, self._high, self._margins(x, t, h), strict=True)
        return reduce(
            np.logical_and, ((low + m < xi) & (xi < high - m) for xi, low, high, m in each)
        )

    def exit_point(self, x: np.ndarray, before: np.ndarray, t: Value, h: float) -> np.ndarray:
        """Move x, where the paths stopped, to the unshifted boundary. Each column is a path."""
        low, high = np.c_[list(self._low)], np.c_[list(self._high)]
        walls = np.where(x - low < high - x, low, high)
        distances = np.minimum(x - low, high - x) / (stack(self._margins(tuple(x), t, h)) + 1e-300)
        is_nearest = np.arange(len(x))[:, np.newaxis] == distances.argmin(axis=0)
        return np.where(is_nearest, walls, np.clip(x, low, high))

    def _margins(self, x: State, t: Value, h: float) -> list[Value]:
        system = self._system
        return [_margin(system, row, h) for row in system.b(x, t).rows()] if h else [0.0] * len(x)


class FunctionDomain:
    """The domain given by a user's function, whose value for each wall is positive inside."""

    def __init__(self, domain: Callable[[Value], Value], system: System) -> None:
        self._system = system
        self._walls = PathFunction(
            "domain(x)", lambda x, t: domain(x), system.x0, system.is_scalar, system.model.T
        )
        self.functions = [self._walls]

    def contains(self, x: State, t: Value, h: float) -> Value:
        values = self._walls(x, 0.0)
        margins = [0.0] * len(values)
        if h and not self._walls.returns_booleans:
            margins = [_margin(self._system, b_row, h) for b_row in self._loadings(x, t)]
        is_inside = (value > margin for value, margin in zip(values, margins, strict=True))
        return reduce(np.logical_and, is_inside, np.isfinite(x[0]))

    def exit_point(self, x: np.ndarray, before: np.ndarray, t: Value, h: float) -> np.ndarray:
        """Find the unshifted boundary by bisection. The result is on it, or just outside it."""
        is_in_margin = self.contains(tuple(x), t, 0.0)  # stopped before the unshifted wall
        inner, outer = np.where(is_in_margin, x, before), x
        if is_in_margin.any():
            to_the_wall = self._newton_step(tuple(x), t)
            for stretch in 1.1 * 2.0 ** np.arange(6):
                is_inside = self.contains(tuple(outer), t, 0.0)
                outer = np.where(is_inside, x + stretch * to_the_wall, outer)
            outer = np.where(self.contains(tuple(outer), t, 0.0), x, outer)  # no wall was found
        for _ in range(_BISECTIONS):
            middle = (inner + outer) / 2
            is_inside = self.contains(tuple(middle), t, 0.0)
            inner, outer = np.where(is_inside, middle, inner), np.where(is_inside, outer, middle)
        inside, outside = (
            1.0 * stack(self._walls(tuple(y), 0.0)).min(axis=0) for y in (inner, outer)
        )
        on_the_wall = outer + (inner - outer) * np.nan_to_num(
            outside / (outside - inside), posinf=0, neginf=0
        )
        return np.where(self.contains(tuple(on_the_wall), t, 0.0), outer, on_the_wall)

    def _loadings(self, x: State, t: Value) -> list[Sequence[Value]]:
        """For each wall, the coefficient of each Brownian increment in the change of its value."""
        columns = map(self._system.b(x, t).column, range(self._system.m))
        return list(zip(*(self._walls.derivative(x, 0.0, b) for b in columns), strict=True))

    def _newton_step(self, x: State, t: Value) -> np.ndarray:
        """The step to the nearest wall, in the direction in which the noise most likely hits it."""
        system, steps, distances = self._system, [], []
        for value, b_row in zip(self._walls(x, 0.0), self._loadings(x, t), strict=True):
            rate = system.variance_rate(b_row) + 0.0 * x[0]
            dW = tuple(-value / rate * dot(row, b_row) for row in system.correlation)
            steps.append(np.broadcast_to(stack(system.b(x, t).times(dW)), (system.d, len(x[0]))))
            distances.append(np.where(rate > 0, value / np.sqrt(rate), np.inf))
        return np.nan_to_num(np.choose(np.argmin(distances, axis=0), steps))


def _margin(system: System, b_row: Sequence[Value], h: float) -> Value:
    """How far a wall moves inwards.

    A NaN becomes 0, or it would count as an exit. The path's next step is NaN, and is reported.
    """
    return np.fmax(GRID_SHIFT * np.sqrt(system.variance_rate(b_row) * h), 0)
