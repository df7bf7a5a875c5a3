"""Clark and Cameron's bound on the mean square error, which Milstein without areas attains."""

import math
from functools import partial
from typing import Any

import numpy as np

from mlmc_lab.display.figures import MARKERS, panels, reference_slope
from mlmc_lab.papers.claims import Claim, Claims
from mlmc_lab.papers.experiments import Outcome, experiment
from mlmc_lab.sde.models import ClarkCameron
from mlmc_lab.sde.paths import simulate

_STEPS = 2 ** np.arange(7)
_REFERENCE_STEPS, _BATCH = 512, 5000
_SCHEMES = ("euler", "milstein")


def squared_errors(n: int, rng: np.random.Generator) -> np.ndarray:
    """Unbiased samples of (X2(1) - its approximation)², indexed by scheme, step count and path.

    The reference path misses areas of its own. They are uncorrelated with all that we see, so
    their known variance is added.
    """
    model = ClarkCameron()
    dW = rng.normal(0, _REFERENCE_STEPS**-0.5, (_REFERENCE_STEPS, 2, n))
    reference = simulate(model, dW, "milstein")[-1, 1]
    grids = [dW.reshape(steps, -1, 2, n).sum(axis=1) for steps in _STEPS]
    ends = np.array([[simulate(model, w, scheme)[-1, 1] for w in grids] for scheme in _SCHEMES])
    return (ends - reference) ** 2 + 1 / (4 * _REFERENCE_STEPS)


@experiment(seconds=2, full_seconds=90)
def clark_cameron_bound(full: bool) -> Outcome:
    rng = np.random.default_rng(1)
    squares = np.concatenate([squared_errors(_BATCH, rng) for _ in range(200 if full else 4)], -1)
    mse, errors = squares.mean(axis=-1), squares.std(axis=-1) / math.sqrt(squares.shape[-1])
    ratios = (squares[1] * _STEPS[:, np.newaxis]).mean(axis=0)  # one number for each path
    statement = "Clark-Cameron, Milstein without areas: MSE / (T h)"
    error = float(ratios.std() / math.sqrt(len(ratios)))
    return Outcome(
        Claims([Claim(statement, 0.25, float(ratios.mean()), error, "value", 9)]),
        {"lower-bound": partial(_draw, mse, errors)},
        {"h": 1 / _STEPS, "mse": dict(zip(_SCHEMES, mse, strict=True))},
    )


def _draw(mse: np.ndarray, errors: np.ndarray) -> Any:
    figure, ax = panels()
    h = 1 / _STEPS
    for k, label in enumerate(["Euler", "Milstein without areas"]):
        ax.errorbar(h, mse[k], 2 * errors[k], fmt=MARKERS[k], label=label)
    reference_slope(ax, h, 1 / 4, 1, "the bound, $Th/4$")
    reference_slope(ax, h, 1 / 2, 1, "$Th/2$")
    ax.fill_between(h, 1e-3, h / 4, color="0.88", zorder=0)
    ax.text(0.25, 6e-3, "out of reach of any method\nthat sees only the increments", ha="center")
    ax.set(xscale="log", yscale="log", ylim=(2e-3, 1))
    ax.set(xlabel="step $h$", ylabel="mean square error of $X_2(T)$")
    ax.legend(loc="upper left")
    return figure
