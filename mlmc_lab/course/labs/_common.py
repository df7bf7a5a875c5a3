"""Problems, axes and helper functions that several labs use."""

import math

import numpy as np

import mlmc_lab as ml
from mlmc_lab.display.live.view import Axis

STOCK = ml.GBM(r=0.05, sigma=0.2)
CALL = ml.Problem(STOCK, ml.Call(1), "euler", refinement=4, engine="numpy")
TIME_AXIS = Axis("time t", (0, 1))


def increments(steps: int, n: int, rng: np.random.Generator) -> np.ndarray:
    """Draw the Brownian increments of n paths on [0, 1], with a row for each step."""
    return rng.normal(scale=math.sqrt(1 / steps), size=(steps, n))


def coarsen(dW: np.ndarray, steps: int) -> np.ndarray:
    """Add up neighbouring increments, which gives the same paths with this many steps."""
    return dW.reshape(steps, -1, dW.shape[-1]).sum(axis=1)
