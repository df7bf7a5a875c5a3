"""Special functions without branches or library calls.

Most are an elementary function times a smooth one. The smooth part is the polynomial that agrees
with SciPy at Chebyshev points. It is computed on import, so no coefficients are copied by hand.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.polynomial import chebyshev
from scipy import special

from mlmc_lab.sde.compiled.elementary import (
    MANTISSA_BITS,
    as_bits,
    exp,
    jit_helper,
    jit_inline,
    polynomial,
    positive_log,
    select,
)
from mlmc_lab.sde.compiled.generator import LANES


def _interpolant(f: Callable[[Any], Any], low: float, high: float, degree: int) -> Any:
    middle, scale = (low + high) / 2, 2 / (high - low)
    series: Any = chebyshev.chebinterpolate(lambda y: f(middle + y / scale), degree)
    on_unit_interval = polynomial(chebyshev.cheb2poly(series).tolist())
    return jit_inline(lambda x: on_unit_interval((x - middle) * scale))


# A function of t = 1 / (4 + x), for x up to 27, where exp(-x²) underflows.
_tail_factor = _interpolant(lambda t: special.erfcx(1 / t - 4) / t, 1 / 31, 1 / 4, 17)


@jit_inline
def _erfc_of_abs(x: float) -> float:
    """Return erfc(|x|), to a relative error of 1e-12 until it falls below 1e-307."""
    t = 1.0 / (4.0 + abs(x))
    return exp(-(x * x)) * (t * _tail_factor(t))


@jit_inline
def erfc(x: float) -> float:
    return select(x < 0, 2.0 - _erfc_of_abs(x), _erfc_of_abs(x))


_tanh_factor = _interpolant(lambda square: np.tanh(square**0.5) / square**0.5, 0, 1 / 256, 3)


@jit_inline
def tanh(x: float) -> float:
    """A polynomial is used near zero, where 1 - exp(-2|x|) would lose digits."""
    e = exp(-2.0 * abs(x))
    return select(abs(x) < 1 / 16, x * _tanh_factor(x * x), math.copysign((1.0 - e) / (1.0 + e), x))


@jit_inline
def ndtr(x: float) -> float:
    return 0.5 * erfc(-math.sqrt(0.5) * x)


# A model may call erf in every step, so it is made faster by a Taylor series about a table's nodes.
_NODES = np.arange(6 * 128 + 1) / 128  # beyond 6, erf is 1
_AT_NODES = np.column_stack([special.erf(_NODES), np.exp(-(_NODES**2)) * 2 / math.sqrt(math.pi)])
_ROUNDER = 2.0**MANTISSA_BITS / 128  # adding it leaves the nearest node's number in the low bits
_short_exp = polynomial([1 / math.factorial(k) for k in range(5)])


@jit_helper
def fill_erf(x: np.ndarray, rows: np.ndarray) -> None:
    """Fill two rows: erf(x), with relative error 1e-12, and its derivative, with error 1e-11."""
    for i in range(LANES):
        rows[i] = _clipped_abs(x[i]) + _ROUNDER
    for i in range(LANES):
        k = as_bits(rows[i]) - as_bits(_ROUNDER)
        rows[i], rows[LANES + i] = _AT_NODES[k, 0], _AT_NODES[k, 1]
    for i in range(LANES):
        size, slope = _clipped_abs(x[i]), rows[LANES + i]
        d = size - ((size + _ROUNDER) - _ROUNDER)
        p, q = (size - d) * d, d * d
        series = 1.0 - p * (1.0 - p * (2 / 3 - p * (1 / 3))) - q * (1 / 3 - 0.5 * p - 0.1 * q)
        rows[i] = select(x[i] == x[i], math.copysign(rows[i] + slope * d * series, x[i]), x[i])
        rows[LANES + i] = slope * _short_exp(-2.0 * p - q)


@jit_inline
def _clipped_abs(x: float) -> float:
    return select(abs(x) < 6.0, abs(x), 6.0)


def _quantile_over_centred(w: np.ndarray) -> np.ndarray:
    centred = np.sqrt(-np.expm1(-w))  # 1 - 2u, for the u below 1/2
    return -special.ndtri(np.exp(-w) / (2 + 2 * centred)) / centred


_TAIL_START = 6.25  # one point in a thousand has a larger w
_central_factor = _interpolant(_quantile_over_centred, 0, _TAIL_START, 15)
_outer_factor = _interpolant(lambda root: _quantile_over_centred(root**2), _TAIL_START**0.5, 6, 19)


@jit_helper
def invert_ndtr(u: np.ndarray, w: np.ndarray, z: np.ndarray) -> None:
    """Fill z with the normal quantiles of u, for 2**-53 <= u <= 1 - 2**-53. w is work space.

    The relative error is 1e-11. The ratio z / (2u - 1) is smooth in w = -log(4 u (1 - u)), as in
    Giles's "Approximating the erfinv function" (GPU Computing Gems, Jade Edition).
    """
    # Short loops are faster than one long one: the processor can overlap their iterations.
    for i in range(LANES):
        w[i] = -positive_log(4.0 * u[i] * (1.0 - u[i]))
    in_tails = 0
    for i in range(LANES):
        z[i] = (2.0 * u[i] - 1.0) * _central_factor(w[i])
        in_tails += w[i] > _TAIL_START
    for i in range(LANES if in_tails else 0):
        if w[i] > _TAIL_START:
            z[i] = _tail_quantile(u[i], w[i])


@jit_helper
def _tail_quantile(u: float, w: float) -> float:
    return (2.0 * u - 1.0) * _outer_factor(math.sqrt(w))
