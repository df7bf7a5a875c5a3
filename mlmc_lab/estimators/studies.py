"""Many runs of an estimator: cost against tolerance, and true error against tolerance."""

import math
from collections.abc import Callable, Iterable, Sequence
from contextlib import closing
from dataclasses import dataclass
from typing import Any

import numpy as np

from mlmc_lab import _checks
from mlmc_lab._tables import Table, Tabular
from mlmc_lab.estimators.baseline import Charge, charge
from mlmc_lab.estimators.multilevel import mlmc
from mlmc_lab.estimators.results import Result, label
from mlmc_lab.sampling import Progress, child_seed, clean_seed

Estimator = Callable[..., Result]
_FOR_ANY_RUN = ("coarsest", "max_cost", "workers", "executor", "progress")


def cost_study(
    sampler: Callable[..., Any],
    eps: Iterable[float],
    *,
    seed: int | None = None,
    method: Estimator = mlmc,
    baseline: Callable[..., Any] | str | None = None,
    **options: Any,
) -> "CostStudy":
    """Run `method` once for each tolerance in `eps`, independently, with the given `options`.

    Beside each run stands the predicted cost of standard Monte Carlo, on the level that its own
    bias needs. The tightest run tells which level that is.

    Args:
        baseline: what standard Monte Carlo samples: by default the same scheme, without any
            subsampled areas. Give the name of another scheme, such as "euler", or another sampler
            of the same quantity. One `mlmc` run, which is not charged, then measures its bias.
    """
    listed = eps if isinstance(eps, Iterable) and not isinstance(eps, str) else [eps]
    tolerances = [_checks.positive("eps", value) for value in listed]
    if not tolerances:
        raise ValueError("eps must hold at least one tolerance")
    rival = _rival(sampler, baseline, options)
    seed, results = clean_seed(seed), {}
    # The tightest goes first, so that a refusal comes at once.
    order = sorted(range(len(tolerances)), key=tolerances.__getitem__)
    for k in order:
        results[k] = method(sampler, tolerances[k], seed=child_seed(seed, k), **options)
    guide = results[order[0]]
    if rival is not sampler:
        options = {name: options[name] for name in _FOR_ANY_RUN if name in options}
        guide = mlmc(rival, min(tolerances), seed=child_seed(seed, len(tolerances)), **options)
    runs = [results[k] for k in range(len(tolerances))]
    charges = [charge(rival, guide, eps, options) for eps in tolerances]
    return against(_name(rival, sampler), charges, tolerances, runs)


def against(name: str, charges: Sequence[Charge], eps: Any, runs: Sequence[Result]) -> "CostStudy":
    """Runs at the tolerances `eps`, beside what the baseline of this name is charged for each."""
    levels, costs = map(np.array, zip(*charges, strict=True))
    return CostStudy(np.array(eps), tuple(runs), costs, levels, name)


def _rival(sampler: Any, baseline: Any, options: dict[str, Any]) -> Any:
    """The sampler that standard Monte Carlo is charged for."""
    if baseline is not None and "cost" in options:
        raise ValueError("baseline cannot be used with cost=: give each sampler its own cost")
    if callable(baseline):
        return baseline
    if baseline is not None and not isinstance(baseline, str):
        raise TypeError(f"baseline must be a sampler or the name of a scheme, got {baseline!r}")
    if hasattr(sampler, "_baseline") and "cost" not in options:
        return sampler._baseline(baseline)
    if baseline is not None:
        raise ValueError(f"baseline={baseline!r} needs a Problem. Give a sampler in its place.")
    return sampler


def _name(rival: Any, sampler: Any) -> str:
    scheme = getattr(rival, "scheme", None)
    name = f"standard {scheme.title()}" if scheme in ("euler", "milstein") else "standard MC"
    same = getattr(sampler, "scheme", None) == scheme or name == "standard MC"
    if rival is sampler or not same:
        return name
    subsampled = [getattr(each, "areas", "") == "subsampled" for each in (sampler, rival)]
    return name + (" without areas" if subsampled == [True, False] else " on the baseline")


@dataclass(frozen=True, repr=False, eq=False)
class CostStudy(Tabular):
    """One run for each tolerance.

    Attributes:
        eps: the tolerances.
        results: the `Result` of each run.
        standard_costs: the cost of standard Monte Carlo at each tolerance. It is predicted from
            the measured bias and variance, not run.
        standard_levels: the level that its bias needs: the coarsest that `mlmc` would stop on.
        baseline: its name, such as "standard Euler".
    """

    eps: np.ndarray
    results: tuple[Result, ...]
    standard_costs: np.ndarray
    standard_levels: np.ndarray | None = None
    baseline: str = "standard MC"

    @property
    def costs(self) -> np.ndarray:
        """The measured cost of each run."""
        return np.array([result.cost for result in self.results])

    @property
    def savings(self) -> np.ndarray:
        """How many times cheaper each run was than the `baseline`."""
        return self.standard_costs / self.costs

    def _table(self) -> Table:
        levels = [""] * len(self.eps) if self.standard_levels is None else self.standard_levels
        return Table(
            f"Cost study, against {self.baseline}",
            {
                "eps": [f"{eps:g}" for eps in self.eps],
                "estimate": [
                    " ".join(f"{x:.6g}" for x in np.ravel(r.estimate)) for r in self.results
                ],
                "finest level": [label(result.levels.max(axis=0)) for result in self.results],
                "cost": [f"{cost:.2e}" for cost in self.costs],
                "standard level": [label(np.asarray(level)) for level in levels],
                "standard (predicted)": [f"{cost:.2e}" for cost in self.standard_costs],
                "saving": [f"{saving:.1f}" for saving in self.savings],
            },
            [f"Not converged at eps = {r.eps:g}." for r in self.results if not r.converged],
        )


def rmse_check(
    sampler: Callable[..., Any],
    eps: float,
    *,
    exact: Any = None,
    repeats: int = 200,
    seed: int | None = None,
    method: Estimator = mlmc,
    progress: bool | None = None,
    **options: Any,
) -> "RmseCheck":
    """Repeat a run with independent seeds, and measure its true error against the exact value.

    Args:
        exact: the true value of E[P]; by default the sampler's own `exact`. For `mlmc_curve` or
            several outputs it is an array, and the mean square error is averaged over its entries.
        repeats: the number of runs. The measured RMSE is good to about `1 / sqrt(2 * repeats)`.
        method: the estimator to check, which gets `options`.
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
    """Independent runs at one tolerance, beside the exact value.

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
        """Each estimate less the exact value; for arrays, a row for each run."""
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

    def _table(self) -> Table:
        return Table(
            f"{len(self.results)} independent runs at eps = {self.eps:g}",
            {
                "RMSE / eps": [f"{self.rmse / self.eps:.2f} ± {self.rmse_error / self.eps:.2f}"],
                "mean error / eps": [f"{self.errors.mean() / self.eps:+.2f}"],
                "in the 95% interval": [f"{self.coverage:.1%}"],
                "mean cost": [f"{self.cost:.2e}"],
            },
        )
