"""Special functions without branches or library calls.

Most are an elementary function times a smooth one. The smooth part is the polynomial that agrees
with SciPy at Chebyshev's points, so there is no table of coefficients to trust.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.polynomial import chebyshev
from scipy import special

from mlmc_lab.sde.compiled.elementary import (
    MANTISSA,
    as_bits,
    called,
    exp,
    inlined,
    normal_log,
    polynomial,
    select,
)
from mlmc_lab.sde.compiled.generator import LANES


def _interpolant(f: Callable[[Any], Any], low: float, high: float, degree: int) -> Any:
    middle, scale = (low + high) / 2, 2 / (high - low)
    series: Any = chebyshev.chebinterpolate(lambda y: f(middle + y / scale), degree)
    on_unit_interval = polynomial(chebyshev.cheb2poly(series).tolist())
    return inlined(lambda x: on_unit_interval((x - middle) * scale))


# In t = 1 / (4 + x), up to where exp(-x²) is zero.
_tail_factor = _interpolant(lambda t: special.erfcx(1 / t - 4) / t, 1 / 31, 1 / 4, 17)


@inlined
def _tail(x: float) -> float:
    """erfc(|x|), to a relative error of 1e-12 until it falls below 1e-307."""
    t = 1.0 / (4.0 + abs(x))
    return exp(-(x * x)) * (t * _tail_factor(t))


@inlined
def erfc(x: float) -> float:
    return select(x < 0, 2.0 - _tail(x), _tail(x))


_tanh_factor = _interpolant(lambda square: np.tanh(square**0.5) / square**0.5, 0, 1 / 256, 3)


@inlined
def tanh(x: float) -> float:
    """Near zero, 1 - e would lose its digits."""
    e = exp(-2.0 * abs(x))
    return select(abs(x) < 1 / 16, x * _tanh_factor(x * x), math.copysign((1.0 - e) / (1.0 + e), x))


@inlined
def ndtr(x: float) -> float:
    return 0.5 * erfc(-math.sqrt(0.5) * x)


# A model calls erf in every step, so it gets a quicker way: Taylor's series about the nearest node.
_NODES = np.arange(6 * 128 + 1) / 128  # beyond 6, erf is 1
_AT_NODES = np.column_stack([special.erf(_NODES), np.exp(-(_NODES**2)) * 2 / math.sqrt(math.pi)])
_ROUNDER = 2.0**MANTISSA / 128  # adding it leaves the number of the nearest node in the low bits
_short_exp = polynomial([1 / math.factorial(k) for k in range(5)])


@called
def fill_erf(x: np.ndarray, rows: np.ndarray) -> None:
    """A row of erf, to a relative error of 1e-12, and one of its slope, to an absolute 1e-11."""
    for i in range(LANES):
        rows[i] = _within_nodes(x[i]) + _ROUNDER
    for i in range(LANES):
        k = as_bits(rows[i]) - as_bits(_ROUNDER)
        rows[i], rows[LANES + i] = _AT_NODES[k, 0], _AT_NODES[k, 1]
    for i in range(LANES):
        size, slope = _within_nodes(x[i]), rows[LANES + i]
        d = size - ((size + _ROUNDER) - _ROUNDER)
        p, q = (size - d) * d, d * d
        series = 1.0 - p * (1.0 - p * (2 / 3 - p * (1 / 3))) - q * (1 / 3 - 0.5 * p - 0.1 * q)
        rows[i] = select(x[i] == x[i], math.copysign(rows[i] + slope * d * series, x[i]), x[i])
        rows[LANES + i] = slope * _short_exp(-2.0 * p - q)


@inlined
def _within_nodes(x: float) -> float:
    return select(abs(x) < 6.0, abs(x), 6.0)


def _quantile_over_centred(w: np.ndarray) -> np.ndarray:
    centred = np.sqrt(-np.expm1(-w))  # 1 - 2u, for the u below 1/2
    return -special.ndtri(np.exp(-w) / (2 + 2 * centred)) / centred


_TAILS = 6.25  # one point in a thousand has a larger w
_central_factor = _interpolant(_quantile_over_centred, 0, _TAILS, 15)
_outer_factor = _interpolant(lambda root: _quantile_over_centred(root**2), _TAILS**0.5, 6, 19)


@called
def invert_ndtr(u: np.ndarray, w: np.ndarray, z: np.ndarray) -> None:
    """Fill z, for u from 2**-53 to 1 - 2**-53, to a relative error of 1e-11.

    The quantile over 2u - 1 is smooth in w = -log(4 u (1 - u)), as in Giles's "Approximating
    the erfinv function" (GPU Computing Gems, Jade Edition).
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
