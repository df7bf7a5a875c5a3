"""Multilevel Monte Carlo: Algorithm 5.1 of the book.

Level l has N_l samples of the correction Y_l, with the mean m_l, the variance V_l and the cost C_l.
The estimate is the sum of the m_l, and its mean square error is bias**2 + sum(V_l / N_l).

The steps of the algorithm are in `wanted_samples`. The loop that repeats them is in `run/loop.py`,
and the estimates of V_l and of the bias are in `run/levels.py`.
"""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from mlmc_lab.estimators import safeguards
from mlmc_lab.estimators.restarting import RestartingMultilevel
from mlmc_lab.estimators.run import diagnosis, pilot
from mlmc_lab.estimators.run.goal import BIAS_FRACTION, MAX_BIAS_FRACTION, Goal
from mlmc_lab.estimators.run.levels import (
    LevelEstimates,
    cache_last_call,
    plan_next_round,
    summarise,
)
from mlmc_lab.estimators.run.loop import run_until_done
from mlmc_lab.estimators.run.method import Method, Plan
from mlmc_lab.estimators.run.results import Result
from mlmc_lab.estimators.run.state import Run
from mlmc_lab.sampling import (
    MAX_COST,
    ExecutionOptions,
    IndependentLevels,
    LevelCost,
    Sampler,
    Tally,
    depth,
    hierarchy_of,
)
from mlmc_lab.sampling.errors import Finding

MAX_REFINEMENT = 2**20  # times finer than level 0, unless max_level says otherwise
_BUDGET_GROWTH = 1.4  # per round. A budget is spent gradually, as a round adds at most one level.


def mlmc(
    sampler: Sampler,
    eps: float | None = None,
    *,
    seed: int | None = None,
    rtol: float | None = None,
    budget: float | None = None,
    cost: LevelCost | None = None,
    alpha: float | None = None,
    pilot: int = 1000,
    coarsest: int | None = None,
    min_level: int = 2,
    max_level: int | None = None,
    finest: int | None = None,
    max_cost: float = MAX_COST,
    workers: int | None = None,
    executor: Any = None,
    progress: bool | None = None,
) -> Result:
    """Estimate E[P] by multilevel Monte Carlo, to a root mean square error `eps`.

    Args:
        sampler: a `Problem`, or any function `sampler(level, n, rng) -> (fine, coarse)`.
        eps: the root mean square error to reach.
        seed: one seed gives exactly the same numbers, whatever the `workers` and the `executor`.
        rtol: the error to reach, as a fraction of the value. If `eps` is given too, the run stops
            at the larger of the two errors. With `rtol` alone, the run ends with a warning if
            the estimate is too close to zero.
        budget: a cost to spend, in place of `eps`. The run makes the error as small as it can.
        cost: the cost of one sample as a function of the level; by default the sampler's own, or
            else `refinement**level`.
        alpha: the weak order, if it is known: the bias falls like `h**alpha`. By default it is
            fitted, and for safety the bias is extrapolated with an order between 1/2 and 1.
        pilot: the number of samples that the first levels start with.
        coarsest: the level to start from. By default the run skips any coarse levels that are
            unstable or not worth their cost, unless the sampler was given its `steps`.
        min_level: the run uses at least the levels up to this one. It must be 2 or more.
        max_level: the finest level allowed; by default the one `2**20` times finer than level 0.
        finest: the level whose payoff is exact, if there is one. The run then uses all the levels
            up to it. There is no bias, so the variance may be the whole of `eps**2`. To limit
            the levels of any other sampler, use `max_level`.
        max_cost: a run that would cost more is refused with a `CostLimitError`.
        workers: the number of threads; by default one for each core for the package's samplers, and
            one for other functions. With an executor, the number of workers that it has.
        executor: a `concurrent.futures` executor or a Dask client.
        progress: whether to show a progress bar; by default on long interactive runs.

    Returns:
        A `Result`, with the estimate, its error, its cost and the statistics of each level.

    Raises:
        Interrupted: on Ctrl-C. Like any other exception from a run, it has an attribute `result`,
            whose `resume` method continues without losing a sample.

    Example:
        >>> call = ml.Problem(ml.GBM(), ml.Call(0.9), "milstein")
        >>> result = ml.mlmc(call, eps=1e-4, seed=1)
        >>> print(f"{result.estimate:.3f}, exact {call.exact:.3f}")
        0.167, exact 0.167

    References:
        Chapters 4 and 5. Giles (2008).
    """
    hierarchy = hierarchy_of(sampler, cost)
    if finest is not None and (max_level, min_level, alpha) != (None, 2, None):
        raise ValueError("finest fixes the levels, so it takes no min_level, max_level or alpha")
    max_level = hierarchy.level_finer_by(MAX_REFINEMENT) if max_level is None else max_level
    goal = Goal.of(eps, budget, rtol, max_cost, alpha, pilot, min_level, max_level, finest=finest)
    if goal.finest is None:
        method = adaptive_method(hierarchy, goal)
    else:
        method = FixedLevels(depth.levels_at_depth(hierarchy, goal.finest), goal)
    run = Run(method.started_at(coarsest), seed)
    return run_until_done(run, ExecutionOptions(workers, executor, progress))


def adaptive_method(hierarchy: IndependentLevels, goal: Goal) -> Method:
    """Algorithm 5.1, with restarts if every level of the sampler depends on the finest one."""
    if depth.depends_on_depth(hierarchy.sampler):
        return RestartingMultilevel(hierarchy, goal, hierarchy, Multilevel.plan_from)
    return Multilevel(hierarchy, goal)


class Multilevel(Method):
    """Algorithm 5.1, in the form that the loop needs."""

    saved_as = "mlmc"
    looks_ahead = True

    def plan(self, tallies: Sequence[Tally]) -> Plan | None:
        """First a pilot of a few samples on levels 0, 1 and 2, and then `plan_from`."""
        return pilot.plan(self, tallies) or self.plan_from(self.levels(tallies), self.goal)

    def summary(self, tallies: Sequence[Tally]) -> Result:
        return summarise("Multilevel Monte Carlo", tallies, self.levels)

    @cache_last_call
    def levels(self, tallies: Sequence[Tally]) -> LevelEstimates:
        return LevelEstimates.of(tallies, self.hierarchy.refinement, self.goal.alpha)

    @staticmethod
    def plan_from(levels: LevelEstimates, goal: Goal) -> Plan | None:
        """The next round towards the goal, or None if the goal has been reached."""
        may_add_level = len(levels.samples) <= goal.max_level
        if goal.eps is None:
            return plan_for_budget(levels, goal.budget or 0.0, may_add_level)
        wanted_levels, N = wanted_samples(levels, goal.eps, may_add_level)
        return plan_next_round(levels, wanted_levels, N)


def wanted_samples(
    levels: LevelEstimates, eps: float, may_add_level: bool
) -> tuple[LevelEstimates, np.ndarray]:
    """The levels and the N_l that should bring the root mean square error down to eps.

    If these N_l have all been drawn already, the run is finished.
    """
    # Step 1: find the optimal N_l for a variance of 3/4 eps**2.
    N = levels.samples_for(eps, BIAS_FRACTION)
    bias_fraction = min(levels.bias.size / eps, 1.0) ** 2  # bias**2 / eps**2
    is_nearly_enough = bias_fraction <= MAX_BIAS_FRACTION
    if is_nearly_enough and np.all(levels.samples == N):
        # The run is about to stop, but m_L might be small only by chance. Measure it better.
        N[-1] = safeguards.samples_to_measure_bias(levels.bias.error, N[-1], eps)

    # Step 2: if any level has too few samples, draw the missing ones.
    if np.any(levels.samples < N):
        return levels, N

    # Step 3: if the bias is at most eps / 2, stop.
    if bias_fraction <= BIAS_FRACTION:
        return levels, N

    # Otherwise add a level. But if the bias is only a little too large, it may be cheaper to keep
    # these levels, and to reduce the variance until bias**2 + variance = eps**2.
    options = []
    if is_nearly_enough:
        options.append((levels, levels.samples_for(eps, bias_fraction)))
    if may_add_level:
        extended = levels.with_extra_level()
        options.append((extended, extended.samples_for(eps, BIAS_FRACTION)))
    return min(options, key=lambda option: option[0].cost(option[1]), default=(levels, N))


class FixedLevels(Method):
    """Levels 0 to `finest`, where the last is exact. There is no bias, so Theorem 4.2 is enough."""

    saved_as = "mlmc, fixed levels"

    def plan(self, tallies: Sequence[Tally]) -> Plan | None:
        if not tallies:
            return pilot.first_round(self, (self.goal.finest or 0) + 1)
        if more := pilot.plan(self, tallies):
            return more
        levels = LevelEstimates.without_bias(tallies)
        if self.goal.eps is None:
            return plan_for_budget(levels, self.goal.budget or 0.0, may_add_level=False)
        return plan_next_round(levels, levels, levels.samples_for(self.goal.eps, 0.0))

    def summary(self, tallies: Sequence[Tally]) -> Result:
        is_complete = tallies and all(tally.n for tally in tallies)
        return summarise(
            "Multilevel Monte Carlo",
            tallies,
            LevelEstimates.without_bias,
            1 if is_complete else math.inf,
        )

    def findings(self, tallies: Sequence[Tally], tolerance: float) -> list[Finding]:
        return diagnosis.telescoping_findings(
            tallies, self.hierarchy.refinement
        ) + diagnosis.sample_findings(tallies)


def plan_for_budget(levels: LevelEstimates, budget: float, may_add_level: bool) -> Plan | None:
    """Spend the next part of a budget. Add a level if that gives a smaller mean square error."""
    round_budget, options = min(budget, _BUDGET_GROWTH * levels.spent), [levels]
    if (
        may_add_level
        and (extended := levels.with_extra_level()).cost(extended.samples) <= round_budget
    ):
        options.append(extended)
    plans = [(option, _allocate_budget(option, round_budget)) for option in options]
    _, N = min(plans, key=lambda plan: plan[0].variance(plan[1]) + plan[0].bias.size ** 2)
    return None if np.array_equal(N, levels.samples) else Plan(N, budget)


def _allocate_budget(levels: LevelEstimates, budget: float) -> np.ndarray:
    """N_l in proportion to sqrt(V_l / C_l), except on levels that already have more samples."""
    shape = np.sqrt(levels.variances / levels.costs)
    free = shape > 0
    while free.any():
        left = budget - levels.cost(np.where(free, 0, levels.samples))
        wanted = shape * left / levels.cost(np.where(free, shape, 0))
        if np.all(wanted[free] >= levels.samples[free]):
            return np.where(free, np.floor(wanted), levels.samples)
        free &= wanted >= levels.samples
    return levels.samples
