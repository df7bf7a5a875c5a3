"""The lab `errors`: the strong and weak errors of Euler's scheme (chapter 2)."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

import mlmc_lab as ml
from mlmc_lab.display.live.lab import Slider, lab
from mlmc_lab.display.live.view import BLUE, GREEN, INK, RED, Axis, Panel, Series, View, paths
from mlmc_lab.sampling import Moments

from ._common import TIME_AXIS, coarsen, increments
from ._rounds import rounds

_STEPS, _PATHS = 2 ** np.arange(1, 8), 300_000


def exact_errors(model: ml.GBM, h: Any) -> tuple[Any, Any]:
    """Return Euler's strong and weak errors for S0 = T = 1, from the proof of Theorem 2.4."""
    r, sigma, n = model.r, model.sigma, 1 / h
    rate, cross = 2 * r + sigma**2, np.exp(r) * (1 + (r + sigma**2) * h) ** n
    square = np.exp(rate) - 2 * cross + (1 + rate * h + (r * h) ** 2) ** n
    return np.sqrt(square), np.exp(r) - (1 + r * h) ** n


@lab(
    "A true path beside Euler's on the same noise, and the strong and weak errors against the "
    "step. With enough noise the strong error has slope one half. The weak error has slope one.",
    stills=[0, 0.1, 0.2, 0.8],
    sigma=Slider("volatility σ", 0, 0.8, start=0.4, step=0.01),
)
def errors(sigma: float, seed: int) -> Iterator[View]:
    """What does noise do to Euler's two errors?"""
    model, rng = ml.GBM(r=0.5, sigma=sigma), np.random.default_rng(seed)
    one_path = _one_path(model, rng)
    q, alpha = (math.log2(y[-2] / y[-1]) for y in exact_errors(model, 1 / _STEPS))
    headline = (
        f"At the shortest steps, the exact strong error falls with order {q:.2f}, "
        f"and the exact weak error with order {alpha:.2f}."
    )
    # For each step size, the moments of the error at T, and of its square.
    gaps, squares = [Moments()] * len(_STEPS), [Moments()] * len(_STEPS)
    for fraction in rounds():
        while (n := min(round(fraction * _PATHS) - gaps[0].n, 2000)) > 0:
            dW = increments(_STEPS[-1], n, rng)
            true = model.solution(1, 1, dW.sum(axis=0))
            for k, steps in enumerate(_STEPS):
                gap = true - ml.simulate(model, coarsen(dW, int(steps)))[-1]
                gaps[k] += Moments.of(gap)
                squares[k] += Moments.of(gap**2)
        yield View(headline, [one_path, _errors_panel(model, gaps, squares)])


def _one_path(model: ml.GBM, rng: np.random.Generator) -> Panel:
    dW = increments(_STEPS[-1], 1, rng)
    W, times = np.append(0, dW.cumsum()), np.linspace(0, 1, _STEPS[-1] + 1)
    series = [
        Series("true", times, model.solution(1, times, W), "line", INK),
        paths("Euler, h = 1/8", 1, ml.simulate(model, coarsen(dW, 8)), "joined", GREEN),
    ]
    return Panel("One path", TIME_AXIS, Axis("stock price"), series)


def _errors_panel(model: ml.GBM, gaps: list[Moments], squares: list[Moments]) -> Panel:
    h, n = 1 / _STEPS, gaps[0].n
    strong, weak = np.sqrt([m.mean for m in squares]), np.abs([m.mean for m in gaps])
    # If a mean square has the standard error s, then its root has s / (2 * root).
    strong_error = np.sqrt([m.variance / n for m in squares]) / (2 * strong)
    weak_error = np.sqrt([m.variance / n for m in gaps])
    exact_strong, exact_weak = exact_errors(model, h)
    series = [
        Series("strong", h, strong, "dots", BLUE, 2 * strong_error),
        Series("weak", h, weak, "dots", RED, 2 * weak_error),
        Series("", h, exact_strong, "line", BLUE),
        Series("", h, exact_weak, "line", RED),
    ]
    step, error = Axis("step h", (5e-3, 0.7), log=True), Axis("error at T", (3e-4, 2), log=True)
    return Panel(f"{n:,} paths (lines: exact)", step, error, series)
