"""Whether a few samples on finer levels agree with a run's estimate of its bias.

The bias is extrapolated from the last two means. If levels 0 to L are all far too coarse, their
means and variances can be small by accident, and only finer levels can show that.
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

_SUSPICIOUS, _CERTAIN = 2.0, 4.0  # the z-scores at which we recheck, and at which we add levels
_CLOSE_PATHS_RATIO = 1 / 8  # the two paths are close if V_l is below this fraction of V[P_l]
_DECAY_RATIO = 0.8  # E[Y**2] is falling if it is below this fraction of its earlier maximum
_GROWTH_RATIO = 3.0  # E[Y**2] has grown if it is this many times its value on level L


class Discrepancy(NamedTuple):
    """How far the mean payoff of a finer level is from the run's estimate."""

    level: int
    distance: float
    z_score: float  # (distance - allowed distance) / standard error
    summed: bool  # whether it comes from a sum of corrections, and not from the fine payoffs


@dataclass(frozen=True)
class Evidence:
    """The tallies of one output, on the run's levels and on the finer levels beyond them."""

    tallies: Sequence[Tally]  # levels 0 to L, and then the finer levels
    L: int  # the run's finest level
    M: int
    eps: float
    allowed_distance: float  # between the mean payoffs of level L and of a finer level
    first_undamped_level: int = 0  # the first level whose steps do not damp fast motion
    is_alpha_given: bool = False  # if so, we do not require the variances to have fallen

    @cached_property
    def mean_squares(self) -> list[float]:
        """E[Y**2] on each level."""
        return [y.mean * y.mean + y.variance for y in (t.correction for t in self.tallies)]

    @cached_property
    def payoff_variances(self) -> list[float]:
        """V[P_l] on each level. If it is 0, as for a rare event, a coarser level's is used."""
        first = self.tallies[0].correction
        seen = [(t.fine if self.has_fine_payoffs else first).variance for t in self.tallies]
        return [next(filter(None, seen[level::-1]), 0.0) for level in range(len(seen))]

    @cached_property
    def has_fine_payoffs(self) -> bool:
        """False if a sampler returns (Y, 0) for (fine, coarse), or a level function two sums."""
        return any(t.fine.n and t.fine != t.correction for t in self.tallies[1:])

    def variance(self, level: int) -> float:
        """V_l for l > L. It is at least the predicted value, as a few samples can understate it."""
        predicted = self._variances[-1] * self._decay ** (level - self.L)
        seen = self.tallies[level].correction.variance if level < len(self.tallies) else 0.0
        return max(predicted, seen)

    @cached_property
    def largest_discrepancy(self) -> Discrepancy:
        run, candidates = self.tallies[: self.L + 1], [Discrepancy(self.L, 0.0, -math.inf, False)]
        estimate = sum(tally.signed_moments[0].mean for tally in run)
        own_variance = float(np.sum(self._variances / [tally.n for tally in run]))
        total = variance = 0.0
        finer = range(self.L + 1, len(self.tallies))
        for level in finer:
            Y = self.tallies[level].signed_moments[0]
            total, variance = total + Y.mean, variance + self.variance(level) / Y.n
            candidates.append(self._discrepancy(level, total, variance, summed=True))
        # If the two paths are far apart, the fine payoffs are less noisy than the corrections. We
        # test each level's payoff alone, and also pooled with those of all the finer levels.
        total = weight = 0.0
        for level in reversed(finer if self.has_fine_payoffs else ()):
            P = self.tallies[level].signed_moments[1]
            V = max(self.payoff_variances[level], self.payoff_variances[self.L], 1e-250)
            total, weight = total + P.mean * (P.n / V), weight + P.n / V
            for mean, noise in [(P.mean, V / P.n), (total / weight, 1 / weight)]:
                found = self._discrepancy(level, mean - estimate, noise + own_variance, False)
                candidates.append(found)
        return max(candidates, key=lambda discrepancy: discrepancy.z_score)

    @cached_property
    def contradiction(self) -> tuple[int, str] | None:
        """A level that the run must reach before it can trust its extrapolation, and why."""
        finer = range(self.L + 1, len(self.tallies))
        if grown := [level for level in finer if self._has_grown(level)]:
            return grown[-1], "its corrections are much larger, where they should be smaller"
        if (worst := self.largest_discrepancy).z_score > _CERTAIN:
            return worst.level, f"its mean payoff is {worst.distance:.2g} away from the estimate"
        if self._is_stalled and (level := self._first_decayed_level):
            return level, "it is the first whose fine and coarse paths are close"
        if self._grows_under_damping:
            return finer[-1], "its corrections still grow, as the steps damp a fast motion"
        return None

    @property
    def level_to_recheck(self) -> int:
        """A finer level whose surprising samples might be due to chance, or else 0."""
        if self.contradiction:
            return 0
        if (worst := self.largest_discrepancy).z_score > _SUSPICIOUS:
            levels = range(self.L + 1 if worst.summed else worst.level, worst.level + 1)
            return max(levels, key=lambda level: self.variance(level) / self.tallies[level].n)
        # One large correction may be an outlier, or the first sign of a level that is different.
        squares, finer = self.mean_squares, range(self.L + 1, len(self.tallies))
        usual = max(2 * _GROWTH_RATIO * self._variances[-1], squares[self.L], 4 * self.eps**2)
        return next((l for l in finer if squares[l] > usual and self.tallies[l].n < 100), 0)

    @property
    def has_not_decayed(self) -> bool:
        """Whether no level so far has shown that the corrections fall."""
        K, squares = len(self.tallies) - 1, self.mean_squares
        if self.L < K and squares[K] > _GROWTH_RATIO * squares[self.L] and not self._is_rounding(K):
            return squares[K] > max(squares[self.L : K]) / 4
        return self._is_stalled and not self._first_decayed_level

    @property
    def corrections_vanish(self) -> bool:
        """Whether all corrections are 0. The scheme is exact, or all the grids miss something."""
        return all(map(self._is_rounding, range(len(self.tallies) - 1, 0, -1)))

    @property
    def is_two_valued(self) -> bool:
        """Whether the payoff takes only two values. Then it is normal for corrections to be 0."""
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
        """Whether the two paths are far apart on level L, and no closer than on coarser levels."""
        L, mean_squares = self.L, self.mean_squares
        if L < 2 or self.is_alpha_given:
            return False
        if mean_squares[L] < max(self.eps**2 / 4, _DECAY_RATIO * max(mean_squares[1:L])):
            return False
        return self.tallies[L].correction.variance > _CLOSE_PATHS_RATIO * self.payoff_variances[L]

    @property
    def _grows_under_damping(self) -> bool:
        """Whether small corrections grow fast enough to be large on the first undamped level."""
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
        """Whether V_l / V[P_l] is small, or is much smaller than it is on level L."""
        V, P = [self.tallies[l].correction.variance for l in (self.L, level)], self.payoff_variances
        return (
            V[1]
            < min(max(_CLOSE_PATHS_RATIO, 0.4 * V[0] / (P[self.L] or math.inf)), 0.4) * P[level]
        )

    def _has_grown(self, level: int) -> bool:
        """Whether E[Y**2] is much larger than on level L, even without a few outliers."""
        *before, y = (t.correction for t in [*self.tallies[1 : self.L + 1], self.tallies[level]])
        outlier = max(x.variance * x.kurtosis for x in before[-2:])  # its squared size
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
