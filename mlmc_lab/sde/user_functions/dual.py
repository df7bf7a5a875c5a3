"""Dual numbers (forward-mode automatic differentiation), so users need not supply derivatives."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from mlmc_lab.sde.arithmetic import State, Value, is_zero, total
from mlmc_lab.sde.user_functions.operands import NotTraceableError, Operand


def _erf_derivative(x: Value, y: Value = None) -> Value:
    """The compiled engine computes the derivative together with y = erf(x), as `y.slope`."""
    return y.slope if hasattr(y, "slope") else np.exp(-x * x) * (2 / math.sqrt(math.pi))


# For y = f(a, b), one rule for each argument: the change in y when that argument changes by d.
# At a = 0, a root has an infinite derivative, but the diffusion that multiplies it is zero.
# We take the product to be 0.
_CHAIN_RULES: dict[str, tuple[Callable[..., Value], ...]] = {
    "add": (lambda d, y, a, b: d, lambda d, y, a, b: d),
    "subtract": (lambda d, y, a, b: d, lambda d, y, a, b: -d),
    "multiply": (lambda d, y, a, b: d * b, lambda d, y, a, b: a * d),
    "divide": (lambda d, y, a, b: d / b, lambda d, y, a, b: -d * y / b),
    "negative": (lambda d, y, a: -d,),
    "absolute": (lambda d, y, a: np.where(a < 0, -d, d),),
    "sqrt": (lambda d, y, a: np.where(a > 0, 0.5 * d / y, 0),),
    "power": (
        lambda d, y, a, p: np.where(a == 0, 0, d * p * y / a),
        lambda d, y, a, p: d * y * np.log(a),
    ),
    "exp": (lambda d, y, a: d * y,),
    "expm1": (lambda d, y, a: d * (y + 1.0),),
    "log": (lambda d, y, a: d / a,),
    "log1p": (lambda d, y, a: d / (1.0 + a),),
    "sin": (lambda d, y, a: d * np.cos(a),),
    "cos": (lambda d, y, a: -d * np.sin(a),),
    "arctan": (lambda d, y, a: d / (1.0 + a * a),),
    "sinh": (lambda d, y, a: d * np.cosh(a),),
    "cosh": (lambda d, y, a: d * np.sinh(a),),
    "tanh": (lambda d, y, a: d * (1.0 - y * y),),
    "erf": (lambda d, y, a: d * _erf_derivative(a, y),),
    "erfc": (lambda d, y, a: -d * _erf_derivative(a),),
    "ndtr": (lambda d, y, a: d * np.exp(-0.5 * a * a) / math.sqrt(2 * math.pi),),
    "maximum": (lambda d, y, a, b: np.where(a > b, d, 0), lambda d, y, a, b: np.where(a > b, 0, d)),
    "minimum": (lambda d, y, a, b: np.where(a < b, d, 0), lambda d, y, a, b: np.where(a < b, 0, d)),
    "where": (
        lambda d, y, c, a, b: 0,
        lambda d, y, c, a, b: np.where(c, d, 0),
        lambda d, y, c, a, b: np.where(c, 0, d),
    ),
    **dict.fromkeys(["less", "less_equal", "equal"], (lambda *_: 0,) * 2),
}


class Dual(Operand):
    """A value together with its derivative in one direction."""

    def __init__(self, value: Value, tangent: Value = 0) -> None:
        self.value, self.tangent = value, tangent

    def apply_operation(self, function: Any, *operands: Value) -> "Dual":
        if function.__name__ not in _CHAIN_RULES:
            raise NotTraceableError(f"{function.__name__} is not supported")
        values = [value_of(operand) for operand in operands]
        y = function(*values)
        if getattr(y, "dtype", None) == np.dtype(bool):
            y = y.astype(float)
        if all(map(is_zero, tangents := list(map(tangent_of, operands)))):
            return Dual(y)
        rules = zip(_CHAIN_RULES[function.__name__], tangents, strict=True)
        return Dual(y, total(rule(d, y, *values) for rule, d in rules if not is_zero(d)))

    def look_up(self, knots: np.ndarray, columns: np.ndarray) -> State:
        if isinstance(self.value, Operand):
            return tuple(map(Dual, self.value.look_up(knots, columns)))
        return tuple(map(type(self), columns[:, np.searchsorted(knots, self.value, "right")]))


def value_of(x: Value) -> Value:
    return x.value if isinstance(x, Dual) else x


def tangent_of(x: Value) -> Value:
    return x.tangent if isinstance(x, Dual) else 0
