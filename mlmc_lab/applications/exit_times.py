"""A path stopped on leaving a domain, with splitting and a shifted boundary (chapter 15)."""

import math
from collections.abc import Callable, Sequence
from dataclasses import KW_ONLY, dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from mlmc_lab import _checks
from mlmc_lab._quadrature import integral
from mlmc_lab.applications._exit_domains import BoxDomain, Domain, FunctionDomain, clean_box
from mlmc_lab.applications._model_sampler import ModelSampler, broadcast_to_paths
from mlmc_lab.sampling.contract import DefaultSteps
from mlmc_lab.sde.arithmetic import State, Value, total
from mlmc_lab.sde.dynamics.engine import NumpyEngine
from mlmc_lab.sde.dynamics.grid import grid_time
from mlmc_lab.sde.dynamics.noise import Increment, add
from mlmc_lab.sde.models import Model
from mlmc_lab.sde.payoffs.named import Call
from mlmc_lab.sde.problem import Problem
from mlmc_lab.sde.stepping.one_step import PathState, StepNoise
from mlmc_lab.sde.stepping.stepper import rows
from mlmc_lab.sde.user_functions.path_function import PathFunction
from mlmc_lab.sde.user_functions.plain_function import check_argument_order
from mlmc_lab.sde.user_functions.sampler import TRIAL_PATHS, check_on_trial_paths

# The first array has a column for each path: its position, and below that its previous position.
# The second array has the number of steps that each path has taken.
_States = tuple[np.ndarray, np.ndarray]


@dataclass(frozen=True)
class _BrownianMotion(Model):
    x0: tuple[float, ...]
    T: float

    def drift(self, x: Value, t: Value) -> Value:
        return 0

    def diffusion(self, x: Value, t: Value) -> Value:
        return 1.0


@dataclass(frozen=True)
class ExitTime(ModelSampler):
    """The level sampler for the time at which a path leaves a domain, or T if that is sooner.

    By default the path is standard Brownian motion, and starts at the centre of a cube. Nothing is
    discounted. Level l takes `steps * 4**l` Euler steps. The cost counts the fine steps until one
    path of the pair stops, and then every step of the other path or of its copies.

    Args:
        dimension: the number of coordinates of the Brownian motion.
        half_width: the distance from the start to each face of the cube.
        T: the time at which a path that is still inside is stopped. None means the model's T, or
            1 if no model is given.
        model: any model, in place of Brownian motion. It determines the dimension and T.
        domain: a box or a function, in place of the cube. A box is `(low, high)`, where each corner
            is a number or a sequence, and may be infinite. A function takes the state of one path
            and is positive inside, like `1 - x @ x`. It may return a number for each wall. It may
            also return True or False, but then the boundary cannot be shifted.
        payoff: a function `g(x, t)` of where and when a path stops, in place of the time itself.
            `x[0]` is the first coordinate, and so on. For a path that has left, x is on the
            unshifted boundary. For several outputs, return a list, or give a list of functions.
        split: if true, when one path of a pair has left, the other continues as `2**l` independent
            copies. This raises beta from 1/2 to about 1.
        shift: if true, each wall moves inwards by 0.5826 s, where s is the standard deviation of
            one step perpendicular to that wall. This corrects for exits between the steps, and
            raises alpha from 1/2 to about 1.
        steps: the number of steps on level 0, as for a `Problem`.

    Example:
        The mean time that Brownian motion takes to leave (-1, 1) is 1.

        >>> from mlmc_lab.applications import ExitTime
        >>> interval = ExitTime(dimension=1, half_width=1, T=16, steps=64)
        >>> print(f"{interval.exact:.4f}")
        1.0000
        >>> print(f"{ml.mlmc(interval, eps=0.01, seed=1).estimate:.1f}")
        1.0

    References:
        Chapter 15; Giles and Bernal (2018); Gobet and Menozzi (2010).
    """

    dimension: int = 3
    half_width: float = 1.0
    T: Any = None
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
            _checks.set_fields(self, payoff=tuple(self.payoff))
        if self.T is None:
            _checks.set_fields(self, T=1.0)  # a model's own T replaces it below
        elif isinstance(self.model, Model) and self.T != self.model.T:
            raise ValueError(f"T must be the model's own, {self.model.T:g}, or None")
        _checks.set_fields(
            self,
            dimension=_checks.integer("dimension", self.dimension, 1),
            half_width=_checks.positive("half_width", self.half_width),
            T=_checks.positive("T", self.T),
            split=_checks.flag("split", self.split),
            shift=_checks.flag("shift", self.shift),
            steps=_checks.integer("steps", self.steps, 1),
        )
        system = self._problem.stepper.system
        _checks.set_fields(self, dimension=system.d, T=system.model.T)
        if self.domain is not None and not callable(self.domain):
            _checks.set_fields(self, domain=clean_box(self.domain, system.d))
        if not np.all(self._domain.contains(broadcast_to_paths(system.x0, 1), 0.0, 0.0)):
            raise ValueError(f"domain must contain the initial state, {system.model.x0}")
        check_on_trial_paths(
            self.path_functions(),
            lambda rng: self.draw_samples(int(self.steps < 32), TRIAL_PATHS, rng),
        )

    def draw_samples(
        self, level: int, n: int, rng: np.random.Generator
    ) -> tuple[np.ndarray, np.ndarray, int]:
        """The fine and the coarse payoffs, and the number of steps taken."""
        start = rows(self._problem.stepper.system.x0, n)
        with np.errstate(all="ignore"):  # estimators report NaNs
            if level == 0:
                payoffs, cost = self._run_single(
                    0, (np.vstack([start, start]), np.zeros(n)), 1, rng
                )
                return payoffs, np.zeros_like(payoffs), cost
            fine_states, coarse_states = self._run_coupled(level, start, rng)
            fine, fine_cost = self._run_single(level, fine_states, self._copies(level), rng)
            coarse, coarse_cost = self._run_single(
                level - 1, coarse_states, self._copies(level), rng
            )
        return fine, coarse, self.refinement * int(coarse_states[1].sum()) + fine_cost + coarse_cost

    def _run_coupled(
        self, level: int, start: np.ndarray, rng: np.random.Generator
    ) -> tuple[_States, _States]:
        """Step both paths until the end of the first coarse step in which one of them stops."""
        M, last, index = self.refinement, self._steps(level - 1), np.arange(start.shape[1])
        final, taken = np.empty((2, 2 * len(start), index.size)), np.empty((2, index.size))
        fine = coarse = tuple(start)
        for k in range(last):
            parts = [self._increment(level, index.size, rng) for _ in range(M)]
            coarse_before, coarse = coarse, self._step(level - 1, coarse, k, add(*parts))
            is_running = np.ones(index.size, dtype=bool)
            for j, part in enumerate(parts, start=M * k + 1):
                before, fine = fine, self._step(level, fine, j - 1, part)
                stops = is_running & ~self._continues(level, fine, j)
                if (i := np.flatnonzero(stops)).size:
                    final[0][:, index[i]], taken[0, index[i]] = [x[i] for x in fine + before], j
                    is_running[i] = False
            only_coarse_stops = is_running & ~self._continues(level - 1, coarse, k + 1)
            if (i := np.flatnonzero(only_coarse_stops)).size:
                final[0][:, index[i]] = [x[i] for x in fine + before]
                taken[0, index[i]], is_running[i] = M * (k + 1), False
            if (i := np.flatnonzero(~is_running)).size:
                final[1][:, index[i]] = [x[i] for x in coarse + coarse_before]
                taken[1, index[i]] = k + 1
                fine, coarse = (tuple(x[is_running] for x in path) for path in (fine, coarse))
                if not (index := index[is_running]).size:
                    break
        return (final[0], taken[0]), (final[1], taken[1])

    def _run_single(
        self, level: int, states: _States, copies: int, rng: np.random.Generator
    ) -> tuple[np.ndarray, int]:
        """Run copies of each path until they stop. Return the mean payoffs and the steps taken."""
        ends, taken = (np.repeat(part, copies, axis=-1) for part in states)
        x, before = map(tuple, np.split(ends, 2))
        k, index, cost = taken.copy(), np.arange(taken.size), 0
        while True:
            # As in `_run_coupled`, a path never stops at time 0, even if it starts in the margin.
            continues = self._continues(level, x, k) | (k == 0)
            if (i := np.flatnonzero(~continues)).size:
                ends[:, index[i]], taken[index[i]] = [xi[i] for xi in x + before], k[i]
                x, k, index = tuple(xi[continues] for xi in x), k[continues], index[continues]
            if not index.size:
                break
            before, x = x, self._step(level, x, k, self._increment(level, k.size, rng))
            k, cost = k + 1, cost + k.size
        payoffs = self._stopped_payoffs(level, (ends, taken)).reshape(
            -1, taken.size // copies, copies
        )
        payoffs = payoffs.mean(axis=-1)
        return payoffs.T if len(payoffs) > 1 else payoffs[0], cost

    def _stopped_payoffs(self, level: int, states: _States) -> np.ndarray:
        """The payoffs of paths that have stopped, with a row for each output."""
        (x, before), k, last = np.split(states[0], 2), states[1], self._steps(level)
        # A path that has blown up must give NaN, and not count as an exit.
        t, nan_or_zero = self._time(level, k), 0 * total(x)
        if not self._payoff_functions:
            return t + nan_or_zero
        latest = self._time(level, np.minimum(k, last - 1))  # b need not be defined at T
        has_left = (k < last) | ~self._domain.contains(tuple(x), latest, 0.0)
        if has_left.any():
            h = self._h(level) * self.shift
            x[:, has_left] = self._domain.exit_point(
                x[:, has_left], before[:, has_left], latest[has_left], h
            )
        values = [value for g in self._payoff_functions for value in g(tuple(x), t)]
        return rows(values, len(t)) + nan_or_zero

    def _increment(self, level: int, n: int, rng: np.random.Generator) -> Increment:
        return self._problem.stepper.noise(NumpyEngine(n, rng)).increment(self._h(level))

    def _step(self, level: int, x: State, k: Value, dW: Increment) -> State:
        stepper, t = self._problem.stepper, self._time(level, k)
        path = PathState(x, stepper.start.memory)
        return stepper.advance(path, t, self._h(level), StepNoise(dW, [dW], [])).x

    def _continues(self, level: int, x: State, k: Value) -> np.ndarray:
        """Whether a path is still inside after k steps, and has not reached T."""
        last, h = self._steps(level), self._h(level) if self.shift else 0.0
        t = self._time(level, np.minimum(k, last - 1))  # b need not be defined at T
        return self._domain.contains(x, t, h) & (k < last)

    @cached_property
    def _domain(self) -> BoxDomain | FunctionDomain:
        system = self._problem.stepper.system
        if callable(self.domain):
            return FunctionDomain(self.domain, system)
        x0 = np.array(system.x0)
        return BoxDomain(self.domain or (x0 - self.half_width, x0 + self.half_width), system)

    @cached_property
    def _payoff_functions(self) -> list[PathFunction]:
        given: Any = self.payoff if isinstance(self.payoff, tuple) else [self.payoff]
        if self.payoff is None:
            return []
        if not (given and all(map(callable, given))):
            raise TypeError(f"payoff must be a function g(x, t), or a list of them; got {given!r}")
        name, x0 = "payoff(x, t)", self._problem.stepper.system.x0
        for g in given:
            check_argument_order(name, g)
        return [PathFunction(name, g, x0, False, self.T, batched=True) for g in given]

    def path_functions(self) -> Sequence[PathFunction]:
        return [*super().path_functions(), *self._domain.functions, *self._payoff_functions]

    @cached_property
    def _problem(self) -> Problem:
        model = (
            _BrownianMotion((0.0,) * self.dimension, self.T) if self.model is None else self.model
        )
        return Problem(model, Call(0), "euler", self.refinement, "numpy", steps=self.steps)

    def _steps(self, level: int) -> int:
        return self.steps * self.refinement**level

    def _h(self, level: int) -> float:
        return self.T / self._steps(level)

    def _time(self, level: int, k: Value) -> Value:
        return grid_time(k, self._steps(level), self.T)

    def _copies(self, level: int) -> int:
        return 2**level if self.split else 1

    def standard_cost(self, level: int) -> float:
        """The number of steps of a single path that lasts for the mean exit time."""
        return max(1.0, self._steps(level) * self._mean_time / self.T)

    def batch_size(self, level: int) -> int:
        """As large as memory allows, since the last few paths of a batch are slow to step."""
        return max(1, min(8192, 2**20 // (self.dimension * self._copies(level))))

    @property
    def exact(self) -> float | None:
        """The true mean time for Brownian motion in the cube, from its series; otherwise None."""
        return self._mean_time if self.payoff is self.model is self.domain is None else None

    @cached_property
    def _mean_time(self) -> float:
        if self.model is not None or self.domain is not None:  # a rough estimate is enough
            times, _, _ = replace(self, payoff=None)(2, 1000, np.random.default_rng(0))
            return float(times.mean())
        odd, signs = np.arange(1, 80, 2), (-1) ** np.arange(40)

        def survival(t: float) -> float:
            terms = signs / odd * np.exp(-((odd * math.pi) ** 2) * t / 8)
            return float(4 / math.pi * terms.sum()) ** self.dimension

        # With time in units of half_width**2, every exit time lies in [0.01, 40], up to rounding.
        end = min(self.T / self.half_width**2, 40)
        start = min(end, 0.01)
        return self.half_width**2 * (start + integral(survival, start, end))
