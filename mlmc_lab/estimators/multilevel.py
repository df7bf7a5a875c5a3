"""Multilevel Monte Carlo: Algorithm 5.1 of the book, as a method for the loop in `loop.py`.

Level l has N_l samples of the correction Y_l, with the mean m_l, the variance V_l and the cost C_l.
The estimate is the sum of the m_l, and its mean square error is bias**2 + sum(V_l / N_l).
"""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from mlmc_lab.estimators import safeguards
from mlmc_lab.estimators.restarting import RestartingMultilevel
from mlmc_lab.estimators.run import diagnosis, pilot
from mlmc_lab.estimators.run.goal import BIAS_SHARE, LARGEST_BIAS_SHARE, Goal
from mlmc_lab.estimators.run.levels import Levels, cache_last_call, plan_next_round, summarise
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

FINEST = 2**20  # times finer than level 0, unless max_level says otherwise
_BUDGET_GROWTH = 1.4  # a budget is spent in rounds, as each adds at most one level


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
        seed: one seed gives the same bits whatever the `workers` and the `executor`.
        rtol: the same as a fraction of the value. With `eps` as well, the larger error will do.
            Without it, a value that cannot be told from zero ends the run with a warning.
        budget: in place of `eps`, the cost to spend on the least error that it can buy.
        cost: the cost of one sample as a function of the level; by default the sampler's own,
            or else `2**level`.
        alpha: the weak order per halving of the step, if it is known. By default it is fitted,
            and for safety the bias is extrapolated with an order between 1/2 and 1.
        pilot: the number of samples that the first levels start with.
        coarsest: the level to start from. By default the run skips any coarse levels that are
            unstable or not worth their cost, unless the sampler was given its `steps`.
        min_level: the run goes at least this deep. A bias cannot be extrapolated from below 2.
        max_level: the finest level allowed; by default the one 2**20 times finer than level 0.
        finest: for a fixed set of models, the level that is the truth. Every level up to it is
            used and none beyond, so there is no bias, and all the error goes to the variance.
        max_cost: a run that would cost more is refused with a `CostLimitError`.
        workers: the number of threads; by default one for each core for the package's samplers,
            and one for other functions. With an executor, the number of workers that it has.
        executor: a `concurrent.futures` executor or a Dask client.
        progress: whether to show a progress bar; by default on long interactive runs.

    Raises:
        Interrupted: on Ctrl-C. Like any other exception from a run it carries a `result`, whose
            `resume` method goes on without losing a sample.
    """
    hierarchy = hierarchy_of(sampler, cost)
    if finest is not None and (max_level, min_level, alpha) != (None, 2, None):
        raise ValueError("finest fixes the levels, so it takes no min_level, max_level or alpha")
    max_level = hierarchy.level_finer_by(FINEST) if max_level is None else max_level
    goal = Goal.of(eps, budget, rtol, max_cost, alpha, pilot, min_level, max_level, finest=finest)
    if goal.finest is None:
        method = adaptive_method(hierarchy, goal)
    else:
        method = FixedLevels(depth.levels_at_depth(hierarchy, goal.finest), goal)
    return run_until_done(
        Run(method.started_at(coarsest), seed), ExecutionOptions(workers, executor, progress)
    )


def adaptive_method(hierarchy: IndependentLevels, goal: Goal) -> Method:
    """Algorithm 5.1, with restarts if every level of the sampler depends on the finest one."""
    if depth.depends_on_depth(hierarchy.sampler):
        return RestartingMultilevel(hierarchy, goal, hierarchy, Multilevel.plan_from)
    return Multilevel(hierarchy, goal)


class Multilevel(Method):
    saved_as = "mlmc"
    looks_ahead = True

    def plan(self, tallies: Sequence[Tally]) -> Plan | None:
        """A few samples on levels 0, 1 and 2, and from then on what the levels call for."""
        return pilot.plan(self, tallies) or self.plan_from(self.levels(tallies), self.goal)

    def summary(self, tallies: Sequence[Tally]) -> Result:
        return summarise("Multilevel Monte Carlo", tallies, self.levels)

    @cache_last_call
    def levels(self, tallies: Sequence[Tally]) -> Levels:
        return Levels.of(tallies, self.hierarchy.refinement, self.goal.alpha)

    @staticmethod
    def plan_from(levels: Levels, goal: Goal) -> Plan | None:
        may_add_level = len(levels.samples) <= goal.max_level
        if goal.eps is None:
            return plan_for_budget(levels, goal.budget or 0.0, may_add_level)
        return plan_next_round(levels, *wanted_samples(levels, goal.eps, may_add_level))


class FixedLevels(Method):
    """Levels 0 to `finest`, of which the last is the truth: Theorem 4.2 is all that is needed."""

    saved_as = "mlmc, fixed levels"

    def plan(self, tallies: Sequence[Tally]) -> Plan | None:
        if not tallies:
            return pilot.first_round(self, (self.goal.finest or 0) + 1)
        if more := pilot.plan(self, tallies):
            return more
        levels = Levels.without_bias(tallies)
        if self.goal.eps is None:
            return plan_for_budget(levels, self.goal.budget or 0.0, may_add_level=False)
        return plan_next_round(levels, levels, levels.samples_for(self.goal.eps, 0.0))

    def summary(self, tallies: Sequence[Tally]) -> Result:
        is_complete = tallies and all(tally.n for tally in tallies)
        return summarise(
            "Multilevel Monte Carlo", tallies, Levels.without_bias, 1 if is_complete else math.inf
        )

    def findings(self, tallies: Sequence[Tally], tolerance: float) -> list[Finding]:
        return diagnosis.telescoping_findings(
            tallies, self.hierarchy.refinement
        ) + diagnosis.sample_findings(tallies)


def wanted_samples(levels: Levels, eps: float, may_add_level: bool) -> tuple[Levels, np.ndarray]:
    """The levels, and the N_l on them, that should bring the root mean square error to eps."""
    # Step 1: the optimal N_l for a variance of 3/4 eps**2.
    N = levels.samples_for(eps, BIAS_SHARE)
    bias_fraction = min(levels.bias.size / eps, 1.0) ** 2
    if bias_fraction <= LARGEST_BIAS_SHARE and np.all(levels.samples == N):
        N[-1] = safeguards.samples_to_trust(levels.bias.error, N[-1], eps)
    # Step 2: draw the missing samples. The bias is judged only once the means are accurate.
    # Step 3: if it is at most eps / 2, nothing more is wanted.
    if np.any(levels.samples < N) or bias_fraction <= BIAS_SHARE:
        return levels, N
    # Otherwise add a level, unless the miss is so near that more samples are cheaper.
    options = (
        [(levels, levels.samples_for(eps, bias_fraction))]
        if bias_fraction <= LARGEST_BIAS_SHARE
        else []
    )
    if may_add_level:
        options.append((deeper := levels.deeper(), deeper.samples_for(eps, BIAS_SHARE)))
    return min(options, key=lambda option: option[0].cost(option[1]), default=(levels, N))


def plan_for_budget(levels: Levels, budget: float, may_add_level: bool) -> Plan | None:
    """The next instalment of a budget, on these levels or one more, for the least error."""
    round_budget, options = min(budget, _BUDGET_GROWTH * levels.spent), [levels]
    if may_add_level and (deeper := levels.deeper()).cost(deeper.samples) <= round_budget:
        options.append(deeper)
    plans = [(option, _allocate_budget(option, round_budget)) for option in options]
    _, N = min(plans, key=lambda plan: plan[0].variance(plan[1]) + plan[0].bias.size ** 2)
    return None if np.array_equal(N, levels.samples) else Plan(N, budget)


def _allocate_budget(levels: Levels, budget: float) -> np.ndarray:
    """Counts in proportion to sqrt(V_l / C_l), except on levels that already have more."""
    shape = np.sqrt(levels.variances / levels.costs)
    free = shape > 0
    while free.any():
        left = budget - levels.cost(np.where(free, 0, levels.samples))
        wanted = shape * left / levels.cost(np.where(free, shape, 0))
        if np.all(wanted[free] >= levels.samples[free]):
            return np.where(free, np.floor(wanted), levels.samples)
        free &= wanted >= levels.samples
    return levels.samples
