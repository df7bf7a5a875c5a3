"""The pictures of the basket experiment. Bars are 95% intervals, as in the paper."""

from typing import Any

import numpy as np

import mlmc_lab as ml
from mlmc_lab.display.plots import format_tolerance
from mlmc_lab.papers.debrabant2018.runs import Runs

Series = dict[str, list[Runs]]


def four_panels(runs: Series) -> Any:
    """The paper's figure 1: variances, means, paths on level 0 and cost."""
    figure, (variances, means, paths, cost) = ml.panels(4, height=6.4)
    _against_level(variances, runs, "variance", r"variance $V_\ell$", {1: 4, 2: 1 / 4})
    _against_level(means, runs, "mean", r"mean $|m_\ell|$", {1: 4})
    _against_tolerance(paths, runs, "paths", "paths on level 0", 0)
    _against_tolerance(cost, runs, "cost", r"$\varepsilon^2 \times$ cost", 2)
    normal = runs["Normal"]
    ends, start = [normal[0].eps, normal[-1].eps], normal[0].mean("paths") / 2.5
    ml.reference_slope(paths, ends, start, -2, r"$\varepsilon^{-2}$")
    paths.legend(loc="upper right", fontsize=8)
    return figure


def seconds(runs: Series) -> Any:
    """The processor time of a run, in total and for each step of its cost."""
    figure, (total, each) = ml.panels(2)
    _against_tolerance(total, runs, "seconds", "processor seconds", 0)
    total.legend(loc="lower left", fontsize=8)
    for k, series in enumerate(runs.values()):
        pace = [1e9 * at.mean("seconds") / at.mean("cost") for at in series]
        each.plot([at.eps for at in series], pace, **_style(k))
    _label_tolerances(each, runs)
    each.set(ylabel="nanoseconds per counted step", ylim=(0, None))
    return figure


def _style(k: int) -> dict[str, Any]:
    return {"color": ml.COLOURS[k], "marker": ml.MARKERS[k], "ms": (5, 6, 4)[k], "lw": 1.2}


def _against_level(
    ax: Any, runs: Series, quantity: str, ylabel: str, guides: dict[int, float]
) -> None:
    """`guides` maps the rate of each reference line to its height relative to the nearest curve."""
    firsts, finest = [], 0
    for k, (method, series) in enumerate(runs.items()):
        values, errors = series[-1].by_level(quantity)
        firsts.append(abs(values[1]))
        finest = max(finest, len(values) - 1)
        sizes = np.where(values == 0, np.nan, abs(values))  # an enumerated level has no variance
        ax.errorbar(range(len(sizes)), sizes, 1.96 * errors, label=method, **_style(k))
    for rate, factor in guides.items():
        start = factor * (max(firsts) if factor > 1 else min(firsts))
        label = "$h$" if rate == 1 else f"$h^{rate}$"
        ml.reference_slope(ax, [1, finest], start, -rate, label, base=2)
    ax.set(xlabel=r"level $\ell$", ylabel=ylabel, yscale="log", xticks=range(0, finest + 1, 2))
    ax.legend(loc="lower left", fontsize=8)


def _against_tolerance(ax: Any, runs: Series, quantity: str, ylabel: str, power: int) -> None:
    for k, (method, series) in enumerate(runs.items()):
        eps = np.array([at.eps for at in series])
        means = eps**power * [at.mean(quantity) for at in series]
        bars = eps**power * [at.interval(quantity) for at in series]
        ax.errorbar(eps, means, bars, label=method, **_style(k))
    _label_tolerances(ax, runs)
    ax.set(ylabel=ylabel, yscale="log")


def _label_tolerances(ax: Any, runs: Series) -> None:
    series = max(runs.values(), key=len)
    labels = [f"{format_tolerance(at.eps)}\n({len(at.results)})" for at in series]
    ax.set(xscale="log", xlabel=r"tolerance $\varepsilon$ (number of runs)")
    ml.ticks_at(ax, [at.eps for at in series], labels)
