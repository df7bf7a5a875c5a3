"""The convergence test: a fixed number of samples on each level, and the rates that they show."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from mlmc_lab import _checks
from mlmc_lab._tables import Table, Tabular
from mlmc_lab.estimators.rates import Rate, finer_half, fit_rate
from mlmc_lab.estimators.run import diagnosis
from mlmc_lab.estimators.run.goal import Goal
from mlmc_lab.estimators.run.loop import run_until_done
from mlmc_lab.estimators.run.method import Method, Plan
from mlmc_lab.estimators.run.outputs import joint_findings
from mlmc_lab.estimators.run.results import Result
from mlmc_lab.estimators.run.state import Run
from mlmc_lab.sampling import (
    MAX_COST,
    ExecutionOptions,
    LevelCost,
    Sampler,
    Tally,
    depth,
    errors,
    hierarchy_of,
)
from mlmc_lab.sampling.errors import Finding
from mlmc_lab.sampling.moments import MultiOutputTally
from mlmc_lab.sampling.sums import require_fine

_REMEDY = "Choose fewer levels or samples"


def convergence_test(
    sampler: Sampler,
    levels: int = 6,
    samples: int | Sequence[int] = 100_000,
    *,
    seed: int | None = None,
    warn: bool = True,
    cost: LevelCost | None = None,
    max_cost: float = MAX_COST,
    workers: int | None = None,
    executor: Any = None,
    progress: bool | None = None,
) -> "Report":
    """Measure how the corrections of a sampler behave on levels 0 to `levels`.

    Args:
        sampler: a `Problem`, or any function `sampler(level, n, rng) -> (fine, coarse)`.
        levels: the finest level, at least 2.
        samples: the number of samples on every level, or a list with one count for each level.
        warn: whether each entry of the report's `warnings` is also issued as an `MLMCWarning`.

    Its other arguments mean the same as in `mlmc`.

    Returns:
        A `Report`. For several outputs, a tuple with a report for each.

    Example:
        With Milstein's scheme, the variances of a call's corrections fall like `h**2`.

        >>> call = ml.Problem(ml.GBM(), ml.Call(1), "milstein")
        >>> report = ml.convergence_test(call, levels=5, samples=20_000, seed=1)
        >>> print(f"beta = {report.beta:.0f}, gamma = {report.gamma:.0f}", report.warnings)
        beta = 2, gamma = 1 []

    References:
        Chapter 5. Giles (2015), "Multilevel Monte Carlo methods".
    """
    hierarchy, goal = hierarchy_of(sampler, cost), Goal(None, None, max_cost)
    finest = _checks.integer("levels", levels, 2)
    if finest > 1000:  # do not even build the list of counts
        errors.check_cost(hierarchy.cost(finest), goal.max_cost, _REMEDY)
    listed: Any = samples if np.ndim(samples) else [samples] * (finest + 1)
    counts = [_checks.integer("samples", n, 2) for n in listed]
    if len(counts) != finest + 1:
        raise ValueError(f"samples needs a count for each level 0 to {finest}, got {len(counts)}")
    method = FixedSampleCounts(depth.levels_at_depth(hierarchy, finest), goal, counts)
    run = Run(method, seed, on_finish=partial(_reports, warn=warn))
    return run_until_done(run, ExecutionOptions(workers, executor, progress))


@dataclass(frozen=True)
class FixedSampleCounts(Method):
    """Draws a given number of samples on each level."""

    counts: Sequence[int]
    accepts_new_goal = False

    def plan(self, tallies: Sequence[Tally]) -> Plan | None:
        cost = sum(n * self.hierarchy.cost(level) for level, n in enumerate(self.counts))
        if not tallies:  # one batch on each level shows most faults before the long part
            first = [min(n, self.hierarchy.batch_size(l)) for l, n in enumerate(self.counts)]
            return Plan(first, cost, _REMEDY)
        require_fine(tallies[0], "convergence_test")
        return None if [t.n for t in tallies] == self.counts else Plan(self.counts, cost, _REMEDY)

    def summary(self, tallies: Sequence[Tally]) -> Result:
        return Result.from_tallies(
            [tally for tally in tallies if tally.n], method="Convergence test"
        )

    def findings(self, tallies: Sequence[Tally], tolerance: float) -> list[Finding]:
        return []  # the report gives them, and the counts are not to be exceeded


def _reports(run: Run, _: ExecutionOptions, warn: bool) -> Any:
    reports = tuple(_report(run, tuple(tallies)) for _, tallies in run.each_output())
    for finding in joint_findings([report.findings for report in reports if warn]):
        errors.warn_of(finding)
    return reports if isinstance(run.tallies[0], MultiOutputTally) else reports[0]


def _report(run: Run, tallies: tuple[Tally, ...]) -> "Report":
    finest, hierarchy = len(tallies) - 1, run.method.hierarchy
    gap = (
        np.abs(diagnosis.telescoping(tallies, hierarchy.refinement)).max()
        > diagnosis.MAX_TELESCOPING_GAP
    )
    notes = [
        *filter(None, [hierarchy.time_scales.too_coarse(finest)]),
        *hierarchy.extra_warnings(tallies, bool(gap)),
    ]
    return Report(hierarchy.refinement, run.seed, finer_half(finest), tallies, tuple(notes))


@dataclass(frozen=True, repr=False, eq=False)
class Report(Tabular):
    """The statistics of each level, and the rates fitted to them.

    The rates are exponents of the step h. The mean of a correction falls like `h**alpha`, its
    variance falls like `h**beta`, and its cost grows like `h**-gamma`. Corrections that are zero,
    or only rounding error, have infinite rates.

    The properties `means`, `variances`, `kurtosis` and `costs` are arrays with an entry for each
    level. `alpha`, `beta` and `gamma` are the fitted rates, and `warnings` lists what looks wrong.

    Attributes:
        refinement: the factor by which the step shrinks from one level to the next.
        seed: the seed that repeats the test.
        fitted_levels: the levels that the rates are fitted to: by default the finer half.
        tallies, findings: for the package's own use. They may change."""

    refinement: int
    seed: int
    fitted_levels: range
    tallies: tuple[Tally, ...]
    _notes: tuple[Finding, ...] = ()  # warnings that come from the sampler, not the tallies

    def refit(self, first: int, last: int | None = None) -> "Report":
        """Fit the rates to other levels.

        Args:
            first, last: the first and the last level of the fit. By default `last` is the finest.

        Returns:
            A new `Report` of the same samples.
        """
        finest = len(self.tallies) - 1
        first = _checks.integer("first", first, 1)
        last = finest if last is None else _checks.integer("last", last, 2)
        if not first < last <= finest:
            raise ValueError(f"a fit needs 1 <= first < last <= {finest}, got {first} and {last}")
        return replace(self, fitted_levels=range(first, last + 1))

    @property
    def levels(self) -> np.ndarray:
        """0, 1, ..., L."""
        return np.arange(len(self.tallies), dtype=np.int64)

    @property
    def samples(self) -> np.ndarray:
        """The number of samples."""
        return np.array([tally.n for tally in self.tallies], dtype=np.int64)

    @property
    def costs(self) -> np.ndarray:
        """The cost of one sample, C_l."""
        return np.array([tally.cost / tally.n for tally in self.tallies])

    @property
    def means(self) -> np.ndarray:
        """The mean of the correction `fine - coarse`, or of the payoff on level 0."""
        return np.array([tally.correction.mean for tally in self.tallies])

    @property
    def variances(self) -> np.ndarray:
        """The variance of the correction, V_l."""
        return np.array([tally.correction.variance for tally in self.tallies])

    @property
    def kurtosis(self) -> np.ndarray:
        """The kurtosis of the correction, which is 3 if it is normal, and 0 if it is constant."""
        return np.array([tally.correction.kurtosis for tally in self.tallies])

    @property
    def mean_errors(self) -> np.ndarray:
        """The standard errors of `means`."""
        return np.sqrt(self.variances / self.samples)

    @property
    def variance_errors(self) -> np.ndarray:
        """The standard errors of `variances`."""
        return np.array([tally.correction.variance_error for tally in self.tallies])

    @property
    def fine_means(self) -> np.ndarray:
        """The mean of the fine payoff."""
        return np.array([tally.fine.mean for tally in self.tallies])

    @property
    def fine_variances(self) -> np.ndarray:
        """The variance of the fine payoff."""
        return np.array([tally.fine.variance for tally in self.tallies])

    @property
    def telescoping(self) -> np.ndarray:
        """The mean coarse payoff minus the mean fine payoff a level below, in standard errors.

        The coarse payoff's variance is not kept, so the standard error is the upper bound (5.9).
        That is accurate for small corrections, and nearly twice too large for independent paths. If
        the sum telescopes, these values are therefore no larger than standard normal numbers.
        """
        return diagnosis.telescoping(self.tallies, self.refinement)

    @property
    def warnings(self) -> list[str]:
        """What looks wrong with the sampler, and what that means."""
        return list(map(str, self.findings))

    @property
    def warning_codes(self) -> list[str]:
        """For each warning, a short name that a program can test, such as "not-telescoping"."""
        return [finding.code for finding in self.findings]

    @property
    def findings(self) -> list[Finding]:
        wrong = diagnosis.diagnose(self.tallies, self.refinement)
        slow = diagnosis.inefficiencies(self.tallies, self.refinement, self.rates["beta"])
        return diagnosis.warnings_only([*wrong, *slow, *self._notes])

    @property
    def rates(self) -> dict[str, Rate]:
        """`"alpha"`, `"beta"` and `"gamma"`, each with its standard error."""
        sizes = np.maximum(np.abs(self.means), self.mean_errors)  # below its error, a mean is noise
        levels = np.array(self.fitted_levels)
        return {
            "alpha": self._decay(sizes, self.mean_errors),
            "beta": self._decay(self.variances, self.variance_errors),
            "gamma": fit_rate(float(self.refinement) ** levels, self.costs[levels]),
        }

    @property
    def alpha(self) -> float:
        """The weak order: the means fall like `h**alpha`."""
        return self.rates["alpha"].value

    @property
    def beta(self) -> float:
        """The variances fall like `h**beta`."""
        return self.rates["beta"].value

    @property
    def gamma(self) -> float:
        """The cost of a sample grows like `h**-gamma`."""
        return self.rates["gamma"].value

    def _decay(self, values: np.ndarray, errors: np.ndarray) -> Rate:
        real = ~diagnosis.is_rounding_noise(self.tallies, self.refinement)
        levels = [level for level in self.fitted_levels if real[level] and values[level] > 0]
        if len(levels) < 2:
            return Rate(math.inf, 0.0)
        return fit_rate(float(self.refinement) ** -np.array(levels), values[levels], errors[levels])

    def as_table(self) -> Table:
        rates = ", ".join(f"{name} = {rate}" for name, rate in self.rates.items())
        return Table(
            "Convergence test",
            {
                "level": [str(level) for level in self.levels],
                "samples": [f"{n:,}" for n in self.samples],
                "mean": [f"{mean:.3e}" for mean in self.means],
                "±": [f"{error:.1e}" for error in self.mean_errors],
                "variance": [f"{variance:.3e}" for variance in self.variances],
                "kurtosis": [f"{kurtosis:.1f}" for kurtosis in self.kurtosis],
                "telescoping": ["", *(f"{gap:+.1f}" for gap in self.telescoping[1:])],
                "cost": [f"{cost:.6g}" for cost in self.costs],
            },
            [
                f"{rates} (levels {self.fitted_levels[0]} to {self.fitted_levels[-1]})",
                *(f"Warning: {message}" for message in self.warnings),
            ],
        )
