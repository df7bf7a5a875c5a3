"""One step of one path, the update of its accumulators, and the payoffs at the end of the path."""

from dataclasses import dataclass
from functools import cached_property, partial, reduce
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from mlmc_lab.sde.arithmetic import State, Value, dot, times, total
from mlmc_lab.sde.dynamics.diffusion import Diffusion
from mlmc_lab.sde.dynamics.noise import Increment, Noise, add
from mlmc_lab.sde.dynamics.system import System
from mlmc_lab.sde.payoffs.accumulators import CompletedStep, Segment, function_at_ends
from mlmc_lab.sde.payoffs.rules import Dates, PathEnd, PayoffRule
from mlmc_lab.sde.schemes import Scheme
from mlmc_lab.sde.user_functions.path_function import PathFunction

# A step leaves out its Lévy areas if the probability that it touches a barrier or a running extreme
# is above (h / T)**_TOUCH_EXPONENT.
_TOUCH_EXPONENT = 1.5


class PathState(NamedTuple):
    x: State
    memory: tuple[State, ...]  # for each rule, the running values of its accumulators


class StepNoise(NamedTuple):
    """The random numbers for one step of one path. A fine step has a single part."""

    increment: Increment
    parts: list[Increment]  # the increments of the fine steps that it spans
    draws: list[Value]  # for each part and each rule, the accumulators' random numbers


class LastStep(NamedTuple):
    """A path at time t, with one step left to take. Each part of that step has the length h."""

    path: PathState
    t: float
    h: float
    step: StepNoise


Payoffs = list[Value]  # one for each rule


@dataclass(frozen=True)
class OneStep:
    """The part of a `Stepper` that deals with one path at a time."""

    system: System
    scheme: Scheme
    rules: tuple[PayoffRule, ...]
    uses_midpoint_estimator: bool  # if so, every coarse step is subdivided, even one with an area

    @cached_property
    def start(self) -> PathState:
        s0 = self.system.model.underlying_of(self.system.x0)
        memory = (tuple(acc.start(s0) for acc in rule.accumulators) for rule in self.rules)
        return PathState(self.system.x0, tuple(memory))

    def draw(self, noise: Noise, h: Value) -> Value:
        """Draw the random numbers that the accumulators of each rule need for one fine step."""
        return [[acc.draw(noise.auxiliary, h) for acc in rule.accumulators] for rule in self.rules]

    def advance(
        self, path: PathState, t: Value, h: Value, step: StepNoise, end: Value = None
    ) -> PathState:
        """Take one step of length h from time t. Both t and h may differ from path to path.

        `end` is the grid's own time at the end of the step. The accumulators need it, because t + h
        may round to just after a date.
        """
        system, underlying = self.system, self.system.model.underlying_of
        b = system.b(path.x, t)
        x = self.scheme.step(system, path.x, t, b, h, step.increment)
        if not any(path.memory):
            return PathState(x, path.memory)
        b_row, subdivide = b.underlying_row, True
        rate = system.variance_rate(b_row)
        whole = Segment(underlying(path.x), underlying(x), h, b_row, rate * h)
        if step.increment.area and self._subdivides_without_bias:
            subdivide, plain = self._step_without_areas(path, t, h, step.increment)
            x = tuple(np.where(subdivide, *pair) for pair in zip(plain, x, strict=True))
            whole = whole._replace(right=underlying(x))
        needs_parts = self._interpolates and len(step.parts) > 1
        subsegments = _subdivide(whole, rate, step) if needs_parts else ()
        end = np.minimum(t + h if end is None else end, system.model.T)
        taken = CompletedStep(t, end, path.x, x, whole, subsegments)
        taken = taken._replace(for_function=partial(self._step_of_function, taken, b, step))
        return self.accumulate(path, taken, step.draws, subdivide)

    def _step_of_function(
        self, taken: CompletedStep, b: Diffusion, step: StepNoise, g: PathFunction
    ) -> CompletedStep:
        """The step with g(X, t) as the underlying. By Itô's formula, its diffusion is g' b."""
        columns = map(b.column, range(self.system.m))
        b_row = [g.derivative(taken.before, taken.t, column)[0] for column in columns]
        rate, at_ends = self.system.variance_rate(b_row), function_at_ends(g, taken)
        whole = at_ends.whole._replace(b_row=b_row, variance=rate * at_ends.whole.h)
        return at_ends._replace(
            whole=whole, subsegments=_subdivide(whole, rate, step) if taken.subsegments else ()
        )

    def accumulate(
        self, path: PathState, taken: CompletedStep, draws: list[Value], subdivide: Value = True
    ) -> PathState:
        """The path after the step `taken`, with the accumulators of every rule updated."""
        zipped = zip(self.rules, path.memory, zip(*draws, strict=True), strict=True)
        return PathState(
            taken.after, tuple(r.update(memory, taken, own, subdivide) for r, memory, own in zipped)
        )

    @cached_property
    def _interpolates(self) -> bool:
        return any(acc.interpolates for rule in self.rules for acc in rule.accumulators)

    @cached_property
    def _smooths(self) -> bool:
        return any(rule.smooths for rule in self.rules)

    @property
    def _subdivides_without_bias(self) -> bool:
        """Whether coarse steps are subdivided in a way that keeps the telescoping sum exact."""
        return self._interpolates and not self.uses_midpoint_estimator

    def _step_without_areas(
        self, path: PathState, t: Value, h: Value, increment: Increment
    ) -> tuple[Value, State]:
        """Whether a step must leave out its Lévy areas, and its end if it does (chapter 11).

        The area is computed from the midpoint of the Brownian path. So if the end of the step
        includes the area, the midpoint no longer has the distribution of a Brownian bridge. A step
        therefore either includes the area or is subdivided. It is subdivided if it may well touch a
        barrier or a running extreme. That has the probability exp(-2 distance_product / variance).
        """
        system, underlying = self.system, self.system.model.underlying_of
        b = system.b(path.x, t)
        x = self.scheme.step(system, path.x, t, b, h, Increment(increment.dW))
        variance = system.variance_rate(b.underlying_row) * h
        segment = Segment(underlying(path.x), underlying(x), h, (), variance)
        products = (
            rule.distance_product(memory, segment)
            for rule, memory in zip(self.rules, path.memory, strict=True)
        )
        threshold = _TOUCH_EXPONENT / 2 * np.log(system.model.T / h) * variance
        return reduce(np.minimum, products) <= threshold, x

    def final_payoffs(self, path: PathState, h: float, dates: Dates) -> Payoffs:
        """The payoffs of a path that has reached T, with a last step of length h."""
        end = self._end(path, h, dates)
        return [
            self._value(rule, memory, end)
            for rule, memory in zip(self.rules, path.memory, strict=True)
        ]

    def _end(self, path: PathState, h: float, dates: Dates) -> PathEnd:
        system, rate = self.system, 0.0
        if any(rule.needs_end_variance for rule in self.rules):  # b need not be defined at T
            rate = system.variance_rate(system.b(path.x, system.model.T - h).underlying_row)
        return PathEnd(system.model.underlying_of(path.x), path.x, rate * h, dates)

    def euler_end(self, last: LastStep) -> PathEnd:
        """The mean and variance of S(T) after an Euler step, given all but the last fine increment.

        The mean is appended to the state, so that a NaN in it reaches the payoff.
        """
        system, x, underlying = self.system, last.path.x, self.system.model.underlying_of
        b_row = system.b(x, last.t).underlying_row
        drift = times(underlying(system.a(x, last.t)), last.h * len(last.step.parts))
        known = [dot(b_row, part.dW) for part in last.step.parts[:-1]]
        mean = total([underlying(x), drift, *known])
        return PathEnd(mean, (*x, mean), system.variance_rate(b_row) * last.h)

    def take_last_step(self, last: LastStep, dW: State | None = None) -> PathState:
        """Take the last step. If `dW` is given, it replaces the last fine increment."""
        step = last.step
        if dW is not None:
            parts = [*step.parts[:-1], Increment(dW)]
            step = StepNoise(add(*parts), parts, step.draws)
        return self.advance(last.path, last.t, last.h * len(step.parts), step, self.system.model.T)

    def _smoothed_payoffs(self, last: LastStep) -> Payoffs:
        """A smoothing rule gets the distribution of the end. Any other rule gets the end itself."""
        distribution = self.euler_end(last)
        if all(rule.smooths for rule in self.rules):
            return [self._value(rule, (), distribution) for rule in self.rules]
        path = self.take_last_step(last)
        end = self._end(path, last.h * len(last.step.parts), {})
        zipped = zip(self.rules, path.memory, strict=True)
        return [
            self._value(rule, memory, distribution if rule.smooths else end)
            for rule, memory in zipped
        ]

    def _value(self, rule: PayoffRule, memory: State, end: PathEnd) -> Value:
        # An indicator would hide a path that has overflowed, by giving 0. This term keeps the NaN.
        nan_or_zero = 0.0 * total(end.x)
        return self.system.model.discount_factor * rule.value(memory, end) + nan_or_zero


def _subdivide(whole: Segment, rate: Value, step: StepNoise) -> list[Segment]:
    """Subdivide a coarse step at the fine times.

    Each new point lies on the chord, plus b times the Brownian bridge. Every subsegment keeps the b
    of the whole step. Together they then have the same distribution as the undivided fine step on
    the level below, so the sum telescopes.
    """
    (left, right, h, b_row, _), count = whole, len(step.parts)
    points, known = [left], step.parts[0]
    for k in range(1, count):
        bridge = [w - k / count * dW for w, dW in zip(known.dW, step.increment.dW, strict=True)]
        points.append(left + k / count * (right - left) + dot(b_row, bridge))
        known = add(known, step.parts[k])
    variance = rate * (h / count)
    return [Segment(u, v, h / count, b_row, variance) for u, v in pairwise([*points, right])]
