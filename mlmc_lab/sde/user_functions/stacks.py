"""A long state as one operand, so that Python's share of the work does not grow with its length."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partialmethod
from typing import Any

import numpy as np

from mlmc_lab.sde.arithmetic import Value, is_zero
from mlmc_lab.sde.user_functions.dual import Dual
from mlmc_lab.sde.user_functions.operands import NotPlainArithmetic


class Stack(Dual):
    """An array for one path. Its value and its tangent have a hidden last axis for the paths."""

    holds_arrays = True

    @property
    def shape(self) -> Any:  # type: ignore[override]
        return np.shape(self.value)[:-1]

    ndim = property(lambda self: len(self.shape))
    size = property(lambda self: int(np.prod(self.shape)))

    def __len__(self) -> int:
        return len(self.value[..., 0])

    def __iter__(self) -> Iterator["Stack"]:
        return (self[k] for k in range(len(self)))

    def __getitem__(self, key: Any) -> "Stack":
        key = key if isinstance(key, tuple) else (key,)
        return self._linear(lambda a: a[(*key, slice(None))])

    def __bool__(self) -> bool:
        if self.shape:
            raise NotPlainArithmetic("it branches on a whole array")
        return super().__bool__()

    def apply_operation(self, function: Any, *operands: Value) -> "Stack":
        result = super().apply_operation(function, *map(lifted, operands))
        return Stack(result.value, result.tangent)

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *operands: Any, **options: Any) -> Any:
        (out,) = options.pop("out", [None])
        if ufunc is np.matmul:
            result = _product(*operands)
        else:
            result = super().__array_ufunc__(ufunc, method, *operands, **options)
        if isinstance(out, Stack) and out.shape:  # x += y changes x under its other names too
            out.value, out.tangent, out.is_truth = result.value, result.tangent, result.is_truth
            return out
        return result

    def __array_function__(self, function: Any, types: Any, args: Any, options: Any) -> Any:
        if function in _FUNCTIONS:
            return _FUNCTIONS[function](*args, **options)
        return super().__array_function__(function, types, args, options)

    def _linear(self, f: Callable[[np.ndarray], np.ndarray]) -> "Stack":
        if is_zero(self.tangent):
            result = Stack(f(self.value))
        else:
            result = Stack(*map(f, np.broadcast_arrays(self.value, self.tangent)))
        result.is_truth = self.is_truth
        return result

    def _reduce(self, f: Callable[..., Any], axis: int | None = None) -> "Stack":
        if f not in (np.sum, np.mean) and not is_zero(self.tangent):
            raise NotPlainArithmetic(f"the derivative of numpy.{f.__name__} needs components")
        axes = tuple(range(self.ndim)) if axis is None else range(self.ndim)[axis]
        return (1.0 * self if self.is_truth else self)._linear(lambda a: f(a, axis=axes))

    sum, mean, prod = (
        partialmethod(_reduce, np.sum),
        partialmethod(_reduce, np.mean),
        partialmethod(_reduce, np.prod),
    )
    max, min = partialmethod(_reduce, np.max), partialmethod(_reduce, np.min)

    def copy(self) -> "Stack":
        return self[...]


@dataclass
class DiagonalMatrix:
    """What `np.diag` makes of a stack."""

    entries: Stack
    __array_ufunc__ = None

    def diagonal(self) -> Stack:
        return self.entries

    def __matmul__(self, matrix: np.ndarray) -> Stack:
        return self.entries[:, np.newaxis] * matrix

    def __mul__(self, factor: Any) -> Any:
        return NotImplemented if np.ndim(factor) else DiagonalMatrix(self.entries * factor)

    __rmul__ = __mul__


def lifted(operand: Any) -> Any:
    """A constant array gains the axis for the paths."""
    if isinstance(operand, Dual | float | int) or not np.ndim(operand):
        return operand
    if (array := np.asarray(operand)).dtype == object:
        raise NotPlainArithmetic("it mixes whole arrays with their components")
    return array[..., np.newaxis]


def _product(a: Any, b: Any) -> Stack:
    if np.ndim(a) == np.ndim(b) == 1:
        return np.sum(a * b)
    if not isinstance(b, Dual):
        return a._linear(lambda x: lifted(b)[..., 0].T @ x)
    if isinstance(a, Dual) or np.ndim(b) > 1:
        raise NotPlainArithmetic("it multiplies by a matrix of operands")
    return b._linear(lambda x: lifted(a)[..., 0] @ x)  # type: ignore[attr-defined]


def _flat(x: Stack) -> Stack:
    if x.ndim != 1:
        raise NotPlainArithmetic("it needs a flat array")
    return x


_FUNCTIONS: dict[Any, Callable[..., Any]] = {
    **{f: getattr(Stack, f.__name__) for f in (np.sum, np.mean, np.prod, np.max, np.min)},
    np.ndim: lambda x: x.ndim,
    np.shape: lambda x: x.shape,
    np.zeros_like: lambda x: np.zeros(x.shape),
    np.ones_like: lambda x: np.ones(x.shape),
    np.full_like: lambda x, fill_value: np.full(x.shape, fill_value),
    np.dot: _product,
    np.diag: lambda x: DiagonalMatrix(_flat(x)),
    np.roll: lambda x, shift: _flat(x)[np.roll(np.arange(len(x)), shift)],
    np.cumsum: lambda x: _flat(1.0 * x)._linear(lambda a: np.cumsum(a, axis=0)),
    np.linalg.norm: lambda x: np.sqrt(np.sum(x * x)),
}
