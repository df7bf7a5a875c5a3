"""The look-ahead: a few samples on levels finer than L, to check the estimate of the bias.

`book/api.md` calls this "the look". It goes one level at a time. Its samples are included in the
cost of the run, but not in the estimate. This file decides which samples to draw, and `evidence.py`
decides what they show.
"""

import math
import time
from collections.abc import Callable, Sequence
from contextlib import closing
from dataclasses import dataclass, field, replace
from itertools import count, takewhile

from mlmc_lab.estimators.run.evidence import Evidence
from mlmc_lab.estimators.run.goal import Goal
from mlmc_lab.sampling import Batch, Hierarchy, Tally, Workers
from mlmc_lab.sampling.errors import NonFiniteSamples, WorkerLost

_USUAL_SAMPLES, _MIN_SAMPLES = 32, 16  # samples on a level
_WORK_FRACTION = 0.01  # each finer level may cost this fraction of the run
_MAX_REFINEMENT, _MAX_DEEP_REFINEMENT = 2**10, 2**16  # times finer than the run's first level
# What one level may cost even in a small run, in units of the pilot's cost on level 0.
_USUAL_LIMIT = {True: 0.52, False: 4.1}  # less for built-in samplers, which know their time scales
_DEEP_LIMIT, _DEEPEST_LIMIT = 16.5, 530.0
_MIN_EFFICIENT_BATCH = 256  # a smaller batch takes about as long as one of this size
_MAX_SECONDS = 2.0  # for one level of a deep look-ahead, if the sampler declares no cost
_LONGEST_PAUSE = 0.5  # seconds for which a busy machine or a garbage collection may hold us up
_FIRST_BATCH_NUMBER = 2**30  # so that its random streams differ from those of the run


@dataclass(frozen=True)
class LookAhead:
    """The samples that have been drawn on levels finer than the run's own."""

    tallies: dict[int, Tally] = field(default_factory=dict)
    end: float = math.inf  # the first level that the sampler failed to give
    saw_instability: bool = False  # if so, a NaN is taken for a sign of steps that are too long
    is_slow: bool = False  # whether the next level might take more than _MAX_SECONDS
    seconds: float = math.inf  # how long it might take

    def beyond(self, L: int) -> list[Tally]:
        return [self.tallies[l] for l in takewhile(self.tallies.__contains__, count(L + 1))]

    def extended(
        self, hierarchy: Hierarchy, seed: int, level: int, n: int, workers: Workers
    ) -> "LookAhead":
        """A copy with n samples on `level`. If a user's sampler fails there, `end` is set."""
        tally, start = self.tallies.get(level, Tally()), time.perf_counter()
        request = Batch(seed, level, _FIRST_BATCH_NUMBER + tally.batches, tally.n, n - tally.n)
        try:
            with closing(workers.tallies(hierarchy.independent, [request], {})) as drawn:
                tally = sum((more for _, more in drawn), tally)
        except (Exception, SystemExit) as error:
            exploded = isinstance(error, NonFiniteSamples) and (
                error.overflowed or self.saw_instability
            )
            if exploded or hierarchy.is_built_in or isinstance(error, WorkerLost):
                raise
            return replace(self, end=level)
        tallies, elapsed = self.tallies | {level: tally}, time.perf_counter() - start
        if level + 1 in self.tallies:
            return replace(self, tallies=tallies)
        # The time that the next level might take, if its samples cost 16 times as much.
        seconds = 16 * _USUAL_SAMPLES * elapsed / max(request.n, 8)
        if elapsed < _LONGEST_PAUSE:  # so that one pause does not make a quick sampler look slow
            seconds = min(seconds, 16 * self.seconds)
        return replace(self, tallies=tallies, is_slow=seconds > _MAX_SECONDS, seconds=seconds)


@dataclass(frozen=True)
class LookAheadPlanner:
    """Decides which finer level to sample next, from the evidence for each output."""

    look_ahead: LookAhead
    outputs: Sequence[Evidence]
    hierarchy: Hierarchy
    goal: Goal
    remaining_budget: float  # what the run may still spend
    predicted_cost: float  # of the whole run

    def next_request(self, is_last_round: bool, is_choosing_start: bool) -> tuple[int, int] | None:
        """A level and the number of samples that it should have, or None if nothing is needed.

        Before its last round, a run looks ahead only if its corrections have not begun to fall, if
        a sample was surprising, or if it is choosing the level to start from.
        """
        L, K = self.outputs[0].L, len(self.outputs[0].tallies) - 1
        usual_levels = range(L + 1, K + 2) if is_last_round else ()
        wanted = {level: self._usual_samples(level) for level in usual_levels}
        deep = self._deep_samples(K + 1, is_last_round, is_choosing_start)
        wanted[K + 1] = max(wanted.get(K + 1, 0), deep)
        for level, n in [*wanted.items(), *self._recheck_requests()]:
            is_more = n >= max(2, 2 * self.look_ahead.tallies.get(level, Tally()).n)
            is_there = level <= min(self.goal.max_level, self.look_ahead.end - 1)
            if is_more and is_there and n * self.cost(level) <= self.remaining_budget / 4:
                return level, n
        return None

    def cost(self, level: int) -> float:
        """The cost of one sample: measured if possible, or else declared or extrapolated."""
        tallies = self.outputs[0].tallies
        if level < len(tallies):
            return tallies[level].cost / tallies[level].n
        K = len(tallies) - 1
        try:
            if math.isclose(self.cost(K), self.hierarchy.cost(K)):
                return self.hierarchy.cost(level)
        except Exception:  # the user's cost function may not know this level
            return math.inf
        return self.cost(K) * max(self.cost(K) / self.cost(K - 1), 1.0) ** (level - K)

    def worst_cost(self, level: int) -> float:
        """If no cost is declared, assume that it grows 16-fold per level, as for a PDE."""
        if self.knows_the_cost:
            return self.cost(level)
        return self.cost(0) * max(16.0, self.hierarchy.refinement**2) ** level

    @property
    def knows_the_cost(self) -> bool:
        return self.outputs[0].tallies[0].cost_is_known

    def _usual_samples(self, level: int) -> int:
        """Enough samples to measure the level's mean to 2 eps, if that adds little to the cost."""
        hierarchy, L, C = self.hierarchy, self.outputs[0].L, self.cost(level)
        work, floor = self._work(self.cost), _USUAL_LIMIT[hierarchy.is_built_in] * self._pilot_cost
        enough = max(each.variance(level) / max(2 * each.eps, 1e-150) ** 2 for each in self.outputs)
        least = min(_USUAL_SAMPLES, max(floor, work / 10) / C)
        n = max(min(enough, _WORK_FRACTION * work / C), least)
        if not self.knows_the_cost:
            return min(max(int(n), _MIN_SAMPLES), self._safe_samples(level))
        is_cheap = (
            floor >= _MIN_SAMPLES * C or 2 * _WORK_FRACTION * work >= _MIN_EFFICIENT_BATCH * C
        )
        is_near = level <= max(hierarchy.level_finer_by(_MAX_REFINEMENT), L + 2)
        return int(n) if level == L + 1 or (is_cheap and is_near) else 0

    def _deep_samples(self, level: int, is_last_round: bool, is_choosing_start: bool) -> int:
        """The samples for a much finer level, while the corrections show no sign of converging."""
        scales, n, limit = self.hierarchy.time_scales, _USUAL_SAMPLES, 0.0
        vanishing = [each for each in self.outputs if is_last_round and each.corrections_vanish]
        if unsettled := [each for each in self.outputs if each.has_not_decayed]:
            is_uncoupled = all(each.looks_uncoupled for each in unsettled)
            limit = _DEEP_LIMIT if is_uncoupled else _DEEPEST_LIMIT
        elif is_last_round and scales.damps_fast_motion(level - 2):
            limit = _DEEPEST_LIMIT
        elif vanishing and not scales.is_exact:
            is_expected = all(each.is_two_valued for each in vanishing)
            n = _MIN_SAMPLES
            limit = 0 if is_expected and not self.knows_the_cost else _DEEP_LIMIT / 2
        elif not is_choosing_start:
            return 0
        # Choosing a start needs more accurate variances, and may use 1/16 of the run's cost.
        affordable = self.predicted_cost / 16 / self.cost(level)
        if max(limit * self._pilot_cost / self.cost(level), affordable) < n:
            return 0
        if level > self.hierarchy.level_finer_by(_MAX_DEEP_REFINEMENT):
            return 0
        n = int(min(max(affordable, n), 4 * n)) if is_choosing_start else n
        # If the cost is unknown, only the measured time limits a deep look-ahead.
        is_fast = self.look_ahead.tallies and not self.look_ahead.is_slow
        is_safe = self.knows_the_cost or (limit and is_fast)
        return n if is_safe else min(n, self._safe_samples(level))

    def _recheck_requests(self) -> list[tuple[int, int]]:
        """Ask for four times the samples on each level whose surprise might be due to chance."""
        requests, work = [], max(self._work(self.cost), _DEEP_LIMIT * self._pilot_cost)
        for level in filter(None, (each.level_to_recheck for each in self.outputs)):
            n = 4 * self.look_ahead.tallies[level].n
            is_safe = self.knows_the_cost or n <= 4 * self._safe_samples(level)
            if is_safe and n * self.cost(level) <= work:
                requests.append((level, n))
        return requests

    @property
    def _pilot_cost(self) -> float:
        return self.goal.pilot * self.cost(0)

    def _safe_samples(self, level: int) -> int:
        """The number of samples that adds half to the run's work, assuming `worst_cost`."""
        return int(self._work(self.worst_cost) / 2 / self.worst_cost(level))

    def _work(self, cost: Callable[[int], float]) -> float:
        each = self.outputs[0]
        return sum(tally.n * cost(level) for level, tally in enumerate(each.tallies[: each.L + 1]))
