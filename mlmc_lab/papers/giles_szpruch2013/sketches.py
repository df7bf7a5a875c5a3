"""Figures 1 and 3: the fine, antithetic and coarse paths over one coarse step."""

from typing import Any

import numpy as np

import mlmc_lab as ml
from mlmc_lab import _checks
from mlmc_lab.sde.stepping.couplings import subsamples

_POINTS = 512  # of the Brownian path in the background
_FINEST = 12


def polygons(w: np.ndarray, level: int | None) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The corners of the fine, antithetic and coarse polygons for a path w that starts at 0."""
    sides, pieces = (1, 2) if level is None else (subsamples(level - 1), 2 * subsamples(level))
    fine = w[:: (len(w) - 1) // pieces]
    backwards = np.diff(fine, axis=0).reshape(sides, -1, 2)[:, ::-1].reshape(-1, 2)
    return fine, np.vstack([w[:1], backwards.cumsum(axis=0)]), fine[:: pieces // sides]


def draw_coarse_step(level: int | None = None, seed: int = 1) -> Any:
    """One coarse step against time and in the plane: subsampled as on `level`, or not at all."""
    if level is not None and _checks.integer("level", level, 1) > _FINEST:
        raise ValueError(f"level must be at most {_FINEST} to be drawn, got {level}")
    steps = np.random.default_rng(seed).normal(0, _POINTS**-0.5, (_POINTS, 2))
    w = np.vstack([np.zeros(2), steps.cumsum(axis=0)])
    figure, (against_time, plane) = ml.panels(2, height=3.6)
    against_time.plot(
        np.linspace(0, 1, len(w)), w[:, 0], color="0.75", lw=0.7, label="Brownian path"
    )
    plane.plot(*w.T, color="0.8", lw=0.6)
    fine, antithetic, coarse = polygons(w, level)
    styles = [("fine", ml.COLOURS[0], "o-"), ("twin", ml.COLOURS[1], "s--"), ("coarse", "k", "o-")]
    for path, (label, colour, line) in zip((fine, antithetic, coarse), styles, strict=True):
        style = {"color": colour, "ms": 3.5, "lw": 1.3}
        against_time.plot(np.linspace(0, 1, len(path)), path[:, 0], line, label=label, **style)
        plane.plot(*path.T, line, **style)
        if path is not coarse:
            plane.fill(*np.vstack([path, coarse[::-1]]).T, color=colour, alpha=0.25, lw=0)
    against_time.set(xlabel="time, in coarse steps", ylabel="$W_1$")
    plane.set(xlabel="$W_1$", ylabel="$W_2$")
    figure.legend(loc="outside upper center", ncols=4, fontsize=9, frameon=False)
    return figure
