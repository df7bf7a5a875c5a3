"""The check of the points at which a sampler evaluates a curve."""

import math
from typing import Any

import numpy as np

from mlmc_lab import _checks


def clean_points(points: Any, low: float = -math.inf, high: float = math.inf) -> tuple[float, ...]:
    if np.ndim(points) != 1 or len(points) == 0:
        raise ValueError(f"points must be a sequence of one or more numbers, got {points!r}")
    return tuple(_checks.between("each of points", point, low, high) for point in points)
