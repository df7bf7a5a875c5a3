"""Payoff rules. A rule turns a discrete path into a payoff, by one particular estimator."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import reduce
from types import MappingProxyType
from typing import NamedTuple

import numpy as np

from mlmc_lab._special import ndtr
from mlmc_lab.sde.arithmetic import State, Value
from mlmc_lab.sde.payoffs.accumulators import CompletedStep, PathAccumulator, Segment
from mlmc_lab.sde.user_functions.path_function import PathFunction

# For each date, as a fraction of T: the underlying, followed by the state if a rule needs it.
Dates = Mapping[float, State]


class PathEnd(NamedTuple):
    """The end of a path."""

    s: Value  # the underlying
    x: State
    variance: Value  # of the underlying over one step; for a smoothing rule, the last one
    dates: Dates = MappingProxyType({})


class PayoffRule:
    """The base class of the rules.

    The loop keeps a `memory` for each rule, with one entry for each of the rule's accumulators. It
    calls `update` after every step, and `value` at the end of the path.
    """

    accumulators: Sequence[PathAccumulator] = ()
    dates: Sequence[float] = ()  # the times that the grid must include
    smooths = False  # whether it takes the expectation over the last fine step
    needs_end_variance = needs_states = False
    functions: Sequence[PathFunction] = ()  # the user's functions that it calls
    features_fingerprint = ""  # of the barriers and dates that those functions read

    def value(self, memory: State, end: PathEnd) -> Value:
        raise NotImplementedError

    def is_up_to_date(self) -> bool:
        """False if a user's function now reads different features of the path."""
        return True

    def update(
        self, memory: State, step: CompletedStep, draws: Sequence[State], subdivide: Value
    ) -> State:
        """Return the memory after a step. `draws` has the random numbers for each fine step."""
        views = [acc.view_of(step) for acc in self.accumulators]
        subdivides = dict.fromkeys((acc.side for acc in self.accumulators), subdivide)
        if step.subsegments and self.is_two_sided:
            # An undivided step treats its minimum and its maximum as independent. If both used the
            # same midpoint they would be dependent, and the sum would not telescope. So only the
            # side that the path is nearest to uses the midpoint.
            nearest = self._nearest_side(memory, views)
            subdivides = {side: np.where(nearest == side, subdivide, 0) for side in subdivides}
        zipped = zip(self.accumulators, memory, views, zip(*draws, strict=True), strict=True)
        return tuple(
            acc.update(entry, view, numbers, subdivides[acc.side])
            for acc, entry, view, numbers in zipped
        )

    def _nearest_side(self, memory: State, views: Sequence[CompletedStep]) -> Value:
        zipped = sorted(
            zip(self.accumulators, memory, views, strict=True), key=lambda e: -e[0].side
        )
        nearest: Value = 0.0
        least: Value = math.inf
        for acc, entry, step in zipped:
            if acc.interpolates:
                scaled = np.divide(acc.distance_product(entry, step.whole), step.whole.variance)
                nearest = np.where(least < scaled, nearest, acc.side)
                least = np.minimum(least, scaled)
        return nearest

    def distance_product(self, memory: State, segment: Segment) -> Value:
        """The smallest `distance_product` of the accumulators that interpolate."""
        zipped = zip(self.accumulators, memory, strict=True)
        products = [
            acc.distance_product(entry, segment)
            for acc, entry in zipped
            if acc.interpolates and acc.side
        ]
        return reduce(np.minimum, products) if products else math.inf

    @property
    def is_two_sided(self) -> bool:
        return len({acc.side for acc in self.accumulators if acc.interpolates}) > 1

    @property
    def needs_normal_noise(self) -> bool:
        looks_between = any(acc.interpolates for acc in self.accumulators)
        return self.smooths or self.needs_end_variance or looks_between


@dataclass
class PathEndRule(PayoffRule):
    """A rule that needs only the end of the path."""

    function: Callable[[PathEnd], Value]
    functions: Sequence[PathFunction] = ()

    def value(self, memory: State, end: PathEnd) -> Value:
        return self.function(end)


@dataclass
class SmoothedSteps(PayoffRule):
    """The expectation of a step function over a last Euler step: a sum of normal probabilities."""

    steps: Sequence[tuple[float, float]]  # the position and the height of each jump
    smooths = True

    def value(self, memory: State, end: PathEnd) -> Value:
        deviation = np.sqrt(end.variance)
        return sum(
            height * np.where(deviation > 0, ndtr((end.s - strike) / deviation), end.s > strike)
            for strike, height in self.steps
        )


@dataclass
class SmoothedGain(PayoffRule):
    """The expectation of max(gain(s), 0) over a last Euler step. `gain` has slope 1 or -1."""

    gain: Callable[[Value], Value]
    smooths = True

    def value(self, memory: State, end: PathEnd) -> Value:
        gain, deviation = self.gain(end.s), np.sqrt(end.variance)
        u = np.divide(gain, deviation)
        smooth = gain * ndtr(u) + deviation * np.exp(-0.5 * u * u) / math.sqrt(2 * math.pi)
        return np.where(deviation > 0, smooth, np.maximum(gain, 0))
