"""Brownian motion stopped on leaving a cube, with splitting and a shifted boundary."""

import math
from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass
from functools import cached_property

import numpy as np

from mlmc_lab import _checks
from mlmc_lab.sampling.contract import BuiltIn
from mlmc_lab.sde.rules import GRID_SHIFT

_States = tuple[np.ndarray, np.ndarray]  # positions, one column a path, and the steps taken so far


@dataclass(frozen=True)
class ExitTime(BuiltIn):
    """The time at which standard Brownian motion leaves a cube from its centre, or T if sooner.

    Level l looks at the path 4**(l + 1) times. The cost counts the fine steps that the two paths
    take together, and every step of the one that goes on alone, or of its copies.

    Args:
        dimension: the number of coordinates.
        half_width: the distance from the centre to each face.
        T: the time at which a path that is still inside is stopped.
        payoff: a function `g(x, t)` of where and when the paths stop, in place of the time itself.
            `x[0]` is the array of their first coordinates, and so on.
        split: whether, when one path of a pair has left, the other goes on in 2**l independent
            copies. This raises beta from 1/2 to about 1.
        shift: whether the faces move inwards by 0.5826 sqrt(h), to make up for the exits that go
            unseen between the steps. This raises alpha from 1/2 to about 1.
    """

    dimension: int = 3
    half_width: float = 1.0
    T: float = 1.0
    _: KW_ONLY
    payoff: Callable[[np.ndarray, np.ndarray], np.ndarray] | None = None
    split: bool = True
    shift: bool = True

    refinement = 4

    def __post_init__(self) -> None:
        if self.payoff is not None and not callable(self.payoff):
            raise TypeError(f"payoff must be a function g(x, t), got {self.payoff!r}")
        _checks.store(
            self,
            dimension=_checks.integer("dimension", self.dimension, 1),
            half_width=_checks.positive("half_width", self.half_width),
            T=_checks.positive("T", self.T),
            split=_checks.flag("split", self.split),
            shift=_checks.flag("shift", self.shift),
        )

    def __call__(
        self, level: int, n: int, rng: np.random.Generator
    ) -> tuple[np.ndarray, np.ndarray, int]:
        """The fine and the coarse payoffs, and the number of steps taken."""
        if level == 0:
            payoffs, cost = self._alone(0, (np.zeros((self.dimension, n)), np.zeros(n)), 1, rng)
            return payoffs, np.zeros(n), cost
        fine_states, coarse_states = self._together(level, n, rng)
        fine, fine_cost = self._alone(level, fine_states, self._copies(level), rng)
        coarse, coarse_cost = self._alone(level - 1, coarse_states, self._copies(level), rng)
        return fine, coarse, self.refinement * int(coarse_states[1].sum()) + fine_cost + coarse_cost

    def _together(self, level: int, n: int, rng: np.random.Generator) -> tuple[_States, _States]:
        """Both paths at the end of the first coarse step in which one of them stops."""
        M, last = self.refinement, self._steps(level - 1)
        final, taken = np.empty((M, self.dimension, n)), np.empty(n)
        x, index = np.zeros((self.dimension, n)), np.arange(n)
        for k in range(1, last + 1):
            points = rng.normal(0, self._root_h(level), (M, *x.shape))
            for point in points:  # a cumulative sum in place, from x
                point += x
                x = point
            ends = self._outside(level, points).any(axis=0) | self._outside(level - 1, x)
            ends |= k == last
            final[..., index[ends]], taken[index[ends]] = points[..., ends], k
            x, index = x.compress(~ends, axis=1), index[~ends]
            if not index.size:
                break
        stops = self._outside(level, final)
        stops[-1] = True  # a fine path that is still inside has reached the last of the M points
        first = stops.argmax(axis=0)
        return (final[first, :, np.arange(n)].T, M * (taken - 1) + first + 1), (final[-1], taken)

    def _alone(
        self, level: int, states: _States, copies: int, rng: np.random.Generator
    ) -> tuple[np.ndarray, int]:
        """The payoff of each path, averaged over its copies, and the steps that they took."""
        x, k = (np.repeat(part, copies, axis=-1) for part in states)
        index, payoffs, cost = np.arange(k.size), np.empty(k.size), 0
        while index.size:
            # The start is never tested, as in `_together`: a wide margin could cover it.
            stops = (self._outside(level, x) & (k > 0)) | (k == self._steps(level))
            if stops.any():
                t = self.T * k[stops] / self._steps(level)
                payoffs[index[stops]] = t if self.payoff is None else self.payoff(x[:, stops], t)
                x, k, index = x.compress(~stops, axis=1), k[~stops], index[~stops]
            x += rng.normal(0, self._root_h(level), x.shape)
            k += 1
            cost += index.size
        return payoffs.reshape(-1, copies).mean(axis=1), cost

    def _outside(self, level: int, x: np.ndarray) -> np.ndarray:
        margin = GRID_SHIFT * self._root_h(level) if self.shift else 0
        return abs(x).max(axis=-2) >= self.half_width - margin

    def _steps(self, level: int) -> int:
        return self.refinement ** (level + 1)

    def _root_h(self, level: int) -> float:
        return math.sqrt(self.T / self._steps(level))

    def _copies(self, level: int) -> int:
        return 2**level if self.split else 1

    def standard_cost(self, level: int) -> float:
        """The steps of a single path, taking it to last for the exact mean exit time."""
        return max(1.0, self._steps(level) * self._mean_time / self.T)

    def batch_size(self, level: int) -> int:
        """Large, since the last few copies to leave are slow to step, but bounded in memory."""
        return max(1, min(8192, 2**20 // (self.dimension * self._copies(level))))

    @property
    def exact(self) -> float | None:
        """The mean time from the eigenfunction series, or None if there is a `payoff`."""
        return self._mean_time if self.payoff is None else None

    @cached_property
    def _mean_time(self) -> float:
        from scipy.integrate import quad

        odd, signs = np.arange(1, 80, 2), (-1) ** np.arange(40)

        def survival(t: float) -> float:
            terms = signs / odd * np.exp(-((odd * math.pi) ** 2) * t / 8)
            return float(4 / math.pi * terms.sum()) ** self.dimension

        # In units of half_width**2, and to rounding error, no path leaves by 0.01 or stays to 40.
        end = min(self.T / self.half_width**2, 40)
        start = min(end, 0.01)
        return self.half_width**2 * (start + quad(survival, start, end, epsabs=1e-12)[0])
