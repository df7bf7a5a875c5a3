"""Clark and Cameron's bound on the mean square error, which Milstein without areas attains."""

import math
from functools import partial
from typing import Any

import numpy as np

import mlmc_lab as ml
from mlmc_lab.papers.claims import Claim, Claims, own
from mlmc_lab.papers.experiments import Outcome, experiment

from .setting import MODEL

_LEVELS, _FINER, _BATCH = 6, 8, 5000  # the reference has _FINER steps in each of the finest level's
_SCHEMES = ("euler", "milstein")


def squared_errors(
    n: int, rng: np.random.Generator, model: ml.ClarkCameron = MODEL, levels: int = _LEVELS
) -> np.ndarray:
    """Unbiased samples of (X2(T) - its approximation)², indexed by scheme, level and path.

    The reference path also leaves out the Lévy areas of its own short steps. Those areas are
    uncorrelated with everything that is simulated, so we add their known variance.
    """
    steps = _FINER * 2**levels
    dW = rng.normal(0, math.sqrt(model.T / steps), (steps, 2, n))
    reference = ml.simulate(model, dW, "milstein")[-1, 1]
    grids = [dW.reshape(2**level, -1, 2, n).sum(axis=1) for level in range(levels + 1)]
    ends = np.array([[ml.simulate(model, w, scheme)[-1, 1] for w in grids] for scheme in _SCHEMES])
    return (ends - reference) ** 2 + model.T**2 / (4 * steps)


@experiment(seconds=2, full_seconds=90)
def clark_cameron_bound(
    full: bool,
    *,
    model: ml.ClarkCameron = MODEL,
    levels: int = _LEVELS,
    samples: int = 20_000,
    seed: int = 1,
) -> Outcome:
    """The paper quotes the bound. We score the stronger claim that Milstein attains it."""
    rng, n = np.random.default_rng(seed), samples * (50 if full else 1)
    batches = [squared_errors(min(_BATCH, n - k), rng, model, levels) for k in range(0, n, _BATCH)]
    squares, h = np.concatenate(batches, -1), model.T / 2 ** np.arange(levels + 1)
    mse, errors = squares.mean(axis=-1), squares.std(axis=-1) / math.sqrt(n)
    ratios = (squares[1] / (model.T * h[:, np.newaxis])).mean(axis=0)  # one number for each path
    statement = "Clark–Cameron, Milstein without areas: MSE / (T h)"
    ratio = float(ratios.mean()), float(ratios.std() / math.sqrt(n))
    return Outcome(
        Claims([Claim(statement, 0.25, *ratio, "value", 9, origin=own("Theorem 9.1"))]),
        {"lower-bound": partial(_draw, model.T, h, mse, errors)},
        {"h": h, "mse": dict(zip(_SCHEMES, mse, strict=True))},
    )


def _draw(T: float, h: np.ndarray, mse: np.ndarray, errors: np.ndarray) -> Any:
    figure, ax = ml.panels()
    bound = T * h / 4
    for k, label in enumerate(["Euler", "Milstein without areas"]):
        ax.errorbar(h, mse[k], 2 * errors[k], fmt=ml.MARKERS[k], label=label)
    ml.reference_slope(ax, h, bound[0], 1, "the bound, $Th/4$")
    ml.reference_slope(ax, h, 2 * bound[0], 1, "$Th/2$")
    ax.fill_between(h, bound[-1] / 4, bound, color="0.88", zorder=0)
    words = "out of reach of any method\nthat sees only the increments"
    ax.text(0.92, 0.08, words, ha="right", transform=ax.transAxes)
    ax.set(xscale="log", yscale="log", ylim=(bound[-1] / 2, 2 * mse.max()))
    ax.set(xlabel="step $h$", ylabel="mean square error of $X_2(T)$")
    ax.legend(loc="upper left")
    return figure
