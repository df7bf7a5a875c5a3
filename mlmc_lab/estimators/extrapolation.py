"""Multilevel Richardson-Romberg extrapolation, after Lemaire and Pagès (chapter 24)."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from mlmc_lab import _checks
from mlmc_lab.estimators.multilevel import Multilevel
from mlmc_lab.estimators.run import pilot
from mlmc_lab.estimators.run.goal import Goal
from mlmc_lab.estimators.run.levels import Bias, LevelEstimates, summarise
from mlmc_lab.estimators.run.loop import run_until_done
from mlmc_lab.estimators.run.method import Method, Plan
from mlmc_lab.estimators.run.results import Result
from mlmc_lab.estimators.run.state import Run
from mlmc_lab.estimators.safeguards import cautious_variances, rare_event_bias
from mlmc_lab.sampling import (
    MAX_COST,
    ExecutionOptions,
    LevelCost,
    Sampler,
    Tally,
    depth,
    hierarchy_of,
)

_RESOLVED = 3.0  # a change is significant if it is above this many standard errors
_BIAS_RESOLUTION = 3.0  # the bias is measured this many times more accurately than the estimate


def ml2r(
    sampler: Sampler,
    eps: float | None = None,
    *,
    seed: int | None = None,
    rtol: float | None = None,
    budget: float | None = None,
    cost: LevelCost | None = None,
    alpha: float = 1.0,
    pilot: int = 1000,
    coarsest: int | None = None,
    min_level: int | None = None,
    max_level: int = 10,
    max_cost: float = MAX_COST,
    workers: int | None = None,
    executor: Any = None,
    progress: bool | None = None,
) -> Result:
    """Estimate E[P] by multilevel Richardson-Romberg extrapolation, to a root mean square error.

    The level means are weighted so that levels 0 to L cancel the first L terms of the bias. This
    needs fewer levels than `mlmc`, which helps when beta <= gamma and `eps` is small. The result's
    `means` and `variances` are those of the corrections, without the weights.

    Args:
        alpha: the bias must be a series in `h**alpha`, `h**(2 * alpha)`, and so on. The run does
            not check this. If it is false, the error can exceed `eps`, so check the first term
            with `convergence_test`.
        min_level: the run goes at least this deep; by default to level 2, or to level 3 if a
            level only halves the step. Longer steps seldom follow the series.

    Its other arguments mean the same as in `mlmc`, and a run can be resumed in the same way.

    Returns:
        A `Result`.

    References:
        Chapter 24. Lemaire and Pagès (2017).
    """
    hierarchy, alpha = hierarchy_of(sampler, cost), _checks.between("alpha", alpha, 0.1, 10)
    depth.check_independent_of_depth(sampler, "ml2r", "no weights can cancel their common bias")
    if min_level is None:
        halves = hierarchy.refinement == 2
        min_level = 3 if halves and _checks.integer("max_level", max_level) > 2 else 2
    goal = Goal.of(eps, budget, rtol, max_cost, alpha, pilot, min_level, max_level)
    method = RichardsonRomberg(hierarchy, goal).started_at(coarsest)
    return run_until_done(Run(method, seed), ExecutionOptions(workers, executor, progress))


def weights(finest: int, q: float) -> np.ndarray:
    """The Richardson-Romberg weights, which cancel the first `finest` terms of the bias.

    Args:
        finest: the finest level, L.
        q: `refinement**alpha`.

    Returns:
        The weight of the mean correction on each of the levels 0 to L.
    """
    x = float(q) ** -np.arange(finest + 1)
    of_payoffs = [math.prod(k / (k - node) for k in x if k != node) for node in x]
    return 1 - np.cumsum([0.0, *of_payoffs[:-1]])


def _change_weights(level: int, finest: int, q: float) -> np.ndarray:
    """The weights of (estimate from levels 0 to `level`) - (estimate without `level`)."""
    change = np.zeros(finest + 1)
    change[: level + 1] = weights(level, q)
    change[:level] -= weights(level - 1, q)
    return change


def _remaining_bias(sizes: np.ndarray, errors: np.ndarray, q: float, slowest: float) -> Bias:
    """The sum of the changes that further levels would make, taken to be a geometric series.

    `sizes` are the changes that levels 1 to L made. In theory the ratio of the series is q**-L. If
    the measured changes fall more slowly, we use their ratio, up to `slowest`.
    """
    seen = sizes[1:] > _RESOLVED * errors[1:]
    ratios = np.zeros(len(seen))
    ratios[seen] = sizes[1:][seen] / np.maximum(sizes[:-1], sizes[1:] / slowest)[seen]
    # One change can be small by chance. So a single slow ratio on an earlier level is ignored, and
    # the last change is taken to be at least what the earlier changes predict.
    lasting = min(ratios[seen][-2:]) if seen.sum() > 1 or seen[-1:].any() else 0.0
    earlier = ratios[-2] if len(ratios) > 1 else 0.0
    ratio = max(q ** -len(sizes), lasting, earlier / q)
    predicted = max(ratio, earlier) * sizes[-2] if len(sizes) > 1 else 0.0
    return Bias(float(max(sizes[-1], predicted) * ratio / (1 - ratio)), float(1 / ratio))


@dataclass(frozen=True)
class _WeightedLevels(LevelEstimates):
    """Levels whose variances are multiplied by the squares of their weights."""

    plain: LevelEstimates
    q: float

    @classmethod
    def weigh(cls, plain: LevelEstimates, q: float, bias: Bias) -> "_WeightedLevels":
        L = len(plain.samples) - 1
        # Level L - 1 has a small weight in the estimate, but the bias cannot be judged without it.
        in_bias = _BIAS_RESOLUTION * _change_weights(L, L, q) / (bias.decay - 1)
        squares = np.maximum(weights(L, q) ** 2, in_bias**2)
        return cls(
            plain.samples, squares * plain.variances, plain.costs, bias, plain.spent, plain, q
        )

    def with_extra_level(self) -> "_WeightedLevels":
        bias = self.bias._replace(size=self.bias.size / self.bias.decay)
        return self.weigh(self.plain.with_extra_level(), self.q, bias)


class RichardsonRomberg(Method):
    """The algorithm of `mlmc`, with weighted levels and the bias that remains after weighting."""

    saved_as = "ml2r"
    looks_ahead = cancels_bias = True

    def plan(self, tallies: Sequence[Tally]) -> Plan | None:
        return pilot.plan(self, tallies) or Multilevel.plan_from(self._levels(tallies), self.goal)

    def summary(self, tallies: Sequence[Tally]) -> Result:
        result = summarise("Multilevel Richardson-Romberg", tallies, self._levels)
        if len(result.levels) < 2:
            return result
        W = weights(len(result.levels) - 1, self._q)
        variance = W**2 @ (cautious_variances(result.tallies) / result.samples)
        estimate = math.fsum(W * result.means)
        return replace(result, estimate=estimate, standard_error=math.sqrt(variance))

    def extrapolated_change(self, tallies: Sequence[Tally]) -> float:
        result = self.summary(tallies)
        return abs(result.estimate - math.fsum(result.means))

    @property
    def _q(self) -> float:
        return float(self.hierarchy.refinement ** (self.goal.alpha or 1.0))

    def _levels(self, tallies: Sequence[Tally]) -> LevelEstimates:
        M, q, L = self.hierarchy.refinement, self._q, len(tallies) - 1
        plain = LevelEstimates.of(tallies, M, self.goal.alpha)
        noise = plain.variances / plain.samples
        changes = np.array([_change_weights(level, L, q) for level in range(1, L + 1)])
        sizes = np.abs(changes @ [tally.correction.mean for tally in tallies])
        bias = _remaining_bias(sizes, np.sqrt(changes**2 @ noise), q, M**-0.5)
        floor = rare_event_bias(tallies, math.sqrt(noise[-1]))
        return _WeightedLevels.weigh(plain, q, bias._replace(size=max(bias.size, floor)))
