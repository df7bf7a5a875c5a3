"""The time-stepping loop, which serves every model, scheme, payoff, coupling and engine."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, reduce
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from mlmc_lab.sde import couplings
from mlmc_lab.sde.arithmetic import State, Value, dot, total
from mlmc_lab.sde.engine import Engine
from mlmc_lab.sde.grid import Grid, fraction, through
from mlmc_lab.sde.noise import Increment, Noise, add
from mlmc_lab.sde.rules import End, Rule
from mlmc_lab.sde.schemes import Scheme
from mlmc_lab.sde.system import System
from mlmc_lab.sde.watchers import Piece, Stride

_NEAR = 1.5  # a step takes no area if its chance of touching is above (h / T)**_NEAR


class Path(NamedTuple):
    x: State
    memory: tuple[State, ...]  # what each rule remembers


class Step(NamedTuple):
    """One step of one path. A coarse step has several parts, and a fine step is its own."""

    increment: Increment
    parts: list[Increment]  # the increments of the fine steps that it spans
    drawn: list[Value]  # for each part, what the watchers of each rule drew


class LastStep(NamedTuple):
    """A path that has only one step to go, from time t. Each part of it has the length h."""

    path: Path
    t: float
    h: float
    step: Step


Paths = tuple[Path, ...]
Payoffs = list[Value]  # one for each rule


@dataclass(frozen=True)
class Stepper:
    system: System
    scheme: Scheme
    rules: tuple[Rule, ...]
    refinement: int
    steps: int  # on level 0, before any dates are added
    coupling: str
    subsampled: bool
    depth: int | None  # the level of the two-point increments, if the noise is binomial
    as_printed: bool  # whether every coarse step is cut once, as by Giles and Szpruch

    def payoffs(
        self, level: int, engine: Engine, rule_engine: Engine | None = None
    ) -> tuple[Payoffs, Payoffs]:
        """The fine and the coarse payoffs: the sampler contract, for one path.

        If there is a `rule_engine`, `engine` serves only the increments, in order of time.
        """
        noise = self.noise(engine, rule_engine)
        if level == 0:
            return self._walk(1, 0, noise)[0], [0.0] * len(self.rules)
        if self.coupling == "independent":
            return self._walk(1, level, noise)[0], self._walk(1, level - 1, noise)[0]
        if self.coupling == "standard":
            coarse, fine = self._walk(2, level, noise)
            return fine, coarse
        # A coarse path that looks at the fine path's midpoints gets a double for the twin's.
        twice = self._cuts_fairly or (self._smooths and not (self.subsampled or self.as_printed))
        coarse, fine, twin, *second = self._walk(3 + twice, level, noise)
        return _average(fine, twin), reduce(_average, second, coarse)

    def samples(self, level: int, n: int, *engines: Engine) -> tuple[np.ndarray, np.ndarray]:
        """`payoffs` on a NumPy engine, as arrays with a row for each rule."""
        with np.errstate(all="ignore"):  # estimators report NaNs, with the level and a remedy
            fine, coarse = self.payoffs(level, *engines)
        return rows(fine, n), rows(coarse, n)

    def noise(self, engine: Engine, rule_engine: Engine | None = None) -> Noise:
        finest_step = None if self.depth is None else self.even_grid(self.depth).h
        return Noise(engine, self.system.mixing, finest_step, rule_engine)

    def even_grid(self, level: int) -> Grid:
        return Grid(0, self.system.model.T, self.steps * self.refinement**level)

    @cached_property
    def dates(self) -> list[float]:
        return [date for rule in self.rules for date in rule.dates]

    @cached_property
    def times(self) -> tuple[float, ...]:
        """The grid of level 0. It includes the dates, so that every level has them exactly."""
        return through(self.dates, self.steps, self.system.model.T)

    @cached_property
    def start(self) -> Path:
        s0 = self.system.model._underlying(self.system.x0)
        memory = (tuple(watcher.start(s0) for watcher in rule.watchers) for rule in self.rules)
        return Path(self.system.x0, tuple(memory))

    def _walk(self, paths: int, level: int, noise: Noise) -> list[Payoffs]:
        """The payoffs of one path alone; or of the coarse path, the fine, and those of a twin."""
        if self._smooths:
            return [self._smoothed(last) for last in self.last_steps(paths, level, noise)]
        now, grid = (self.start,) * paths, self.even_grid(level)
        dates: list[Mapping[float, Value]] = [{}] * paths
        if self.dates:
            now, dates = self._march_through_dates(now, level, noise)
            grid = Grid(0, self.times[-1] - self.times[-2], self.refinement**level)
        else:
            now = self._march(now, grid, level, noise)
        spans = [self.refinement if paths > 1 and k % 3 == 0 else 1 for k in range(paths)]
        return [self.ended(p, n * grid.h, d) for p, n, d in zip(now, spans, dates, strict=True)]

    def last_steps(self, paths: int, level: int, noise: Noise) -> list[LastStep]:
        """The paths of `_walk`, stopped before the step that holds the last fine increment."""
        grid = self.even_grid(level)
        now = self._march((self.start,) * paths, grid, level, noise, short_by=1)
        n = grid.steps - (1 if paths == 1 else self.refinement)
        legs = zip(now, self._itinerary(now, n, grid, level, noise), strict=True)
        return [
            LastStep(self._follow(path, n, grid, steps), grid.time(n + len(steps)), grid.h, last)
            for path, (*steps, last) in legs
        ]

    def _march(self, now: Paths, grid: Grid, level: int, noise: Noise, short_by: int = 0) -> Paths:
        parts = 1 if len(now) == 1 else self.refinement  # fine steps in a coarse one
        count = grid.steps // parts

        def cross(now: Paths, k: Value) -> Paths:
            legs = zip(now, self._itinerary(now, k * parts, grid, level, noise), strict=True)
            return tuple(self._follow(path, k * parts, grid, steps) for path, steps in legs)

        if level == 0 and count == 1:  # level 0 draws most of the samples: spare it a loop
            return now if short_by else cross(now, 0)
        return noise.engine.repeat(count - short_by, cross, now)

    def _march_through_dates(
        self, now: Paths, level: int, noise: Noise
    ) -> tuple[Paths, list[Mapping[float, Value]]]:
        model = self.system.model

        def cross(now: Paths, interval: State) -> tuple[Paths, State]:
            start, length = interval
            now = self._march(now, Grid(start, length, self.refinement**level), level, noise)
            return now, tuple(model._underlying(path.x) for path in now)

        intervals = [(start, end - start) for start, end in pairwise(self.times)]
        now, seen = noise.engine.scan(intervals, cross, now)
        ends = [fraction(t, model.T) for t in self.times[1:]]
        return now, [dict(zip(ends, path, strict=True)) for path in zip(*seen, strict=True)]

    def _itinerary(
        self, now: Paths, n: Value, grid: Grid, level: int, noise: Noise
    ) -> list[list[Step]]:
        """Draw the noise for the coarse step from point n, and return the steps of each path."""
        paths, h = len(now), grid.h
        if paths == 1:
            sides = couplings.subsamples(level) if self.subsampled else 1
            increment = couplings.polygon(noise, h, sides) if sides > 1 else noise.increment(h)
            return [[Step(increment, [increment], [self.draw(noise, h)])]]
        if self.subsampled:
            drive = couplings.subsampled(noise, h, level)
            if paths == 4:
                near, _ = self._without_areas(now[0], grid.time(n), 2 * h, drive.coarse)
                drive = couplings.reversed_where(near, drive)
        else:
            drive = couplings.shared(noise, h, self.refinement)
        drawn = [self.draw(noise, h) for _ in drive.fine]
        orders = drive.fine, drive.twin
        coarse, second = ([Step(drive.coarse, parts, drawn)] for parts in orders)
        fine, twin = (
            [Step(part, [part], [numbers]) for part, numbers in zip(parts, drawn, strict=True)]
            for parts in orders
        )
        return [coarse, fine, twin, second][:paths]

    def draw(self, noise: Noise, h: Value) -> Value:
        """What the watchers of each rule need for one fine step."""
        return [[w.draw(noise.auxiliary, h) for w in rule.watchers] for rule in self.rules]

    def _follow(self, path: Path, n: Value, grid: Grid, steps: list[Step]) -> Path:
        """Take `steps` from the n-th point of the fine grid."""
        for k, step in enumerate(steps):
            path = self.advance(path, grid.time(n + k), grid.h * len(step.parts), step)
        return path

    def advance(self, path: Path, t: Value, h: Value, step: Step) -> Path:
        """One step of length h from time t. Either may differ from path to path."""
        system, underlying = self.system, self.system.model._underlying
        b = system.b(path.x, t)
        x = self.scheme.step(system, path.x, t, b, h, step.increment)
        if not any(path.memory):
            return Path(x, path.memory)
        loading, cut = system.loading(b), True
        rate = system.variance_rate(loading)
        whole = Piece(underlying(path.x), underlying(x), h, loading, rate * h)
        if step.increment.area and self._cuts_fairly:
            cut, plain = self._without_areas(path, t, h, step.increment)
            x = tuple(
                np.where(cut, without, with_) for without, with_ in zip(plain, x, strict=True)
            )
            whole = whole._replace(right=underlying(x))
        pieces = _pieces(whole, rate, step) if self._interpolates and len(step.parts) > 1 else ()
        return self.observed(path, Stride(t, path.x, x, whole, pieces), step.drawn, cut)

    def observed(self, path: Path, stride: Stride, drawn: list[Value], cut: Value = True) -> Path:
        each = zip(self.rules, path.memory, zip(*drawn, strict=True), strict=True)
        return Path(stride.after, tuple(r.follow(kept, stride, own, cut) for r, kept, own in each))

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
        self, path: Path, t: Value, h: Value, increment: Increment
    ) -> tuple[Value, State]:
        """Whether a step must do without its areas, and where it would then end (chapter 11).

        A midpoint is no fair draw once the end holds an area, which is made of that midpoint. So
        a step takes either the area or the cut. It is cut if it comes near to touching a height
        that matters, which a bridge does with the chance exp(-2 room / variance).
        """
        system, underlying = self.system, self.system.model._underlying
        b = system.b(path.x, t)
        x = self.scheme.step(system, path.x, t, b, h, Increment(increment.dW))
        variance = system.variance_rate(system.loading(b)) * h
        piece = Piece(underlying(path.x), underlying(x), h, (), variance)
        rooms = (rule.room(kept, piece) for rule, kept in zip(self.rules, path.memory, strict=True))
        return reduce(np.minimum, rooms) <= _NEAR / 2 * np.log(system.model.T / h) * variance, x

    def ended(self, path: Path, h: float, dates: Mapping[float, Value]) -> Payoffs:
        """The payoffs of a path that has reached T, with a last step of length h."""
        end = self._end(path, h, dates)
        return [
            self._value(rule, kept, end) for rule, kept in zip(self.rules, path.memory, strict=True)
        ]

    def _end(self, path: Path, h: float, dates: Mapping[float, Value]) -> End:
        system, rate = self.system, 0.0
        if any(rule.needs_end_variance for rule in self.rules):  # b need not be defined at T
            rate = system.variance_rate(system.loading(system.b(path.x, system.model.T - h)))
        return End(system.model._underlying(path.x), path.x, rate * h, dates)

    def euler_end(self, last: LastStep) -> End:
        """The normal law of the end, given all but the last fine increment, by an Euler step."""
        system, x, underlying = self.system, last.path.x, self.system.model._underlying
        loading = system.loading(system.b(x, last.t))
        drift = dot([underlying(system.a(x, last.t))], [last.h * len(last.step.parts)])
        known = [dot(loading, part.dW) for part in last.step.parts[:-1]]
        mean = total([underlying(x), drift, *known])
        return End(mean, (*x, mean), system.variance_rate(loading) * last.h)

    def finish(self, last: LastStep, dW: State | None = None) -> Path:
        """Take the last step; if `dW` is given, with that for its last fine increment."""
        step = last.step
        if dW is not None:
            parts = [*step.parts[:-1], Increment(dW)]
            step = Step(add(*parts), parts, step.drawn)
        return self.advance(last.path, last.t, last.h * len(step.parts), step)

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
        return self.system.model._discount * rule.value(memory, end) + nan_or_zero


def rows(values: Sequence[Value], n: int) -> np.ndarray:
    """A row for each value, which may be one number for all n paths."""
    array = np.empty((len(values), n))
    for row, value in zip(array, values, strict=True):
        row[:] = value
    return array


def _average(one: Payoffs, other: Payoffs) -> Payoffs:
    return [0.5 * (a + b) for a, b in zip(one, other, strict=True)]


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
