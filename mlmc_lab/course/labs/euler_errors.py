"""The lab `errors`: the strong and weak errors of Euler's scheme (chapter 2)."""

import math
from typing import Any

import numpy as np

import mlmc_lab as ml
from mlmc_lab.display.live.lab import Slider, lab
from mlmc_lab.display.live.view import BLUE, GREEN, INK, RED, Axis, Panel, Series, View, paths

from ._common import TIME_AXIS, coarsen, increments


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
def errors(sigma: float, seed: int) -> View:
    """What does noise do to Euler's two errors?"""
    model, steps, n = ml.GBM(r=0.5, sigma=sigma), 2 ** np.arange(1, 8), 5000
    dW, h = increments(steps[-1], n, np.random.default_rng(seed)), 1 / steps
    W, times = np.append(0, dW[:, 0].cumsum()), np.linspace(0, 1, steps[-1] + 1)
    one_path = [
        Series("true", times, model.solution(1, times, W), "line", INK),
        paths("Euler, h = 1/8", 1, ml.simulate(model, coarsen(dW[:, :1], 8)), "joined", GREEN),
    ]
    ends = [ml.simulate(model, coarsen(dW, int(count)))[-1] for count in steps]
    gaps = model.solution(1, 1, dW.sum(axis=0)) - ends
    strong, weak = np.sqrt(np.mean(gaps**2, axis=1)), abs(gaps.mean(axis=1))
    exact = exact_errors(model, h)
    against_h = [
        Series("strong", h, strong, "dots", BLUE, np.std(gaps**2, axis=1) / strong / math.sqrt(n)),
        Series("weak", h, weak, "dots", RED, 2 * gaps.std(axis=1) / math.sqrt(n)),
        *(Series("", h, y, "line", colour) for y, colour in zip(exact, [BLUE, RED], strict=True)),
    ]
    q, alpha = (math.log2(y[-2] / y[-1]) for y in exact)
    step, error = Axis("step h", (5e-3, 0.7), log=True), Axis("error at T", (3e-4, 2), log=True)
    return View(
        f"At the shortest steps the strong error falls with order {q:.2f}, "
        f"and the weak error with order {alpha:.2f}.",
        [
            Panel("One path", TIME_AXIS, Axis("share price"), one_path),
            Panel(f"{n:,} paths (lines: exact)", step, error, against_h),
        ],
    )
