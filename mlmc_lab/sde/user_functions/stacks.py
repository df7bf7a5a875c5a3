"""A long state as a single operand, so that Python's overhead does not grow with its length."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partialmethod
from typing import Any

import numpy as np

from mlmc_lab.sde.arithmetic import Value, is_zero
from mlmc_lab.sde.user_functions.dual import Dual
from mlmc_lab.sde.user_functions.operands import NotTraceableError


class Stack(Dual):
    """Looks like an array for one path. Its value and tangent have a hidden last axis for paths."""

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
        return self._map_linear(lambda a: a[(*key, slice(None))])

    def __bool__(self) -> bool:
        if self.shape:
            raise NotTraceableError("it branches on a whole array")
        return super().__bool__()

    def apply_operation(self, function: Any, *operands: Value) -> "Stack":
        result = super().apply_operation(function, *map(with_path_axis, operands))
        return Stack(result.value, result.tangent)

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *operands: Any, **options: Any) -> Any:
        (out,) = options.pop("out", [None])
        if ufunc is np.matmul:
            result = _matmul(*operands)
        else:
            result = super().__array_ufunc__(ufunc, method, *operands, **options)
        if isinstance(out, Stack) and out.shape:  # x += y changes an array in place
            out.value, out.tangent, out.is_boolean = result.value, result.tangent, result.is_boolean
            return out
        return result

    def __array_function__(self, function: Any, types: Any, args: Any, options: Any) -> Any:
        if function in _FUNCTIONS:
            return _FUNCTIONS[function](*args, **options)
        return super().__array_function__(function, types, args, options)

    def _map_linear(self, f: Callable[[np.ndarray], np.ndarray]) -> "Stack":
        """Apply f to the value and to the tangent. f must be linear, unless the tangent is 0."""
        if is_zero(self.tangent):
            result = Stack(f(self.value))
        else:
            result = Stack(*map(f, np.broadcast_arrays(self.value, self.tangent)))
        result.is_boolean = self.is_boolean
        return result

    def _reduce(self, f: Callable[..., Any], axis: int | None = None) -> "Stack":
        if f not in (np.sum, np.mean) and not is_zero(self.tangent):
            raise NotTraceableError(f"the derivative of numpy.{f.__name__} needs components")
        axes = tuple(range(self.ndim)) if axis is None else range(self.ndim)[axis]
        return (1.0 * self if self.is_boolean else self)._map_linear(lambda a: f(a, axis=axes))

    sum = partialmethod(_reduce, np.sum)
    mean = partialmethod(_reduce, np.mean)
    prod = partialmethod(_reduce, np.prod)
    max = partialmethod(_reduce, np.max)
    min = partialmethod(_reduce, np.min)

    def copy(self) -> "Stack":
        return self[...]


@dataclass
class DiagonalMatrix:
    """The result of `np.diag` for a `Stack`. It stores only the diagonal."""

    entries: Stack
    __array_ufunc__ = None

    def diagonal(self) -> Stack:
        return self.entries

    def __matmul__(self, matrix: np.ndarray) -> Stack:
        return self.entries[:, np.newaxis] * matrix

    def __mul__(self, factor: Any) -> Any:
        return NotImplemented if np.ndim(factor) else DiagonalMatrix(self.entries * factor)

    __rmul__ = __mul__


def with_path_axis(operand: Any) -> Any:
    """Add a last axis to a constant array, so that it broadcasts over the paths."""
    if isinstance(operand, Dual | float | int) or not np.ndim(operand):
        return operand
    if (array := np.asarray(operand)).dtype == object:
        raise NotTraceableError("it mixes whole arrays with their components")
    return array[..., np.newaxis]


def _matmul(a: Any, b: Any) -> Stack:
    if np.ndim(a) == np.ndim(b) == 1:
        return np.sum(a * b)
    if not isinstance(b, Dual):
        return a._map_linear(lambda x: with_path_axis(b)[..., 0].T @ x)
    if isinstance(a, Dual) or np.ndim(b) > 1:
        raise NotTraceableError("it multiplies by a matrix of operands")
    return b._map_linear(lambda x: with_path_axis(a)[..., 0] @ x)  # type: ignore[attr-defined]


def _require_1d(x: Stack) -> Stack:
    if x.ndim != 1:
        raise NotTraceableError("it needs a one-dimensional array")
    return x


_FUNCTIONS: dict[Any, Callable[..., Any]] = {
    **{f: getattr(Stack, f.__name__) for f in (np.sum, np.mean, np.prod, np.max, np.min)},
    np.ndim: lambda x: x.ndim,
    np.shape: lambda x: x.shape,
    np.zeros_like: lambda x: np.zeros(x.shape),
    np.ones_like: lambda x: np.ones(x.shape),
    np.full_like: lambda x, fill_value: np.full(x.shape, fill_value),
    np.dot: _matmul,
    np.diag: lambda x: DiagonalMatrix(_require_1d(x)),
    np.roll: lambda x, shift: _require_1d(x)[np.roll(np.arange(len(x)), shift)],
    np.cumsum: lambda x: _require_1d(1.0 * x)._map_linear(lambda a: np.cumsum(a, axis=0)),
    np.linalg.norm: lambda x: np.sqrt(np.sum(x * x)),
}
