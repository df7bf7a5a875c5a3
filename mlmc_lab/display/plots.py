"""The standard pictures of a convergence test, a cost study, a run and a repeated-run check."""

from collections.abc import Sequence
from itertools import cycle
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from mlmc_lab import _checks
from mlmc_lab.display.figures import COLOURS, MARKERS, reference_slope, ticks_at
from mlmc_lab.display.figures import panels as make_panels
from mlmc_lab.display.indices import draw_indices
from mlmc_lab.estimators.rates import fit_weights
from mlmc_lab.estimators.run.results import Result
from mlmc_lab.estimators.studies.convergence import Report
from mlmc_lab.estimators.studies.cost import CostStudy
from mlmc_lab.estimators.studies.rmse import RmseCheck

_LEVEL = r"level $\ell$"
_EPS = r"tolerance $\varepsilon$"
_CORRECTION = r"$P_\ell - P_{\ell-1}$"


def plot(
    *results: Report | CostStudy | Result | RmseCheck,
    panels: str | Sequence[str] | None = None,
    alpha: float | None = None,
    beta: float | None = None,
    title: str | None = None,
) -> Figure:
    """Draw results as a matplotlib figure, whose `axes` can be adjusted afterwards.

    `plot(report)` shows the variances, means, kurtosis and telescoping check of each level, and
    `plot(report, study)` shows Giles's four panels: variances, means, samples and cost.

    Args:
        results: at most one each of `Report`, `CostStudy`, `Result` and `RmseCheck`.
        panels: up to four panels, by name. A report has "variances", "means", "kurtosis" and
            "telescoping"; a cost study "samples" and "cost"; a result "samples" and "work";
            a check "errors"; a result of `mimc` "indices".
        alpha: a reference slope, drawn above the means; by default the fit is drawn.
        beta: the same for the variances; by default the fit is drawn.
        title: a title for the whole figure.
    """
    offered = _offered(results)
    if panels is None:
        panels = [name for name in _PRIORITY if name in offered][:4]
    listed = [panels] if isinstance(panels, str) else panels
    names = [_checks.choice("each of panels", name, offered) for name in listed]
    if not 1 <= len(names) <= 4:
        raise ValueError(f"panels must name one to four panels, got {len(names)}")
    figure, _ = make_panels(len(names))
    for ax, name in zip(figure.axes, names, strict=True):
        draw, result = offered[name]
        slope = {"means": alpha, "variances": beta}
        draw(ax, result, *([slope[name]] if name in slope else []))
    if title is not None:
        figure.suptitle(title, fontsize=11)
    return figure


def _offered(results: Sequence[Any]) -> dict[str, tuple[Any, Any]]:
    kinds = [Result if isinstance(result, Result) else type(result) for result in results]
    if not kinds or len(set(kinds)) < len(kinds) or not set(kinds) <= set(_PANELS):
        raise TypeError(
            "plot takes at most one each of Report, CostStudy, Result and RmseCheck; "
            f"got {', '.join(kind.__name__ for kind in kinds) or 'nothing'}"
            + ". Several outputs have a report each: plot(reports[0])."
            * (tuple in kinds)
        )
    return {name: (draw, r) for r in results for name, draw in _panels_of(r).items()}


def _panels_of(result: Any) -> dict[str, Any]:
    if isinstance(result, Result):
        return {"indices": draw_indices} if result.levels.ndim > 1 else _PANELS[Result]
    if isinstance(result, CostStudy) and result.results[0].levels.ndim > 1:
        return {"cost": _cost}
    return _PANELS[type(result)]


def _against_level(ax: Axes, ylabel: str, scale: str = "log") -> None:
    ax.set(xlabel=_LEVEL, ylabel=ylabel, yscale=scale)
    ax.xaxis.set_major_locator(MaxNLocator(integer=True))


def _decay(
    ax: Axes, report: Report, values: np.ndarray, errors: np.ndarray, fine: np.ndarray, ylabel: str
) -> None:
    """Sizes on a log scale. Negative values get a hollow marker, and zeros one on the axis."""
    levels, sizes = report.levels[1:], np.abs(values[1:])
    seen = np.abs(np.concatenate([values, fine]))
    floor = seen[seen > 0].min() / 4 if seen.any() else 1e-16
    ax.plot(report.levels, np.where(fine != 0, abs(fine), np.nan), "s-", ms=4, color=COLOURS[1],
            label=r"$P_\ell$")  # fmt: skip
    shown = np.maximum(sizes, floor)
    bars = [np.minimum(2 * errors[1:], shown - floor), 2 * errors[1:]]
    ax.errorbar(levels, shown, bars, fmt="none", color=COLOURS[0])
    ax.plot(levels, shown, "o-", ms=5, color=COLOURS[0], label=_CORRECTION)
    for label, where, marker in [("negative", values[1:] < 0, "o"), ("zero", sizes == 0, "v")]:
        if where.any():
            ax.plot(levels[where], shown[where], marker, ms=5.5, mfc="white", color=COLOURS[0],
                    zorder=3, label=label)  # fmt: skip
    _against_level(ax, ylabel)


def _slope(
    ax: Axes, report: Report, sizes: np.ndarray, errors: np.ndarray, name: str, given: float | None
) -> None:
    """The fit runs through the levels that it was fitted to, and a given slope above the data."""
    rate = report.rates[name].value if given is None else _checks.number(name, given)
    fitted, M = np.array(report.fitted_levels), float(report.refinement)
    if np.isfinite(rate) and np.all(sizes[fitted] > 0):
        weights = fit_weights(errors[fitted] / sizes[fitted])
        constant = np.exp(np.average(np.log(sizes[fitted] * M ** (rate * fitted)), weights=weights))
        if given is None:  # its ends stick out, or a good fit would hide among its data
            x, label = np.array([fitted[0] - 0.5, fitted[-1] + 0.5]), f"fit, $h^{{{rate:.2f}}}$"
        else:
            x, label, constant = report.levels[1:], f"$h^{{{rate:g}}}$", 2.5 * constant
        reference_slope(ax, x, constant * M ** (-rate * x[0]), -rate, label, base=M)
    _legend_below(ax, report.levels[-1] / 2)


def _legend_below(ax: Axes, reach: float) -> None:
    """Put the legend at the lower left, and lower the axis until it is clear of the curves."""
    share = 0.06 + 0.08 * len(ax.legend(loc="lower left").get_texts())  # of the panel's height
    x, y = np.concatenate([np.asarray(line.get_xydata()) for line in ax.lines]).T
    low, high = ax.get_ylim()
    lowest = np.min(y, where=(x <= reach) & (y > 0), initial=high)
    flat = low > high / 30  # a narrow range would pass noise off as a trend
    ax.set_ylim(min(low / 10 if flat else low, high * (lowest / high) ** (1 / (1 - share))), high)


def _variances(ax: Axes, report: Report, beta: float | None) -> None:
    _decay(ax, report, report.variances, report.variance_errors, report.fine_variances, "variance")
    _slope(ax, report, report.variances, report.variance_errors, "beta", beta)


def _means(ax: Axes, report: Report, alpha: float | None) -> None:
    _decay(ax, report, report.means, report.mean_errors, report.fine_means, "|mean|")
    sizes = np.maximum(abs(report.means), report.mean_errors)
    _slope(ax, report, sizes, report.mean_errors, "alpha", alpha)


def _kurtosis(ax: Axes, report: Report) -> None:
    ax.plot(report.levels[1:], np.maximum(report.kurtosis[1:], 1), "o-", label=_CORRECTION)
    ax.axhline(3, color="0.4", ls="--", lw=1.1, label="normal law")
    _against_level(ax, "kurtosis")
    ax.set_ylim(0.8, max(150, 2 * report.kurtosis[1:].max()))
    ax.legend()


def _telescoping(ax: Axes, report: Report) -> None:
    gaps = np.clip(report.telescoping[1:], -1e6, 1e6)
    ax.axhspan(-4, 4, color="0.9", zorder=0, label="within noise")
    ax.plot(report.levels[1:], gaps, "o")
    _against_level(ax, "telescoping gap / standard error", "linear")
    reach = max(7, 1.15 * np.abs(gaps).max())
    ax.set_ylim(-reach, reach)
    ax.legend(loc="lower right" if gaps[-2:].max() > 4 else "upper right")


def _tolerance(eps: float) -> str:
    return np.format_float_scientific(eps, precision=2, trim="-", exp_digits=1)


def _study_samples(ax: Axes, study: CostStudy) -> None:
    for k, marker in zip(np.argsort(study.eps), cycle(MARKERS)):
        result, label = study.results[k], rf"$\varepsilon$ = {_tolerance(study.eps[k])}"
        ax.plot(result.levels, result.samples, marker=marker, ms=4, label=label)
    _against_level(ax, r"samples $N_\ell$")
    low, high = ax.get_ylim()
    ax.set_ylim(low, high * (high / low) ** 0.15)  # room for the legend
    ax.legend(loc="upper right", fontsize=8)


def _cost(ax: Axes, study: CostStudy) -> None:
    order = np.argsort(study.eps)
    eps = study.eps[order]
    standard, multilevel = eps**2 * study.standard_costs[order], eps**2 * study.costs[order]
    ax.loglog(eps, standard, "s--", ms=4, color=COLOURS[1], label=f"{study.baseline} (predicted)")
    ax.loglog(eps, multilevel, "o-", ms=5, color=COLOURS[0], label="multilevel (measured)")
    ax.set(xlabel=_EPS, ylabel=r"$\varepsilon^2 \times$ cost")
    both = np.concatenate([standard, multilevel])
    ax.set_ylim(both.min() / 2, both.max() * max(4, (both.max() / both.min()) ** 0.35))
    ticks_at(ax, eps, map(_tolerance, eps))
    ax.legend(loc="upper right")


def _run_samples(ax: Axes, result: Result) -> None:
    ax.plot(result.levels, result.samples, "o-")
    _against_level(ax, r"samples $N_\ell$")


def _work(ax: Axes, result: Result) -> None:
    ax.bar(result.levels, 100 * result.samples * result.costs / result.cost)
    _against_level(ax, "share of the cost (%)", "linear")


def _errors(ax: Axes, check: RmseCheck) -> None:
    scaled = check.errors.ravel() / check.eps
    reach = max(3.5, np.abs(scaled).max())
    ax.hist(scaled, bins=np.linspace(-reach, reach, 29).tolist(), edgecolor="white")
    ax.axvspan(-1, 1, color="0.9", zorder=0, label=r"within $\varepsilon$")
    ax.axvline(scaled.mean(), color=COLOURS[1], ls="--", label="mean error: the bias")
    ratio = f"{check.rmse / check.eps:.2f} $\\pm$ {check.rmse_error / check.eps:.2f}"
    ax.set_title(rf"RMSE = ({ratio}) $\varepsilon$, for $\varepsilon$ = {_tolerance(check.eps)}")
    ax.set(xlabel=r"(estimate $-$ exact) / $\varepsilon$", ylabel="runs")
    ax.legend(loc="upper right")


_PANELS: dict[type, dict[str, Any]] = {
    Report: {
        "variances": _variances,
        "means": _means,
        "kurtosis": _kurtosis,
        "telescoping": _telescoping,
    },
    CostStudy: {"samples": _study_samples, "cost": _cost},
    Result: {"samples": _run_samples, "work": _work},
    RmseCheck: {"errors": _errors},
}
_PRIORITY = (
    "variances", "means", "indices", "samples", "cost", "errors", "work", "kurtosis", "telescoping",
)  # fmt: skip
