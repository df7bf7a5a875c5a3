"""The time-stepping loop. There is only one, for every model, scheme, payoff and engine."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, reduce
from itertools import pairwise

import numpy as np

from mlmc_lab.sde.arithmetic import State, Value, stack
from mlmc_lab.sde.dynamics.engine import Engine, NumpyEngine
from mlmc_lab.sde.dynamics.grid import Grid, fraction_of_T, times_with_dates
from mlmc_lab.sde.dynamics.noise import Noise
from mlmc_lab.sde.payoffs.rules import Dates
from mlmc_lab.sde.stepping import couplings
from mlmc_lab.sde.stepping.one_step import LastStep, OneStep, PathState, Payoffs, StepNoise
from mlmc_lab.sde.user_functions.path_function import PathFunction

CoupledPaths = tuple[PathState, ...]


@dataclass(frozen=True)
class Stepper(OneStep):
    """Simulates the coupled paths of a level. Start reading at `payoffs`.

    The private methods work on one path alone, or on the first 2, 3 or 4 of these paths: the coarse
    path, the fine path, the antithetic path, and a second coarse path that is subdivided at the
    points of the antithetic path.
    """

    refinement: int
    steps: int  # on level 0, before any dates are added
    coupling: str
    subsampled: bool
    depth: int | None  # with binomial noise, the level on which the increments are ±sqrt(h)

    def payoffs(
        self, level: int, engine: Engine, rule_engine: Engine | None = None
    ) -> tuple[Payoffs, Payoffs]:
        """The fine and the coarse payoffs of one sample, with a value for each rule.

        If there is a `rule_engine`, the rules draw their random numbers from it. `engine` then
        supplies only the Brownian increments, in order of time.
        """
        can_stack = isinstance(engine, NumpyEngine) and not self.subsampled
        stacked = can_stack and self.system.is_high_dimensional
        noise = replace(self.noise(engine, rule_engine), stacked=stacked)
        if level == 0:
            return self._simulate(1, 0, noise)[0], [0.0] * len(self.rules)
        if self.coupling == "independent":
            return self._simulate(1, level, noise)[0], self._simulate(1, level - 1, noise)[0]
        if self.coupling == "standard":
            coarse, fine = self._simulate(2, level, noise)
            return fine, coarse
        # If the coarse payoff uses the fine path's midpoints, a second coarse path uses the
        # antithetic path's midpoints.
        second_coarse = self._subdivides_without_bias or (
            self._smooths and not (self.subsampled or self.uses_midpoint_estimator)
        )
        coarse, fine, antithetic, *second = self._simulate(3 + second_coarse, level, noise)
        return _average(fine, antithetic), reduce(_average, second, coarse)

    def samples(self, level: int, n: int, *engines: Engine) -> tuple[np.ndarray, np.ndarray]:
        """Run `payoffs` on a NumPy engine, and return arrays with a row for each rule."""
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
        return times_with_dates(self.dates, self.steps, self.system.model.T)

    def _simulate(self, paths: int, level: int, noise: Noise) -> list[Payoffs]:
        """Simulate this number of coupled paths up to T, and return the payoffs of each."""
        if self._smooths:
            return [self._smoothed_payoffs(last) for last in self.last_steps(paths, level, noise)]
        states, grid = self._start(paths, noise), self.even_grid(level)
        dates: list[Dates] = [{}] * paths
        if self.dates:
            states, dates = self._advance_over_dates(states, level, noise)
            grid = Grid(0, self.times[-1] - self.times[-2], self.refinement**level)
        else:
            states = self._advance_over_grid(states, grid, level, noise)
        spans = [self.refinement, 1, 1, self.refinement][:paths] if paths > 1 else [1]
        return [
            self.final_payoffs(p, n * grid.h, d)
            for p, n, d in zip(states, spans, dates, strict=True)
        ]

    def last_steps(self, paths: int, level: int, noise: Noise) -> list[LastStep]:
        """Simulate the coupled paths, but stop before the step that has the last fine increment."""
        states, grid = self._start(paths, noise), self.even_grid(level)
        states = self._advance_over_grid(states, grid, level, noise, skip_last=True)
        n = grid.steps - (1 if paths == 1 else self.refinement)
        zipped = zip(states, self._draw_steps(states, n, grid, level, noise), strict=True)
        return [
            LastStep(
                self._take_steps(path, n, grid, steps), grid.time(n + len(steps)), grid.h, last
            )
            for path, (*steps, last) in zipped
        ]

    def _start(self, paths: int, noise: Noise) -> CoupledPaths:
        start = self.start
        return (start._replace(x=stack(start.x)) if noise.stacked else start,) * paths

    def _advance_over_grid(
        self, states: CoupledPaths, grid: Grid, level: int, noise: Noise, skip_last: bool = False
    ) -> CoupledPaths:
        parts = 1 if len(states) == 1 else self.refinement  # fine steps in a coarse one
        count = grid.steps // parts

        def body(states: CoupledPaths, k: Value) -> CoupledPaths:
            zipped = zip(
                states, self._draw_steps(states, k * parts, grid, level, noise), strict=True
            )
            return tuple(self._take_steps(path, k * parts, grid, steps) for path, steps in zipped)

        if level == 0 and count == 1:  # most samples are on level 0, so avoid a loop there
            return states if skip_last else body(states, 0)
        return noise.engine.repeat(count - skip_last, body, states)

    def _advance_over_dates(
        self, states: CoupledPaths, level: int, noise: Noise
    ) -> tuple[CoupledPaths, list[Dates]]:
        model = self.system.model

        def body(states: CoupledPaths, interval: State) -> tuple[CoupledPaths, State]:
            grid = Grid(interval[0], interval[1], self.refinement**level)
            states = self._advance_over_grid(states, grid, level, noise)
            return states, tuple(value for path in states for value in self.values_at_date(path.x))

        intervals = [(start, end - start) for start, end in pairwise(self.times)]
        states, at_dates = noise.engine.scan(intervals, body, states)
        ends = [fraction_of_T(t, model.T) for t in self.times[1:]]
        width = len(at_dates[0]) // len(states)
        by_path = (
            [row[k * width : (k + 1) * width] for row in at_dates] for k in range(len(states))
        )
        return states, [dict(zip(ends, path, strict=True)) for path in by_path]

    def values_at_date(self, x: State) -> State:
        """The values to keep at a date: the underlying, and the state if a rule needs it."""
        whole = any(rule.needs_states for rule in self.rules)
        return self.system.model.underlying_of(x), *(x if whole else ())

    def _draw_steps(
        self, states: CoupledPaths, n: Value, grid: Grid, level: int, noise: Noise
    ) -> list[list[StepNoise]]:
        """Draw the noise for the coarse step from grid point n, and return each path's steps."""
        paths, h = len(states), grid.h
        if paths == 1:
            sides = couplings.subsamples(level) if self.subsampled else 1
            increment = couplings.polygon(noise, h, sides) if sides > 1 else noise.increment(h)
            return [[StepNoise(increment, [increment], [self.draw(noise, h)])]]
        if self.subsampled:
            increments = couplings.subsampled(noise, h, level)
            if paths == 4:
                near, _ = self._step_without_areas(
                    states[0], grid.time(n), 2 * h, increments.coarse
                )
                increments = couplings.reverse_whole_step_where(near, increments)
        else:
            increments = couplings.without_areas(noise, h, self.refinement)
        draws = [self.draw(noise, h) for _ in increments.fine]
        orders = increments.fine, increments.antithetic
        coarse, second = ([StepNoise(increments.coarse, parts, draws)] for parts in orders)
        fine, antithetic = (
            [StepNoise(part, [part], [numbers]) for part, numbers in zip(parts, draws, strict=True)]
            for parts in orders
        )
        return [coarse, fine, antithetic, second][:paths]

    def _take_steps(
        self, path: PathState, n: Value, grid: Grid, steps: list[StepNoise]
    ) -> PathState:
        """Take `steps` from the n-th point of the fine grid."""
        for k, step in enumerate(steps):
            end = grid.time(n + k + len(step.parts)) if any(path.memory) else None
            path = self.advance(path, grid.time(n + k), grid.h * len(step.parts), step, end)
        return path


def rows(values: Sequence[Value], n: int) -> np.ndarray:
    """An array with a row for each value. A value may be one number for all n paths."""
    array = np.empty((len(values), n))
    for row, value in zip(array, values, strict=True):
        row[:] = value
    return array


def _average(one: Payoffs, other: Payoffs) -> Payoffs:
    return [0.5 * (a + b) for a, b in zip(one, other, strict=True)]
