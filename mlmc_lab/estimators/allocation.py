"""The cheapest numbers of samples for the levels, and what they cost (Theorem 4.2)."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from mlmc_lab import _checks


def optimal_samples(variances: ArrayLike, costs: ArrayLike, target_variance: float) -> np.ndarray:
    """The cheapest numbers of samples that give a multilevel estimator a target variance.

    The estimator's variance is the sum of ``V_l / N_l``, and its cost is the sum of ``N_l C_l``.
    The cost is least when ``N_l`` is proportional to ``sqrt(V_l / C_l)``.

    Args:
        variances: the variance ``V_l`` of one sample on each level.
        costs: the cost ``C_l`` of one sample on each level.
        target_variance: the largest variance that the estimator may have.

    Returns:
        The number of samples ``N_l`` for each level, rounded up and at least 1. They are floats,
        so that a very large number cannot overflow.

    Example:
        >>> V, C = [16, 1, 0.25], [1, 4, 16]
        >>> N = ml.optimal_samples(V, C, target_variance=0.01)
        >>> print(N)
        [3200.  400.  100.]
        >>> print(N @ C)  # the cost
        6400.0

    References:
        Chapter 4, Theorem 4.2. Giles (2008), Multilevel Monte Carlo path simulation.
    """
    V, C = np.asarray(variances, dtype=float), np.asarray(costs, dtype=float)
    if V.shape != C.shape or not (np.all(V >= 0) and np.all(C > 0)):
        raise ValueError(f"each level needs a variance >= 0 and a cost > 0, got {V} and {C}")
    mu = np.sum(np.sqrt(V * C)) / _checks.positive("target_variance", target_variance)
    return np.maximum(np.ceil(mu * np.sqrt(V / C)), 1)  # Theorem 4.2


def least_cost(terms: ArrayLike, eps: ArrayLike, bias_fraction: ArrayLike) -> Any:
    """The cost of the optimal samples, without rounding, for a root mean square error of `eps`.

    Args:
        terms: sqrt(V_l C_l), with the levels along the first axis. Any other axes broadcast with
            `eps` and `bias_fraction`.
        eps: the tolerance.
        bias_fraction: the fraction of eps**2 that the squared bias takes. The variance gets the
            rest. If the fraction is 1 or more, nothing is left and the cost is infinite.
    """
    variance = (1 - np.asarray(bias_fraction)) * np.square(eps)
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.where(variance > 0, np.sum(terms, axis=0) ** 2 / variance, np.inf)[()]


def least_work(V: np.ndarray, errors: np.ndarray, C: np.ndarray) -> tuple[float, float]:
    """The least cost of a variance of 1, and its standard error. `errors` are those of `V`."""
    terms = np.sqrt(V * C)
    relative = np.divide(errors, V, out=np.zeros(len(V)), where=V > 0)
    return float(least_cost(terms, 1, 0)), float(terms.sum() * np.linalg.norm(terms * relative))
