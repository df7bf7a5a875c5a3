"""Multilevel Monte Carlo for a sampler whose levels all depend on the finest one (chapter 12)."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from mlmc_lab.estimators.allocation import least_cost
from mlmc_lab.estimators.run import pilot
from mlmc_lab.estimators.run.goal import BIAS_FRACTION, MAX_BIAS_FRACTION, MIN_SAMPLES, Goal
from mlmc_lab.estimators.run.levels import (
    LevelEstimates,
    cache_last_call,
    plan_next_round,
    summarise,
)
from mlmc_lab.estimators.run.method import Method, Plan
from mlmc_lab.estimators.run.results import Result
from mlmc_lab.sampling import IndependentLevels, Moments, Tally
from mlmc_lab.sampling.depth import RandomWalk, levels_at_depth

_RESOLUTION = 4  # the bias is measured to a relative error of 1 / _RESOLUTION
_MAX_NEW_LEVELS = 3  # in one restart, because a longer extrapolation is unreliable


@dataclass(frozen=True)
class RestartingMultilevel(Method):
    """Raising L discards every sample, so this method finds L before it draws many samples.

    Until the bias is known, only the finest levels get more samples. Discarded samples are included
    in the cost.
    """

    base: IndependentLevels  # the levels of the sampler as it was given, before L was set
    plan_from: Callable[[LevelEstimates, Goal], Plan | None]  # plans the samples once L is fixed

    saved_as = "mlmc, restarting"

    def __post_init__(self) -> None:
        if self.goal.budget is not None:
            raise ValueError("budget cannot be used when the levels depend on L: give eps")

    def plan(self, tallies: Sequence[Tally]) -> Plan | None:
        if first := pilot.plan(self, tallies):
            return first if tallies else self._start(first)
        levels, L = self._levels(tallies), len(tallies) - 1
        return (
            self._measure_bias(levels)
            or self._restart_if_biased(levels, tallies)
            or self._enumerate(tallies)
            or self.plan_from(levels, replace(self.goal, min_level=2, max_level=L))
        )

    def summary(self, tallies: Sequence[Tally]) -> Result:
        result = summarise("Multilevel Monte Carlo", tallies, self._measured)
        return replace(result, bias=result.bias_or_zero + self._lattice_bias[0])

    def plan_extra_level(self, tallies: Sequence[Tally]) -> Plan:
        return self._restart(tallies, len(tallies))

    @cache_last_call
    def _measured(self, tallies: Sequence[Tally]) -> LevelEstimates:
        return LevelEstimates.of(tallies, self.hierarchy.refinement, self.goal.alpha)

    def _levels(self, tallies: Sequence[Tally]) -> LevelEstimates:
        levels = self._measured(tallies)
        size = levels.bias.size + self._lattice_bias[0]
        return replace(levels, bias=levels.bias._replace(size=size))

    def _start(self, first: Plan) -> Plan:
        plan: Any = self._restart((), len(first.samples) - 1)
        samples = first.samples + plan.samples[len(first.samples) :]
        overhead = plan.method._lattice_bias[1]
        return replace(first, samples=samples, method=plan.method, overhead=overhead)

    def _measure_bias(self, levels: LevelEstimates) -> Plan | None:
        """Sample the last three levels until their means are accurate enough to measure it."""
        q, N = levels.bias.decay, levels.samples.copy()
        bias = max(levels.bias.size, math.sqrt(BIAS_FRACTION) * self._eps)
        for back in range(1, min(len(N), 4)):
            error = bias * (q - 1) * q ** (back - 1) / _RESOLUTION
            N[-back] = max(N[-back], np.ceil(levels.variances[-back] / error**2))
        return plan_next_round(levels, levels, N)

    def _restart_if_biased(self, levels: LevelEstimates, tallies: Sequence[Tally]) -> Plan | None:
        """If the bias is too large, restart at the L that should be enough."""
        L, bias, eps = len(tallies) - 1, levels.bias, self._eps
        if self.goal.max_level <= L or bias.size <= math.sqrt(MAX_BIAS_FRACTION) * eps:
            return None
        new_levels = math.ceil(math.log(bias.size / (math.sqrt(BIAS_FRACTION) * eps), bias.decay))
        if new_levels > _MAX_NEW_LEVELS:  # stop before the predicted level, and measure again there
            new_levels = min(_MAX_NEW_LEVELS, new_levels - 2)
        # The least cost of the corrections alone, because level 0 may be computed exactly.
        cost = float(least_cost(np.sqrt(levels.variances * levels.costs)[1:], max(eps, 1e-120), 0))
        return replace(self._restart(tallies, min(L + new_levels, self.goal.max_level)), cost=cost)

    def _restart(self, tallies: Sequence[Tally], L: int) -> Plan:
        hierarchy = levels_at_depth(self.base, L)
        return Plan(
            [min(MIN_SAMPLES, self.goal.pilot)] * (hierarchy.stream_offset + 1),
            method=replace(self, hierarchy=hierarchy),
            tallies=(),
            overhead=sum(tally.cost for tally in tallies),
        )

    def _enumerate(self, tallies: Sequence[Tally]) -> Plan | None:
        """Replace the samples of level 0 by its exact mean, if the sampler offers one."""
        walk = self.hierarchy.sampler
        if tallies[0].exact or not (isinstance(walk, RandomWalk) and walk.enumerated):
            return None
        mean, outcomes = walk.exact_level_zero()
        exact = Tally(Moments(outcomes, mean), cost=outcomes * self.hierarchy.cost(0), exact=True)
        return Plan([], tallies=[exact, *tallies[1:]], overhead=tallies[0].cost)

    @property
    def _eps(self) -> float:
        return self.goal.eps or 0.0

    @cached_property
    def _lattice_bias(self) -> tuple[float, int]:
        walk = self.hierarchy.sampler
        return walk.lattice_bias() if isinstance(walk, RandomWalk) else (0.0, 0)
