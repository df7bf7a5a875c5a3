"""What a lab answers: words and panels, as data for `still.py` and `static/live/charts.js`."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, fields, is_dataclass
from typing import Any, Literal

import numpy as np

from mlmc_lab.estimators.studies.convergence import Report

BLUE, RED, GREEN, PURPLE, ORANGE, SKY, INK, GREY = range(8)  # `COLOURS`, and one for guides

Style = Literal["line", "faint", "dashed", "dots", "joined", "cloud", "bars", "band"]


@dataclass(frozen=True)
class Series:
    """Points, among which a NaN is a gap. Each colour has a marker of its own."""

    label: str  # for the legend, unless it is empty
    x: Any
    y: Any
    style: Style = "joined"
    colour: int = BLUE
    error: Any = None  # half the height of each error bar, or of the band


@dataclass(frozen=True)
class Axis:
    label: str
    limits: tuple[float, float] | None = None  # fixed ones keep the picture steady under a slider
    log: bool = False
    ticks: Sequence[str] = ()  # for the places 0, 1, 2, ...


@dataclass(frozen=True)
class Panel:
    title: str
    x: Axis
    y: Axis
    series: Sequence[Series]


@dataclass(frozen=True)
class View:
    """Panels stand in pairs. Of an odd number, the first has a row to itself."""

    headline: str
    panels: Sequence[Panel] = ()
    notes: Sequence[str] = ()


def plain(value: Any) -> Any:
    """The same in JSON's types, which have no NaN and no infinity."""
    if is_dataclass(value):
        return {field.name: plain(getattr(value, field.name)) for field in fields(value)}
    if isinstance(value, np.ndarray):
        return [x if math.isfinite(x) else None for x in value.tolist()]
    if isinstance(value, list | tuple | range):
        return list(map(plain, value))
    return plain(np.array([value]))[0] if isinstance(value, float | np.number) else value


def levels_axis(finest: int) -> Axis:
    return Axis("level ℓ", (-0.6, finest + 0.6), ticks=[str(l) for l in range(finest + 1)])


def variances(label: str, report: Report, colour: int) -> Series:
    """Of the corrections, with bars of two standard errors."""
    V, errors = report.variances[1:], report.variance_errors[1:]
    return Series(label, report.levels[1:], V, "joined", colour, 2 * errors)


def paths(label: str, T: float, states: np.ndarray, style: Style, colour: int) -> Series:
    """From an array with a column for each path."""
    times = np.append(np.linspace(0, T, len(states)), np.nan)
    rows = np.vstack([states, np.full(states.shape[1], np.nan)]).T
    return Series(label, np.tile(times, len(rows)), rows.ravel(), style, colour)
