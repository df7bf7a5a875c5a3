"""The pictures of the basket experiment. Bars are 95% intervals, as in the paper."""

from typing import Any

import numpy as np

from mlmc_lab.display.figures import COLOURS, MARKERS, panels, reference_slope, ticks_at
from mlmc_lab.papers.debrabant2018.runs import Runs

Series = dict[str, list[Runs]]


def four_panels(runs: Series) -> Any:
    """The paper's figure 1: variances, means, paths on level 0 and cost."""
    figure, (variances, means, paths, cost) = panels(4, height=6.4)
    _against_level(variances, runs, "variance", r"variance $V_\ell$", {1: 2e-2, 2: 6e-4})
    _against_level(means, runs, "mean", r"mean $|m_\ell|$", {1: 6e-2})
    _against_tolerance(paths, runs, "paths", "paths on level 0", 0)
    _against_tolerance(cost, runs, "cost", r"$\varepsilon^2 \times$ cost", 2)
    reference_slope(paths, [1e-5, 5e-4], 3e10, -2, r"$\varepsilon^{-2}$")
    paths.legend(loc="lower left", fontsize=8)
    return figure


def seconds(runs: Series) -> Any:
    """The time of each run, and the time that it took for each step that it counted."""
    figure, (total, each) = panels(2)
    _against_tolerance(total, runs, "seconds", "processor seconds", 0)
    total.legend(loc="lower left", fontsize=8)
    for k, series in enumerate(runs.values()):
        pace = [1e9 * at.mean("seconds") / at.mean("cost") for at in series]
        each.plot([at.eps for at in series], pace, **_style(k))
    _label_tolerances(each, runs)
    each.set(ylabel="nanoseconds per counted step", ylim=(0, None))
    return figure


def _style(k: int) -> dict[str, Any]:
    return {"color": COLOURS[k], "marker": MARKERS[k], "ms": (5, 6, 4)[k], "lw": 1.2}


def _against_level(
    ax: Any, runs: Series, quantity: str, ylabel: str, guides: dict[int, float]
) -> None:
    for k, (method, series) in enumerate(runs.items()):
        values, errors = series[-1].by_level(quantity)
        sizes = np.where(values == 0, np.nan, abs(values))  # an enumerated level has no variance
        ax.errorbar(range(len(sizes)), sizes, 1.96 * errors, label=method, **_style(k))
    for rate, start in guides.items():
        label = "$h$" if rate == 1 else f"$h^{rate}$"
        reference_slope(ax, [1, 13], start, -rate, label, base=2)
    ax.set(xlabel=r"level $\ell$", ylabel=ylabel, yscale="log", xticks=range(0, 15, 2))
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
    series = next(iter(runs.values()))
    labels = [f"{at.eps:.0e}\n({len(at.results)})".replace("e-0", "e-") for at in series]
    ax.set(xscale="log", xlabel=r"tolerance $\varepsilon$ (number of runs)")
    ticks_at(ax, [at.eps for at in series], labels)
