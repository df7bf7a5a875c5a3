"""Paths that choose their own steps, coupled on grids that are not nested (chapter 22)."""

from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from mlmc_lab import _checks
from mlmc_lab.applications._array_functions import call_array_function, require_samples_not_mixed
from mlmc_lab.sampling.contract import DefaultSteps
from mlmc_lab.sampling.hierarchy import capped_power
from mlmc_lab.sde.user_functions.guarded_arrays import is_library

_TIME_TOLERANCE = 1e-12  # relative to T: closer times differ only by rounding


@dataclass(frozen=True, kw_only=True)
class AdaptiveSteps(ABC):
    """The base class of level samplers whose time step depends on the state.

    A subclass defines `start`, `step`, `advance` and `payoff`. By default each component has its
    own Brownian motion; define `noise` to change that. The last axis of every array runs over the
    paths. The fine and the coarse grid together cut [0, T] into pieces, and the cost of a sample
    is the number of pieces.

    Args:
        T: the final time.
        steps: level l has the nominal step `h = T / (steps * 2**l)`.
        adaptive: if true, `step` chooses each step. If false, every step has the nominal length.

    References:
        Chapter 22; Giles, Lester and Whittle (2016).
    """

    T: float = 1.0
    steps: int = DefaultSteps(4)
    adaptive: bool = True

    def __post_init__(self) -> None:
        _checks.set_fields(
            self,
            T=_checks.positive("T", self.T),
            steps=_checks.integer("steps", self.steps, 1),
            adaptive=_checks.flag("adaptive", self.adaptive),
        )

    @abstractmethod
    def start(self, n: int, rng: np.random.Generator) -> np.ndarray:
        """Return n initial states."""

    @abstractmethod
    def step(self, x: np.ndarray, h: float) -> np.ndarray:
        """The length of the next step from each state, where the nominal step is h."""

    @abstractmethod
    def advance(self, x: np.ndarray, dt: np.ndarray, noise: np.ndarray) -> np.ndarray:
        """The states after steps of the lengths dt, given the noise summed over each step."""

    @abstractmethod
    def payoff(self, x: np.ndarray) -> np.ndarray:
        """The payoff of each final state."""

    def noise(
        self, states: Sequence[np.ndarray], dt: np.ndarray, rng: np.random.Generator
    ) -> Sequence[np.ndarray]:
        """The noise over a piece of length dt, for each of `states`: [fine, coarse] or [fine]."""
        return [np.sqrt(dt) * rng.standard_normal(states[0].shape)] * len(states)

    def __call__(
        self, level: int, n: int, rng: np.random.Generator
    ) -> tuple[np.ndarray, np.ndarray, int]:
        """The fine and the coarse payoffs, and their total cost."""
        level, n = _checks.integer("level", level), _checks.integer("n", n, 1)
        fine, coarse, costs = self.draw_samples(level, n, rng)
        return fine, coarse, int(costs.sum())

    def draw_samples(self, level: int, n: int, rng: np.random.Generator) -> tuple[np.ndarray, ...]:
        """The fine and the coarse payoffs, and the cost of each sample."""
        payoffs, costs = self._simulate([level, level - 1] if level else [0], n, rng)
        return payoffs[0], payoffs[1] if level else np.zeros(n), costs

    def _simulate(
        self, levels: list[int], n: int, rng: np.random.Generator
    ) -> tuple[np.ndarray, np.ndarray]:
        """The payoffs, with a row for each level, and the number of pieces in each sample."""
        x0 = self.start(n, rng)
        x0 = _with_shape("start", x0, (*np.shape(x0)[:-1], n))
        paths = [_AdaptivePaths(self, level, x0) for level in levels]
        payoffs, costs = np.empty((len(paths), n)), np.empty(n)
        index, t, count = np.arange(n), np.zeros(n), 0
        while index.size:
            until = np.minimum(paths[0].end, paths[-1].end)  # the next time on either grid
            pieces = self.noise([path.x for path in paths], until - t, rng)
            t, count = until, count + 1
            for path, piece in zip(paths, pieces, strict=True):
                path.add_noise(piece, t)
            if (done := t == self.T).any():
                payoffs[:, index[done]] = [path.finish(done) for path in paths]
                costs[index[done]] = count
                t, index = t[~done], index[~done]
        return payoffs, costs

    def cost(self, level: int) -> float:
        """The nominal number of steps. It is used only to refuse a level that is too expensive."""
        return self.steps * capped_power(2, level)

    def standard_cost(self, level: int) -> float:
        """The mean number of steps of a single path, measured on 100 paths."""
        if not self.adaptive:
            return self.cost(level)
        return float(self._simulate([level], 100, np.random.default_rng(0))[1].mean())


class _AdaptivePaths:
    """The paths of one level. Each is in the middle of its own step, from `begin` to `end`."""

    def __init__(self, sampler: AdaptiveSteps, level: int, x0: np.ndarray) -> None:
        self.sampler, self.h = sampler, sampler.T / (sampler.steps * 2**level)
        self.x, self.begin, self.noise = x0.copy(), np.zeros(x0.shape[-1]), np.zeros(x0.shape[-1])
        self.end, self._calls = self._next_end(self.x, self.begin), Counter[str]()

    def add_noise(self, piece: np.ndarray, t: np.ndarray) -> None:
        """Add a piece of noise, and complete those steps that end at the time t."""
        self.noise = self.noise + piece
        (due,) = np.nonzero(self.end <= t + _TIME_TOLERANCE * self.sampler.T)
        if due.size:
            x, noise, now = self.x.take(due, -1), self.noise.take(due, -1), self.end[due]
            x = _with_shape(
                "advance", self._call("advance", x, now - self.begin[due], noise), x.shape
            )
            self.x[..., due], self.noise[..., due] = x, 0
            self.begin[due], self.end[due] = now, self._next_end(x, now)

    def finish(self, done: np.ndarray) -> np.ndarray:
        """Drop the paths that are done, and return their payoffs."""
        payoffs = self._call("payoff", self.x.compress(done, -1))
        self.x, self.noise, self.begin, self.end = (
            part.compress(~done, -1) for part in (self.x, self.noise, self.begin, self.end)
        )
        return _with_shape("payoff", payoffs, (int(done.sum()),))

    def _call(self, name: str, *arrays: np.ndarray) -> np.ndarray:
        """Call a method of the sampler. A user's method is checked on calls 1, 16 and 256."""
        if is_library((method := getattr(self.sampler, name)).__module__):
            return method(*arrays)
        self._calls[name] += 1
        if self._calls[name] in (1, 16, 256):
            require_samples_not_mixed(name, method, *arrays, axis=-1)
        return call_array_function(name, method, *arrays)

    def _next_end(self, x: np.ndarray, now: np.ndarray) -> np.ndarray:
        T, dt = self.sampler.T, np.asarray(self.h)
        if self.sampler.adaptive:
            dt = _with_shape("step", self.sampler.step(x, self.h), now.shape)
            if not dt.min() >= _TIME_TOLERANCE * T:
                raise ValueError(
                    f"step must return lengths of at least {_TIME_TOLERANCE:g} T, "
                    f"got {dt.min():g}. Give it a lower bound, such as h**2 / T, and check that "
                    "the states are finite."
                )
        end = now + dt
        end[end > (1 - 2 * _TIME_TOLERANCE) * T] = T
        return end


def _with_shape(name: str, values: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    array = np.asarray(values, dtype=float)
    if array.shape != shape:
        raise ValueError(
            f"{name} must return the shape {shape} here, with the paths along the last axis; "
            f"got {array.shape}"
        )
    return array
