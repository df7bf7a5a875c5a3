"""Sampling in rounds, so that a lab shows a first picture at once, and then improves it."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from operator import add
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

import mlmc_lab as ml
from mlmc_lab.sampling import child_seed
from mlmc_lab.sampling.progress import REPORT_TO

ROUNDS = 20
_LEAST_SAMPLES = 50  # on each level, in each round
MAX_RATE_ERROR = 0.1


def rounds() -> Iterator[float]:
    """For each round, yield the fraction of all the samples that should exist at its end.

    The fraction grows like k**2, so after round k an error bar has 1/k of its first length.
    The rounds do not depend on the clock, so a seed gives the same last picture on any machine.
    """
    for k in in_proportion_to(np.diff(np.arange(ROUNDS + 1) ** 2)):
        yield ((k + 1) / ROUNDS) ** 2


def in_proportion_to(work: np.ndarray) -> Iterator[int]:
    """Count through some pieces of work, and give each its own part of the progress bar."""
    report: Any = REPORT_TO.get()
    for k in range(len(work)):

        def report_part(done: float, total: float, k: int = k) -> None:
            report(work[:k].sum() + work[k] * done / max(total, 1), work.sum())

        REPORT_TO.set(report_part)
        report_part(0, 1)
        yield k
    REPORT_TO.set(report)


@dataclass
class GrowingTest:
    """A convergence test that draws its samples a few at a time.

    `samples` is the final number of samples on every level, or a list with one for each level.
    """

    sampler: Any
    levels: int
    samples: ArrayLike
    seed: int
    _reports: tuple[ml.Report, ...] = ()
    _round: int = 0

    def up_to(self, fraction: float) -> Any:
        """Draw samples up to this fraction, and return the report, or a report for each output."""
        drawn = self._reports[0].samples if self._reports else np.zeros(self.levels + 1)
        counts = np.maximum(fraction * np.array(self.samples) - drawn, _LEAST_SAMPLES).round()
        seed, self._round = child_seed(self.seed, self._round), self._round + 1
        new: Any = ml.convergence_test(
            self.sampler, self.levels, counts.tolist(), seed=seed, warn=False, workers=1
        )
        reports = new if isinstance(new, tuple) else (new,)
        self._reports = tuple(map(_merge, self._reports, reports)) or reports
        return self._reports if isinstance(new, tuple) else self._reports[0]


def _merge(old: ml.Report, new: ml.Report) -> ml.Report:
    return replace(new, tallies=tuple(map(add, old.tallies, new.tallies)))


def tightening_run(sampler: Any, eps: float, loosest: float, **options: Any) -> Iterator[ml.Result]:
    """Yield one run of `ml.mlmc`, which is resumed to ever smaller tolerances, and last to eps."""
    run = None
    for fraction in rounds():
        tolerance = max(min(eps / math.sqrt(fraction), loosest), eps)
        if run is None:
            yield (run := ml.mlmc(sampler, tolerance, workers=1, **options))
        elif tolerance != run.eps:
            yield (run := run.resume(tolerance, workers=1))


def measured_rate(report: ml.Report, name: str) -> ml.Rate | None:
    """Return the rate "alpha" or "beta", or None if the samples do not yet measure it well."""
    rate, levels = report.rates[name], report.fitted_levels
    # If a handful of samples carry a variance, its standard error cannot be trusted either.
    kurtosis = report.kurtosis[levels]
    is_reliable = (kurtosis > 0) & (report.samples[levels] > 10 * kurtosis)
    if name == "alpha":
        is_reliable &= abs(report.means[levels]) > 3 * report.mean_errors[levels]
    is_precise = np.isfinite(rate.value) and rate.error <= MAX_RATE_ERROR
    return rate if is_reliable.all() and is_precise else None


def describe_rate(report: ml.Report, name: str) -> str:
    """Return text that can follow "β is", such as "1.02 ± 0.03"."""
    return str(measured_rate(report, name) or "too noisy to measure")


def samples_title(report: ml.Report) -> str:
    """Return a title for a panel, which says how many samples there are so far."""
    return f"{report.samples[0]:,} samples on each level"
