"""The times at which a path is stepped."""

import math
from collections.abc import Iterable
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from mlmc_lab.sde.arithmetic import Value, total
from mlmc_lab.sde.user_functions.operands import Operand


def instant(n: Value, steps: int, T: Value) -> Value:
    """The time after n steps. Equal fractions round alike, so every level finds the same float.

    Otherwise a fine and a coarse path could fall on opposite sides of a date in the model.
    """
    return n.apply_operation(instant, n, steps, T) if isinstance(n, Operand) else n / steps * T


class Grid(NamedTuple):
    """An interval of time, in equal fine steps."""

    start: Value
    length: Value
    steps: int

    @property
    def h(self) -> Value:
        return self.length / self.steps

    def time(self, n: Value) -> Value:
        return total([self.start, instant(n, self.steps, self.length)])


def through(dates: Iterable[float], steps: int, T: float) -> tuple[float, ...]:
    """Times from 0 to T that include the dates, and are no more than T / steps apart."""
    times = [0.0]
    for start, end in pairwise([0.0, *distinct(dates, T), T]):
        count = max(1, math.ceil(steps * (end - start) / T * (1 - 1e-5)))
        times += np.linspace(start, end, count + 1)[1:].tolist()
    return tuple(times)


def distinct(dates: Iterable[float], T: float) -> list[float]:
    """In order, and once each: 0.1 * 3 and 0.3 are the same date."""
    return sorted({fraction(t, T): t for t in dates}.values())


def fraction(t: float, T: float) -> float:
    return round(t / T, 12)
