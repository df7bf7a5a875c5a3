"""The normal distribution and its inverse, without branches or library calls.

Each is an elementary function times a smooth one. The smooth part is the polynomial that agrees
with SciPy at Chebyshev's points, so there is no table of coefficients to trust.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.polynomial import chebyshev
from scipy import special

from mlmc_lab.sde.compiled.elementary import called, exp, inlined, normal_log, polynomial, select
from mlmc_lab.sde.compiled.generator import LANES


def _interpolant(f: Callable[[Any], Any], low: float, high: float, degree: int) -> Any:
    middle, scale = (low + high) / 2, 2 / (high - low)
    series: Any = chebyshev.chebinterpolate(lambda y: f(middle + y / scale), degree)
    on_unit_interval = polynomial(chebyshev.cheb2poly(series).tolist())
    return inlined(lambda x: on_unit_interval((x - middle) * scale))


# In t = 1 / (4 + x), up to where exp(-x²) is zero.
_tail_factor = _interpolant(lambda t: special.erfcx(1 / t - 4) / t, 1 / 31, 1 / 4, 17)
_erf_factor = _interpolant(lambda square: special.erf(square**0.5) / square**0.5, 0, 1 / 64, 4)


@inlined
def _tail(x: float) -> float:
    """erfc(|x|), to a relative error of 1e-12 until it falls below 1e-307."""
    t = 1.0 / (4.0 + abs(x))
    return exp(-(x * x)) * (t * _tail_factor(t))


@inlined
def erfc(x: float) -> float:
    return select(x < 0, 2.0 - _tail(x), _tail(x))


@inlined
def erf(x: float) -> float:
    """Near zero, 1 - erfc(x) would lose its digits."""
    return select(abs(x) < 1 / 8, x * _erf_factor(x * x), math.copysign(1.0 - _tail(x), x))


@inlined
def ndtr(x: float) -> float:
    return 0.5 * erfc(-math.sqrt(0.5) * x)


def _quantile_over_centred(w: np.ndarray) -> np.ndarray:
    centred = np.sqrt(-np.expm1(-w))  # 1 - 2u, for the u below 1/2
    return -special.ndtri(np.exp(-w) / (2 + 2 * centred)) / centred


_TAILS = 6.25  # one point in a thousand has a larger w
_central_factor = _interpolant(_quantile_over_centred, 0, _TAILS, 15)
_outer_factor = _interpolant(lambda root: _quantile_over_centred(root**2), _TAILS**0.5, 6, 19)


@called
def invert_ndtr(u: np.ndarray, w: np.ndarray, z: np.ndarray) -> None:
    """Fill z, for u from 2**-53 to 1 - 2**-53, to a relative error of 1e-11.

    The quantile over 2u - 1 is smooth in w = -log(4 u (1 - u)), as Giles (2011) observed.
    """
    # Short loops are faster than one long one: the processor can overlap their iterations.
    for i in range(LANES):
        w[i] = -normal_log(4.0 * u[i] * (1.0 - u[i]))
    in_tails = 0
    for i in range(LANES):
        z[i] = (2.0 * u[i] - 1.0) * _central_factor(w[i])
        in_tails += w[i] > _TAILS
    for i in range(LANES if in_tails else 0):
        if w[i] > _TAILS:
            z[i] = _far_out(u[i], w[i])


@called
def _far_out(u: float, w: float) -> float:
    return (2.0 * u - 1.0) * _outer_factor(math.sqrt(w))
