"""Multilevel quasi-Monte Carlo to a given accuracy, after Giles and Waterhouse (chapter 19)."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from mlmc_lab import _checks
from mlmc_lab.estimators.multilevel import wanted_samples
from mlmc_lab.estimators.quasi.levels import QmcLevels
from mlmc_lab.estimators.run import pilot
from mlmc_lab.estimators.run.goal import BIAS_FRACTION, Goal
from mlmc_lab.estimators.run.levels import LevelEstimates, cache_last_call, summarise
from mlmc_lab.estimators.run.loop import run_until_done
from mlmc_lab.estimators.run.method import Method, Plan
from mlmc_lab.estimators.run.results import Result
from mlmc_lab.estimators.run.state import Run
from mlmc_lab.estimators.safeguards import cautious_variances
from mlmc_lab.sampling import ExecutionOptions, LevelCost, Sampler, Tally

# Both are lower than for `mlmc`: each step has shifts to store, and in NumPy it takes far longer.
_MAX_REFINEMENT = 2**16
_MAX_COST = 1e10
_GROWTH = 16  # per round, so that large counts rest on well-measured variances


def mlqmc(
    sampler: Sampler,
    eps: float | None = None,
    *,
    seed: int | None = None,
    rtol: float | None = None,
    points: str = "sobol",
    construction: str | None = None,
    shifts: int = 32,
    cost: LevelCost | None = None,
    alpha: float | None = None,
    pilot: int = 256,
    coarsest: int | None = None,
    min_level: int = 2,
    max_level: int | None = None,
    max_cost: float = _MAX_COST,
    workers: int | None = None,
    executor: Any = None,
    progress: bool | None = None,
) -> Result:
    """Estimate E[P] by multilevel quasi-Monte Carlo, to a root mean square error `eps`.

    Each level averages over one evenly spread set of points, under several random shifts. The
    differences between the shifts give the error. In each round, the number of points is doubled on
    the levels where that removes the most variance per unit of cost.

    Args:
        sampler: a `Problem`, or any sampler that has the attributes `dimension` and `from_cube`.
        points: "sobol" for scrambled Sobol points, or "lattice" for a rank-1 lattice.
        construction: how a `Problem` builds its Brownian path: "bridge" (its default), "pca" or
            "sequential". PCA needs whole paths, so its steps are slower. If given, it is passed on
            to the sampler's `from_cube`.
        shifts: the number of independent random shifts on each level, at least 8. Fewer are
            cheaper, and give a rougher estimate of the error.
        pilot: the number of samples that the first levels start with. Like every count it is
            rounded up to `shifts` times a power of two.
        max_level: the finest level allowed; by default the one `2**16` times finer than level 0.

    Its other arguments and its exceptions mean the same as in `mlmc`.

    Returns:
        A `Result` whose `samples` count the points under all the shifts. Its `variances` are
        effective ones: as for `mlmc`, `variances / samples` is the variance of each level's mean.

    Example:
        >>> call = ml.Problem(ml.GBM(), ml.Call(0.9), "milstein")
        >>> round(ml.mlqmc(call, eps=1e-4, seed=1, points="lattice").estimate, 3)
        0.167

    References:
        Chapter 19. Giles and Waterhouse (2009).
    """
    hierarchy = QmcLevels.of(sampler, cost, points, shifts, construction)
    max_level = hierarchy.level_finer_by(_MAX_REFINEMENT) if max_level is None else max_level
    eps = _checks.positive("eps", eps) if rtol is None else eps
    goal = Goal.of(eps, None, rtol, max_cost, alpha, pilot, min_level, max_level)
    method = MultilevelQmc(hierarchy, goal).started_at(coarsest)
    return run_until_done(Run(method, seed), ExecutionOptions(workers, executor, progress))


def doubled_samples(levels: LevelEstimates, target_variance: float) -> np.ndarray:
    """Double the level with the most variance for its cost, until the target is met.

    We assume that a doubling divides the variance by 4. That is optimistic, so the plan seldom asks
    for too many samples, and the next round measures what is still missing.

    Args:
        levels: the `samples`, `variances` and `costs` of the levels so far.
        target_variance: the variance that the estimate should have.

    Returns:
        The number of samples that each level should have.
    """
    samples, variances = levels.samples.copy(), levels.variances / levels.samples
    while variances.sum() > target_variance:
        level = np.argmax(np.log(variances + 1e-300) - np.log(samples * levels.costs))
        samples[level] *= 2
        variances[level] /= 4
    return samples


def effective_variances(tallies: Sequence[Any]) -> np.ndarray:
    """The variances from the shifts, raised in case all the shifts have missed something.

    We first raise them by the same factor as `mlmc` does. The shifts can also agree by chance, as
    when each has equally many points beyond a jump in the payoff. So we add the variance of one
    more outlier. Fine levels have too few samples to show their kurtosis, so the outlier's size
    comes from the largest kurtosis on that level or any coarser one.
    """
    variances, kurtosis = cautious_variances(tallies), 0.0
    for level, tally in enumerate(tallies):
        kurtosis = max(kurtosis, tally.correction.kurtosis)
        if (plain := tally.correction.variance) > 0:
            variances[level] *= tally.effective_variance / plain + kurtosis / tally.n
    return variances


class _ShiftedLevels(LevelEstimates):
    allocate = doubled_samples


@dataclass(frozen=True)
class MultilevelQmc(Method):
    """The algorithm of `mlmc`, with errors from the shifts and counts that grow by doubling."""

    hierarchy: QmcLevels
    saved_as = "mlqmc"
    looks_ahead = True

    def __post_init__(self) -> None:
        if self.goal.budget is not None:
            raise ValueError("mlqmc cannot spend a budget: give eps")

    def plan(self, tallies: Sequence[Tally]) -> Plan | None:
        if first := pilot.plan(self, tallies):
            return replace(first, samples=self._rounded_up(first.samples))
        drawn, may_add_level = self._levels(tallies), self.may_add_level(tallies)
        levels, wanted = wanted_samples(drawn, self.goal.eps or 0.0, may_add_level)
        # The N_L for measuring the bias assumes independent samples, so it is too large.
        for_variance = levels.samples_for(self.goal.eps or 0.0, BIAS_FRACTION)[-1]
        wanted[-1] = min(wanted[-1], max(for_variance, 2 * levels.samples[-1]))
        N = self._rounded_up(np.minimum(wanted, _GROWTH * levels.samples))
        if np.array_equal(N, drawn.samples):
            return None
        return Plan(N, levels.cost(self._rounded_up(wanted)))

    def summary(self, tallies: Sequence[Tally]) -> Result:
        result: Any = summarise("Multilevel quasi-Monte Carlo", tallies, self._levels)
        return replace(result, variances=np.array([t.effective_variance for t in result.tallies]))

    def plan_extra_level(self, tallies: Sequence[Tally]) -> Plan:
        return Plan(self._rounded_up(super().plan_extra_level(tallies).samples))

    @cache_last_call
    def _levels(self, tallies: Sequence[Tally]) -> LevelEstimates:
        V = effective_variances(tallies)
        return _ShiftedLevels.of(tallies, self.hierarchy.refinement, self.goal.alpha, V)

    def _rounded_up(self, samples: Any) -> np.ndarray:
        """Every count is the number of shifts times a power of two."""
        shifts = self.hierarchy.shifts
        return shifts * 2 ** np.ceil(np.log2(np.maximum(np.divide(samples, shifts), 1)))
