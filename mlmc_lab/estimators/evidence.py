"""What a few samples on finer levels say about a run's own levels, for one output.

A bias is extrapolated from the last two means. If levels 0 to L are all far from the limit, their
means can be small and their variances calm, and only finer levels show that they mislead.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from mlmc_lab.estimators import diagnosis, safeguards
from mlmc_lab.sampling import Tally

SUSPICIOUS, CERTAIN = 2.0, 4.0  # standard errors, by which a finer level misses the forecast
_ALIKE = 1 / 8  # of the payoff's variance: below this, the two paths of a pair resemble each other
_FALLING = 0.8  # the most that the mean square of a correction may keep of those before it
_GROWN = 3.0  # times that of level L


class Miss(NamedTuple):
    """How far the mean payoff of a finer level lies from where the run expects it."""

    level: int
    distance: float
    errors: float  # by how many standard errors that is more than is allowed
    summed: bool  # whether it was found from the corrections up to that level, or from it alone


@dataclass(frozen=True)
class Evidence:
    tallies: Sequence[Tally]  # of the run's levels, and then of the finer ones
    L: int  # the run's finest level
    M: int
    eps: float
    allowed: float  # how far the mean payoff of a finer level may be from that of level L

    @cached_property
    def squares(self) -> list[float]:
        """E[Y**2] on each level."""
        return [y.mean * y.mean + y.variance for y in (t.correction for t in self.tallies)]

    @cached_property
    def payoff_variances(self) -> list[float]:
        """Where a sampler does not show its fine payoffs, that of level 0 stands in."""
        first = self.tallies[0].correction
        return [(t.fine if self.shows_payoffs else first).variance for t in self.tallies]

    @cached_property
    def shows_payoffs(self) -> bool:
        """A sampler may return (Y, 0) for (fine, coarse), and a level function only two sums."""
        return any(t.fine.n and t.fine != t.correction for t in self.tallies[1:])

    def variance(self, level: int) -> float:
        """V_l beyond L. A few samples can miss the large ones, so it is at least its forecast."""
        forecast = self._variances[-1] * self._decay ** (level - self.L)
        seen = self.tallies[level].correction.variance if level < len(self.tallies) else 0.0
        return max(forecast, seen)

    @cached_property
    def worst_miss(self) -> Miss:
        run, misses = self.tallies[: self.L + 1], [Miss(self.L, 0.0, -math.inf, False)]
        estimate = sum(tally.signed[0].mean for tally in run)
        own_variance = float(np.sum(self._variances / [tally.n for tally in run]))
        total = variance = 0.0
        for level, tally in enumerate(self.tallies[self.L + 1 :], start=self.L + 1):
            Y, P = tally.signed
            total, variance = total + Y.mean, variance + self.variance(level) / Y.n
            misses.append(self._miss(level, total, variance, summed=True))
            if self.shows_payoffs:  # the better measure, where the two paths are far apart
                V = max(self.payoff_variances[level], self.payoff_variances[self.L])
                misses.append(self._miss(level, P.mean - estimate, V / P.n + own_variance, False))
        return max(misses, key=lambda miss: miss.errors)

    @cached_property
    def contradiction(self) -> tuple[int, str] | None:
        """A level that the run must reach before it can trust its extrapolation, and why."""
        finer = range(self.L + 1, len(self.tallies))
        if grown := [level for level in finer if self._has_grown(level)]:
            return grown[-1], "its corrections are much larger, where they should be smaller"
        if (miss := self.worst_miss).errors > CERTAIN:
            return miss.level, f"its mean payoff is {miss.distance:.2g} away from the estimate"
        if self._is_stalled and (alike := [level for level in finer if self._are_alike(level)]):
            return alike[0], "only there do the fine and the coarse paths begin to agree"
        return None

    @property
    def is_unsettled(self) -> bool:
        """Whether the corrections have yet to be seen to fall."""
        K, squares = len(self.tallies) - 1, self.squares
        if self.L < K and squares[K] > _GROWN * squares[self.L] and not self._is_rounding(K):
            return squares[K] > max(squares[self.L : K]) / 4
        finer = range(self.L + 1, K + 1)
        has_fallen = self.L + 2 <= K and max(squares[-2:]) < max(squares[1:]) / 8
        return self._is_stalled and not has_fallen and not any(map(self._are_alike, finer))

    @property
    def vanishes(self) -> bool:
        """Corrections of zero come from an exact scheme, or from grids that all miss something."""
        return all(map(self._is_rounding, range(len(self.tallies) - 1, 0, -1)))

    @property
    def looks_uncoupled(self) -> bool:
        return diagnosis.is_uncoupled(*self.tallies[self.L - 1 : self.L + 1])

    @cached_property
    def _variances(self) -> np.ndarray:
        return safeguards.cautious_variances(self.tallies[: self.L + 1])

    @cached_property
    def _decay(self) -> float:
        return safeguards.variance_decay(self._variances[1:])

    @cached_property
    def _is_stalled(self) -> bool:
        """On level L the two paths have little in common, and no more than on the levels before."""
        L, squares = self.L, self.squares
        if L < 2 or squares[L] < max(self.eps**2 / 4, _FALLING * max(squares[1:L])):
            return False
        return self.tallies[L].correction.variance > _ALIKE * self.payoff_variances[L]

    def _are_alike(self, level: int) -> bool:
        return self.tallies[level].correction.variance < _ALIKE * self.payoff_variances[level]

    def _has_grown(self, level: int) -> bool:
        """By more than a few outliers explain. One of those adds variance times kurtosis."""
        *before, y = (t.correction for t in [*self.tallies[1 : self.L + 1], self.tallies[level]])
        outlier = max(x.variance * x.kurtosis for x in before[-2:])
        square = self.squares[level] - (y.variance * y.kurtosis + 4 * outlier) / y.n
        large = square > max(_GROWN * self.squares[self.L], self.eps**2 / 4)
        return large and not self._is_rounding(level)

    def _is_rounding(self, level: int) -> bool:
        rounding = diagnosis.rounding_error(self.tallies[level], level, self.M)
        return math.sqrt(self.squares[level]) <= max(rounding, 1e-6 * self.eps)

    def _miss(self, level: int, difference: np.ndarray, variance: float, summed: bool) -> Miss:
        distance = math.sqrt(np.mean(np.square(difference)))  # over the points, for a curve
        error = math.sqrt(variance) + diagnosis.rounding_error(self.tallies[level], level, self.M)
        return Miss(level, distance, (distance - self.allowed) / (error or 1e-300), summed)
