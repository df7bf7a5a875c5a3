"""A plain coupling, an antithetic one and standard Monte Carlo, costed from measured variances.

A single run's finest level is partly luck, and the plain coupling's noisy means make it go deep.
So here all three get the level that the bias needs, which is the same for them all.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from mlmc_lab.display.figures import MARKERS, panels, ticks_at
from mlmc_lab.estimators.allocation import least_work
from mlmc_lab.estimators.studies.convergence import Report


class Costs(NamedTuple):
    """For each tolerance that the measured levels can reach, the finest level and the costs."""

    eps: np.ndarray
    levels: np.ndarray
    of: dict[str, np.ndarray]  # "plain", "antithetic" and "standard"


def predict_costs(
    reports: Mapping[str, Report], tolerances: Sequence[float], one_sample: Callable[[int], float]
) -> Costs:
    """Bias and variance get half of eps**2 each. Standard Monte Carlo pays `one_sample(level)`."""
    m = reports["antithetic"].means  # the sharper of the two measurements
    # With alpha = 1, the means beyond the finest level add up to the last one.
    biases = np.abs(np.cumsum([m[-1], *m[:0:-1]]))
    biases = np.maximum.accumulate(biases)[::-1]
    eps = np.array(sorted((e for e in tolerances if e >= math.sqrt(2) * biases[-1]), reverse=True))
    if not eps.size:
        raise ValueError(
            f"the finest level's bias is {biases[-1]:.2g}: give more levels, or looser tolerances"
        )
    levels = np.sum(math.sqrt(2) * biases > eps[:, None], axis=1)
    work = {name: np.cumsum(_shares(report)[0]) ** 2 for name, report in reports.items()}
    plain = reports["plain"]
    work["standard"] = plain.fine_variances * [one_sample(int(level)) for level in plain.levels]
    return Costs(eps, levels, {name: 2 * each[levels] / eps**2 for name, each in work.items()})


def saving(reports: Mapping[str, Report], costs: Costs) -> tuple[float, float]:
    """The plain cost over the antithetic one at the tightest tolerance, and its standard error."""
    used = slice(costs.levels[-1] + 1)
    (plain, a), (antithetic, b) = (
        least_work(r.variances[used], r.variance_errors[used], r.costs[used])
        for r in (reports["plain"], reports["antithetic"])
    )
    return plain / antithetic, plain / antithetic * math.hypot(a / plain, b / antithetic)


def _shares(report: Report) -> np.ndarray:
    """The root of V_l C_l on each level, and its standard error."""
    shares = np.sqrt(report.variances * report.costs)
    return np.array([shares, report.costs * report.variance_errors / np.fmax(2 * shares, 1e-300)])


def draw_costs(reports: Mapping[str, Report], costs: Costs, title: str) -> Any:
    """The work on each level, and the cost in all."""
    figure, (left, right) = panels(2, height=3.7)
    for (name, cost), marker in zip(costs.of.items(), MARKERS, strict=False):
        label = f"{name} coupling" if name in reports else "standard Monte Carlo"
        right.loglog(costs.eps, costs.eps**2 * cost, marker=marker, ms=4, label=label)
        if name in reports:
            shares, errors = _shares(reports[name])
            left.errorbar(reports[name].levels, shares, 2 * errors, marker=marker, ms=4)
    left.set(xlabel=r"level $\ell$", ylabel=r"$\sqrt{V_\ell C_\ell}$", yscale="log")
    right.set(xlabel=r"tolerance $\varepsilon$", ylabel=r"$\varepsilon^2 \times$ cost (predicted)")
    ticks_at(right, costs.eps)
    figure.legend(loc="outside lower center", ncols=3, fontsize=9, frameon=False)
    figure.suptitle(title, fontsize=11)
    return figure
