"""Standard Monte Carlo: every sample on one level."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from mlmc_lab import _checks
from mlmc_lab.estimators.multilevel import MAX_REFINEMENT, adaptive_method
from mlmc_lab.estimators.run import pilot
from mlmc_lab.estimators.run.diagnosis import sample_findings, warnings_only
from mlmc_lab.estimators.run.findings import final_findings
from mlmc_lab.estimators.run.goal import BIAS_FRACTION, Goal
from mlmc_lab.estimators.run.loop import run_until_done
from mlmc_lab.estimators.run.method import Method, Plan
from mlmc_lab.estimators.run.results import Result
from mlmc_lab.estimators.run.state import Run
from mlmc_lab.estimators.safeguards import cautious_variances, next_counts
from mlmc_lab.sampling import (
    MAX_COST,
    ExecutionOptions,
    Hierarchy,
    LevelCost,
    Sampler,
    Tally,
    child_seed,
    clean_seed,
    depth,
    hierarchy_of,
)
from mlmc_lab.sampling.errors import Finding
from mlmc_lab.sampling.sums import require_fine


def monte_carlo(
    sampler: Sampler,
    eps: float | None = None,
    *,
    level: int | None = None,
    samples: int | None = None,
    seed: int | None = None,
    rtol: float | None = None,
    cost: LevelCost | None = None,
    max_cost: float = MAX_COST,
    workers: int | None = None,
    executor: Any = None,
    progress: bool | None = None,
) -> Result:
    """Estimate E[P] by averaging the fine payoffs of a single level.

    Give `level` and `samples` for a plain average. Give `level` and `eps` to sample until the
    standard error is `eps`. In both cases the bias is not estimated. With `eps` alone, an `mlmc`
    run first finds a level whose bias is small enough, so that the root mean square error is `eps`.
    That run is not included in the cost, which favours standard Monte Carlo in any comparison.

    Args:
        level: the level to sample.
        samples: the number of samples, in place of `eps`.

    Its other arguments mean the same as in `mlmc`.

    Returns:
        A `Result` with one level. If `level` was given, its `bias` is None.

    Example:
        >>> call = ml.Problem(ml.GBM(), ml.Call(0.9))
        >>> result = ml.monte_carlo(call, level=4, samples=200_000, seed=1)
        >>> print(f"{result.estimate:.2f} ± {result.standard_error:.4f}")
        0.17 ± 0.0004

    References:
        Chapter 3.
    """
    has_tolerance = eps is not None or rtol is not None
    if has_tolerance == (samples is not None) or (level is None and not has_tolerance):
        raise TypeError("give eps, or level and eps, or level and samples")
    hierarchy, options = hierarchy_of(sampler, cost), ExecutionOptions(workers, executor, progress)
    goal = Goal(None, None, max_cost, max_level=hierarchy.level_finer_by(MAX_REFINEMENT))
    goal = goal.with_target(eps, None, rtol) if has_tolerance else goal
    if level is None:
        seed, level_search = clean_seed(seed), adaptive_method(hierarchy, goal)
        return run_until_done(
            Run(level_search, child_seed(seed, 0), on_finish=partial(_after_level_search, seed)),
            options,
        )
    level = _checks.integer("level", level)
    if samples is not None:
        goal = replace(goal, pilot=_checks.integer("samples", samples, 2))
    method = _StandardMonteCarlo(
        depth.levels_at_depth(hierarchy, level), goal, level, 1.0 if has_tolerance else None
    )
    return run_until_done(Run(method, seed), options)


def _after_level_search(seed: int, level_search: Run, options: ExecutionOptions) -> Result:
    """Sample the finest level of an `mlmc` run, until variance + bias**2 = eps**2."""
    findings = warnings_only(final_findings(level_search))
    each = [(m.summary(tallies).bias, m.goal.eps) for m, tallies in level_search.each_output()]
    bias_fraction = max(
        BIAS_FRACTION, 0.0 if findings else max((bias / eps) ** 2 for bias, eps in each)
    )
    level, biases = len(level_search.tallies) - 1, [bias for bias, _ in each]
    method = _StandardMonteCarlo(
        level_search.method.hierarchy,
        level_search.method.goal,
        level,
        1 - bias_fraction,
        biases,
        findings,
    )
    return run_until_done(Run(method, seed, seconds=level_search.seconds), options)


@dataclass(frozen=True)
class _StandardMonteCarlo(Method):
    level: int
    variance_fraction: float | None  # of eps**2; None if the number of samples is given
    biases: Sequence[float] = ()  # of each output, if they are known
    search_findings: Sequence[Finding] = ()
    accepts_new_goal = False

    def plan(self, tallies: Sequence[Tally]) -> Plan | None:
        N = wanted = float(self.goal.pilot)
        if tallies:
            require_fine(tallies[-1], "monte_carlo")
            if self.variance_fraction is None:
                return None
            P, eps = self._payoffs(tallies), self.goal.eps or 0.0
            variance = self.variance_fraction * eps * eps
            search = pilot.search_for_rare_event(P, math.sqrt(variance), self.goal.max_cost)
            V = cautious_variances(P)[0]
            wanted = search.samples[0] if search else V / max(variance, 1e-250)
            if wanted <= P[0].n:
                return None
            N = float(next_counts(wanted, P[0].n))
        cost = wanted * self.hierarchy.cost(self.level)
        return Plan([0] * self.level + [N], cost, "Ask for less accuracy")

    def summary(self, tallies: Sequence[Tally]) -> Result:
        P = self._payoffs(tallies)
        return Result.from_tallies(
            P,
            method="Standard Monte Carlo",
            standard_error=math.sqrt(P[0].correction.variance / P[0].n) if P else math.inf,
            bias=self.biases[0] if self.biases else None,
            levels=np.array([self.level] * len(P)),
        )

    def findings(self, tallies: Sequence[Tally], tolerance: float) -> list[Finding]:
        # If the user gave the number of samples, a finding must not ask for more.
        level = None if self.variance_fraction is None else self.level
        found = sample_findings(self._payoffs(tallies))
        own = [
            f._replace(needs_samples_on=None if f.needs_samples_on is None else level)
            for f in found
        ]
        return [*self.search_findings] or own

    def for_output(self, k: int) -> Method:
        return replace(self, biases=self.biases[k:])

    def _payoffs(self, tallies: Sequence[Tally]) -> list[Tally]:
        """The one level, if it has samples, as if its fine payoffs had been drawn alone."""
        return [
            replace(t, correction=t.fine, cost=t.n * standard_cost(self.hierarchy, self.level, t))
            for t in tallies
            if t.fine.n
        ]


def standard_cost(hierarchy: Hierarchy, level: int, tally: Tally) -> float:
    """The cost of one sample of standard Monte Carlo, which needs no coupling."""
    if hasattr(hierarchy.sampler, "standard_cost") and hierarchy.given_cost is None:
        return float(hierarchy.sampler.standard_cost(level))
    return tally.cost / tally.n
