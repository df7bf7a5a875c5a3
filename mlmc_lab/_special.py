"""Special functions: SciPy's if it is installed, and otherwise ours, accurate to about 1e-14.

Far out in a tail, both are less accurate, because the functions magnify the argument's rounding.
"""

import math
from collections.abc import Callable
from functools import cache
from statistics import NormalDist
from typing import Any

import numpy as np

from mlmc_lab._optional import optional_import

Formula = Callable[[np.ndarray], np.ndarray]


class _SpecialFunction:
    """Calls SciPy's ufunc of the same name, or else `formula`. Operands treat it as a ufunc."""

    signature = None

    def __init__(self, formula: Formula) -> None:
        self.formula, self.__name__, self.__doc__ = formula, formula.__name__, formula.__doc__

    def __call__(self, x: Any) -> Any:
        if special := optional_import("scipy.special"):
            return getattr(special, self.__name__)(x)
        plain = np.ndarray.__array_ufunc__
        if getattr(type(x), "__array_ufunc__", plain) is not plain:
            return x.__array_ufunc__(self, "__call__", x)
        x = np.asarray(x)
        with np.errstate(all="ignore"):
            return self.formula(x.astype(np.result_type(x, float)).ravel()).reshape(x.shape)[()]

    def __reduce__(self) -> str:
        return self.__name__


def _elementwise(f: Callable[[float], float], x: np.ndarray) -> np.ndarray:
    return np.fromiter(map(f, x.tolist()), float, len(x))


@_SpecialFunction
def erf(x: np.ndarray) -> np.ndarray:
    return _elementwise(math.erf, x)


@_SpecialFunction
def erfc(x: np.ndarray) -> np.ndarray:
    return _elementwise(math.erfc, x)


_NODES_PER_UNIT, _TABLE_END = 512, 8  # of the table of the normal distribution


@cache
def _normal_table() -> tuple[np.ndarray, np.ndarray]:
    x = np.arange(-_TABLE_END * _NODES_PER_UNIT, _TABLE_END * _NODES_PER_UNIT + 1) / _NODES_PER_UNIT
    return _elementwise(math.erfc, x * -math.sqrt(0.5)) / 2, np.exp(-x * x / 2) / math.sqrt(
        2 * math.pi
    )


@_SpecialFunction
def ndtr(x: np.ndarray) -> np.ndarray:
    """The normal distribution function, by Taylor's series about the nearest node of a table."""
    near = np.fmin(np.fmax(x, -_TABLE_END), _TABLE_END)
    node = np.rint(near * _NODES_PER_UNIT)
    k, a = (node + _TABLE_END * _NODES_PER_UNIT).astype(np.intp), node / _NODES_PER_UNIT
    d = near - a
    # The integral of exp(-a s - s²/2) from 0 to d, divided by d, where |p| < 1/128.
    p, q = a * d, d * d
    series = 1 - p * (1 / 2 - p * (1 / 6 - p * (1 / 24 - p / 120)))
    series -= q * (1 / 6 - p * (1 / 8 - p / 20))
    values, densities = _normal_table()
    y = values.take(k) + densities.take(k) * d * series
    far = np.flatnonzero(near != x)
    y[far] = _elementwise(math.erfc, x[far] * -math.sqrt(0.5)) / 2
    return y


@_SpecialFunction
def log_ndtr(x: np.ndarray) -> np.ndarray:
    """log(ndtr(x)). Below -30, near underflow, it uses the asymptotic series of Mills's ratio."""
    series = np.ones_like(x)
    for odd in range(15, 0, -2):
        series = 1 - odd * series / (x * x)
    far = np.log(series / (-x * math.sqrt(2 * math.pi))) - x * x / 2
    tail = ndtr.formula(-abs(x))
    return np.select([x < -30, x < 0], [far, np.log(tail)], np.log1p(-tail))


@_SpecialFunction
def ndtri(u: np.ndarray) -> np.ndarray:
    """The inverse of `ndtr`."""
    z = np.select([u == 0, u == 1], [-np.inf, np.inf], np.nan)
    inside = (u > 0) & (u < 1)
    z[inside] = _elementwise(NormalDist().inv_cdf, u[inside])
    return z


@_SpecialFunction
def exprel(x: np.ndarray) -> np.ndarray:
    """(exp(x) - 1) / x."""
    return np.select([x == 0, x == np.inf], [1.0, np.inf], np.expm1(x) / x)


@_SpecialFunction
def expm1(z: np.ndarray) -> np.ndarray:
    return np.expm1(z)


@_SpecialFunction
def log1p(z: np.ndarray) -> np.ndarray:
    """log(1 + z). NumPy's version is inaccurate for small complex numbers."""
    return np.where(abs(z) < 0.5, 2 * np.arctanh(z / (2 + z)), np.log1p(z))


def poisson_pmf(k: np.ndarray, mean: float) -> np.ndarray:
    """Return the Poisson probability of each count k."""
    if special := optional_import("scipy.special"):
        return np.exp(special.xlogy(k, mean) - mean - special.gammaln(k + 1))
    if mean == 0:
        return 1.0 * (k == 0)
    return np.exp(k * math.log(mean) - mean - _elementwise(math.lgamma, k + 1))
