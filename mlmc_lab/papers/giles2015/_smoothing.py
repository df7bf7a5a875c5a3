"""What the experiments on smoothing share: several estimators of one quantity, side by side."""

from collections.abc import Mapping, Sequence
from typing import Any

from mlmc_lab.display.figures import COLOURS, MARKERS, panels, reference_slope, ticks_at
from mlmc_lab.estimators.convergence import Report
from mlmc_lab.estimators.studies import CostStudy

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
        bars = 2 * report.variance_errors[1:]
        left.errorbar(report.levels[1:], report.variances[1:], bars, **style)
        right.loglog(study.eps, study.eps**2 * study.costs, label=name, **style)
    top = 2 * max(reports[name].variances[3] for name in studies)
    bottom = min(reports[name].variances[3] for name in studies) / 3
    for slope, start in zip(slopes, (top, bottom), strict=False):
        reference_slope(left, report.levels[3:], start, -slope, f"$h^{{{slope:g}}}$", base=2)
    left.set(xlabel=r"level $\ell$", ylabel=r"variance $V_\ell$", yscale="log")
    left.legend(loc="lower left")
    right.set(xlabel=r"tolerance $\varepsilon$", ylabel=r"$\varepsilon^2 \times$ cost (measured)")
    ticks_at(right, study.eps)
    handles, names = right.get_legend_handles_labels()
    figure.legend(handles, names, loc="outside lower center", ncols=5, fontsize=9, frameon=False)
    figure.suptitle(title, fontsize=11)
    return figure
