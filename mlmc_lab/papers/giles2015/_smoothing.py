"""What the experiments on smoothing share: several estimators of one quantity, side by side."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from mlmc_lab.display.figures import COLOURS, MARKERS, panels, reference_slope, ticks_at
from mlmc_lab.estimators.studies.convergence import Report
from mlmc_lab.estimators.studies.cost import CostStudy

_ORDER = ("none", "conditional", "splitting", "measure")  # each keeps its colour in every figure


def draw_side_by_side(
    reports: Mapping[str, Report],
    studies: Mapping[str, CostStudy],
    slopes: Sequence[float],
    title: str,
) -> Any:
    """Variances against level, and measured cost against tolerance, for each studied estimator."""
    figure, (left, right) = panels(2, height=3.7)
    for name, study in studies.items():
        report, k = reports[name], _ORDER.index(name)
        style = {"color": COLOURS[k], "marker": MARKERS[k], "ms": 4}
        V = np.where(report.variances > 0, report.variances, np.nan)  # a log axis has no zero
        left.errorbar(report.levels[1:], V[1:], 2 * report.variance_errors[1:], **style)
        right.loglog(study.eps, study.eps**2 * study.costs, label=name, **style)
    guided = report.levels[min(3, len(report.levels) - 2) :]
    firsts = [reports[name].variances[guided[0]] for name in studies]
    for slope, start in zip(slopes, (2 * max(firsts), min(firsts) / 3), strict=False):
        reference_slope(left, guided, start, -slope, f"$h^{{{slope:g}}}$", base=2)
    left.set(xlabel=r"level $\ell$", ylabel=r"variance $V_\ell$", yscale="log")
    left.legend(loc="lower left")
    right.set(xlabel=r"tolerance $\varepsilon$", ylabel=r"$\varepsilon^2 \times$ cost (one run)")
    ticks_at(right, study.eps)
    handles, names = right.get_legend_handles_labels()
    figure.legend(handles, names, loc="outside lower center", ncols=5, fontsize=9, frameon=False)
    figure.suptitle(title, fontsize=11)
    return figure
