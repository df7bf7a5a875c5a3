"""The cheapest way to share the samples among the levels, and what it costs (Theorem 4.2)."""

import numpy as np
from numpy.typing import ArrayLike

from mlmc_lab import _checks


def optimal_samples(variances: ArrayLike, costs: ArrayLike, target_variance: float) -> np.ndarray:
    """The cheapest counts N_l for which the sum of V_l / N_l is at most `target_variance`."""
    V, C = np.asarray(variances, dtype=float), np.asarray(costs, dtype=float)
    if V.shape != C.shape or not (np.all(V >= 0) and np.all(C > 0)):
        raise ValueError(f"each level needs a variance >= 0 and a cost > 0, got {V} and {C}")
    mu = np.sum(np.sqrt(V * C)) / _checks.positive("target_variance", target_variance)
    return np.maximum(np.ceil(mu * np.sqrt(V / C)), 1)  # Theorem 4.2


def least_work(V: np.ndarray, errors: np.ndarray, C: np.ndarray) -> tuple[float, float]:
    """Cost times variance with the optimal samples, and its error from the `errors` of the V_l."""
    roots = np.sqrt(V * C)
    relative = np.divide(errors, V, out=np.zeros(len(V)), where=V > 0)
    return float(roots.sum() ** 2), float(roots.sum() * np.linalg.norm(roots * relative))
