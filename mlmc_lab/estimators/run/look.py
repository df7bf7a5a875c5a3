"""The look at finer levels: which to sample next, and how much of a run's work that may take.

It goes one level at a time. Its samples are charged to the run, and stay out of the estimate.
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

_FEW, _FEWEST = 32, 16  # samples on a level
_SHARE = 0.01  # of the run's work, for each level
_FINEST, _FINEST_IN_DOUBT = 2**10, 2**16  # times finer than the run's first level
# What one level may cost however small the run, in pilots of the run's first level.
_SMALL_RUN = {True: 0.52, False: 4.1}  # less for the package's samplers, which know their models
_IN_DOUBT, _IN_DEEP_DOUBT = 16.5, 530.0
_OVERHEAD = 256  # samples: fewer than this take about as long, as they must be stepped one by one
_PATIENCE = 2.0  # seconds that a level of unknown cost may take, when the look goes deep
_OWN_STREAMS = 2**30  # the number of the look's first batch


@dataclass(frozen=True)
class Look:
    """What has been seen beyond a run's own levels."""

    tallies: dict[int, Tally] = field(default_factory=dict)
    end: float = math.inf  # the first level that the sampler failed to give
    saw_instability: bool = False  # if so, a NaN is taken for a sign of steps that are too long
    is_slow: bool = False  # whether one more level of unknown cost might exhaust the patience

    def beyond(self, L: int) -> list[Tally]:
        return [self.tallies[l] for l in takewhile(self.tallies.__contains__, count(L + 1))]

    def extended(
        self, hierarchy: Hierarchy, seed: int, level: int, n: int, workers: Workers
    ) -> "Look":
        """With n samples on `level`. A user's sampler need not have that level at all."""
        tally, start = self.tallies.get(level, Tally()), time.perf_counter()
        order = Batch(seed, level, _OWN_STREAMS + tally.batches, tally.n, n - tally.n)
        try:
            with closing(workers.tallies(hierarchy.independent, [order], {})) as drawn:
                tally = sum((more for _, more in drawn), tally)
        except (Exception, SystemExit) as error:
            exploded = isinstance(error, NonFiniteSamples) and (
                error.overflowed or self.saw_instability
            )
            if exploded or hierarchy.is_built_in or isinstance(error, WorkerLost):
                raise
            return replace(self, end=level)
        seconds = 16 * _FEW * (time.perf_counter() - start) / max(order.n, 8)  # on the next level
        is_slow = self.is_slow if level + 1 in self.tallies else seconds > _PATIENCE
        return replace(self, tallies=self.tallies | {level: tally}, is_slow=is_slow)


@dataclass(frozen=True)
class Lookout:
    """Decides what to look at, from the evidence for each output."""

    look: Look
    outputs: Sequence[Evidence]
    hierarchy: Hierarchy
    goal: Goal
    room: float  # what the run may still spend
    forecast: float  # of its whole cost

    def next_order(self, is_last_round: bool, for_a_start: bool) -> tuple[int, int] | None:
        """A level, and the number of samples to bring it to.

        Before its last round, a run looks only if its levels are in doubt, or `for_a_start`: to
        find the level from which it should start.
        """
        L, K = self.outputs[0].L, len(self.outputs[0].tallies) - 1
        wanted = {level: self._routine(level) for level in range(L + 1, K + 2) if is_last_round}
        wanted[K + 1] = max(wanted.get(K + 1, 0), self._in_doubt(K + 1, is_last_round, for_a_start))
        for level, n in [*wanted.items(), *self._to_clarify()]:
            is_more = n >= max(2, 2 * self.look.tallies.get(level, Tally()).n)
            is_there = level <= min(self.goal.max_level, self.look.end - 1)
            if is_more and is_there and n * self.cost(level) <= self.room / 4:
                return level, n
        return None

    def cost(self, level: int) -> float:
        """Of one sample: as measured, as declared, or by the trend of those that were reported."""
        tallies = self.outputs[0].tallies
        if level < len(tallies):
            return tallies[level].cost / tallies[level].n
        K = len(tallies) - 1
        try:
            if math.isclose(self.cost(K), self.hierarchy.cost(K)):
                return self.hierarchy.cost(level)
        except Exception:  # a list of costs has come to its end
            return math.inf
        return self.cost(K) * max(self.cost(K) / self.cost(K - 1), 1.0) ** (level - K)

    def worst_cost(self, level: int) -> float:
        """A sampler that declares no cost may be a PDE solver, in space and time."""
        if self.knows_the_cost:
            return self.cost(level)
        return self.cost(0) * max(16.0, self.hierarchy.refinement**2) ** level

    @property
    def knows_the_cost(self) -> bool:
        return self.outputs[0].tallies[0].cost_is_known

    def _routine(self, level: int) -> int:
        """Enough samples to measure the level's mean to 2 eps, if they are cheap beside the run."""
        hierarchy, L, C = self.hierarchy, self.outputs[0].L, self.cost(level)
        work, floor = self._work(self.cost), _SMALL_RUN[hierarchy.is_built_in] * self._pilot_cost
        enough = max(each.variance(level) / max(2 * each.eps, 1e-150) ** 2 for each in self.outputs)
        n = max(min(enough, _SHARE * work / C), min(_FEW, max(floor, work / 10) / C))
        if not self.knows_the_cost:
            return min(max(int(n), _FEWEST), self._modest(level))
        is_cheap = floor >= _FEWEST * C or 2 * _SHARE * work >= _OVERHEAD * C
        is_near = level <= max(hierarchy.level_finer_by(_FINEST), L + 2)
        return int(n) if level == L + 1 or (is_cheap and is_near) else 0

    def _in_doubt(self, level: int, is_last_round: bool, for_a_start: bool) -> int:
        """While nothing shows that the levels near their limit, the look may go much further."""
        scales, n, limit = self.hierarchy.time_scales, _FEW, 0.0
        if unsettled := [each for each in self.outputs if each.is_unsettled]:
            is_uncoupled = all(each.looks_uncoupled for each in unsettled)
            limit = _IN_DOUBT if is_uncoupled else _IN_DEEP_DOUBT
        elif is_last_round and scales.damps_fast_motion(level - 2):
            limit = _IN_DEEP_DOUBT
        elif is_last_round and not scales.is_exact and any(e.vanishes for e in self.outputs):
            is_expected = all(each.is_two_valued for each in self.outputs if each.vanishes)
            n, limit = _FEWEST, 0 if is_expected and not self.knows_the_cost else _IN_DOUBT / 2
        elif not for_a_start:
            return 0
        # Choosing a start takes better variances, but is worth only a part of what it could save.
        spare = self.forecast / 16 / self.cost(level)
        if max(limit * self._pilot_cost / self.cost(level), spare) < n:
            return 0
        if level > self.hierarchy.level_finer_by(_FINEST_IN_DOUBT):
            return 0
        n = int(min(max(spare, n), 4 * n)) if for_a_start else n
        # The clock is the only guard for a look that must go deep at an unknown cost.
        is_safe = self.knows_the_cost or (limit and self.look.tallies and not self.look.is_slow)
        return n if is_safe else min(n, self._modest(level))

    def _to_clarify(self) -> list[tuple[int, int]]:
        """Four times the samples where a surprise might be chance."""
        orders, work = [], max(self._work(self.cost), _IN_DOUBT * self._pilot_cost)
        for level in filter(None, (each.unclear_level for each in self.outputs)):
            n = 4 * self.look.tallies[level].n
            is_safe = self.knows_the_cost or n <= 4 * self._modest(level)
            if is_safe and n * self.cost(level) <= work:
                orders.append((level, n))
        return orders

    @property
    def _pilot_cost(self) -> float:
        return self.goal.pilot * self.cost(0)

    def _modest(self, level: int) -> int:
        """As many samples as add half to the work, even if the cost grows as fast as it might."""
        return int(self._work(self.worst_cost) / 2 / self.worst_cost(level))

    def _work(self, cost: Callable[[int], float]) -> float:
        each = self.outputs[0]
        return sum(tally.n * cost(level) for level, tally in enumerate(each.tallies[: each.L + 1]))
