"""The cost of an estimator at several tolerances, compared with standard Monte Carlo."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from mlmc_lab import _checks
from mlmc_lab._tables import Table, Tabular
from mlmc_lab.estimators.multilevel import mlmc
from mlmc_lab.estimators.run.results import Result, label
from mlmc_lab.estimators.studies.baseline import BaselineCost, baseline_cost
from mlmc_lab.sampling import child_seed, clean_seed

Estimator = Callable[..., Result]
_BASELINE_OPTIONS = ("coarsest", "max_cost", "workers", "executor", "progress")


def cost_study(
    sampler: Callable[..., Any],
    eps: Iterable[float],
    *,
    seed: int | None = None,
    method: Estimator = mlmc,
    baseline: Callable[..., Any] | str | None = None,
    **options: Any,
) -> "CostStudy":
    """Run an estimator at several tolerances, and compare its cost with standard Monte Carlo.

    The cost of standard Monte Carlo is predicted, on the coarsest level whose bias is small enough.
    The run with the smallest tolerance gives the bias of each level.

    Args:
        sampler: a `Problem`, or any sampler that `method` accepts.
        eps: the tolerances. There is one independent run for each.
        seed: the seed that repeats the whole study.
        method: the estimator, such as `mlmc` or `mlqmc`.
        baseline: what standard Monte Carlo samples: by default the same scheme, without any
            subsampled areas. Give the name of another scheme, such as "euler", or another sampler
            of the same quantity. An extra `mlmc` run then measures its bias, and is not counted.
        options: further arguments for `method`.

    Returns:
        A `CostStudy`.

    Example:
        >>> call = ml.Problem(ml.GBM(), ml.Call(1), "milstein")
        >>> study = ml.cost_study(call, [1e-3, 2e-4], seed=1)
        >>> [round(result.estimate, 1) for result in study.results]
        [0.1, 0.1]
        >>> print(study.baseline, study.savings[-1] > 10)
        standard Milstein True

    References:
        Chapters 1 and 6. Giles (2008).
    """
    listed = eps if isinstance(eps, Iterable) and not isinstance(eps, str) else [eps]
    tolerances = [_checks.positive("eps", value) for value in listed]
    if not tolerances:
        raise ValueError("eps must hold at least one tolerance")
    baseline_sampler = _baseline_sampler(sampler, baseline, options)
    seed, results = clean_seed(seed), {}
    # The smallest tolerance goes first, so that a `CostLimitError` comes at once.
    order = sorted(range(len(tolerances)), key=tolerances.__getitem__)
    for k in order:
        results[k] = method(sampler, tolerances[k], seed=child_seed(seed, k), **options)
    reference = results[order[0]]
    if baseline_sampler is not sampler:
        options = {name: options[name] for name in _BASELINE_OPTIONS if name in options}
        reference = mlmc(
            baseline_sampler, min(tolerances), seed=child_seed(seed, len(tolerances)), **options
        )
    runs = [results[k] for k in range(len(tolerances))]
    baseline_costs = [
        baseline_cost(baseline_sampler, reference, eps, options) for eps in tolerances
    ]
    return study_from_runs(
        _baseline_name(baseline_sampler, sampler), baseline_costs, tolerances, runs
    )


def study_from_runs(
    name: str, baseline_costs: Sequence[BaselineCost], eps: Any, runs: Sequence[Result]
) -> "CostStudy":
    """A study from runs at the tolerances `eps`, and the costs of the baseline called `name`."""
    levels, costs = map(np.array, zip(*baseline_costs, strict=True))
    return CostStudy(np.array(eps), tuple(runs), costs, levels, name)


def _baseline_sampler(sampler: Any, baseline: Any, options: dict[str, Any]) -> Any:
    """The sampler that standard Monte Carlo would use."""
    if baseline is not None and "cost" in options:
        raise ValueError("baseline cannot be used with cost=: give each sampler its own cost")
    if callable(baseline):
        return baseline
    if baseline is not None and not isinstance(baseline, str):
        raise TypeError(f"baseline must be a sampler or the name of a scheme, got {baseline!r}")
    if hasattr(sampler, "as_baseline") and "cost" not in options:
        return sampler.as_baseline(baseline)
    if baseline is not None:
        raise ValueError(f"baseline={baseline!r} needs a Problem. Give a sampler in its place.")
    return sampler


def _baseline_name(baseline_sampler: Any, sampler: Any) -> str:
    scheme = getattr(baseline_sampler, "scheme", None)
    name = f"standard {scheme.title()}" if scheme in ("euler", "milstein") else "standard MC"
    same = getattr(sampler, "scheme", None) == scheme or name == "standard MC"
    if baseline_sampler is sampler or not same:
        return name
    subsampled = [
        getattr(each, "areas", "") == "subsampled" for each in (sampler, baseline_sampler)
    ]
    return name + (" without areas" if subsampled == [True, False] else " on the baseline")


@dataclass(frozen=True, repr=False, eq=False)
class CostStudy(Tabular):
    """The result of `cost_study`: one run for each tolerance, with its `costs` and `savings`.

    Attributes:
        eps: the tolerances.
        results: the `Result` of each run.
        standard_costs: the cost of standard Monte Carlo at each tolerance. It is predicted from
            the measured bias and variance, not run.
        standard_levels: its level at each tolerance: the coarsest that `mlmc` would stop on.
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

    def as_table(self) -> Table:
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
