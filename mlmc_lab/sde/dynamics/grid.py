"""The times at which a path is stepped."""

import math
from collections.abc import Iterable
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from mlmc_lab.sde.arithmetic import Value, total
from mlmc_lab.sde.user_functions.operands import Operand


def grid_time(n: Value, steps: int, T: Value) -> Value:
    """The time after n of `steps` steps: n / steps * T, computed in that order.

    Equal fractions round to the same float, so every level gets exactly the same time. Otherwise a
    fine and a coarse path could fall on opposite sides of a date at which the model changes. The
    compiled engine finds its own version of this function by name.
    """
    return n.apply_operation(grid_time, n, steps, T) if isinstance(n, Operand) else n / steps * T


class Grid(NamedTuple):
    """An interval of time, divided into equal fine steps."""

    start: Value
    length: Value
    steps: int

    @property
    def h(self) -> Value:
        return self.length / self.steps

    def time(self, n: Value) -> Value:
        return total([self.start, grid_time(n, self.steps, self.length)])


def times_with_dates(dates: Iterable[float], steps: int, T: float) -> tuple[float, ...]:
    """Times from 0 to T that include the dates, and are no more than T / steps apart."""
    distinct = sorted({fraction_of_T(t, T): t for t in dates}.values())
    times = [0.0]
    for start, end in pairwise([0.0, *distinct, T]):
        count = max(1, math.ceil(steps * (end - start) / T * (1 - 1e-5)))
        times += np.linspace(start, end, count + 1)[1:].tolist()
    return tuple(times)


def fraction_of_T(t: float, T: float) -> float:
    """t / T, rounded so that 0.1 * 3 and 0.3 count as the same date."""
    return round(t / T, 12)
