"""Integrals of smooth functions, by SciPy or, without it, by adaptive Gauss quadrature."""

from collections.abc import Callable
from functools import cache

import numpy as np

from mlmc_lab._optional import optional_import

_TOLERANCE = 1e-12
_MAX_PANELS = 2000


def integral(f: Callable[[float], float], a: float, b: float) -> float:
    if integrate := optional_import("scipy.integrate"):
        return float(integrate.quad(f, a, b, epsabs=_TOLERANCE)[0])
    return adaptive_gauss(f, a, b)[0]


def adaptive_gauss(f: Callable[[float], float], a: float, b: float) -> tuple[float, float]:
    """Return the integral and an estimate of its error.

    An interval is halved until Gauss's rule on the two halves agrees with the rule on the whole.
    """
    panels, total, error = [(a, b, _gauss(f, a, b))], 0.0, 0.0
    for _ in range(_MAX_PANELS):
        a, b, whole = panels.pop()
        middle = (a + b) / 2
        if 0 < abs(b - a) < 1e-13 * abs(middle):  # rounding would make its nodes coincide
            break
        left, right = _gauss(f, a, middle), _gauss(f, middle, b)
        if (gap := abs(left + right - whole)) > _TOLERANCE * max(1, abs(whole)):
            panels += [(a, middle, left), (middle, b, right)]
        else:
            total, error = total + left + right, error + gap
        if not panels:
            return total, error
    raise ModuleNotFoundError(
        "This integral needs SciPy, as its integrand is not smooth.", name="scipy"
    )


def _gauss(f: Callable[[float], float], a: float, b: float) -> float:
    return (b - a) * float(sum(weight * f(a + (b - a) * x) for x, weight in _gauss_rule()))


@cache
def _gauss_rule() -> list[tuple[float, float]]:
    """Return the Gauss-Legendre nodes and weights on [0, 1]."""
    x, weights = np.polynomial.legendre.leggauss(12)
    return list(zip(((x + 1) / 2).tolist(), (weights / 2).tolist(), strict=True))
