"""Problems, axes and helper functions that several labs use."""

import math
from typing import Any

import numpy as np

import mlmc_lab as ml
from mlmc_lab.display.live.view import Axis

STOCK = ml.GBM(r=0.05, sigma=0.2)
CALL = ml.Problem(STOCK, ml.Call(1), "euler", refinement=4, engine="numpy")
TIME_AXIS = Axis("time t", (0, 1))


def quiet_convergence_test(sampler: Any, levels: int, samples: float, seed: int) -> Any:
    """Run `ml.convergence_test` on one thread and without warnings."""
    return ml.convergence_test(sampler, levels, round(samples), seed=seed, warn=False, workers=1)


def increments(steps: int, n: int, rng: np.random.Generator) -> np.ndarray:
    """Draw the Brownian increments of n paths on [0, 1], with a row for each step."""
    return rng.normal(scale=math.sqrt(1 / steps), size=(steps, n))


def coarsen(dW: np.ndarray, steps: int) -> np.ndarray:
    """Add up neighbouring increments, which gives the same paths with this many steps."""
    return dW.reshape(steps, -1, dW.shape[-1]).sum(axis=1)


def describe_beta(report: ml.Report) -> str:
    """Return the fitted beta as text, unless the variances come from too few samples to trust."""
    kurtosis = report.kurtosis[report.fitted_levels]
    is_reliable = np.all((kurtosis > 0) & (report.samples[0] > 5 * kurtosis))
    return str(report.rates["beta"]) if is_reliable else "too noisy to fit"
