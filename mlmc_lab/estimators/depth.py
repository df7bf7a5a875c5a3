"""Samplers on which the law of every level depends on the finest level, L (chapter 12)."""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from mlmc_lab.estimators import pilot, safeguards
from mlmc_lab.estimators.goal import BIAS_SHARE, FEWEST, LARGEST_BIAS_SHARE
from mlmc_lab.estimators.method import Method, Plan
from mlmc_lab.estimators.results import Result
from mlmc_lab.sampling import Moments, Samples, Tally

if TYPE_CHECKING:
    from mlmc_lab.estimators.multilevel import Levels, Multilevel

_RESOLUTION = 4  # the bias is measured to one part in this many before it decides anything
_LONGEST_LEAP = 3  # levels: further than this, an extrapolated bias is too rough


class RandomWalk(ABC):
    """What a sampler in the package knows when a walk on the finest grid drives all its levels."""

    depth: int | None  # L, if it has been set
    enumerated: bool  # whether level 0 is to be summed over all its outcomes

    @abstractmethod
    def _level_zero(self) -> tuple[float, int]:
        """The exact mean of level 0, and the number of its outcomes."""

    @abstractmethod
    def _lattice_bias(self) -> tuple[float, int]:
        """The part of the bias that no level mean shows, and the cost of finding it."""


def depends_on_depth(sampler: Any) -> bool:
    return hasattr(sampler, "at_depth") and sampler.at_depth(2) is not sampler


def refuse(sampler: Any, estimator: str, reason: str) -> None:
    if depends_on_depth(sampler):
        raise ValueError(
            f"{estimator} cannot be used when the levels depend on L, as with binomial noise: "
            f"{reason}. Use mlmc."
        )


def deep_enough(hierarchy: Any, L: int) -> Samples:
    """Levels that reach L. Each L has its own streams: a restart must meet none of its past."""
    if not depends_on_depth(sampler := hierarchy.sampler):
        return hierarchy
    L = max(L, sampler.depth or 0) if isinstance(sampler, RandomWalk) else L
    return replace(hierarchy, sampler=sampler.at_depth(L), edition=L)


def restarting_if_needed(plain: "Multilevel") -> Method:
    if depends_on_depth(plain.hierarchy.sampler):
        return Restarting(plain.hierarchy, plain.goal, plain)
    return plain


@dataclass(frozen=True)
class Restarting(Method):
    """Raising L discards every sample, so L is settled cheaply before the real work starts.

    Only the finest levels are sampled until the bias is known. What is discarded is still paid for.
    """

    plain: "Multilevel"  # which takes over for a fixed L

    def __post_init__(self) -> None:
        if self.goal.budget is not None:
            raise ValueError("budget cannot be used when the levels depend on L: give eps")

    def plan(self, tallies: Sequence[Tally]) -> Plan | None:
        if first := pilot.plan(self, tallies):
            return first if tallies else self._start(first)
        levels, L = self._levels(tallies), len(tallies) - 1
        return (
            self._measure_bias(levels)
            or self._leap(levels, tallies)
            or self._enumerate(tallies)
            or self.plain.plan_from(levels, replace(self.goal, min_level=2, max_level=L))
        )

    def summary(self, tallies: Sequence[Tally]) -> Result:
        result = self.plain.summary(tallies)
        return replace(result, bias=result._bias + self._lattice_bias[0])

    def deepen(self, tallies: Sequence[Tally]) -> Plan:
        return self._restart(tallies, len(tallies))

    def _levels(self, tallies: Sequence[Tally]) -> "Levels":
        levels = self.plain.levels(tallies)
        size = levels.bias.size + self._lattice_bias[0]
        return replace(levels, bias=levels.bias._replace(size=size))

    def _start(self, first: Plan) -> Plan:
        plan: Any = self._restart((), len(first.samples) - 1)
        samples = first.samples + plan.samples[len(first.samples) :]
        overhead = plan.method._lattice_bias[1]
        return replace(first, samples=samples, method=plan.method, overhead=overhead)

    def _measure_bias(self, levels: "Levels") -> Plan | None:
        """Sample the last three levels until their means are accurate enough to measure it."""
        q, N = levels.bias.decay, levels.samples.copy()
        bias = max(levels.bias.size, math.sqrt(BIAS_SHARE) * self._eps)
        for back in range(1, min(len(N), 4)):
            error = bias * (q - 1) * q ** (back - 1) / _RESOLUTION
            N[-back] = max(N[-back], np.ceil(levels.variances[-back] / error**2))
        return safeguards.in_stages(levels, levels, N)

    def _leap(self, levels: "Levels", tallies: Sequence[Tally]) -> Plan | None:
        """If the bias is too large, restart at the L that should be enough."""
        L, bias, eps = len(tallies) - 1, levels.bias, self._eps
        if self.goal.max_level <= L or bias.size <= math.sqrt(LARGEST_BIAS_SHARE) * eps:
            return None
        leap = math.ceil(math.log(bias.size / (math.sqrt(BIAS_SHARE) * eps), bias.decay))
        if leap > _LONGEST_LEAP:  # stop short, and measure again from nearer
            leap = min(_LONGEST_LEAP, leap - 2)
        # The least cost of the corrections alone, since level 0 may yet be enumerated.
        cost = float(np.sqrt(levels.variances * levels.costs)[1:].sum() / max(eps, 1e-120)) ** 2
        return replace(self._restart(tallies, min(L + leap, self.goal.max_level)), cost=cost)

    def _restart(self, tallies: Sequence[Tally], L: int) -> Plan:
        hierarchy = deep_enough(self.plain.hierarchy, L)
        return Plan(
            [min(FEWEST, self.goal.pilot)] * (hierarchy.edition + 1),
            method=replace(self, hierarchy=hierarchy),
            tallies=(),
            overhead=sum(tally.cost for tally in tallies),
        )

    def _enumerate(self, tallies: Sequence[Tally]) -> Plan | None:
        """Replace the samples of level 0 by its exact mean, if the sampler offers one."""
        walk = self.hierarchy.sampler
        if tallies[0].exact or not (isinstance(walk, RandomWalk) and walk.enumerated):
            return None
        mean, outcomes = walk._level_zero()
        exact = Tally(Moments(outcomes, mean), cost=outcomes * self.hierarchy.cost(0), exact=True)
        return Plan([], tallies=[exact, *tallies[1:]], overhead=tallies[0].cost)

    @property
    def _eps(self) -> float:
        return self.goal.eps or 0.0

    @cached_property
    def _lattice_bias(self) -> tuple[float, int]:
        walk = self.hierarchy.sampler
        return walk._lattice_bias() if isinstance(walk, RandomWalk) else (0.0, 0)
