"""The time-stepping loop, which serves every model, scheme, payoff, coupling and engine."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, reduce
from itertools import pairwise

import numpy as np

from mlmc_lab.sde.arithmetic import State, Value, stack
from mlmc_lab.sde.dynamics.engine import Engine, NumpyEngine
from mlmc_lab.sde.dynamics.grid import Grid, fraction, through
from mlmc_lab.sde.dynamics.noise import Noise
from mlmc_lab.sde.payoffs.rules import Dates
from mlmc_lab.sde.stepping import couplings
from mlmc_lab.sde.stepping.one_step import LastStep, OneStep, PathState, Payoffs, Step
from mlmc_lab.sde.user_functions.path_function import PathFunction

CoupledPaths = tuple[PathState, ...]


@dataclass(frozen=True)
class Stepper(OneStep):
    refinement: int
    steps: int  # on level 0, before any dates are added
    coupling: str
    subsampled: bool
    depth: int | None  # the level of the two-point increments, if the noise is binomial

    def payoffs(
        self, level: int, engine: Engine, rule_engine: Engine | None = None
    ) -> tuple[Payoffs, Payoffs]:
        """The fine and the coarse payoffs: the sampler contract, for one path.

        If there is a `rule_engine`, `engine` serves only the increments, in order of time.
        """
        stacked = self.system.is_long and isinstance(engine, NumpyEngine) and not self.subsampled
        noise = replace(self.noise(engine, rule_engine), stacked=stacked)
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
        return Noise(engine, self.system, finest_step, rule_engine)

    @cached_property
    def functions(self) -> list[PathFunction]:
        of_rules = (f for rule in self.rules for f in rule.functions)
        return [self.system.drift, self.system.diffusion, *of_rules]

    def even_grid(self, level: int) -> Grid:
        return Grid(0, self.system.model.T, self.steps * self.refinement**level)

    @cached_property
    def dates(self) -> list[float]:
        return [date for rule in self.rules for date in rule.dates]

    @cached_property
    def times(self) -> tuple[float, ...]:
        """The grid of level 0. It includes the dates, so that every level has them exactly."""
        return through(self.dates, self.steps, self.system.model.T)

    def _walk(self, paths: int, level: int, noise: Noise) -> list[Payoffs]:
        """The payoffs of one path alone; or of the coarse path, the fine, and those of a twin."""
        if self._smooths:
            return [self._smoothed(last) for last in self.last_steps(paths, level, noise)]
        now, grid = self._start(paths, noise), self.even_grid(level)
        dates: list[Dates] = [{}] * paths
        if self.dates:
            now, dates = self._march_through_dates(now, level, noise)
            grid = Grid(0, self.times[-1] - self.times[-2], self.refinement**level)
        else:
            now = self._march(now, grid, level, noise)
        spans = [self.refinement, 1, 1, self.refinement][:paths] if paths > 1 else [1]
        return [self.ended(p, n * grid.h, d) for p, n, d in zip(now, spans, dates, strict=True)]

    def last_steps(self, paths: int, level: int, noise: Noise) -> list[LastStep]:
        """The paths of `_walk`, stopped before the step that holds the last fine increment."""
        grid = self.even_grid(level)
        now = self._march(self._start(paths, noise), grid, level, noise, short_by=1)
        n = grid.steps - (1 if paths == 1 else self.refinement)
        legs = zip(now, self._itinerary(now, n, grid, level, noise), strict=True)
        return [
            LastStep(self._follow(path, n, grid, steps), grid.time(n + len(steps)), grid.h, last)
            for path, (*steps, last) in legs
        ]

    def _start(self, paths: int, noise: Noise) -> CoupledPaths:
        start = self.start
        return (start._replace(x=stack(start.x)) if noise.stacked else start,) * paths

    def _march(
        self, now: CoupledPaths, grid: Grid, level: int, noise: Noise, short_by: int = 0
    ) -> CoupledPaths:
        parts = 1 if len(now) == 1 else self.refinement  # fine steps in a coarse one
        count = grid.steps // parts

        def cross(now: CoupledPaths, k: Value) -> CoupledPaths:
            legs = zip(now, self._itinerary(now, k * parts, grid, level, noise), strict=True)
            return tuple(self._follow(path, k * parts, grid, steps) for path, steps in legs)

        if level == 0 and count == 1:  # level 0 draws most of the samples: spare it a loop
            return now if short_by else cross(now, 0)
        return noise.engine.repeat(count - short_by, cross, now)

    def _march_through_dates(
        self, now: CoupledPaths, level: int, noise: Noise
    ) -> tuple[CoupledPaths, list[Dates]]:
        model = self.system.model

        def cross(now: CoupledPaths, interval: State) -> tuple[CoupledPaths, State]:
            start, length = interval
            now = self._march(now, Grid(start, length, self.refinement**level), level, noise)
            return now, tuple(value for path in now for value in self.on_a_date(path.x))

        intervals = [(start, end - start) for start, end in pairwise(self.times)]
        now, seen = noise.engine.scan(intervals, cross, now)
        ends = [fraction(t, model.T) for t in self.times[1:]]
        width = len(seen[0]) // len(now)
        each = ([row[k * width : (k + 1) * width] for row in seen] for k in range(len(now)))
        return now, [dict(zip(ends, path, strict=True)) for path in each]

    def on_a_date(self, x: State) -> State:
        """What the rules need to have kept of the state."""
        whole = any(rule.needs_states for rule in self.rules)
        return self.system.model.underlying_of(x), *(x if whole else ())

    def _itinerary(
        self, now: CoupledPaths, n: Value, grid: Grid, level: int, noise: Noise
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

    def _follow(self, path: PathState, n: Value, grid: Grid, steps: list[Step]) -> PathState:
        """Take `steps` from the n-th point of the fine grid."""
        for k, step in enumerate(steps):
            end = grid.time(n + k + len(step.parts)) if any(path.memory) else None
            path = self.advance(path, grid.time(n + k), grid.h * len(step.parts), step, end)
        return path


def rows(values: Sequence[Value], n: int) -> np.ndarray:
    """A row for each value, which may be one number for all n paths."""
    array = np.empty((len(values), n))
    for row, value in zip(array, values, strict=True):
        row[:] = value
    return array


def _average(one: Payoffs, other: Payoffs) -> Payoffs:
    return [0.5 * (a + b) for a, b in zip(one, other, strict=True)]
