"""The lab `budget`: the bias and the sampling error of standard Monte Carlo (chapter 3)."""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

import mlmc_lab as ml
from mlmc_lab.display.live.lab import Slider, lab
from mlmc_lab.display.live.view import BLUE, GREEN, INK, RED, Axis, Panel, Series, View
from mlmc_lab.sde.exact_call import bias_and_variance

from ._rounds import rounds

_CALL = ml.Problem(ml.GBM(T=10), ml.Call(1), "euler", engine="numpy")
_STEPS = 2 ** np.arange(7)
_PLACES = np.arange(len(_STEPS))
_STEPS_AXIS = Axis("steps in a path", (-0.6, len(_STEPS) - 0.4), ticks=[str(n) for n in _STEPS])
_RUNS_SHOWN = 60


@lab(
    "Repeated estimates of a price, for one budget. With few steps in a path they lie close "
    "together but too low, and with many steps they scatter widely. The error is least in between.",
    stills=[4000, 250_000],
    cost=Slider("budget C, in steps", 1000, 250_000, start=32_000, log=True),
)
def budget(cost: float, seed: int) -> Iterator[View]:
    """Should a fixed budget be spent on more paths, or on more steps in each path?"""
    rng, paths = np.random.default_rng(seed), (cost // _STEPS).astype(int)
    problems = [replace(_CALL, steps=int(steps)) for steps in _STEPS]
    repeats, estimates = max(1e7 / cost, 80), np.empty((len(_STEPS), 0))
    for fraction in rounds():
        more = max(math.ceil(fraction * repeats) - estimates.shape[1], 2)
        new = [
            problem(0, more * n, rng)[0].reshape(more, n).mean(axis=1)
            for problem, n in zip(problems, paths, strict=True)
        ]
        estimates = np.hstack([estimates, new])
        yield _view(estimates, paths)


def _view(estimates: np.ndarray, paths: np.ndarray) -> View:
    squares, runs = (estimates - _CALL.exact) ** 2, estimates.shape[1]
    rmse = np.sqrt(squares.mean(axis=1))
    error = squares.std(axis=1, ddof=1) / math.sqrt(runs) / (2 * rmse)
    bias, V = np.transpose([bias_and_variance(_CALL, int(steps)) for steps in _STEPS])
    curves = [
        Series("bias", _PLACES, abs(bias), "dashed", RED),
        Series("standard error", _PLACES, np.sqrt(V / paths), "dashed", GREEN),
        Series("measured RMSE", _PLACES, rmse, "joined", BLUE, 2 * error),
    ]
    best, errors = rmse.argmin(), Axis("error", (5e-4, 0.3), log=True)
    return View(
        f"In these runs, the least RMSE is {rmse[best]:.4f} ± {error[best]:.4f}. It comes from "
        f"{paths[best]:,} paths of {_STEPS[best]} steps each.",
        [
            _estimates_panel(estimates),
            Panel(f"The error, from {runs:,} runs of each", _STEPS_AXIS, errors, curves),
        ],
    )


def _estimates_panel(estimates: np.ndarray) -> Panel:
    shown = estimates[:, :_RUNS_SHOWN]
    # Each run is moved a little to one side, so that the dots do not hide each other.
    x = _PLACES[:, np.newaxis] + np.linspace(-0.25, 0.25, _RUNS_SHOWN)[: shown.shape[1]]
    series = [
        Series("one run", x.ravel(), shown.ravel(), "cloud", BLUE),
        Series("exact price", _STEPS_AXIS.limits, [_CALL.exact] * 2, "line", INK),
    ]
    return Panel(
        f"The first {shown.shape[1]} runs", _STEPS_AXIS, Axis("estimate", (0.3, 0.6)), series
    )
