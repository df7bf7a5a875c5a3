"""Repeated runs of an estimator, to measure its true error against an exact value."""

import math
from collections.abc import Callable, Sequence
from contextlib import closing
from dataclasses import dataclass
from typing import Any

import numpy as np

from mlmc_lab import _checks
from mlmc_lab._tables import Table, Tabular
from mlmc_lab.estimators.multilevel import mlmc
from mlmc_lab.estimators.run.results import Result
from mlmc_lab.sampling import Progress, child_seed, clean_seed


def rmse_check(
    sampler: Callable[..., Any],
    eps: float,
    *,
    exact: Any = None,
    repeats: int = 200,
    seed: int | None = None,
    method: Callable[..., Result] = mlmc,
    progress: bool | None = None,
    **options: Any,
) -> "RmseCheck":
    """Repeat a run with independent seeds, and measure its true error against the exact value.

    Args:
        sampler: a `Problem`, or any sampler that `method` accepts.
        eps: the root mean square error that each run aims at.
        exact: the true value of E[P]; by default the sampler's own `exact`. For `mlmc_curve` or
            several outputs it is an array, and the mean square error is averaged over its entries.
        repeats: the number of runs. The RMSE has a relative error of about `1 / sqrt(2 * repeats)`.
        seed: the seed that repeats all the runs.
        method: the estimator to check.
        progress: whether to show a progress bar; by default on long interactive checks.
        options: further arguments for `method`.

    Returns:
        An `RmseCheck`.

    Example:
        >>> call = ml.Problem(ml.GBM(), ml.Call(1), "milstein")
        >>> check = ml.rmse_check(call, eps=2e-3, repeats=40, seed=1)
        >>> print(f"RMSE {check.rmse:.3f}, for eps = {check.eps}")
        RMSE 0.002, for eps = 0.002

    References:
        Chapter 5.
    """
    exact = getattr(sampler, "exact", None) if exact is None else exact
    if exact is None:
        raise ValueError("exact must be given: this sampler does not know its true value")
    exact = np.asarray(exact, dtype=float) if np.ndim(exact) else _checks.number("exact", exact)
    eps = _checks.positive("eps", eps)
    seed, results = clean_seed(seed), []
    with closing(Progress(progress, unit=" runs")) as bar:
        for k in range(repeats := _checks.integer("repeats", repeats, 2)):
            result = method(sampler, eps, seed=child_seed(seed, k), progress=False, **options)
            results.append(result)
            bar.update(k + 1, repeats)
    return RmseCheck(eps, exact, tuple(results))


@dataclass(frozen=True, repr=False, eq=False)
class RmseCheck(Tabular):
    """The result of `rmse_check`: independent runs at one tolerance, and their true `rmse`.

    Attributes:
        eps: the root mean square error that each run aimed at.
        exact: the true value.
        results: the `Result` of each run.
    """

    eps: float
    exact: Any
    results: Sequence[Result]

    @property
    def errors(self) -> np.ndarray:
        """Each estimate minus the exact value; for arrays, a row for each run."""
        name = "curve" if np.ndim(self.exact) and hasattr(self.results[0], "curve") else "estimate"
        return np.array([getattr(result, name) for result in self.results]) - self.exact

    @property
    def rmse(self) -> float:
        """The true root mean square error, as measured."""
        return math.sqrt(np.mean(self.errors**2))

    @property
    def rmse_error(self) -> float:
        """The standard error of `rmse`."""
        squares = (self.errors**2).reshape(len(self.results), -1).mean(axis=1)
        of_square = float(np.std(squares, ddof=1)) / math.sqrt(len(self.results))
        return of_square / (2 * self.rmse) if self.rmse else 0.0

    @property
    def cost(self) -> float:
        """The average cost of a run."""
        return float(np.mean([result.cost for result in self.results]))

    @property
    def coverage(self) -> float:
        """The fraction of the 95% confidence intervals that hold the exact value."""
        intervals = [result.confidence_interval() for result in self.results]
        exact = self.exact if np.ndim(self.results[0].estimate) else np.mean(self.exact)
        return float(np.mean([(low <= exact) & (exact <= high) for low, high in intervals]))

    def as_table(self) -> Table:
        return Table(
            f"{len(self.results)} independent runs at eps = {self.eps:g}",
            {
                "RMSE / eps": [f"{self.rmse / self.eps:.2f} ± {self.rmse_error / self.eps:.2f}"],
                "mean error / eps": [f"{self.errors.mean() / self.eps:+.2f}"],
                "in the 95% interval": [f"{self.coverage:.1%}"],
                "mean cost": [f"{self.cost:.2e}"],
            },
        )
