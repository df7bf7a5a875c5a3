"""An estimator without bias, from levels drawn at random, after Rhee and Glynn (chapter 24)."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import zip_longest
from typing import Any

import numpy as np

from mlmc_lab import _checks
from mlmc_lab.estimators.allocation import optimal_samples
from mlmc_lab.estimators.random_tail import Tail, rates
from mlmc_lab.estimators.run import diagnosis, pilot
from mlmc_lab.estimators.run.goal import MIN_SAMPLES, Goal
from mlmc_lab.estimators.run.loop import run_until_done
from mlmc_lab.estimators.run.method import Method, Plan
from mlmc_lab.estimators.run.results import Result
from mlmc_lab.estimators.run.state import Run
from mlmc_lab.estimators.safeguards import cautious_variances
from mlmc_lab.sampling import (
    MAX_COST,
    ExecutionOptions,
    LevelCost,
    Sampler,
    Tally,
    child_seed,
    clean_seed,
    depth,
    hierarchy_of,
)
from mlmc_lab.sampling.errors import Finding

_LEAST_GAP = 0.15  # beta - gamma: a few levels cannot tell a smaller value from 0
_FITTED_LEVELS = 3  # the rates are fitted to this many of the pilot's finest levels
_EXTRA_REFINEMENT = 8  # the pilot may go this many times finer, in case the decay starts late
_LARGEST_PILOT = 256_000  # samples on a level
_PILOT_FRACTION = 1 / 32  # of the main run, so that large counts rest on well-measured variances
_VARIANCE_FRACTION = 0.9  # of eps**2. It is below 1 because the counts cannot be corrected later.
_LEAST_DRAWS = 10
_LARGEST_OVERSHOOT = 1.5  # warn if the standard error is more than this many times eps
_REMEDY = "Use mlmc or ml2r, or a scheme or coupling with a larger beta."


def unbiased(
    sampler: Sampler,
    eps: float,
    *,
    seed: int | None = None,
    cost: LevelCost | None = None,
    beta: float | None = None,
    pilot: int = 1000,
    min_level: int | None = None,
    max_cost: float = MAX_COST,
    workers: int | None = None,
    executor: Any = None,
    progress: bool | None = None,
) -> Result:
    """Estimate E[P] with no bias at all, and a standard error of about `eps`. Needs beta > gamma.

    The first levels get fixed numbers of samples. All the others are summed by Rhee and Glynn's
    single-term estimator, which draws levels at random and has no finest level. A pilot run chooses
    all the counts in advance. Its samples are included in `cost`, but not in the estimate.

    So the average of many runs converges to E[P], provided that no run is dropped because of its
    result, its warnings or its running time. A finished run cannot be resumed. Its finest level is
    random, so in a `cost_study` compare its `costs`, and not its `savings`.

    Args:
        beta: the rate at which `E[Y**2]` falls, like `h**beta`, if it is known. That is the smaller
            of the usual beta and 2 alpha. By default the pilot measures it.
        pilot: the number of samples that each level of the pilot starts with.
        min_level: the pilot and the fixed counts go at least to this level; by default to the level
            32 times finer than level 0, and at least to level 3.
        max_cost: a run that would cost more is refused. Stopping it early would cause a bias.

    Its other arguments mean the same as in `mlmc`.

    Returns:
        A `Result` whose `bias` is 0.

    Raises:
        ValueError: if beta is not clearly above gamma. No distribution of the level then gives both
            a finite variance and a finite expected cost.

    References:
        Chapter 24. Rhee and Glynn (2015).
    """
    hierarchy, seed = hierarchy_of(sampler, cost), clean_seed(seed)
    depth.check_independent_of_depth(sampler, "unbiased", "it has no finest level")
    if min_level is None:
        min_level = hierarchy.level_finer_by(32, at_least=_FITTED_LEVELS)
    min_level = _checks.integer("min_level", min_level, _FITTED_LEVELS)
    too_coarse = hierarchy.time_scales.too_coarse
    while min_level < 30 and any(map(too_coarse, range(min_level - 1, min_level + 1))):
        min_level += 1  # the rates on such coarse levels do not predict those on finer levels
    goal = Goal(_checks.positive("eps", eps), None, max_cost, None, pilot, min_level)
    method = _Pilot(hierarchy, goal, None if beta is None else _checks.positive("beta", beta))
    run = Run(method, child_seed(seed, 0), on_finish=partial(_after_pilot, seed))
    return run_until_done(run, ExecutionOptions(workers, executor, progress))


@dataclass(frozen=True)
class _Pilot(Method):
    """The first stage. It makes every adaptive choice, from samples that the estimate omits."""

    beta: float | None
    found: tuple[float, float] | None = None  # beta and gamma, once they are settled
    accepts_new_goal = False

    def plan(self, tallies: Sequence[Tally]) -> Plan | None:
        if self.found is None and (
            more := pilot.plan(self, tallies) or self._plan_to_measure_rates(tallies)
        ):
            return more
        fixed, tail, draws = self.design(tallies)
        enough = [math.ceil(_PILOT_FRACTION * N) for N in fixed]
        if all(2 * tally.n >= N for tally, N in zip(tallies, enough, strict=True)):
            return None
        cost = draws * tail.cost + sum(
            (N / t.n + 1) * t.cost for t, N in zip(tallies, fixed, strict=True)
        )
        return Plan(enough, cost, method=replace(self, found=self._rates(tallies)))

    def summary(self, tallies: Sequence[Tally]) -> Result:
        return Result.from_tallies(
            [tally for tally in tallies if tally.n], method="The pilot of unbiased"
        )

    def findings(self, tallies: Sequence[Tally], tolerance: float) -> list[Finding]:
        return diagnosis.warnings_only(super().findings(tallies, tolerance))

    def for_output(self, k: int) -> Method:
        if k:
            raise ValueError(
                "unbiased takes one output at a time, because it fits the probabilities of the "
                "levels to that output's rates. For several, use mlmc."
            )
        return self

    def design(self, tallies: Sequence[Tally]) -> tuple[list[int], Tail, int]:
        """The counts on the first levels, the distribution of the others, and its draws."""
        tail = Tail.beyond(tallies[-1], *self._rates(tallies), self.hierarchy.refinement)
        V = [*cautious_variances(tallies), tail.variance]
        C = [*(tally.cost / tally.n for tally in tallies), tail.cost]
        eps = self.goal.eps or 0.0
        target = min(max(_VARIANCE_FRACTION * eps * eps, 1e-250), 1e250)
        # If a level had fewer samples than its kurtosis, one outlier could dominate its error.
        least = [max(math.ceil(tally.correction.kurtosis), _LEAST_DRAWS) for tally in tallies]
        *fixed, draws = map(int, np.maximum(optimal_samples(V, C, target), [*least, least[-1]]))
        return fixed, tail, draws

    def _rates(self, tallies: Sequence[Tally]) -> tuple[float, float]:
        beta, gamma = rates(tallies[-_FITTED_LEVELS:], self.hierarchy.refinement)
        return self.found or (self.beta or beta.value, gamma)

    def _plan_to_measure_rates(self, tallies: Sequence[Tally]) -> Plan | None:
        """Add samples or levels until beta is clearly above gamma. Raise if it never is."""
        M, n, L = self.hierarchy.refinement, tallies[0].n, len(tallies) - 1
        beta, gamma = rates(tallies[-_FITTED_LEVELS:], M)
        # A kurtosis of n / 10 means that the variance rests on about ten samples.
        sparse = any(tally.correction.kurtosis > n / 10 for tally in tallies)
        unclear = self.beta is None and abs(beta.value - gamma - _LEAST_GAP) < 3 * beta.error
        if (sparse or unclear) and n < _LARGEST_PILOT:
            n *= 4
        elif self.beta is not None:
            if self.beta <= gamma + 1e-9:
                raise _small_beta_error(f"beta = {self.beta:g} was given", gamma)
            return None
        elif beta.value - beta.error > gamma + _LEAST_GAP:
            return None
        elif M ** (L + 1 - self.goal.min_level) <= _EXTRA_REFINEMENT:
            L += 1
        else:
            diagnosis.check_explosion(tallies)
            found = f"beta = {beta}" if beta.error < math.inf else "too few corrections for beta"
            raise _small_beta_error(f"levels {L + 1 - _FITTED_LEVELS} to {L} show {found}", gamma)
        cost = n * sum(map(self.hierarchy.cost, range(L + 1)))
        return Plan([n] * (L + 1), cost, "That is the pilot's cost. Lower min_level")


def _after_pilot(seed: int, pilot_run: Run, options: ExecutionOptions) -> Result:
    planner: Any = pilot_run.method
    fixed, tail, draws = planner.design(pilot_run.tallies)
    counts = fixed + tail.counts(draws, np.random.default_rng(child_seed(seed, 1)))
    method = _Unbiased(planner.hierarchy, planner.goal, pilot_run.tallies, tail, counts)
    return run_until_done(
        Run(method, seed, overhead=pilot_run.summary().cost, seconds=pilot_run.seconds), options
    )


@dataclass(frozen=True)
class _Unbiased(Method):
    """The second stage: one round with fixed counts. Adapting them would cause a bias."""

    pilot: Sequence[Tally]
    tail: Tail
    counts: Sequence[int]
    accepts_new_goal = False

    def plan(self, tallies: Sequence[Tally]) -> Plan | None:
        if tallies:
            return None
        C, L = [tally.cost / tally.n for tally in self.pilot], len(self.counts) - 1
        C += [C[-1] * self.tail.growth ** (j + 1) for j in range(L + 1 - len(C))]
        remedy = f"It drew level {L}, which cannot be left out. Choose a larger {{tolerance}}"
        return Plan(self.counts, np.dot(self.counts, C), remedy)

    def summary(self, tallies: Sequence[Tally]) -> Result:
        name, first = "Unbiased multilevel Monte Carlo", len(self.pilot)
        if [tally.n for tally in tallies] != self.counts:
            return Result.from_tallies(tallies, method=name)
        head, beyond = tallies[:first], self.tail.moments(tallies[first:])
        V = cautious_variances(self._pooled(tallies)[:first])
        variance = np.sum(V / [tally.n for tally in head]) + beyond.variance / beyond.n
        estimate = math.fsum([*(tally.correction.mean for tally in head), beyond.mean])
        error = math.sqrt(variance)
        return Result.from_tallies(
            tallies, method=name, estimate=estimate, standard_error=error, bias=0.0
        )

    def findings(self, tallies: Sequence[Tally], tolerance: float) -> list[Finding]:
        """Check the pilot's rates on the finer levels. No finding may ask for more samples."""
        pooled, first, M = self._pooled(tallies), len(self.pilot), self.hierarchy.refinement
        found = diagnosis.warnings_only(diagnosis.diagnose(pooled[:first], M, tolerance))
        finer = [tally for tally in pooled[first:] if tally.n >= MIN_SAMPLES]
        measured = pooled[first - _FITTED_LEVELS : first] + finer
        beta, gamma = rates(measured, M)
        if beta.value + 2 * beta.error < gamma + _LEAST_GAP:
            message = (
                f"The finer levels show beta = {beta}, which is not clearly above gamma = "
                f"{gamma:.2f}. The variance may be infinite, and the standard error too small."
            )
            found.append(Finding("beta-too-small", message, _REMEDY))
        elif (error := self.summary(tallies).standard_error) > _LARGEST_OVERSHOOT * tolerance:
            message = (
                f"The standard error is {error:.2g}, well above eps: the pilot missed some rare "
                "large samples. The estimate is still unbiased, but adding samples now would "
                "bias it."
            )
            remedy = "A larger pilot or min_level makes this less likely."
            found.append(Finding("pilot-too-small", message, remedy))
        return found

    def _pooled(self, tallies: Sequence[Tally]) -> list[Tally]:
        """The samples of both stages together. They are used for errors, not for the estimate."""
        return [a + b for a, b in zip_longest(self.pilot, tallies, fillvalue=Tally())]


def _small_beta_error(finding: str, gamma: float) -> ValueError:
    return ValueError(
        f"unbiased needs beta clearly above gamma, but {finding}, with gamma = {gamma:.2f}. If "
        f"beta <= gamma, either the variance or the expected cost is infinite. {_REMEDY}"
    )
