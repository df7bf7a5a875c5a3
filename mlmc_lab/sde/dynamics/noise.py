"""Increments of the driving noise, and how they combine."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import combinations
from typing import Any, NamedTuple

import numpy as np

from mlmc_lab.sde.arithmetic import State, Value, dot, is_zero, per_component, stack, total
from mlmc_lab.sde.dynamics.engine import Engine
from mlmc_lab.sde.dynamics.system import System


class Increment(NamedTuple):
    """The change in the Brownian motions over one interval.

    `area` holds the Lévy areas A_jk for j < k. It is empty when the path is taken to be a straight
    line, whose areas are zero.
    """

    dW: State
    area: State = ()


def add(*parts: Increment) -> Increment:
    """The total increment over consecutive intervals, without Lévy areas."""
    return Increment(per_component(lambda *dW: total(dW), *(part.dW for part in parts)))


def join(first: Increment, second: Increment) -> Increment:
    """The total increment over two consecutive intervals, with its Lévy areas.

    For the increments u and v, A_jk is the sum of their own areas plus u_j v_k - u_k v_j.
    """
    u, v = first.dW, second.dW
    corner = [u[j] * v[k] - u[k] * v[j] for j, k in combinations(range(len(u)), 2)]
    areas = zip(corner, *(part.area for part in (first, second) if part.area), strict=True)
    return Increment(add(first, second).dW, tuple(map(total, areas)))


def reverse(increment: Increment) -> Increment:
    """The time-reversed path, which has the same increment and the opposite area."""
    return Increment(increment.dW, tuple(-area for area in increment.area))


def zero_increment(m: int) -> Increment:
    """The increment of m Brownian motions over no time, from which a chain of `join` starts."""
    return Increment((0.0,) * m, (0.0,) * math.comb(m, 2))


@dataclass(frozen=True)
class Noise:
    """Draws increments whose covariance is h times the correlation matrix.

    They are normal, unless `finest_step` is given. Then they are the increments of a random walk
    that moves by ±sqrt(finest_step) in each step of that length, so a longer increment is binomial.
    """

    engine: Engine
    system: System
    finest_step: float | None = None
    rule_engine: Engine | None = None  # a separate engine for the payoff rules, if any
    stacked: bool = False  # whether the m values of an increment are the rows of one array

    @cached_property
    def auxiliary(self) -> "Noise":
        """The noise from which a payoff's rule draws what happens between the grid points."""
        if self.rule_engine is None:
            return self
        return replace(self, engine=self.rule_engine, rule_engine=None)

    def increment(self, h: Value) -> Increment:
        engine: Any = self.engine
        m = self.system.m
        if self.finest_step is None:
            scale = np.sqrt(h)
            z = engine.normals(m) if self.stacked else [engine.normal() for _ in range(m)]
        else:
            tosses = round(h / self.finest_step)
            scale = 2 * math.sqrt(self.finest_step)
            z = [engine.binomial(tosses) - tosses / 2 for _ in range(m)]
        if self.stacked:
            return Increment(scale * self.system.correlate(stack(z)))
        scaled = (
            [0 if is_zero(w) else w * scale for w in row] for row in self.system.correlation_root
        )
        return Increment(tuple(dot(row, z) for row in scaled))
