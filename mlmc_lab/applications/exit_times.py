"""A path stopped on leaving a domain, with splitting and a shifted boundary (chapter 15)."""

import math
from collections.abc import Callable, Sequence
from dataclasses import KW_ONLY, dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from mlmc_lab import _checks
from mlmc_lab._quadrature import integral
from mlmc_lab.applications._domains import Box, Domain, Walls, clean_box
from mlmc_lab.applications._on_model import OnModel, copies_of
from mlmc_lab.sampling.contract import DefaultSteps
from mlmc_lab.sde.arithmetic import State, Value, total
from mlmc_lab.sde.dynamics.engine import NumpyEngine
from mlmc_lab.sde.dynamics.grid import instant
from mlmc_lab.sde.dynamics.noise import Increment, add
from mlmc_lab.sde.models import Model
from mlmc_lab.sde.payoffs.named import Call
from mlmc_lab.sde.problem import Problem
from mlmc_lab.sde.stepping.one_step import PathState, Step
from mlmc_lab.sde.stepping.stepper import rows
from mlmc_lab.sde.user_functions.path_function import PathFunction
from mlmc_lab.sde.user_functions.plain_function import check_argument_order
from mlmc_lab.sde.user_functions.sampler import REPLAYED_PATHS, replay

# A column for each path, with its position and then the one before; and the steps taken so far.
_States = tuple[np.ndarray, np.ndarray]
_UNSAID = float("1")  # the default T, which is told from a 1.0 of the user's by its identity


@dataclass(frozen=True)
class _Brownian(Model):
    x0: tuple[float, ...]
    T: float

    def drift(self, x: Value, t: Value) -> Value:
        return 0

    def diffusion(self, x: Value, t: Value) -> Value:
        return 1.0


@dataclass(frozen=True)
class ExitTime(OnModel):
    """The time at which a path leaves a domain, or T if that is sooner. Nothing is discounted.

    By default the path is standard Brownian motion, and starts at the centre of a cube. Level l
    takes `steps * 4**l` Euler steps. The cost counts the fine steps that the two paths take
    together, and every step of the one that goes on alone, or of its copies.

    Args:
        dimension: the number of coordinates of the Brownian motion.
        half_width: the distance from the start to each face of the cube.
        T: the time at which a path that is still inside is stopped.
        model: any model, in place of Brownian motion. It brings its own dimension and T.
        domain: in place of the cube, a box `(low, high)`, whose corners are numbers or sequences
            and may be infinite. Or a function of the state of one path that is positive inside,
            like `1 - x @ x`, and may give a number for each wall. One that gives True or False
            will do, but allows no shift.
        payoff: a function `g(x, t)` of where and when a path stops, in place of the time itself.
            `x[0]` is the first coordinate, and so on. For a path that has left, x is on the
            boundary itself. For several outputs, return a list, or give a list of functions.
        split: whether, when one path of a pair has left, the other goes on in 2**l independent
            copies. This raises beta from 1/2 to about 1.
        shift: whether each wall moves inwards by 0.5826 times the spread of a step towards it, to
            make up for the exits that go unseen between the steps. This raises alpha from 1/2 to
            about 1.
        steps: the number of steps on level 0, as for a `Problem`.
    """

    dimension: int = 3
    half_width: float = 1.0
    T: float = _UNSAID
    _: KW_ONLY
    model: Model | None = None
    domain: Domain | None = None
    payoff: Callable[[Value, Value], Value] | Sequence[Callable[..., Value]] | None = None
    split: bool = True
    shift: bool = True
    steps: int = DefaultSteps(4)

    refinement = 4

    def __post_init__(self) -> None:
        if isinstance(self.payoff, list):
            _checks.store(self, payoff=tuple(self.payoff))
        if isinstance(self.model, Model) and self.T is not _UNSAID and self.T != self.model.T:
            raise ValueError(f"T must be the model's own, {self.model.T:g}, or be left out")
        _checks.store(
            self,
            dimension=_checks.integer("dimension", self.dimension, 1),
            half_width=_checks.positive("half_width", self.half_width),
            T=_checks.positive("T", self.T),
            split=_checks.flag("split", self.split),
            shift=_checks.flag("shift", self.shift),
            steps=_checks.integer("steps", self.steps, 1),
        )
        system = self._problem.stepper.system
        _checks.store(self, dimension=system.d, T=system.model.T)
        if self.domain is not None and not callable(self.domain):
            _checks.store(self, domain=clean_box(self.domain, system.d))
        if not np.all(self._domain.holds(copies_of(system.x0, 1), 0.0, 0.0)):
            raise ValueError(f"domain must hold the start, {system.model.x0}: the time would be 0")
        replay(
            self.path_functions(),
            lambda rng: self.draw_samples(int(self.steps < 32), REPLAYED_PATHS, rng),
        )

    def draw_samples(
        self, level: int, n: int, rng: np.random.Generator
    ) -> tuple[np.ndarray, np.ndarray, int]:
        """The fine and the coarse payoffs, and the number of steps taken."""
        start = rows(self.stepper.system.x0, n)
        with np.errstate(all="ignore"):  # estimators report NaNs
            if level == 0:
                payoffs, cost = self._alone(0, (np.vstack([start, start]), np.zeros(n)), 1, rng)
                return payoffs, np.zeros_like(payoffs), cost
            fine_states, coarse_states = self._together(level, start, rng)
            fine, fine_cost = self._alone(level, fine_states, self._copies(level), rng)
            coarse, coarse_cost = self._alone(level - 1, coarse_states, self._copies(level), rng)
        return fine, coarse, self.refinement * int(coarse_states[1].sum()) + fine_cost + coarse_cost

    def _together(
        self, level: int, start: np.ndarray, rng: np.random.Generator
    ) -> tuple[_States, _States]:
        """Both paths at the end of the first coarse step in which one of them stops."""
        M, last, index = self.refinement, self._steps(level - 1), np.arange(start.shape[1])
        final, taken = np.empty((2, 2 * len(start), index.size)), np.empty((2, index.size))
        fine = coarse = tuple(start)
        for k in range(last):
            parts = [self._increment(level, index.size, rng) for _ in range(M)]
            coarse_before, coarse = coarse, self._step(level - 1, coarse, k, add(*parts))
            goes_on = np.ones(index.size, dtype=bool)
            for j, part in enumerate(parts, start=M * k + 1):
                before, fine = fine, self._step(level, fine, j - 1, part)
                stops = goes_on & ~self._stays(level, fine, j)
                if (i := np.flatnonzero(stops)).size:
                    final[0][:, index[i]], taken[0, index[i]] = [x[i] for x in fine + before], j
                    goes_on[i] = False
            parted = goes_on & ~self._stays(level - 1, coarse, k + 1)
            if (i := np.flatnonzero(parted)).size:
                final[0][:, index[i]] = [x[i] for x in fine + before]
                taken[0, index[i]], goes_on[i] = M * (k + 1), False
            if (i := np.flatnonzero(~goes_on)).size:
                final[1][:, index[i]] = [x[i] for x in coarse + coarse_before]
                taken[1, index[i]] = k + 1
                fine, coarse = (tuple(x[goes_on] for x in path) for path in (fine, coarse))
                if not (index := index[goes_on]).size:
                    break
        return (final[0], taken[0]), (final[1], taken[1])

    def _alone(
        self, level: int, states: _States, copies: int, rng: np.random.Generator
    ) -> tuple[np.ndarray, int]:
        """The payoff of each path, averaged over its copies, and the steps that they took."""
        ends, taken = (np.repeat(part, copies, axis=-1) for part in states)
        x, before = map(tuple, np.split(ends, 2))
        k, index, cost = taken.copy(), np.arange(taken.size), 0
        while True:
            # The start is never tested, as in `_together`: a wide margin could cover it.
            stays = self._stays(level, x, k) | (k == 0)
            if (i := np.flatnonzero(~stays)).size:
                ends[:, index[i]], taken[index[i]] = [xi[i] for xi in x + before], k[i]
                x, k, index = tuple(xi[stays] for xi in x), k[stays], index[stays]
            if not index.size:
                break
            before, x = x, self._step(level, x, k, self._increment(level, k.size, rng))
            k, cost = k + 1, cost + k.size
        payoffs = self.payoff_list(level, (ends, taken)).reshape(-1, taken.size // copies, copies)
        payoffs = payoffs.mean(axis=-1)
        return payoffs.T if len(payoffs) > 1 else payoffs[0], cost

    def payoff_list(self, level: int, states: _States) -> np.ndarray:
        """A row for each output, of paths that have stopped."""
        (x, before), k, last = np.split(states[0], 2), states[1], self._steps(level)
        # A path that has blown up is not inside, but it must not pass for an exit.
        t, nan_or_zero = self._time(level, k), 0 * total(x)
        if not self._payoff_functions:
            return t + nan_or_zero
        latest = self._time(level, np.minimum(k, last - 1))  # b need not be defined at T
        left = (k < last) | ~self._domain.holds(tuple(x), latest, 0.0)
        if left.any():
            h = self._h(level) * self.shift
            x[:, left] = self._domain.exit_point(x[:, left], before[:, left], latest[left], h)
        values = [value for g in self._payoff_functions for value in g(tuple(x), t)]
        return rows(values, len(t)) + nan_or_zero

    def _increment(self, level: int, n: int, rng: np.random.Generator) -> Increment:
        return self.stepper.noise(NumpyEngine(n, rng)).increment(self._h(level))

    def _step(self, level: int, x: State, k: Value, dW: Increment) -> State:
        path, t = PathState(x, self.stepper.start.memory), self._time(level, k)
        return self.stepper.advance(path, t, self._h(level), Step(dW, [dW], [])).x

    def _stays(self, level: int, x: State, k: Value) -> np.ndarray:
        """Whether a path goes on after k steps."""
        last, h = self._steps(level), self._h(level) if self.shift else 0.0
        t = self._time(level, np.minimum(k, last - 1))  # b need not be defined at T
        return self._domain.holds(x, t, h) & (k < last)

    @cached_property
    def _domain(self) -> Box | Walls:
        system = self.stepper.system
        if callable(self.domain):
            return Walls(self.domain, system)
        x0 = np.array(system.x0)
        return Box(self.domain or (x0 - self.half_width, x0 + self.half_width), system)

    @cached_property
    def _payoff_functions(self) -> list[PathFunction]:
        given: Any = self.payoff if isinstance(self.payoff, tuple) else [self.payoff]
        if self.payoff is None:
            return []
        if not (given and all(map(callable, given))):
            raise TypeError(f"payoff must be a function g(x, t), or a list of them; got {given!r}")
        name, x0 = "payoff(x, t)", self.stepper.system.x0
        for g in given:
            check_argument_order(name, g)
        return [PathFunction(name, g, x0, False, self.T, batched=True) for g in given]

    def path_functions(self) -> Sequence[PathFunction]:
        return [*super().path_functions(), *self._domain.functions, *self._payoff_functions]

    @cached_property
    def _problem(self) -> Problem:
        model = _Brownian((0.0,) * self.dimension, self.T) if self.model is None else self.model
        return Problem(model, Call(0), "euler", self.refinement, "numpy", steps=self.steps)

    @cached_property
    def stepper(self) -> Any:
        return self._problem.stepper

    def _steps(self, level: int) -> int:
        return self.steps * self.refinement**level

    def _h(self, level: int) -> float:
        return self.T / self._steps(level)

    def _time(self, level: int, k: Value) -> Value:
        return instant(k, self._steps(level), self.T)

    def _copies(self, level: int) -> int:
        return 2**level if self.split else 1

    def standard_cost(self, level: int) -> float:
        """The steps of a single path, taking it to last for the mean exit time."""
        return max(1.0, self._steps(level) * self._mean_time / self.T)

    def batch_size(self, level: int) -> int:
        """Large, since the last few copies to leave are slow to step, but bounded in memory."""
        return max(1, min(8192, 2**20 // (self.dimension * self._copies(level))))

    @property
    def exact(self) -> float | None:
        """For Brownian motion in the cube, the mean time from its series; otherwise None."""
        return self._mean_time if self.payoff is self.model is self.domain is None else None

    @cached_property
    def _mean_time(self) -> float:
        if self.model is not None or self.domain is not None:  # a rough one will do
            times, _, _ = replace(self, payoff=None)(2, 1000, np.random.default_rng(0))
            return float(times.mean())
        odd, signs = np.arange(1, 80, 2), (-1) ** np.arange(40)

        def survival(t: float) -> float:
            terms = signs / odd * np.exp(-((odd * math.pi) ** 2) * t / 8)
            return float(4 / math.pi * terms.sum()) ** self.dimension

        # In units of half_width**2, and to rounding error, no path leaves by 0.01 or stays to 40.
        end = min(self.T / self.half_width**2, 40)
        start = min(end, 0.01)
        return self.half_width**2 * (start + integral(survival, start, end))
