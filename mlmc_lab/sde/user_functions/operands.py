"""Operands: objects that are passed to a function in place of numbers, to intercept its arithmetic.

A function is called "plain arithmetic" if it works on operands.
"""

import math
from collections.abc import Callable, Iterable
from contextvars import ContextVar
from functools import partial, reduce
from typing import Any

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin

from mlmc_lab.sde.arithmetic import State, Value, dot
from mlmc_lab.sde.user_functions.guarded_arrays import (
    COUNTING_OPERATIONS,
    REDUCTIONS,
    GuardedArray,
    ScalarReductionError,
    record_counting_place,
)

#: Decides the outcome of an `if` on an operand. It is set in `branches.py`.
CHOOSE_BRANCH: ContextVar[Callable[["Operand"], bool] | None] = ContextVar(
    "CHOOSE_BRANCH", default=None
)


class NotTraceableError(TypeError):
    """A function did something to its argument that works only on actual numbers."""


def _power(a: Value, p: Value) -> Value:
    if not isinstance(p, int | np.integer) or abs(int(p)) > 16:
        return NotImplemented
    product = reduce(lambda x, y: x * y, [a] * abs(int(p))) if p else 1.0
    return 1.0 / product if p < 0 else product


# Operations that are written in terms of others. A comparison gives 1.0 or 0.0.
_REWRITES: dict[str, Callable[..., Value]] = {
    "positive": lambda a: a,
    "conjugate": lambda a: a,
    "fabs": lambda a: abs(a),
    "square": lambda a: a * a,
    "reciprocal": lambda a: 1.0 / a,
    "power": _power,
    "sign": lambda a: 1.0 * (a > 0) - 1.0 * (a < 0),
    "log2": lambda a: np.log(a) / math.log(2),
    "log10": lambda a: np.log(a) / math.log(10),
    "hypot": lambda a, b: np.sqrt(a * a + b * b),
    "tan": lambda a: np.sin(a) / np.cos(a),
    "greater": lambda a, b: np.less(b, a),
    "greater_equal": lambda a, b: np.less_equal(b, a),
    "not_equal": lambda a, b: 1.0 - np.equal(a, b),
    **dict.fromkeys(["invert", "logical_not"], lambda a: np.equal(a, 0)),
    **dict.fromkeys(["bitwise_and", "logical_and"], lambda a, b: np.where(a, b != 0, 0)),
    **dict.fromkeys(["bitwise_or", "logical_or"], lambda a, b: np.where(a, 1.0, b != 0)),
}
_BOOLEAN_OPERATIONS = {
    *["less", "less_equal", "greater", "greater_equal", "equal", "not_equal"],
    *["logical_not", "logical_and", "logical_or", "invert", "bitwise_and", "bitwise_or"],
}


def _fast_operators(name: str, ufunc: np.ufunc) -> tuple[Any, Any]:
    """Make a pair such as `__add__` and `__radd__` that avoids NumPy's slow dispatch if it can."""

    def operator(method: str, order: int) -> Any:
        usual = getattr(NDArrayOperatorsMixin, method)

        def apply(self: "Operand", other: Value) -> Value:
            if self.is_boolean or not (type(other) is type(self) or isinstance(other, float | int)):
                return usual(self, other)
            return self.apply_operation(ufunc, *(self, other)[::order])

        return apply

    return operator(f"__{name}__", 1), operator(f"__r{name}__", -1)


class Operand(NDArrayOperatorsMixin):
    """Represents one number. Operators and NumPy functions all call `apply_operation`."""

    shape = ()
    is_boolean = False  # whether it represents True or False
    holds_arrays = False  # if not, an operation with an array is applied entry by entry

    __add__, __radd__ = _fast_operators("add", np.add)
    __sub__, __rsub__ = _fast_operators("sub", np.subtract)
    __mul__, __rmul__ = _fast_operators("mul", np.multiply)
    __truediv__, __rtruediv__ = _fast_operators("truediv", np.divide)

    def apply_operation(self, function: Any, *operands: Value) -> Value:
        raise NotImplementedError

    def look_up(self, knots: np.ndarray, columns: np.ndarray) -> State:
        """Evaluate piecewise constant functions: `columns[:, searchsorted(knots, x, "right")]`."""
        raise NotImplementedError

    def repeat_while_positive(
        self, max_iterations: int, body: Callable[..., Any], carry: Any
    ) -> Any:
        """Repeat `carry, unfinished = body(carry)` while `unfinished` is positive on any path."""
        raise NotImplementedError

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *operands: Any, **options: Any) -> Any:
        if GuardedArray in map(type, operands):  # it will repeat the call without its guard
            return NotImplemented
        if method != "__call__" or options.keys() - {"out"}:
            raise NotTraceableError(f"numpy.{ufunc.__name__}.{method} is not supported")
        if not self.holds_arrays and any(map(_is_array, operands)):
            return _store_in(options.get("out"), _elementwise(ufunc, *operands))
        name, booleans = ufunc.__name__, all(map(_is_boolean, operands))
        if booleans and name in COUNTING_OPERATIONS:
            record_counting_place()
        result = _REWRITES[name](*operands) if name in _REWRITES else NotImplemented
        result = self.apply_operation(ufunc, *operands) if result is NotImplemented else result
        if name in _BOOLEAN_OPERATIONS or (booleans and name in ("multiply", "maximum", "minimum")):
            result.is_boolean = True
        return result

    def __array_function__(self, function: Any, types: Any, args: Any, options: Any) -> Any:
        if GuardedArray in types:
            return NotImplemented
        if function.__name__ in REDUCTIONS and args and args[0] is self and not self.shape:
            raise ScalarReductionError
        if function is np.where and len(args) == 3:
            if not self.holds_arrays and any(map(_is_array, args)):
                return _elementwise(np.where, *args)
            return self.apply_operation(np.where, *args)
        if function in _FUNCTIONS:
            return _FUNCTIONS[function](*args, **options)
        raise NotTraceableError(f"numpy.{function.__name__} is not supported")

    def __getattr__(self, name: str) -> Any:
        # NumPy applies sqrt to an array of objects by calling each one's `sqrt` method.
        if isinstance(ufunc := vars(np).get(name), np.ufunc):
            return partial(ufunc, self)
        if name in REDUCTIONS:
            return partial(getattr(np, name), self)
        raise AttributeError(name)

    def astype(self, kind: Any) -> Value:
        if np.dtype(kind).kind != "f":
            raise NotTraceableError(f"conversion to {np.dtype(kind)} is not supported")
        return 1.0 * self if self.is_boolean else self

    def __bool__(self) -> bool:
        if (choose := CHOOSE_BRANCH.get()) is None:
            raise NotTraceableError("it branches on the state")
        return choose(self)

    def __float__(self, *_: Any) -> float:
        raise NotTraceableError("it needs the state as a Python number")

    __round__ = __float__


class OperandArray(np.ndarray):
    """An array of operands on which `np.maximum(x, 0)` and `A @ x` work as on numbers."""

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *operands: Any, **options: Any) -> Any:
        out = options.pop("out", None)
        if method == "__call__" and ufunc.signature is None:
            return _store_in(out, _elementwise(ufunc, *operands))
        if ufunc is np.matmul and np.ndim(operands[0]) == np.ndim(operands[1]) == 2:
            left, right = (
                _object_array(matrix).tolist()
                for matrix in (operands[0], np.transpose(operands[1]))
            )
            return _store_in(
                out, _object_array([[dot(u, v) for v in right] for u in left]).view(OperandArray)
            )
        if method == "reduce" and ufunc in (np.maximum, np.minimum, np.logical_and, np.logical_or):
            if options.pop("dtype", None) is not None:  # np.all and np.any
                operands = (np.not_equal(operands[0], 0),)
            ufunc = np.frompyfunc(partial(ufunc), 2, 1, identity=None)  # NumPy's uses `if`
        result = getattr(ufunc, method)(*map(_object_array, operands), **options)
        return _store_in(
            out, result.view(OperandArray) if isinstance(result, np.ndarray) else result
        )

    def __array_function__(self, function: Any, types: Any, args: Any, options: Any) -> Any:
        if function is np.where and len(args) == 3:
            return _elementwise(np.where, *args)
        if function is np.clip:
            return _FUNCTIONS[np.clip](*args, **options)
        if function is np.diag:  # the products of an `OperandArray` skip the zeros
            return np.diag(_object_array(args[0]), *args[1:], **options).view(OperandArray)
        if function is np.interp:
            return _elementwise(lambda x: np.interp(x, *args[1:], **options), args[0])
        return super().__array_function__(function, types, args, options)


def operand_array(components: Iterable[Value]) -> OperandArray:
    return np.fromiter(components, dtype=object).view(OperandArray)


def _is_boolean(operand: Any) -> bool:
    if isinstance(operand, Operand):
        return operand.is_boolean
    return isinstance(operand, bool) or getattr(operand, "dtype", None) == np.dtype(bool)


def _is_array(operand: Any) -> bool:
    return not isinstance(operand, (Operand, float, int)) and np.ndim(operand) > 0


def _object_array(operand: Any) -> np.ndarray:
    return np.array(operand, dtype=object)


def _elementwise(function: Any, *operands: Any) -> Any:
    each = np.frompyfunc(lambda *items: function(*items), len(operands), 1)
    result = each(*map(_object_array, operands))
    return result.view(OperandArray) if isinstance(result, np.ndarray) else result


def _store_in(out: Any, result: Any) -> Any:
    """Make `x += y` change an array in place. An operand is immutable, like a float."""
    if out is None or not isinstance(out[0], np.ndarray):
        return result
    out[0][...] = result
    return out[0]


def _clip(a: Value, a_min: Value = None, a_max: Value = None) -> Value:
    a = a if a_min is None else np.maximum(a, a_min)
    return a if a_max is None else np.minimum(a, a_max)


def _interp(x: Operand, xp: Any, fp: Any, left: Any = None, right: Any = None) -> Value:
    """Compute `np.interp` as intercept + slope * x, looking up both for the piece that holds x."""
    xp, fp = np.array(xp, dtype=float), np.array(fp, dtype=float)
    if not (np.all(np.diff(xp) >= 0) and np.isfinite([xp, fp]).all()):
        raise NotTraceableError("numpy.interp needs finite points, in order")
    slopes = np.diff(fp) / np.where(np.diff(xp), np.diff(xp), 1)
    slopes = np.r_[0, slopes, 0]
    intercepts = np.r_[fp[0], fp] - slopes * np.r_[0, xp]
    intercept, slope = x.look_up(xp, np.array([intercepts, slopes]))
    y = intercept + slope * np.where(abs(x) == np.inf, 0, x)
    y = y if left is None else np.where(x < xp[0], left, y)
    return y if right is None else np.where(x > xp[-1], right, y)


_FUNCTIONS: dict[Any, Callable[..., Value]] = {
    np.interp: _interp,
    np.clip: _clip,
    np.stack: lambda items: _object_array(items).view(OperandArray),
    np.zeros_like: lambda a: 0.0,
    np.ones_like: lambda a: 1.0,
    np.full_like: lambda a, fill_value: fill_value,
    np.ndim: lambda a: 0,
    np.shape: lambda a: (),
}
