"""Multi-index Monte Carlo, on a set of indices that is chosen adaptively (chapter 25)."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from mlmc_lab import _checks
from mlmc_lab.estimators import safeguards
from mlmc_lab.estimators.index_set import IndexSet, axis, first_indices
from mlmc_lab.estimators.multilevel import wanted_samples
from mlmc_lab.estimators.run import pilot
from mlmc_lab.estimators.run.diagnosis import level_findings, sample_findings
from mlmc_lab.estimators.run.goal import BIAS_FRACTION, MIN_SAMPLES, Goal
from mlmc_lab.estimators.run.levels import plan_next_round, summarise
from mlmc_lab.estimators.run.loop import run_until_done
from mlmc_lab.estimators.run.method import Method, Plan
from mlmc_lab.estimators.run.results import Result
from mlmc_lab.estimators.run.state import Run
from mlmc_lab.sampling import MAX_COST, ExecutionOptions, Tally, contract
from mlmc_lab.sampling.errors import Finding
from mlmc_lab.sampling.multi_index_levels import (
    CONTRACT,
    Index,
    IndexCost,
    IndexSampler,
    MultiIndexLevels,
)

_MOST_DIRECTIONS = 6  # the first set has 2**directions indices, and an index as many corners


def mimc(
    sampler: IndexSampler,
    eps: float | None = None,
    *,
    seed: int | None = None,
    rtol: float | None = None,
    directions: int | None = None,
    cost: IndexCost | None = None,
    pilot: int = 1000,
    max_level: int = 20,
    max_cost: float = MAX_COST,
    workers: int | None = None,
    executor: Any = None,
    progress: bool | None = None,
) -> Result:
    """Estimate E[P] by multi-index Monte Carlo, to a root mean square error `eps`.

    Args:
        sampler: a function `sampler(index, n, rng)` that draws the random numbers of n samples and
            returns a function: `payoff(i, j, ...)` gives their payoffs on the levels i, j, ...
        eps: the root mean square error to reach.
        directions: the number of levels in an index, up to 6; by default the sampler's own
            `directions`, or else 2.
        cost: the cost of one sample as a function of the index; by default the sampler's own,
            or else `2**sum(index)`.
        max_level: the most that the levels of one index may add up to.

    Its other arguments and its exceptions mean the same as in `mlmc`.

    Returns:
        A `Result` whose `levels` has a row for each index, in the order in which they were added.

    References:
        Chapter 25. Haji-Ali, Nobile and Tempone (2016).
    """
    try:
        contract.check_sampler(sampler)
    except TypeError:
        raise TypeError(f"sampler cannot be {sampler!r}. {CONTRACT}") from None
    if hasattr(sampler, "refinement"):
        raise TypeError(f"sampler is a level sampler: pass it to mlmc. {CONTRACT}")
    directions = getattr(sampler, "directions", 2) if directions is None else directions
    directions = _checks.integer("directions", directions, 1)
    _checks.between("directions", directions, 1, _MOST_DIRECTIONS)
    max_level = _checks.integer("max_level", max_level, max(2, directions))
    corners = MultiIndexLevels(sampler, cost, indices=first_indices(directions))
    eps = _checks.positive("eps", eps) if rtol is None else eps
    goal = Goal.of(eps, None, rtol, max_cost, None, pilot, 2, max_level)
    run = Run(MultiIndex(corners, goal), seed)
    return run_until_done(run, ExecutionOptions(workers, executor, progress))


def single_index(result: Result, eps: float) -> Index:
    """The index that standard Monte Carlo would need, if each direction had an equal bias."""
    sizes = dict(zip(map(tuple, result.levels.tolist()), abs(result.means), strict=True))
    directions = result.levels.shape[1]

    def level(k: int) -> int:
        tails = np.cumsum([sizes[index] for index in axis(sizes, k)[:0:-1]])
        return int(np.sum(tails > math.sqrt(BIAS_FRACTION) * eps / directions))

    return tuple(map(level, range(directions)))


@dataclass(frozen=True)
class MultiIndex(Method):
    """The algorithm of `mlmc`, where "level" k is the k-th index that was added to the set."""

    hierarchy: MultiIndexLevels
    saved_as = "mimc"

    def __post_init__(self) -> None:
        if self.goal.budget is not None:
            raise ValueError("budget cannot be used with mimc: give eps")

    def plan(self, tallies: Sequence[Tally]) -> Plan | None:
        if not tallies:
            return pilot.first_round(self, len(self.hierarchy.indices))
        return pilot.plan(self, tallies) or self._plan_from(self._measure(tallies))

    def summary(self, tallies: Sequence[Tally]) -> Result:
        name, indices = "Multi-index Monte Carlo", self.hierarchy.indices
        drawn = [tally for tally in tallies if tally.n > 0]
        if len(drawn) >= len(first_indices(len(indices[0]))):
            result = summarise(name, drawn, self._measure)
        else:  # the pilot was interrupted
            result = Result.from_tallies(drawn, method=name)
        return replace(result, levels=np.array(indices)[: len(drawn)])

    def findings(self, tallies: Sequence[Tally], tolerance: float) -> list[Finding]:
        """The indices along each axis are checked like the levels of `mlmc`."""
        found = []
        for k, positions in enumerate(self._positions()):
            for f in level_findings([tallies[position] for position in positions], 2, tolerance):
                position = None if f.needs_samples_on is None else positions[f.needs_samples_on]
                found.append(
                    f._replace(
                        message=f"Along direction {k}: {f.message}", needs_samples_on=position
                    )
                )
        return found + sample_findings(tallies)

    def level_sequences(self, tallies: Sequence[Tally]) -> list[Sequence[Tally]]:
        return [
            [tallies[p] for p in positions if p < len(tallies)] for positions in self._positions()
        ]

    def plan_extra_level(self, tallies: Sequence[Tally]) -> Plan:
        new_ends = [tuple(l + (l > 0) for l in line[-1]) for line in self._axes()]
        grown = replace(self.hierarchy, indices=(*self.hierarchy.indices, *new_ends))
        N = [tally.n for tally in tallies]
        return Plan(
            N + [min(MIN_SAMPLES, *N)] * len(new_ends), method=replace(self, hierarchy=grown)
        )

    def may_add_level(self, tallies: Sequence[Tally]) -> bool:
        return all(len(line) <= self.goal.max_level for line in self._axes())

    def _axes(self) -> list[list[Index]]:
        known = dict.fromkeys(self.hierarchy.indices)
        return [axis(known, k) for k in range(len(self.hierarchy.indices[0]))]

    def _positions(self) -> list[list[int]]:
        """For each axis, the positions of its indices in the list of tallies."""
        return [list(map(self.hierarchy.indices.index, line)) for line in self._axes()]

    def _measure(self, tallies: Sequence[Tally]) -> IndexSet:
        known = dict(zip(self.hierarchy.indices, tallies, strict=False))
        eps, max_level = self.goal.eps or 0.0, self.goal.max_level
        return IndexSet.measured(known, self.hierarchy.cost_at, eps, max_level)

    def _plan_from(self, drawn: IndexSet) -> Plan | None:
        eps, may_grow = self.goal.eps or 0.0, drawn.best_new_index(drawn.sizes) is not None
        chosen: Any
        chosen, N = wanted_samples(drawn, eps, may_grow)
        if np.array_equal(N, drawn.samples):  # the last mean of an axis may only look small
            for k, bias in enumerate(drawn.axes):
                last = drawn.indices.index(axis(drawn.sizes.known, k)[-1])
                N[last] = safeguards.samples_to_measure_bias(bias.error, N[last], eps)
        plan = plan_next_round(drawn, chosen, N)
        if plan is None or chosen is drawn:
            return plan
        grown = replace(self.hierarchy, indices=chosen.indices)
        return replace(plan, method=replace(self, hierarchy=grown))
