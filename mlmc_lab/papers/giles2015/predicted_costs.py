"""The predicted costs of a plain coupling, an antithetic coupling and standard Monte Carlo.

The finest level of a single run depends on sampling error, and the noisy means of the plain
coupling make its runs use too many levels. So the costs are predicted from measured variances.
All three methods have the same bias, so they all get the same finest level.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np

import mlmc_lab as ml
from mlmc_lab.estimators.allocation import least_cost, least_work
from mlmc_lab.papers.claims import Claims
from mlmc_lab.papers.experiments import Outcome
from mlmc_lab.papers.statistics import ratio_and_error

_BIAS_FRACTION = 0.5  # of eps**2; the variance gets the rest


class PredictedCosts(NamedTuple):
    """For each tolerance that the measured levels can reach, the finest level and the costs."""

    eps: np.ndarray
    levels: np.ndarray
    of: dict[str, np.ndarray]  # "plain", "antithetic" and "standard"


def compare_couplings(
    samplers: Mapping[str, Any],
    levels: int,
    samples: int,
    tolerances: Sequence[float],
    seed: int,
    *,
    standard_cost: Callable[[int], float],
    figure: str,
    title: str,
    warn: bool,
) -> Outcome:
    """Test the "plain" and "antithetic" samplers, predict their costs, and run each of them once.

    The outcome has no claims yet. `standard_cost(level)` is the cost of one sample of standard
    Monte Carlo, and `figure` is the name of the outcome's figure.
    """
    reports = {
        name: ml.convergence_test(sampler, levels, samples, seed=seed, warn=warn)
        for name, sampler in samplers.items()
    }
    costs = _predict(reports, tolerances, standard_cost)
    studies = {
        name: ml.cost_study(sampler, costs.eps[-1:], coarsest=0, seed=seed + 1)
        for name, sampler in samplers.items()
    }
    data = {"reports": reports, "costs": costs, "studies": studies}
    return Outcome(Claims(), {figure: partial(_draw, reports, costs, title)}, data)


def _predict(
    reports: Mapping[str, ml.Report],
    tolerances: Sequence[float],
    standard_cost: Callable[[int], float],
) -> PredictedCosts:
    m = reports["antithetic"].means  # these have smaller errors than the plain means
    # With alpha = 1, the means beyond the finest level add up to the last mean.
    biases = np.abs(np.cumsum([m[-1], *m[:0:-1]]))
    biases = np.maximum.accumulate(biases)[::-1]
    tightest = biases / math.sqrt(_BIAS_FRACTION)  # the tolerance that each level can reach
    eps = np.array(sorted((e for e in tolerances if e >= tightest[-1]), reverse=True))
    if not eps.size:
        raise ValueError(
            f"the finest level's bias is {biases[-1]:.2g}: give more levels, or looser tolerances"
        )
    levels = np.sum(tightest > eps[:, None], axis=1)
    terms = {name: [_terms(report)[: L + 1] for L in levels] for name, report in reports.items()}
    variances = reports["plain"].fine_variances
    terms["standard"] = [np.sqrt([variances[L] * standard_cost(int(L))]) for L in levels]
    costs = {
        name: np.array([least_cost(*pair, _BIAS_FRACTION) for pair in zip(each, eps, strict=True)])
        for name, each in terms.items()
    }
    return PredictedCosts(eps, levels, costs)


def antithetic_saving(outcome: Outcome) -> tuple[float, float]:
    """The plain cost over the antithetic cost at the tightest tolerance, and its standard error."""
    reports, used = outcome.data["reports"], slice(outcome.data["costs"].levels[-1] + 1)
    plain, antithetic = (
        least_work(r.variances[used], r.variance_errors[used], r.costs[used])
        for r in (reports["plain"], reports["antithetic"])
    )
    return ratio_and_error(plain, antithetic)


def _terms(report: ml.Report) -> np.ndarray:
    return np.sqrt(report.variances * report.costs)


def _draw(reports: Mapping[str, ml.Report], costs: PredictedCosts, title: str) -> Any:
    """Draw sqrt(V_l C_l) against the level, and the total cost against the tolerance."""
    figure, (left, right) = ml.panels(2, height=3.7)
    for (name, cost), marker in zip(costs.of.items(), ml.MARKERS, strict=False):
        label = f"{name} coupling" if name in reports else "standard Monte Carlo"
        right.loglog(costs.eps, costs.eps**2 * cost, marker=marker, ms=4, label=label)
        if name in reports:
            report, terms = reports[name], _terms(reports[name])
            errors = report.costs * report.variance_errors / np.fmax(2 * terms, 1e-300)
            left.errorbar(report.levels, terms, 2 * errors, marker=marker, ms=4)
    left.set(xlabel=r"level $\ell$", ylabel=r"$\sqrt{V_\ell C_\ell}$", yscale="log")
    right.set(xlabel=r"tolerance $\varepsilon$", ylabel=r"$\varepsilon^2 \times$ cost (predicted)")
    ml.ticks_at(right, costs.eps)
    figure.legend(loc="outside lower center", ncols=3, fontsize=9, frameon=False)
    figure.suptitle(title, fontsize=11)
    return figure
