"""The argument `path` of a `PathPayoff`'s function."""

import math
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from types import FunctionType, MethodType, ModuleType, SimpleNamespace
from typing import Any, NamedTuple

import numpy as np

from mlmc_lab import _checks
from mlmc_lab.sde.arithmetic import Value
from mlmc_lab.sde.dynamics.grid import fraction_of_T
from mlmc_lab.sde.dynamics.system import System
from mlmc_lab.sde.payoffs.accumulators import HIGH, LOW
from mlmc_lab.sde.user_functions.guarded_arrays import InvalidFunctionError, ScalarReductionError
from mlmc_lab.sde.user_functions.operands import NotTraceableError, Operand, operand_array

Identities = dict[int, tuple[Any, Any]]  # maps id(x) to x and its first `_identity`


class PathFeature(NamedTuple):
    """One number that a payoff can read from a path. Saved runs hold fingerprints of `kind`."""

    kind: str  # "final", "state", "mean", "extreme", "barrier", "at", "integral" or "positive"
    side: float = 0.0
    key: Any = None  # the barrier, the date as a fraction of T, or the `_identity` of g
    component: int | None = None  # the component of the state, or None for the underlying

    @property
    def is_indicator(self) -> bool:
        return self.kind in ("barrier", "positive")

    @property
    def extreme(self) -> "PathFeature":
        """The minimum for a lower barrier, or the maximum for an upper one."""
        return PathFeature("extreme", self.side)

    def initial_value(self, system: System) -> float:
        k = self.component
        return system.model.underlying_of(system.x0) if k is None else system.x0[k]


class PathView:
    """One path of the state X and of the underlying S, as a `PathPayoff`'s function sees it.

    It holds no values. Each member calls `read` with a `PathFeature`, and with the feature's date
    or function if it has one.
    """

    def __init__(
        self, read: Callable[[PathFeature, Any], Value], system: System, identities: Identities
    ) -> None:
        self._read, self._system, self._identities = read, system, identities

    @property
    def final(self) -> Value:
        """S(T)."""
        return self._read(PathFeature("final"), None)

    @property
    def mean(self) -> Value:
        """The integral of S over [0, T], divided by T."""
        return self._read(PathFeature("mean"), None)

    @property
    def min(self) -> Value:
        """The minimum of S over [0, T]. It is a minimum over time, and not over components."""
        return self._read(PathFeature("extreme", LOW), None)

    @property
    def max(self) -> Value:
        """The maximum of S over [0, T]."""
        return self._read(PathFeature("extreme", HIGH), None)

    @property
    def state(self) -> Value:
        """X(T): a number for a scalar model, and otherwise an array of d numbers."""
        return self.state_at(self._system.model.T)

    def at(self, t: Any) -> Value:
        """S(t), for 0 <= t <= T. A list of dates gives an array with an entry for each date."""
        return _array([self.at(date) for date in t]) if np.ndim(t) else self._value_at(t, None)

    def state_at(self, t: Any) -> Value:
        """X(t), with the shape of `state`. A list of dates adds a first axis for the dates."""
        if np.ndim(t):
            return _array([self.state_at(date) for date in t])
        x = [self._value_at(t, k) for k in range(self._system.d)]
        return x[0] if self._system.is_scalar else _array(x)

    def integral(self, g: Callable[[Value, Value], Value]) -> Value:
        """The integral of g(X(t), t) over [0, T]. The function g must not use `path` itself."""
        return self._of_function("integral", "path.integral(g)", g)

    def stays_positive(self, g: Callable[[Value, Value], Value]) -> Value:
        """Whether g(X(t), t) > 0 for all t. If g gives several numbers, all must stay positive."""
        return _indicator(self._of_function("positive", "path.stays_positive(g)", g))

    def stays_above(self, a: float) -> Value:
        """Whether S(t) > a for all t. The result is 0 or 1, and also works with ~, & and |."""
        return self._stays_inside(_fixed_number("A barrier", a), LOW)

    def stays_below(self, b: float) -> Value:
        """Whether S(t) < b for all t."""
        return self._stays_inside(_fixed_number("A barrier", b), HIGH)

    def stays_between(self, a: float, b: float) -> Value:
        """Whether a < S(t) < b for all t. Either barrier may be infinite."""
        if _fixed_number("A barrier", a) >= _fixed_number("A barrier", b):
            raise InvalidFunctionError(f"path.stays_between(a, b) needs a < b, got {a:g} and {b:g}")
        return self.stays_above(a) & self.stays_below(b)

    def _value_at(self, t: Any, component: int | None) -> Value:
        T = self._system.model.T
        if not 0 <= (part := fraction_of_T(t := _fixed_number("A date", t), T)) <= 1:
            raise InvalidFunctionError(
                f"The path has a value for a date from 0 to T = {T:g}, got {t:g}"
            )
        if part == 1:
            return self._read(
                PathFeature("final" if component is None else "state", 0, None, component), None
            )
        feature = PathFeature("at", 0, part, component)
        return self._read(feature, t) if part else np.float64(feature.initial_value(self._system))

    def _of_function(self, kind: str, usage: str, g: Any) -> Value:
        if not callable(g):
            raise InvalidFunctionError(f"{usage} needs a function g(x, t), got {g!r}")
        return self._read(PathFeature(kind, key=_identity(g, self._identities)), g)

    def _stays_inside(self, barrier: float, side: float) -> Value:
        if math.isinf(barrier):
            return _Indicator(side * barrier < 0)
        return _indicator(self._read(PathFeature("barrier", side, barrier), None))


def _array(values: list[Value]) -> Value:
    if any(isinstance(value, Operand) for value in values):
        return operand_array(values)
    if any(getattr(value, "dtype", None) == np.dtype(object) for value in values):
        return operand_array(x for row in values for x in row).reshape(len(values), -1)
    return np.stack(np.broadcast_arrays(*values))


def _indicator(value: Value) -> Value:
    return value if isinstance(value, Operand | np.ndarray) else _Indicator(value)


class _Indicator(float):
    """0 or 1. It acts as a number in arithmetic, and as a boolean with ~, & and |."""

    def __invert__(self) -> "_Indicator":
        return _Indicator(not self)

    def __and__(self, other: Value) -> Value:
        return _indicator(np.logical_and(bool(self), other))

    def __or__(self, other: Value) -> Value:
        return _indicator(np.logical_or(bool(self), other))

    __rand__, __ror__ = __and__, __or__

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *operands: Any, **options: Any) -> Any:
        if method == "reduce":  # as in np.all(path.stays_above(70)), which tests only one asset
            raise ScalarReductionError
        plain = bool if ufunc.__name__.startswith(("bitwise", "invert")) else float
        operands = tuple(plain(x) if isinstance(x, _Indicator) else x for x in operands)
        return getattr(ufunc, method)(*operands, **options)


def _fixed_number(name: str, value: Any) -> float:
    if isinstance(value, float) and not math.isnan(value):
        return float(value)
    if isinstance(value, Operand):
        raise NotTraceableError("a barrier or a date depends on the path")
    if isinstance(value, np.ndarray) and value.ndim and type(value) is not np.ndarray:
        raise NotTraceableError("a barrier or a date differs from path to path")
    try:
        return _checks.number(name, value, "one fixed number")
    except (TypeError, ValueError) as error:
        moving = " For a barrier that moves, use path.stays_positive(g)." * (name == "A barrier")
        raise InvalidFunctionError(f"{error}.{moving}") from None


def _identity(x: Any, known: Identities, depth: int = 6) -> Any:
    """A key that tells one function g(x, t) from another.

    `id` would not do, because a lambda is a new object in every call of the payoff. So the key of a
    function is its code and the values of its variables. An object that outlives a call, such as a
    list or a cache, keeps the key that it had when it was first seen.
    """
    if isinstance(x, Operand):
        raise NotTraceableError("g(x, t) depends on the path")
    if isinstance(x, int | float | str | np.generic):
        return x
    if not depth or isinstance(x, PathView | ModuleType | SimpleNamespace | type):
        return None
    if id(x) in known:
        return known[id(x)][1]
    inner = partial(_identity, known=known, depth=depth - 1)
    if isinstance(x, FunctionType):
        return x.__code__, *map(inner, [*closure_values(x), x.__defaults__, x.__kwdefaults__])
    if isinstance(x, np.ndarray):
        identity = x.item() if x.size == 1 else x.tobytes()
    elif isinstance(x, list | tuple | dict):
        identity = tuple(map(inner, x.items() if isinstance(x, dict) else x))
    elif isinstance(x, MethodType):
        identity = inner((x.__func__, x.__self__))
    elif isinstance(x, partial):
        identity = inner((x.func, x.args, x.keywords))
    else:
        identity = getattr(x, "__name__", type(x)), inner(getattr(x, "__dict__", None) or 0)
    known[id(x)] = x, identity  # x is kept, so that no other object can take its id
    return identity


def closure_values(f: FunctionType) -> list[Any]:
    """The values of the variables that f takes from the function that encloses it."""
    values = []
    for cell in f.__closure__ or ():
        with suppress(ValueError):  # the variable has no value yet
            values.append(cell.cell_contents)
    return values
