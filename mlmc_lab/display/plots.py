"""The standard pictures of a convergence test, a cost study, a run and an RMSE check."""

from collections.abc import Mapping, Sequence
from functools import partial
from itertools import cycle
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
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
_Curves = list[tuple[Any, dict[str, Any]]]  # each report or cost study of a dict, with its style


def plot(
    *results: Report | CostStudy | Result | RmseCheck | Mapping[Any, Report | CostStudy],
    panels: str | Sequence[str] | None = None,
    alpha: float | Sequence[float] | None = None,
    beta: float | Sequence[float] | None = None,
    title: str | None = None,
) -> Figure:
    """Draw the standard figure of a convergence test, a cost study, a run or an RMSE check.

    `plot(report)` shows the variances, means, kurtosis and telescoping check of each level.
    `plot(report, study)` shows Giles's four panels: variances, means, samples and cost.

    To compare several estimators, give a dict of reports by name, a dict of cost studies by name,
    or both. Each name gets one curve in each panel. The curves of reports start on level 1.

    Args:
        results: at most one each of `Report`, `CostStudy`, `Result` and `RmseCheck`. A dict can
            take the place of the report or of the cost study.
        panels: the names of up to four panels. A report has "variances", "means", "kurtosis" and
            "telescoping", and a dict of reports has the first three of these. A cost study has
            "samples" and "cost", and a dict of cost studies has "cost". A result has "samples"
            and "work", a result of `mimc` has "indices", and an RMSE check has "errors".
        alpha: a rate, or a list of rates. Each is drawn as a reference line ``h**alpha`` beside
            the means. By default a single report shows its fitted rate, and a dict shows no line.
            With a dict, the first of several lines goes above the curves and any other line below
            them, and ``h`` is the step of the first report.
        beta: the same as `alpha`, for the variances.
        title: a title for the whole figure.

    Returns:
        A matplotlib figure. You can adjust its `axes` afterwards.

    Example:
        >>> reports = {}
        >>> for scheme in ("euler", "milstein"):
        ...     problem = ml.Problem(ml.GBM(), ml.Call(1), scheme, engine="numpy")
        ...     reports[scheme] = ml.convergence_test(problem, 4, 5000, seed=1)
        >>> figure = ml.plot(reports["euler"], panels=["variances", "means"])
        >>> [ax.get_ylabel() for ax in figure.axes]
        ['variance', '|mean|']
        >>> figure = ml.plot(reports, panels="variances", beta=[1, 2])
        >>> [text.get_text() for text in figure.legends[0].get_texts()]
        ['euler', 'milstein']

    References:
        Chapters 5 and 6. The four panels are those of Giles (2008), Multilevel Monte Carlo path
        simulation.
    """
    available = _available_panels(results)
    if panels is None:
        panels = [name for name in _PRIORITY if name in available][:4]
    listed = [panels] if isinstance(panels, str) else panels
    names = [_checks.choice("each of panels", name, available) for name in listed]
    if not 1 <= len(names) <= 4:
        raise ValueError(f"panels must name one to four panels, got {len(names)}")
    rates = {"means": [_rates("alpha", alpha)], "variances": [_rates("beta", beta)]}
    styles = _styles(results)
    figure, _ = make_panels(len(names), height=3.7 if styles and len(names) < 4 else None)
    for ax, name in zip(figure.axes, names, strict=True):
        draw, result = available[name]
        if isinstance(result, Mapping):
            result = [(each, styles[key]) for key, each in result.items()]
        draw(ax, result, *rates.get(name, []))
    if styles:
        handles = [Line2D([], [], label=str(key), **style) for key, style in styles.items()]
        figure.legend(
            handles=handles, loc="outside lower center", ncols=4, fontsize=9, frameon=False
        )
    if title is not None:
        figure.suptitle(title, fontsize=11)
    return figure


def format_tolerance(eps: float) -> str:
    """A short label, such as "2.5e-4"."""
    return np.format_float_scientific(eps, precision=2, trim="-", exp_digits=1)


def _available_panels(results: Sequence[Any]) -> dict[str, tuple[Any, Any]]:
    """For the name of each panel, the function that draws it and the result that it shows."""
    kinds = [_kind(result) for result in results]
    if not kinds or len(set(kinds)) < len(kinds) or not set(kinds) <= set(_PANELS):
        message = (
            "plot takes at most one each of Report, CostStudy, Result and RmseCheck; "
            f"got {', '.join(kind.__name__ for kind in kinds) or 'nothing'}"
        )
        if tuple in kinds:
            message += ". Several outputs have a report each: plot(reports[0])."
        elif kinds.count(Report) > 1:
            message += '. To compare reports, give a dict: plot({"a": first, "b": second}).'
        raise TypeError(message)
    return {name: (draw, r) for r in results for name, draw in _panels_of(r).items()}


def _kind(result: Any) -> type:
    """The type of a result, or the type of the values of a dict."""
    if not isinstance(result, Mapping):
        return Result if isinstance(result, Result) else type(result)
    kinds = {type(each) for each in result.values()}
    if kinds not in ({Report}, {CostStudy}):
        found = ", ".join(sorted(kind.__name__ for kind in kinds)) or "an empty dict"
        raise TypeError(f"a dict must hold only reports or only cost studies; got {found}")
    return kinds.pop()


def _panels_of(result: Any) -> dict[str, Any]:
    if isinstance(result, Mapping):
        return _COMPARISON_PANELS[_kind(result)]
    if isinstance(result, Result) and result.levels.ndim > 1:
        return {"indices": draw_indices}
    if isinstance(result, CostStudy) and result.results[0].levels.ndim > 1:
        return {"cost": _cost}
    return _PANELS[_kind(result)]


def _rates(name: str, given: Any) -> list[float]:
    listed = [] if given is None else given if np.ndim(given) else [given]
    return [_checks.number(name, rate) for rate in listed]


def _styles(results: Sequence[Any]) -> dict[Any, dict[str, Any]]:
    """A colour and a marker for each name in the dicts, so that the panels agree."""
    names = dict.fromkeys(key for each in results if isinstance(each, Mapping) for key in each)
    return {
        name: {"color": colour, "marker": marker, "ms": 4}
        for name, colour, marker in zip(names, cycle(COLOURS), cycle(MARKERS))
    }


def _against_level(ax: Axes, ylabel: str, scale: str = "log") -> None:
    ax.set(xlabel=_LEVEL, ylabel=ylabel, yscale=scale)
    ax.xaxis.set_major_locator(MaxNLocator(integer=True))


def _decay(
    ax: Axes, report: Report, values: np.ndarray, errors: np.ndarray, fine: np.ndarray, ylabel: str
) -> None:
    """Draw absolute values on a log scale. Negative values and zeros get hollow markers."""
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


def _rate_line(ax: Axes, report: Report, name: str, given: float | None) -> None:
    """Draw the fit of the rate `name`, or a line with the `given` rate above the data."""
    rate = report.rates[name].value if given is None else given
    sizes, errors = report.variances, report.variance_errors
    if name == "alpha":  # a mean below its standard error is noise
        sizes, errors = np.maximum(abs(report.means), report.mean_errors), report.mean_errors
    fitted, M = np.array(report.fitted_levels), float(report.refinement)
    if np.isfinite(rate) and np.all(sizes[fitted] > 0):
        weights = fit_weights(errors[fitted] / sizes[fitted])
        constant = np.exp(np.average(np.log(sizes[fitted] * M ** (rate * fitted)), weights=weights))
        if given is None:  # extend the line at both ends, or the data would hide a good fit
            x, label = np.array([fitted[0] - 0.5, fitted[-1] + 0.5]), f"fit, $h^{{{rate:.2f}}}$"
        else:
            x, label, constant = report.levels[1:], f"$h^{{{rate:g}}}$", 2.5 * constant
        reference_slope(ax, x, constant * M ** (-rate * x[0]), -rate, label, base=M)


def _rate_lines(ax: Axes, report: Report, name: str, given: list[float]) -> None:
    for rate in given:
        _rate_line(ax, report, name, rate)
    if not given:
        _rate_line(ax, report, name, None)
    _legend_under_curves(ax, report.levels[-1] / 2)


def _legend_under_curves(ax: Axes, right: float) -> None:
    """Put the legend at the lower left. Extend the y axis until no point up to `right` is in it."""
    height = 0.06 + 0.08 * len(ax.legend(loc="lower left").get_texts())  # a fraction of the panel
    x, y = np.concatenate([np.asarray(line.get_xydata()) for line in ax.lines]).T
    low, high = ax.get_ylim()
    lowest = np.min(y, where=(x <= right) & (y > 0), initial=high)
    flat = low > high / 30  # in a narrow range, noise would look like a trend
    ax.set_ylim(min(low / 10 if flat else low, high * (lowest / high) ** (1 / (1 - height))), high)


def _variances(ax: Axes, report: Report, betas: list[float]) -> None:
    _decay(ax, report, report.variances, report.variance_errors, report.fine_variances, "variance")
    _rate_lines(ax, report, "beta", betas)


def _means(ax: Axes, report: Report, alphas: list[float]) -> None:
    _decay(ax, report, report.means, report.mean_errors, report.fine_means, "|mean|")
    _rate_lines(ax, report, "alpha", alphas)


def _kurtosis(ax: Axes, report: Report) -> None:
    ax.plot(report.levels[1:], np.maximum(report.kurtosis[1:], 1), "o-", label=_CORRECTION)
    ax.axhline(3, color="0.4", ls="--", lw=1.1, label="normal distribution")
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


def _study_samples(ax: Axes, study: CostStudy) -> None:
    for k, marker in zip(np.argsort(study.eps), cycle(MARKERS)):
        result, label = study.results[k], rf"$\varepsilon$ = {format_tolerance(study.eps[k])}"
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
    ticks_at(ax, eps, map(format_tolerance, eps))
    ax.legend(loc="upper right")


def _run_samples(ax: Axes, result: Result) -> None:
    ax.plot(result.levels, result.samples, "o-")
    _against_level(ax, r"samples $N_\ell$")


def _work(ax: Axes, result: Result) -> None:
    ax.bar(result.levels, 100 * result.samples * result.costs / result.cost)
    _against_level(ax, "% of the cost", "linear")


def _errors(ax: Axes, check: RmseCheck) -> None:
    scaled = check.errors.ravel() / check.eps
    reach = max(3.5, np.abs(scaled).max())
    ax.hist(scaled, bins=np.linspace(-reach, reach, 29).tolist(), edgecolor="white")
    ax.axvspan(-1, 1, color="0.9", zorder=0, label=r"within $\varepsilon$")
    ax.axvline(scaled.mean(), color=COLOURS[1], ls="--", label="mean error: the bias")
    ratio = f"{check.rmse / check.eps:.2f} $\\pm$ {check.rmse_error / check.eps:.2f}"
    eps = format_tolerance(check.eps)
    ax.set_title(rf"RMSE = ({ratio}) $\varepsilon$, for $\varepsilon$ = {eps}")
    ax.set(xlabel=r"(estimate $-$ exact) / $\varepsilon$", ylabel="runs")
    ax.legend(loc="upper right")


def _compare_decay(ax: Axes, curves: _Curves, rates: list[float], *, name: str) -> None:
    """Draw the variances of several reports if `name` is "beta", and their means if "alpha"."""
    fitted = []  # the (level, value) of each point that a rate is fitted to
    for report, style in curves:
        values = report.variances if name == "beta" else abs(report.means)
        errors = report.variance_errors if name == "beta" else report.mean_errors
        shown = np.where(values > 0, values, np.nan)  # a log axis has no zero
        ax.errorbar(report.levels[1:], shown[1:], 2 * errors[1:], **style)
        fitted += [(level, values[level]) for level in report.fitted_levels if values[level] > 0]
    _against_level(ax, r"variance $V_\ell$" if name == "beta" else r"mean $|m_\ell|$")
    if not rates or not fitted:
        return
    (levels, values), M = np.transpose(fitted), curves[0][0].refinement
    ends = [min(levels.min(), levels.max() - 1), levels.max()]
    for k, rate in enumerate(rates):
        starts = values * M ** (rate * (levels - ends[0]))  # of the lines through each point
        start = 2 * starts.max() if k == 0 and len(rates) > 1 else starts.min() / 2
        reference_slope(ax, ends, start, -rate, f"$h^{{{rate:g}}}$", base=M)
    ax.legend()


def _compare_kurtosis(ax: Axes, curves: _Curves) -> None:
    for report, style in curves:
        ax.plot(report.levels[1:], np.maximum(report.kurtosis[1:], 1), **style)
    _against_level(ax, "kurtosis")


def _compare_costs(ax: Axes, curves: _Curves) -> None:
    for study, style in curves:
        order = np.argsort(study.eps)
        ax.loglog(study.eps[order], (study.eps**2 * study.costs)[order], **style)
    ax.set(xlabel=_EPS, ylabel=r"$\varepsilon^2 \times$ cost (one run)")
    ticks_at(ax, np.unique(np.concatenate([study.eps for study, _ in curves])))


_COMPARISON_PANELS: dict[type, dict[str, Any]] = {
    Report: {
        "variances": partial(_compare_decay, name="beta"),
        "means": partial(_compare_decay, name="alpha"),
        "kurtosis": _compare_kurtosis,
    },
    CostStudy: {"cost": _compare_costs},
}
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
