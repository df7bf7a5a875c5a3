"""What a few samples on finer levels say about a run's own levels, for one output.

A bias is extrapolated from the last two means. If levels 0 to L are all far from the limit, their
means can be small and their variances calm, and only finer levels show that they mislead.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from mlmc_lab.estimators import safeguards
from mlmc_lab.estimators.run import diagnosis
from mlmc_lab.sampling import Tally

_SUSPICIOUS, _CERTAIN = 2.0, 4.0  # standard errors, by which a finer level misses the forecast
_CLOSE_PATHS_RATIO = (
    1 / 8
)  # of the payoff's variance: below this, the two paths of a pair resemble each other
_DECAY_RATIO = 0.8  # the most that the mean square of a correction may keep of those before it
_GROWTH_RATIO = 3.0  # times that of level L


class Discrepancy(NamedTuple):
    """How far the mean payoff of a finer level lies from where the run expects it."""

    level: int
    distance: float
    z_score: float  # by how many standard errors that is more than is allowed
    summed: bool  # whether it was found from the corrections up to that level, or from it alone


@dataclass(frozen=True)
class Evidence:
    tallies: Sequence[Tally]  # of the run's levels, and then of the finer ones
    L: int  # the run's finest level
    M: int
    eps: float
    allowed_distance: float  # how far the mean payoff of a finer level may be from that of level L
    first_undamped_level: int = (
        0  # the first level whose steps do not damp the model's fastest motion
    )
    is_alpha_given: bool = False  # if so, only what the finer levels show can overrule the user

    @cached_property
    def mean_squares(self) -> list[float]:
        """E[Y**2] on each level."""
        return [y.mean * y.mean + y.variance for y in (t.correction for t in self.tallies)]

    @cached_property
    def payoff_variances(self) -> list[float]:
        """Where the samples show none, as for a rare event, that of a coarser level stands in."""
        first = self.tallies[0].correction
        seen = [(t.fine if self.has_fine_payoffs else first).variance for t in self.tallies]
        return [next(filter(None, seen[level::-1]), 0.0) for level in range(len(seen))]

    @cached_property
    def has_fine_payoffs(self) -> bool:
        """A sampler may return (Y, 0) for (fine, coarse), and a level function only two sums."""
        return any(t.fine.n and t.fine != t.correction for t in self.tallies[1:])

    def variance(self, level: int) -> float:
        """V_l beyond L. A few samples can miss the large ones, so it is at least its forecast."""
        predicted = self._variances[-1] * self._decay ** (level - self.L)
        seen = self.tallies[level].correction.variance if level < len(self.tallies) else 0.0
        return max(predicted, seen)

    @cached_property
    def largest_discrepancy(self) -> Discrepancy:
        run, candidates = self.tallies[: self.L + 1], [Discrepancy(self.L, 0.0, -math.inf, False)]
        estimate = sum(tally.signed[0].mean for tally in run)
        own_variance = float(np.sum(self._variances / [tally.n for tally in run]))
        total = variance = 0.0
        finer = range(self.L + 1, len(self.tallies))
        for level in finer:
            Y = self.tallies[level].signed[0]
            total, variance = total + Y.mean, variance + self.variance(level) / Y.n
            candidates.append(self._discrepancy(level, total, variance, summed=True))
        # Where the two paths are far apart, the payoffs say more. Those beyond a level are pooled.
        total = weight = 0.0
        for level in reversed(finer if self.has_fine_payoffs else ()):
            P = self.tallies[level].signed[1]
            V = max(self.payoff_variances[level], self.payoff_variances[self.L], 1e-250)
            total, weight = total + P.mean * (P.n / V), weight + P.n / V
            candidates.append(
                self._discrepancy(level, P.mean - estimate, V / P.n + own_variance, False)
            )
            candidates.append(
                self._discrepancy(
                    level, total / weight - estimate, 1 / weight + own_variance, False
                )
            )
        return max(candidates, key=lambda discrepancy: discrepancy.z_score)

    @cached_property
    def contradiction(self) -> tuple[int, str] | None:
        """A level that the run must reach before it can trust its extrapolation, and why."""
        finer = range(self.L + 1, len(self.tallies))
        if grown := [level for level in finer if self._has_grown(level)]:
            return grown[-1], "its corrections are much larger, where they should be smaller"
        if (discrepancy := self.largest_discrepancy).z_score > _CERTAIN:
            return (
                discrepancy.level,
                f"its mean payoff is {miss.distance:.2g} away from the estimate",
            )
        if self._is_stalled and self._first_decayed_level:
            return (
                self._first_decayed_level,
                "only there do the fine and the coarse paths begin to agree",
            )
        if self._grows_under_damping:
            return finer[-1], "its corrections still grow, as the steps damp a fast motion"
        return None

    @property
    def level_to_recheck(self) -> int:
        """The finer level on which more samples would best settle a suspicion; or 0."""
        if self.contradiction:
            return 0
        if (discrepancy := self.largest_discrepancy).z_score > _SUSPICIOUS:
            levels = range(
                self.L + 1 if discrepancy.summed else discrepancy.level, discrepancy.level + 1
            )
            return max(levels, key=lambda level: self.variance(level) / self.tallies[level].n)
        # One large correction may be an outlier, or the first sign of a level that is different.
        usual = max(
            2 * _GROWTH_RATIO * self._variances[-1], self.mean_squares[self.L], 4 * self.eps**2
        )
        finer = range(self.L + 1, len(self.tallies))
        return next(
            (l for l in finer if self.mean_squares[l] > usual and self.tallies[l].n < 100), 0
        )

    @property
    def has_not_decayed(self) -> bool:
        """Whether the corrections have yet to be seen to fall."""
        K, mean_squares = len(self.tallies) - 1, self.mean_squares
        if (
            self.L < K
            and mean_squares[K] > _GROWTH_RATIO * mean_squares[self.L]
            and not self._is_rounding(K)
        ):
            return mean_squares[K] > max(mean_squares[self.L : K]) / 4
        return self._is_stalled and not self._first_decayed_level

    @property
    def corrections_vanish(self) -> bool:
        """Corrections of zero come from an exact scheme, or from grids that all miss something."""
        return all(map(self._is_rounding, range(len(self.tallies) - 1, 0, -1)))

    @property
    def is_two_valued(self) -> bool:
        """Whether the payoff marks an event, so that a good solver's corrections may all be 0."""
        y = self.tallies[0].correction
        return y.m2 > 0 and math.isclose(y.kurtosis, 1 + y.n * (y.m3 / y.m2) ** 2 / y.m2)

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
        L, mean_squares = self.L, self.mean_squares
        if L < 2 or self.is_alpha_given:
            return False
        if mean_squares[L] < max(self.eps**2 / 4, _DECAY_RATIO * max(mean_squares[1:L])):
            return False
        return self.tallies[L].correction.variance > _CLOSE_PATHS_RATIO * self.payoff_variances[L]

    @property
    def _grows_under_damping(self) -> bool:
        """Whether tiny corrections grow at a rate that makes them large where the damping ends."""
        K, mean_squares = len(self.tallies) - 1, self.mean_squares
        if not max(self.L, 4) < K < self.first_undamped_level or self._is_rounding(K - 3):
            return False
        growth = min((mean_squares[K] / max(mean_squares[K - 4 : K - 2])) ** (1 / 3), self.M**2)
        return (
            growth > 1.3
            and mean_squares[K] * growth ** (self.first_undamped_level - K) > 4 * self.eps**2
        )

    @cached_property
    def _first_decayed_level(self) -> int:
        """The first finer level whose corrections are clearly smaller than those of L; or 0."""
        for level in range(self.L + 1, len(self.tallies)):
            has_fallen = (
                max(self.mean_squares[level - 1 : level + 1]) < self.mean_squares[self.L] / 4
            )
            if self._paths_are_close(level) or (has_fallen and not self.looks_uncoupled):
                return level
        return 0

    def _paths_are_close(self, level: int) -> bool:
        """Much more so than on level L. The ratio of two variances is steadier than either."""
        V, P = [self.tallies[l].correction.variance for l in (self.L, level)], self.payoff_variances
        return (
            V[1]
            < min(max(_CLOSE_PATHS_RATIO, 0.4 * V[0] / (P[self.L] or math.inf)), 0.4) * P[level]
        )

    def _has_grown(self, level: int) -> bool:
        """By more than a few outliers explain. One of those adds variance times kurtosis."""
        *before, y = (t.correction for t in [*self.tallies[1 : self.L + 1], self.tallies[level]])
        outlier = max(x.variance * x.kurtosis for x in before[-2:])
        square = self.mean_squares[level] - (y.variance * y.kurtosis + 4 * outlier) / y.n
        large = square > max(_GROWTH_RATIO * self.mean_squares[self.L], self.eps**2 / 4)
        return large and not self._is_rounding(level)

    def _is_rounding(self, level: int) -> bool:
        rounding = diagnosis.rounding_error(self.tallies[level], level, self.M)
        return math.sqrt(self.mean_squares[level]) <= max(rounding, 1e-6 * self.eps)

    def _discrepancy(
        self, level: int, difference: Any, variance: float, summed: bool
    ) -> Discrepancy:
        distance = math.sqrt(np.mean(np.square(difference)))  # over the points, for a curve
        error = math.sqrt(variance) + diagnosis.rounding_error(self.tallies[level], level, self.M)
        return Discrepancy(
            level, distance, (distance - self.allowed_distance) / (error or 1e-300), summed
        )
