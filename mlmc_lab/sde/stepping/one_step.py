"""One step of one path, with what its payoffs see of it; and the last step, which gives them."""

from dataclasses import dataclass
from functools import cached_property, partial, reduce
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from mlmc_lab.sde.arithmetic import State, Value, dot, times, total
from mlmc_lab.sde.dynamics.diffusion import Diffusion
from mlmc_lab.sde.dynamics.noise import Increment, Noise, add
from mlmc_lab.sde.dynamics.system import System
from mlmc_lab.sde.payoffs.accumulators import Piece, Stride, stride_of
from mlmc_lab.sde.payoffs.rules import Dates, End, Rule
from mlmc_lab.sde.schemes import Scheme
from mlmc_lab.sde.user_functions.path_function import PathFunction

_NEAR = 1.5  # a step takes no area if its chance of touching is above (h / T)**_NEAR


class PathState(NamedTuple):
    x: State
    memory: tuple[State, ...]  # what each rule remembers


class Step(NamedTuple):
    """One step of one path. A coarse step has several parts, and a fine step is its own."""

    increment: Increment
    parts: list[Increment]  # the increments of the fine steps that it spans
    drawn: list[Value]  # for each part, what the watchers of each rule drew


class LastStep(NamedTuple):
    """A path that has only one step to go, from time t. Each part of it has the length h."""

    path: PathState
    t: float
    h: float
    step: Step


Payoffs = list[Value]  # one for each rule


@dataclass(frozen=True)
class OneStep:
    system: System
    scheme: Scheme
    rules: tuple[Rule, ...]
    as_printed: bool  # whether every coarse step is cut once, as by Giles and Szpruch

    @cached_property
    def start(self) -> PathState:
        s0 = self.system.model.underlying_of(self.system.x0)
        memory = (tuple(watcher.start(s0) for watcher in rule.watchers) for rule in self.rules)
        return PathState(self.system.x0, tuple(memory))

    def draw(self, noise: Noise, h: Value) -> Value:
        """What the watchers of each rule need for one fine step."""
        return [[w.draw(noise.auxiliary, h) for w in rule.watchers] for rule in self.rules]

    def advance(
        self, path: PathState, t: Value, h: Value, step: Step, end: Value = None
    ) -> PathState:
        """One step of length h from time t. Either may differ from path to path.

        Watchers need the grid's own time at its `end`, since t + h may round to just past a date.
        """
        system, underlying = self.system, self.system.model.underlying_of
        b = system.b(path.x, t)
        x = self.scheme.step(system, path.x, t, b, h, step.increment)
        if not any(path.memory):
            return PathState(x, path.memory)
        loading, cut = b.loading, True
        rate = system.variance_rate(loading)
        whole = Piece(underlying(path.x), underlying(x), h, loading, rate * h)
        if step.increment.area and self._cuts_fairly:
            cut, plain = self._without_areas(path, t, h, step.increment)
            x = tuple(np.where(cut, *pair) for pair in zip(plain, x, strict=True))
            whole = whole._replace(right=underlying(x))
        pieces = _pieces(whole, rate, step) if self._interpolates and len(step.parts) > 1 else ()
        end = np.minimum(t + h if end is None else end, system.model.T)
        stride = Stride(t, end, path.x, x, whole, pieces)
        stride = stride._replace(along=partial(self._along, stride, b, step))
        return self.observed(path, stride, step.drawn, cut)

    def _along(self, stride: Stride, b: Diffusion, step: Step, g: PathFunction) -> Stride:
        """By Itô's formula, g(X, t) has the diffusion g' b."""
        columns = map(b.column, range(self.system.m))
        loading = [g.derivative(stride.before, stride.t, column)[0] for column in columns]
        rate, seen = self.system.variance_rate(loading), stride_of(g, stride)
        whole = seen.whole._replace(loading=loading, variance=rate * seen.whole.h)
        return seen._replace(
            whole=whole, pieces=_pieces(whole, rate, step) if stride.pieces else ()
        )

    def observed(
        self, path: PathState, stride: Stride, drawn: list[Value], cut: Value = True
    ) -> PathState:
        each = zip(self.rules, path.memory, zip(*drawn, strict=True), strict=True)
        return PathState(
            stride.after, tuple(r.follow(kept, stride, own, cut) for r, kept, own in each)
        )

    @cached_property
    def _interpolates(self) -> bool:
        return any(watcher.interpolates for rule in self.rules for watcher in rule.watchers)

    @cached_property
    def _smooths(self) -> bool:
        return any(rule.smooths for rule in self.rules)

    @property
    def _cuts_fairly(self) -> bool:
        return self._interpolates and not self.as_printed

    def _without_areas(
        self, path: PathState, t: Value, h: Value, increment: Increment
    ) -> tuple[Value, State]:
        """Whether a step must do without its areas, and where it would then end (chapter 11).

        A midpoint is no fair draw once the end holds an area, which is made of that midpoint. So
        a step takes either the area or the cut. It is cut if it comes near to touching a height
        that matters, which a bridge does with the chance exp(-2 room / variance).
        """
        system, underlying = self.system, self.system.model.underlying_of
        b = system.b(path.x, t)
        x = self.scheme.step(system, path.x, t, b, h, Increment(increment.dW))
        variance = system.variance_rate(b.loading) * h
        piece = Piece(underlying(path.x), underlying(x), h, (), variance)
        rooms = (rule.room(kept, piece) for rule, kept in zip(self.rules, path.memory, strict=True))
        return reduce(np.minimum, rooms) <= _NEAR / 2 * np.log(system.model.T / h) * variance, x

    def ended(self, path: PathState, h: float, dates: Dates) -> Payoffs:
        """The payoffs of a path that has reached T, with a last step of length h."""
        end = self._end(path, h, dates)
        return [
            self._value(rule, kept, end) for rule, kept in zip(self.rules, path.memory, strict=True)
        ]

    def _end(self, path: PathState, h: float, dates: Dates) -> End:
        system, rate = self.system, 0.0
        if any(rule.needs_end_variance for rule in self.rules):  # b need not be defined at T
            rate = system.variance_rate(system.b(path.x, system.model.T - h).loading)
        return End(system.model.underlying_of(path.x), path.x, rate * h, dates)

    def euler_end(self, last: LastStep) -> End:
        """The normal law of the end, given all but the last fine increment, by an Euler step."""
        system, x, underlying = self.system, last.path.x, self.system.model.underlying_of
        loading = system.b(x, last.t).loading
        drift = times(underlying(system.a(x, last.t)), last.h * len(last.step.parts))
        known = [dot(loading, part.dW) for part in last.step.parts[:-1]]
        mean = total([underlying(x), drift, *known])
        return End(mean, (*x, mean), system.variance_rate(loading) * last.h)

    def finish(self, last: LastStep, dW: State | None = None) -> PathState:
        """Take the last step; if `dW` is given, with that for its last fine increment."""
        step = last.step
        if dW is not None:
            parts = [*step.parts[:-1], Increment(dW)]
            step = Step(add(*parts), parts, step.drawn)
        return self.advance(last.path, last.t, last.h * len(step.parts), step, self.system.model.T)

    def _smoothed(self, last: LastStep) -> Payoffs:
        """Each rule that smooths gets the law of the end. Any other gets the end itself."""
        blurred = self.euler_end(last)
        if all(rule.smooths for rule in self.rules):
            return [self._value(rule, (), blurred) for rule in self.rules]
        path = self.finish(last)
        end = self._end(path, last.h * len(last.step.parts), {})
        each = zip(self.rules, path.memory, strict=True)
        return [self._value(rule, kept, blurred if rule.smooths else end) for rule, kept in each]

    def _value(self, rule: Rule, memory: State, end: End) -> Value:
        # An indicator would turn a path that has blown up into an innocent 0. This keeps its NaN.
        nan_or_zero = 0.0 * total(end.x)
        return self.system.model.discount_factor * rule.value(memory, end) + nan_or_zero


def _pieces(whole: Piece, rate: Value, step: Step) -> list[Piece]:
    """A coarse step, cut at the fine times.

    The points between lie on the chord plus b times the Brownian bridge. Every piece keeps the
    b of the whole step, so that together they have the law of the uncut step one level down.
    """
    (left, right, h, loading, _), count = whole, len(step.parts)
    points, known = [left], step.parts[0]
    for k in range(1, count):
        bridge = [w - k / count * dW for w, dW in zip(known.dW, step.increment.dW, strict=True)]
        points.append(left + k / count * (right - left) + dot(loading, bridge))
        known = add(known, step.parts[k])
    variance = rate * (h / count)
    return [Piece(u, v, h / count, loading, variance) for u, v in pairwise([*points, right])]
