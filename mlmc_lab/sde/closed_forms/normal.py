"""The normal density, and the call on a normal variable."""

from math import exp, pi, sqrt

from mlmc_lab._special import ndtr


def normal_density(x: float) -> float:
    return exp(-x * x / 2) / sqrt(2 * pi)


def normal_call(mean: float, sd: float) -> float:
    """E max(X, 0) for a normal X: Bachelier's formula."""
    if sd == 0:
        return float(max(mean, 0))
    return float(mean * ndtr(mean / sd) + sd * normal_density(mean / sd))
