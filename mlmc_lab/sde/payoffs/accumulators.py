"""Accumulators. Each keeps a running value for one feature of a path, so that no path is stored.

The `Grid` accumulators use only the grid points. The `Bridge` accumulators treat the path within a
step as a Brownian bridge, whose diffusion is frozen at the start of the step (chapter 7).
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from mlmc_lab.sde.arithmetic import State, Value, dot
from mlmc_lab.sde.dynamics.noise import Noise
from mlmc_lab.sde.user_functions.path_function import PathFunction

_ZETA_OF_A_HALF = -1.4603545088095866  # Riemann's zeta function at 1/2
# The mean distance from the minimum of Brownian motion to its minimum on a fine grid, over sqrt(h).
GRID_SHIFT = -_ZETA_OF_A_HALF / math.sqrt(2 * math.pi)
_HUGE = 1e100
LOW, HIGH = 1.0, -1.0  # the side of a minimum or lower barrier, and of a maximum or upper one


class Segment(NamedTuple):
    """The underlying over one interval of length h, in which it goes from `left` to `right`."""

    left: Value
    right: Value
    h: Value
    b_row: Sequence[Value]  # its diffusion b, with an entry for each Brownian motion
    variance: Value  # b² h, the variance of its noise over the interval


class CompletedStep(NamedTuple):
    """One step of a path, from the state `before` at time t to the state `after` at time `end`."""

    t: Value
    end: Value
    before: State
    after: State
    whole: Segment
    subsegments: Sequence[Segment] = ()  # if it is a coarse step, subdivided at the fine times
    for_function: Callable[[PathFunction], Any] | None = None  # gives this step for g(x, t)


class PathAccumulator:
    """The base class. The loop holds the running value, `memory`, and passes it to each method."""

    side = 0.0  # LOW or HIGH, for an extreme or a barrier
    interpolates = False  # whether it uses the path between the grid points

    def start(self, s0: float) -> Value:
        return 0.0

    def draw(self, noise: Noise, h: Value) -> Value:
        """Draw the random numbers for one fine step. The coupled paths all use the same ones."""
        return None

    def view_of(self, step: CompletedStep) -> CompletedStep:
        """The step of the quantity that is accumulated. By default that is the underlying."""
        return step

    def add_segment(self, memory: Value, segment: Segment, draws: Value) -> Value:
        raise NotImplementedError

    def distance_product(self, memory: Value, segment: Segment) -> Value:
        """(left - B) (right - B), where B is the barrier or the extreme so far.

        If this product p is positive, a bridge touches B with probability exp(-2 p / variance).
        """
        raise NotImplementedError

    def result(self, memory: Value, end: Segment) -> Value:
        """The final value of the feature. `end` is a segment of zero length at time T."""
        return memory

    def update(
        self, memory: Value, step: CompletedStep, draws: Sequence[Value], subdivide: Value
    ) -> Value:
        """Add a step: as its subsegments on the paths where `subdivide` holds, or else whole."""
        if not (self.interpolates and step.subsegments):
            return self.add_segment(memory, step.whole, draws[0])
        subdivided = memory
        for segment, numbers in zip(step.subsegments, draws, strict=True):
            subdivided = self.add_segment(subdivided, segment, numbers)
        if subdivide is True:
            return subdivided
        return np.where(subdivide, subdivided, self.add_segment(memory, step.whole, draws[0]))


def _trapezoid(left: Value, right: Value, h: Value) -> Value:
    return h / 2 * (left + right)


@dataclass
class GridMean(PathAccumulator):
    """The average over [0, T], by the trapezoidal rule."""

    T: float

    def add_segment(self, integral: Value, segment: Segment, draws: Value) -> Value:
        return integral + _trapezoid(segment.left, segment.right, segment.h)

    def result(self, integral: Value, end: Segment) -> Value:
        return integral * (1 / self.T)


class BridgeMean(GridMean):
    """Also adds the area between each bridge and its chord: a normal with variance b² h³ / 12."""

    interpolates = True

    def draw(self, noise: Noise, h: Value) -> Value:
        return noise.increment(h**3 / 12).dW

    def add_segment(self, integral: Value, segment: Segment, draws: Value) -> Value:
        return super().add_segment(integral, segment, draws) + dot(segment.b_row, draws)


@dataclass
class Integral(PathAccumulator):
    """The integral of g(x, t) by the trapezoidal rule, whose O(h) error matches Milstein's."""

    g: PathFunction

    def update(
        self, integral: Value, step: CompletedStep, draws: Sequence[Value], subdivide: Value
    ) -> Value:
        (left,), (right,) = self.g(step.before, step.t), self.g(step.after, step.end)
        return integral + _trapezoid(1.0 * left, right, step.whole.h)


@dataclass
class GridExtreme(PathAccumulator):
    """The minimum over the grid points, or the maximum if the side is HIGH."""

    side: float = LOW

    def start(self, s0: float) -> Value:
        return s0

    def add_segment(self, extreme: Value, segment: Segment, draws: Value) -> Value:
        more_extreme = np.minimum if self.side == LOW else np.maximum
        return more_extreme(extreme, self._candidate(segment, draws))

    def distance_product(self, extreme: Value, segment: Segment) -> Value:
        return (segment.left - extreme) * (segment.right - extreme)

    def _candidate(self, segment: Segment, draws: Value) -> Value:
        return segment.right


class ShiftedExtreme(GridExtreme):
    """Moves each grid point outwards by 0.5826 b sqrt(h), which restores weak order 1."""

    def _candidate(self, segment: Segment, draws: Value) -> Value:
        return segment.left - self.side * GRID_SHIFT * np.sqrt(segment.variance)

    def result(self, extreme: Value, end: Segment) -> Value:
        return self.add_segment(extreme, end, None)


class BridgeExtreme(GridExtreme):
    """Samples the extreme of each bridge, by inverting its distribution function."""

    interpolates = True

    def draw(self, noise: Noise, h: Value) -> Value:
        return 2.0 * noise.engine.exponential()  # -2 log U

    def _candidate(self, segment: Segment, draws: Value) -> Value:
        reach = np.sqrt((segment.right - segment.left) ** 2 + segment.variance * draws)
        ends = segment.left + segment.right
        return 0.5 * (ends - reach if self.side == LOW else ends + reach)


def is_inside(s: Value, barrier: float, side: float) -> Value:
    """Whether s is above a LOW barrier, or below a HIGH one."""
    return s > barrier if side == LOW else s < barrier


@dataclass
class GridSurvival(PathAccumulator):
    """1 until a grid point is at or beyond the barrier, and then 0."""

    barrier: float
    side: float = LOW

    def start(self, s0: float) -> Value:
        return float(is_inside(s0, self.barrier, self.side))

    def add_segment(self, alive: Value, segment: Segment, draws: Value) -> Value:
        return np.where(is_inside(segment.right, self.barrier, self.side), alive, 0)

    def distance_product(self, alive: Value, segment: Segment) -> Value:
        return (segment.left - self.barrier) * (segment.right - self.barrier)


class BridgeSurvival(GridSurvival):
    """The probability that no bridge touches the barrier, which is a product over the steps."""

    interpolates = True

    def add_segment(self, alive: Value, segment: Segment, draws: Value) -> Value:
        # If the left end is beyond the barrier, `alive` is zero already.
        product = self.distance_product(alive, segment)
        touches = np.exp(np.divide(-2.0 * product, segment.variance))
        return np.where(product > 0, alive * (1.0 - touches), 0)


@dataclass
class FunctionSurvival(PathAccumulator):
    """The survival of g(x, t) above a barrier at zero, for `path.stays_positive(g)`."""

    g: PathFunction
    survival: GridSurvival
    side: float
    interpolates: bool

    def start(self, s0: float) -> Value:
        return 1.0

    def view_of(self, step: CompletedStep) -> CompletedStep:
        return step.for_function(self.g) if step.for_function else function_at_ends(self.g, step)

    def add_segment(self, alive: Value, segment: Segment, draws: Value) -> Value:
        alive = np.where(segment.left > 0, alive, 0)
        return self.survival.add_segment(alive, segment, draws) + 0.0 * segment.right  # keeps a NaN

    def distance_product(self, alive: Value, segment: Segment) -> Value:
        return self.survival.distance_product(alive, segment)


def function_at_ends(g: PathFunction, step: CompletedStep) -> CompletedStep:
    """The step with g(x, t) in place of the underlying, and with zero variance."""
    ends = g(step.before, step.t), g(step.after, step.end)
    # A user may switch a barrier off for a time by returning an infinite distance.
    left, right = (np.minimum(np.maximum(value, -_HUGE), _HUGE) for (value,) in ends)
    return step._replace(whole=Segment(left, right, step.whole.h, (), 0.0), subsegments=())
