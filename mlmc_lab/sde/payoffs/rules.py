"""Rules: ways to turn a discrete path into a payoff."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import reduce
from types import MappingProxyType
from typing import NamedTuple

import numpy as np

from mlmc_lab._special import ndtr
from mlmc_lab.sde.arithmetic import State, Value
from mlmc_lab.sde.payoffs.accumulators import PathAccumulator, Piece, Stride
from mlmc_lab.sde.user_functions.path_function import PathFunction

#: At the fractions of T that a rule asked for: the underlying, and then the state if it is needed.
Dates = Mapping[float, State]


class End(NamedTuple):
    """The end of a path."""

    s: Value  # the underlying
    x: State
    variance: Value  # of a step from here; for a smoothing rule, of the step that was left out
    dates: Dates = MappingProxyType({})


class Rule:
    """Its memory has an entry for each of its watchers."""

    watchers: Sequence[PathAccumulator] = ()
    dates: Sequence[float] = ()  # which the grid must include
    smooths = False  # whether the last fine step is to be averaged over, not taken
    needs_end_variance = needs_states = False
    functions: Sequence[PathFunction] = ()  # of the user's
    reads = ""  # the fingerprint of the barriers and dates that those read

    def value(self, memory: State, end: End) -> Value:
        raise NotImplementedError

    def is_up_to_date(self) -> bool:
        """False if a user's function has come to read something else of the path."""
        return True

    def follow(self, memory: State, stride: Stride, drawn: Sequence[State], cut: Value) -> State:
        """Show a step to every watcher. `drawn` has their random numbers for each fine step."""
        strides = [watcher.sees(stride) for watcher in self.watchers]
        cuts = dict.fromkeys((watcher.side for watcher in self.watchers), cut)
        if stride.pieces and self.is_two_sided:
            # A whole step treats its sides as independent. A midpoint that two of them saw would
            # link them, and the sum would not telescope. So only the nearest side sees it.
            nearest = self._nearest_side(memory, strides)
            cuts = {side: np.where(nearest == side, cut, 0) for side in cuts}
        each = zip(self.watchers, memory, strides, zip(*drawn, strict=True), strict=True)
        return tuple(w.follow(kept, seen, numbers, cuts[w.side]) for w, kept, seen, numbers in each)

    def _nearest_side(self, memory: State, strides: Sequence[Stride]) -> Value:
        each = sorted(zip(self.watchers, memory, strides, strict=True), key=lambda e: -e[0].side)
        nearest: Value = 0.0
        least: Value = math.inf
        for watcher, kept, stride in each:
            if watcher.interpolates:
                room = np.divide(watcher.room(kept, stride.whole), stride.whole.variance)
                nearest = np.where(least < room, nearest, watcher.side)
                least = np.minimum(least, room)
        return nearest

    def room(self, memory: State, piece: Piece) -> Value:
        """The least of any watcher that interpolates."""
        each = zip(self.watchers, memory, strict=True)
        rooms = [w.room(kept, piece) for w, kept in each if w.interpolates and w.side]
        return reduce(np.minimum, rooms) if rooms else math.inf

    @property
    def is_two_sided(self) -> bool:
        return len({watcher.side for watcher in self.watchers if watcher.interpolates}) > 1

    @property
    def needs_normal_noise(self) -> bool:
        looks_between = any(watcher.interpolates for watcher in self.watchers)
        return self.smooths or self.needs_end_variance or looks_between


@dataclass
class Final(Rule):
    """A function of the end of the path alone."""

    function: Callable[[End], Value]
    functions: Sequence[PathFunction] = ()

    def value(self, memory: State, end: End) -> Value:
        return self.function(end)


@dataclass
class SmoothedSteps(Rule):
    """A sum of steps, averaged over a last Euler step: each indicator becomes a probability."""

    steps: Sequence[tuple[float, float]]  # where, and how high
    smooths = True

    def value(self, memory: State, end: End) -> Value:
        spread = np.sqrt(end.variance)
        return sum(
            height * np.where(spread > 0, ndtr((end.s - strike) / spread), end.s > strike)
            for strike, height in self.steps
        )


@dataclass
class SmoothedGain(Rule):
    """The positive part of `gain(s)`, whose slope is 1 or -1, averaged over a last Euler step."""

    gain: Callable[[Value], Value]
    smooths = True

    def value(self, memory: State, end: End) -> Value:
        gain, spread = self.gain(end.s), np.sqrt(end.variance)
        u = np.divide(gain, spread)
        smooth = gain * ndtr(u) + spread * np.exp(-0.5 * u * u) / math.sqrt(2 * math.pi)
        return np.where(spread > 0, smooth, np.maximum(gain, 0))
