"""Elementary functions without branches or library calls, so that loops over them vectorise."""

import math
from collections.abc import Callable
from typing import Any

import numba
from numba import float64, uint64
from numba.extending import intrinsic

# Full fast-math would let the compiler assume away NaNs, so its flags are chosen one by one.
OPTIONS: dict[str, Any] = {"nogil": True, "error_model": "numpy", "fastmath": {"contract"}}
# No kernel allocates memory, so reference counting is turned off. That halves the compile time.
OPTIONS |= {"_nrt": False, "no_cfunc_wrapper": True}
# Reordering lets the compiler vectorise sums, and move products of parameters out of a loop.
# It must not be used in this file, whose functions rely on how each operation rounds.
REORDERING_OPTIONS: dict[str, Any] = OPTIONS | {"fastmath": {"contract", "reassoc", "nsz"}}
# Decorators for functions that only compiled code can call.
jit_helper: Callable[[Any], Any] = numba.njit(**OPTIONS, no_cpython_wrapper=True)
jit_inline: Callable[[Any], Any] = numba.njit(**OPTIONS, forceinline=True, no_cpython_wrapper=True)

MANTISSA_BITS = 52
_LN2 = math.log(2)
_LN2_HIGH = math.ldexp(round(math.ldexp(_LN2, 32)), -32)  # k * _LN2_HIGH is exact
_ROUNDER = 1.5 * 2.0**MANTISSA_BITS  # adding it leaves the nearest integer in the low bits


@intrinsic
def as_float(_: Any, bits: Any) -> Any:
    return float64(uint64), lambda c, builder, s, a: builder.bitcast(
        a[0], c.get_value_type(float64)
    )


@intrinsic
def as_bits(_: Any, x: Any) -> Any:
    return uint64(float64), lambda c, builder, s, a: builder.bitcast(a[0], c.get_value_type(uint64))


@intrinsic
def select(_: Any, condition: Any, a: Any, b: Any) -> Any:
    return float64(numba.boolean, float64, float64), lambda c, builder, s, a: builder.select(*a)


def polynomial(coefficients: list[float]) -> Any:
    """Compile the polynomial with these coefficients, lowest power first.

    It uses Estrin's scheme, in which the processor can work on several terms at once. In Horner's
    scheme, each operation must wait for the previous one.
    """

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        def fused(low: Any, high: Any, x: Any) -> Any:
            return builder.fadd(low, builder.fmul(high, x, flags=["contract"]), flags=["contract"])

        x, terms = args[0], [context.get_constant(float64, c) for c in coefficients]
        while len(terms) > 1:
            pairs = [terms[k : k + 2] for k in range(0, len(terms), 2)]
            terms = [fused(pair[0], pair[1], x) if pair[1:] else pair[0] for pair in pairs]
            x = builder.fmul(x, x)
        return terms[0]

    return intrinsic(lambda _, x: (float64(float64), generate))


# Taylor series, cut off where the next term falls below 1e-12 on the range in use.
_atanh_series = polynomial([2 / (2 * k + 1) for k in range(8)])
_sin_series = polynomial([(-1) ** k / math.factorial(2 * k + 1) for k in range(7)])
_cos_series = polynomial([(-1) ** k / math.factorial(2 * k) for k in range(7)])
# This one is accurate to rounding, because its errors would build up over the steps of a path.
_exp_series = polynomial([1 / math.factorial(k) for k in range(13)])


@jit_inline
def small_sin_cos(x: float) -> tuple[float, float]:
    """Return sin x and cos x, for |x| <= pi / 4."""
    return x * _sin_series(x * x), _cos_series(x * x)


@jit_inline
def positive_log(x: float) -> float:
    """Return log x, for a positive, finite x that is not subnormal.

    Writes x = 2**k m with m between sqrt(1/2) and sqrt(2), and log m = 2 atanh((m - 1) / (m + 1)).
    """
    one, bits = as_bits(1.0), as_bits(x)
    exponent = (bits + (one - as_bits(math.sqrt(0.5)))) >> uint64(MANTISSA_BITS)  # k + 1023
    m = as_float(bits + one - (exponent << uint64(MANTISSA_BITS)))
    k = as_float(exponent | as_bits(2.0**MANTISSA_BITS)) - (2.0**MANTISSA_BITS + 1023)
    s = (m - 1.0) / (m + 1.0)
    return k * _LN2 + s * _atanh_series(s * s)


@jit_inline
def log(x: float) -> float:
    tiny = x < 2.0**-1000
    y = positive_log(select(tiny, x * 2.0**100, x)) - select(tiny, 100 * _LN2, 0.0)
    return select(x > 0, select(x < math.inf, y, x), select(x == 0, -math.inf, math.nan))


@jit_inline
def exp(x: float) -> float:
    """Writes x = k log 2 + r with |r| <= (log 2) / 2. Below 1e-307 the result is zero."""
    shifted = x * (1 / _LN2) + _ROUNDER
    k = shifted - _ROUNDER
    r = x - k * _LN2_HIGH - k * (_LN2 - _LN2_HIGH)
    half_power = as_float((as_bits(shifted) + uint64(1022)) << uint64(MANTISSA_BITS))  # 2**(k - 1)
    y = 2.0 * _exp_series(r) * half_power
    return select(x < -707.0, 0.0, select(x > 710.0, math.inf, y))


@jit_inline
def power(x: float, p: float) -> float:
    size = select(p == 0, 1.0, exp(p * log(abs(x))))
    sign = select(p % 2.0 == 0, 1.0, select(p % 2.0 == 1, -1.0, math.nan))
    return select(x < 0, sign * size, size)


@numba.njit(**OPTIONS | {"fastmath": False}, forceinline=True, no_cpython_wrapper=True)
def grid_time(n: float, steps: float, T: float) -> float:
    """The time after n steps. It must round exactly as in `grid.py`, so it has no fast-math."""
    return n / steps * T
