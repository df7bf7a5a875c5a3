"""The picture of a plain and an antithetic coupling: work on each level, and cost in all."""

from typing import Any

import numpy as np

from mlmc_lab.display.figures import MARKERS, panels, ticks_at
from mlmc_lab.estimators.convergence import Report
from mlmc_lab.estimators.studies import CostStudy


def draw_costs(reports: dict[str, Report], studies: dict[str, CostStudy], title: str) -> Any:
    """Both arguments have the keys "plain" and "antithetic"."""
    figure, (left, right) = panels(2)
    for (name, report), marker in zip(reports.items(), MARKERS, strict=False):
        shares, study = np.sqrt(report.variances * report.costs), studies[name]
        bars = shares * report.variance_errors / report.variances  # two standard errors
        left.errorbar(report.levels, shares, bars, marker=marker, ms=4, label=name)
        right.loglog(study.eps, study.eps**2 * study.costs, marker=marker, ms=4, label=name)
    plain = studies["plain"]
    # A run that went deeper than it needed must not count against standard Monte Carlo.
    standard = plain.eps**2 * np.minimum(plain.standard_costs, studies["antithetic"].standard_costs)
    right.loglog(plain.eps, standard, "^--", ms=4, label="one level (predicted)")
    left.set(xlabel=r"level $\ell$", ylabel=r"$\sqrt{V_\ell C_\ell}$", yscale="log")
    right.set(xlabel=r"tolerance $\varepsilon$", ylabel=r"$\varepsilon^2 \times$ cost")
    ticks_at(right, plain.eps)
    low, high = right.get_ylim()
    right.set_ylim(low, high * (high / low) ** 0.3)  # room for the legend
    left.legend(loc="lower left")
    right.legend(loc="upper right")
    figure.suptitle(title, fontsize=11)
    return figure
