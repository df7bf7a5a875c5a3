"""The result of a lab, as data. `still.py` draws it in a notebook, and `charts.js` on the site."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Literal

import numpy as np

from mlmc_lab.estimators.studies.convergence import Report

BLUE, RED, GREEN, PURPLE, ORANGE, SKY, INK, GREY = range(8)  # indices in `COLOURS`, and grey

Style = Literal["line", "faint", "dashed", "dots", "joined", "cloud", "bars", "band"]
Progress = Callable[[float, float], None]  # takes the work done, and the total work


@dataclass(frozen=True)
class Series:
    """One curve or set of points. A NaN makes a gap. The colour also chooses the marker."""

    label: str  # an empty label leaves the series out of the legend
    x: Any
    y: Any
    style: Style = "joined"
    colour: int = BLUE
    error: Any = None  # half the height of each error bar, or of the band


@dataclass(frozen=True)
class Axis:
    label: str
    limits: tuple[float, float] | None = None  # fixed, so that a slider moves only the data
    log: bool = False
    ticks: Sequence[str] = ()  # labels for the positions 0, 1, 2, ...


@dataclass(frozen=True)
class Panel:
    title: str
    x: Axis
    y: Axis
    series: Sequence[Series]


@dataclass(frozen=True)
class View:
    """A sentence that states the result, the panels that show it, and any notes.

    There are two panels in a row. If their number is odd, the first panel fills a row.
    """

    headline: str
    panels: Sequence[Panel] = ()
    notes: Sequence[str] = ()


@dataclass(frozen=True)
class Reply:
    """A view, or else the reason why there is none."""

    view: View | None = None
    mistakes: Mapping[str, str] = field(default_factory=dict)  # in the typed text, by control
    error: str = ""  # any other error


class Stopped(BaseException):
    """Ends a computation whose result is no longer wanted. `except Exception` does not catch it."""


def levels_axis(finest: int) -> Axis:
    return Axis("level ℓ", (-0.6, finest + 0.6), ticks=[str(l) for l in range(finest + 1)])


def variances(label: str, report: Report, colour: int) -> Series:
    """Return the variances of the corrections by level, with bars of two standard errors."""
    V, errors = report.variances[1:], report.variance_errors[1:]
    return Series(label, report.levels[1:], V, "joined", colour, 2 * errors)


def means(label: str, report: Report, colour: int) -> Series:
    """Return the sizes of the mean corrections by level, with bars of two standard errors."""
    m, errors = abs(report.means[1:]), report.mean_errors[1:]
    return Series(label, report.levels[1:], m, "joined", colour, 2 * errors)


def paths(label: str, T: float, states: np.ndarray, style: Style, colour: int) -> Series:
    """Return several paths on [0, T] as one series. `states` has a column for each path."""
    times = np.append(np.linspace(0, T, len(states)), np.nan)
    rows = np.vstack([states, np.full(states.shape[1], np.nan)]).T
    return Series(label, np.tile(times, len(rows)), rows.ravel(), style, colour)
