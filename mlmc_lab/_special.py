"""Special functions: SciPy's if it is installed, and otherwise ours, good to about 1e-14.

Far out in a tail, both lose the digits that a rounding error in the argument would change.
"""

import math
from collections.abc import Callable
from functools import cache
from statistics import NormalDist
from typing import Any

import numpy as np

from mlmc_lab._optional import library

Formula = Callable[[np.ndarray], np.ndarray]


class _Special:
    """A function of one argument that dual numbers and the tracer take for SciPy's ufunc."""

    signature = None

    def __init__(self, formula: Formula) -> None:
        self.formula, self.__name__, self.__doc__ = formula, formula.__name__, formula.__doc__

    def __call__(self, x: Any) -> Any:
        if special := library("scipy.special"):
            return getattr(special, self.__name__)(x)
        plain = np.ndarray.__array_ufunc__
        if getattr(type(x), "__array_ufunc__", plain) is not plain:
            return x.__array_ufunc__(self, "__call__", x)
        x = np.asarray(x)
        with np.errstate(all="ignore"):
            return self.formula(x.astype(np.result_type(x, float)).ravel()).reshape(x.shape)[()]

    def __reduce__(self) -> str:
        return self.__name__


def _each(f: Callable[[float], float], x: np.ndarray) -> np.ndarray:
    return np.fromiter(map(f, x.tolist()), float, len(x))


@_Special
def erf(x: np.ndarray) -> np.ndarray:
    return _each(math.erf, x)


@_Special
def erfc(x: np.ndarray) -> np.ndarray:
    return _each(math.erfc, x)


_PER_UNIT, _REACH = 512, 8  # of the table of the normal law


@cache
def _normal_table() -> tuple[np.ndarray, np.ndarray]:
    x = np.arange(-_REACH * _PER_UNIT, _REACH * _PER_UNIT + 1) / _PER_UNIT
    return _each(math.erfc, x * -math.sqrt(0.5)) / 2, np.exp(-x * x / 2) / math.sqrt(2 * math.pi)


@_Special
def ndtr(x: np.ndarray) -> np.ndarray:
    """The normal distribution function, by Taylor's series about the nearest node of a table."""
    near = np.fmin(np.fmax(x, -_REACH), _REACH)
    node = np.rint(near * _PER_UNIT)
    k, a = (node + _REACH * _PER_UNIT).astype(np.intp), node / _PER_UNIT
    d = near - a
    # The integral of exp(-a s - s²/2) from 0 to d, divided by d, where |p| < 1/128.
    p, q = a * d, d * d
    series = 1 - p * (1 / 2 - p * (1 / 6 - p * (1 / 24 - p / 120)))
    series -= q * (1 / 6 - p * (1 / 8 - p / 20))
    values, densities = _normal_table()
    y = values.take(k) + densities.take(k) * d * series
    far = np.flatnonzero(near != x)
    y[far] = _each(math.erfc, x[far] * -math.sqrt(0.5)) / 2
    return y


@_Special
def log_ndtr(x: np.ndarray) -> np.ndarray:
    """Below -30, where `ndtr` will soon underflow, the asymptotic series of Mills's ratio."""
    series = np.ones_like(x)
    for odd in range(15, 0, -2):
        series = 1 - odd * series / (x * x)
    far = np.log(series / (-x * math.sqrt(2 * math.pi))) - x * x / 2
    tail = ndtr.formula(-abs(x))
    return np.select([x < -30, x < 0], [far, np.log(tail)], np.log1p(-tail))


@_Special
def ndtri(u: np.ndarray) -> np.ndarray:
    """The inverse of `ndtr`."""
    z = np.select([u == 0, u == 1], [-np.inf, np.inf], np.nan)
    inside = (u > 0) & (u < 1)
    z[inside] = _each(NormalDist().inv_cdf, u[inside])
    return z


@_Special
def exprel(x: np.ndarray) -> np.ndarray:
    """(exp(x) - 1) / x."""
    return np.select([x == 0, x == np.inf], [1.0, np.inf], np.expm1(x) / x)


@_Special
def expm1(z: np.ndarray) -> np.ndarray:
    return np.expm1(z)


@_Special
def log1p(z: np.ndarray) -> np.ndarray:
    """NumPy's loses the digits of a small complex number."""
    return np.where(abs(z) < 0.5, 2 * np.arctanh(z / (2 + z)), np.log1p(z))


def poisson_weights(k: np.ndarray, mean: float) -> np.ndarray:
    """The probability of each count k."""
    if special := library("scipy.special"):
        return np.exp(special.xlogy(k, mean) - mean - special.gammaln(k + 1))
    if mean == 0:
        return 1.0 * (k == 0)
    return np.exp(k * math.log(mean) - mean - _each(math.lgamma, k + 1))
