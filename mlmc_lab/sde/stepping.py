"""The time-stepping loop, which serves every model, scheme, payoff, coupling and engine."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

from mlmc_lab.sde import couplings
from mlmc_lab.sde.arithmetic import Operand, State, Value, dot, total
from mlmc_lab.sde.engine import Engine
from mlmc_lab.sde.noise import Increment, Noise, add
from mlmc_lab.sde.rules import End, Piece, Rule
from mlmc_lab.sde.schemes import Scheme
from mlmc_lab.sde.system import System


class Path(NamedTuple):
    x: State
    memory: Value  # what the payoff's rule remembers


class Step(NamedTuple):
    """One step of one path. A coarse step has several parts, and a fine step is its own."""

    increment: Increment
    parts: list[Increment]  # the increments of the fine steps that it spans
    extras: list[Value]  # what the rule drew for each piece that it is to see


Paths = tuple[Path, ...]
Grid = Callable[[Value], Value]  # the time of a grid point, from its number


def instant(n: Value, steps: int, T: float) -> Value:
    """The time after n steps. Equal fractions round alike, so every level finds the same float.

    Otherwise a fine and a coarse path could fall on opposite sides of a date in the model.
    """
    return n._apply(instant, n, steps, T) if isinstance(n, Operand) else n / steps * T


@dataclass(frozen=True)
class Stepper:
    system: System
    scheme: Scheme
    rule: Rule
    refinement: int
    steps: int  # on level 0
    coupling: str
    subsampled: bool
    depth: int | None  # the level of the two-point increments, if the noise is binomial
    uncut_levels: tuple[int, ...]  # where the rule sees coarse steps whole, even if it interpolates

    def payoffs(
        self, level: int, engine: Engine, rule_engine: Engine | None = None
    ) -> tuple[Value, Value]:
        """The fine and the coarse payoff: the sampler contract, for one path.

        If there is a `rule_engine`, `engine` serves only the increments, in order of time.
        """
        finest_step = None if self.depth is None else self._h(self.depth)
        noise = Noise(engine, self.system.mixing, finest_step, rule_engine)
        if level == 0:
            return self._walk(1, 0, noise)[0], 0.0
        if self.coupling == "independent":
            return self._walk(1, level, noise)[0], self._walk(1, level - 1, noise)[0]
        if self.coupling == "antithetic":
            coarse, fine, twin = self._walk(3, level, noise)
            return 0.5 * (fine + twin), coarse
        coarse, fine = self._walk(2, level, noise)
        return fine, coarse

    def _walk(self, paths: int, level: int, noise: Noise) -> list[Value]:
        """The payoffs of one path alone, or of a coarse path and one or two fine ones."""
        model, h, x0 = self.system.model, self._h(level), self.system.x0
        count = self.steps * self.refinement ** (level if paths == 1 else level - 1)
        parts = 1 if paths == 1 else self.refinement  # fine steps in an interval
        grid = partial(instant, steps=count * parts, T=model.T)
        # Level 0 draws most of the samples, so a single step is spared the overhead of a loop.
        loops = level > 0 or count > 1

        def cross(now: Paths, k: Value) -> Paths:
            legs = zip(now, self._itinerary(paths, level, noise), strict=True)
            return tuple(self._follow(path, k * parts, grid, h, steps) for path, steps in legs)

        memory = self.rule.start(model._underlying(x0)) if self.rule.watches else ()
        now = (Path(x0, memory),) * paths
        if self.rule.smooths:
            now = noise.engine.repeat(count - 1, cross, now) if loops else now
            legs = zip(now, self._itinerary(paths, level, noise), strict=True)
            return [self._smoothed(path, (count - 1) * parts, grid, h, s) for path, s in legs]
        now = noise.engine.repeat(count, cross, now) if loops else cross(now, 0)
        return [self._ended(path, count * parts if k else count) for k, path in enumerate(now)]

    def _h(self, level: int) -> float:
        return self.system.model.T / (self.steps * self.refinement**level)

    def _itinerary(self, paths: int, level: int, noise: Noise) -> list[list[Step]]:
        """Draw the noise for one interval, and return each path's steps across it."""
        h = self._h(level)
        if paths == 1:
            sides = couplings.subsamples(level) if self.subsampled else 1
            increment = couplings.polygon(noise, h, sides) if sides > 1 else noise.increment(h)
            return [[Step(increment, [increment], [self.rule.draw(noise.auxiliary, h)])]]
        if self.subsampled:
            drive = couplings.subsampled(noise, h, level)
        else:
            drive = couplings.shared(noise, h, self.refinement)
        extras = [self.rule.draw(noise.auxiliary, h) for _ in drive.fine]
        fine = (
            [Step(part, [part], [extra]) for part, extra in zip(parts, extras, strict=True)]
            for parts in (drive.fine, drive.twin)
        )
        cut = self.rule.interpolates and level not in self.uncut_levels
        return [[Step(drive.coarse, drive.fine, extras if cut else extras[:1])], *fine][:paths]

    def _follow(self, path: Path, n: Value, grid: Grid, h: float, steps: list[Step]) -> Path:
        """Take `steps` from the n-th point of the fine grid."""
        for k, step in enumerate(steps):
            path = self._advance(path, grid(n + k), h * len(step.parts), step)
        return path

    def _advance(self, path: Path, t: Value, h: float, step: Step) -> Path:
        b = self.system.b(path.x, t)
        x = self.scheme.step(self.system, path.x, t, b, h, step.increment)
        memory = path.memory
        if self.rule.watches:
            left, right = map(self.system.model._underlying, (path.x, x))
            for piece in self._pieces(left, right, self.system.loading(b), h, step):
                memory = self.rule.observe(memory, piece)
        return Path(x, memory)

    def _pieces(
        self, left: Value, right: Value, loading: list[Value], h: float, step: Step
    ) -> list[Piece]:
        """The step as the rule is to see it: whole, or cut at the fine times.

        The points between lie on the chord plus b times the Brownian bridge. Every piece keeps the
        b of the whole step, so that together they have the law of the uncut step one level down.
        """
        count = len(step.extras)
        points, known = [left], step.parts[0]
        for k in range(1, count):
            bridge = [w - k / count * dW for w, dW in zip(known.dW, step.increment.dW, strict=True)]
            points.append(left + k / count * (right - left) + dot(loading, bridge))
            known = add(known, step.parts[k])
        variance = self.system.variance_rate(loading) * (h / count)
        ends = zip(points, [*points[1:], right], step.extras, strict=True)
        return [Piece(u, v, h / count, loading, variance, extra) for u, v, extra in ends]

    def _ended(self, path: Path, steps: int) -> Value:
        """The payoff of a path that has reached T in so many steps."""
        system, rate, h = self.system, 0.0, self.system.model.T / steps
        if self.rule.needs_end_variance:  # at the last step's time: b need not be defined at T
            t = instant(steps - 1, steps, system.model.T)
            rate = system.variance_rate(system.loading(system.b(path.x, t)))
        return self._value(path, End(system.model._underlying(path.x), path.x, rate * h))

    def _smoothed(self, path: Path, n: int, grid: Grid, h: float, steps: list[Step]) -> Value:
        """The payoff given all the noise but that of the last fine step, which is an Euler step."""
        system, last = self.system, steps[-1]
        path, span = self._follow(path, n, grid, h, steps[:-1]), h * len(last.parts)
        t, underlying = grid(n + len(steps) - 1), system.model._underlying
        loading = system.loading(system.b(path.x, t))
        drift = dot([underlying(system.a(path.x, t))], [span])
        known = [dot(loading, part.dW) for part in last.parts[:-1]]
        mean = total([underlying(path.x), drift, *known])
        return self._value(path, End(mean, (*path.x, mean), system.variance_rate(loading) * h))

    def _value(self, path: Path, end: End) -> Value:
        # An indicator would turn a path that has blown up into an innocent 0. This keeps its NaN.
        nan_or_zero = 0.0 * total(end.x)
        discount = math.exp(-self.system.model.r * self.system.model.T)
        return discount * self.rule.value(path.memory, end) + nan_or_zero
