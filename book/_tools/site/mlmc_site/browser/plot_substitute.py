"""`ml.plot(report)` without matplotlib. The page draws the panels, as it does those of a lab."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np

import mlmc_lab as ml
from mlmc_lab.display.live.view import (
    BLUE,
    GREY,
    RED,
    Axis,
    Panel,
    Series,
    levels_axis,
    means,
    variances,
)

from .json_types import to_json_types


class Figure:
    """The result of `ml.plot` in the page. Any attempt to adjust it raises ModuleNotFoundError."""

    def __getattr__(self, name: str) -> Any:
        raise AttributeError(name) if name.startswith("_") else _no_matplotlib()


@contextmanager
def plots_collected_in(drawn: list[Any]) -> Iterator[None]:
    """Make `ml.plot` append each of its panels to `drawn`, in JSON's types."""

    def plot(*results: Any, panels: str | Sequence[str] | None = None, **options: Any) -> Figure:
        if options or [type(result) for result in results] != [ml.Report]:
            raise _no_matplotlib()
        available = _panels(results[0])
        names = [panels] if isinstance(panels, str) else panels or available
        if not set(names) <= available.keys():
            raise ValueError(f"The panels of a report are {', '.join(available)}")
        drawn.extend(to_json_types(available[name]) for name in names)
        return Figure()

    def show(figure: Figure, alt: str = "") -> None:
        """The figure is already drawn."""

    vars(ml).update(plot=plot, show=show)
    try:
        yield
    finally:
        del vars(ml)["plot"], vars(ml)["show"]


def _no_matplotlib() -> ModuleNotFoundError:
    return ModuleNotFoundError("No module named 'matplotlib'", name="matplotlib")


def _panels(report: ml.Report) -> dict[str, Panel]:
    levels, axis = report.levels, levels_axis(len(report.levels) - 1)
    ends = np.array([0, levels[-1]])
    by_variance = [
        Series("payoff", levels, report.fine_variances, "joined", RED),
        variances("correction", report, BLUE),
    ]
    by_mean = [
        Series("payoff", levels, abs(report.fine_means), "joined", RED),
        means("correction", report, BLUE),
    ]
    kurtosis = [
        Series("correction", levels[1:], report.kurtosis[1:]),
        Series("normal distribution", ends, np.full(2, 3), "dashed", GREY),
    ]
    gaps = [
        Series("within sampling error", ends, np.zeros(2), "band", GREY, np.full(2, 4)),
        Series("gap", levels[1:], report.telescoping[1:], "dots"),
    ]
    reach = float(np.fmax(7, 1.15 * abs(report.telescoping[1:]).clip(max=1e6).max()))
    gap_axis = Axis("gap / standard error", (-reach, reach))
    alpha, beta = report.rates["alpha"], report.rates["beta"]
    return {
        "variances": Panel(f"Variances: β = {beta}", axis, Axis("variance", log=True), by_variance),
        "means": Panel(f"Means: α = {alpha}", axis, Axis("|mean|", log=True), by_mean),
        "kurtosis": Panel("Kurtosis", axis, Axis("kurtosis", log=True), kurtosis),
        "telescoping": Panel("Telescoping check", axis, gap_axis, gaps),
    }
