"""The `path` that a payoff is handed."""

import math
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from types import FunctionType, MethodType, ModuleType, SimpleNamespace
from typing import Any, NamedTuple

import numpy as np

from mlmc_lab import _checks
from mlmc_lab.sde.arithmetic import Value
from mlmc_lab.sde.dynamics.grid import fraction
from mlmc_lab.sde.dynamics.system import System
from mlmc_lab.sde.payoffs.accumulators import HIGH, LOW
from mlmc_lab.sde.user_functions.guarded_arrays import Misuse, OneNumber
from mlmc_lab.sde.user_functions.operands import NotPlainArithmetic, Operand, vector

Identities = dict[int, tuple[Any, Any]]  # by `id`: an object, and what it was first known by


class PathFeature(NamedTuple):
    """One number that a payoff may ask of a path."""

    kind: str  # "final", "state", "mean", "extreme", "barrier", "at", "integral" or "positive"
    side: float = 0.0
    which: Any = None  # the barrier, the date over T, or what tells functions apart
    component: int | None = None  # of the state, if it is not the underlying that is read

    @property
    def is_indicator(self) -> bool:
        return self.kind in ("barrier", "positive")

    def typical(self, system: System) -> float:
        k = self.component
        return system.model.underlying_of(system.x0) if k is None else system.x0[k]


class PathView:
    """What a `PathPayoff` sees. `read` is given each reading, with its date or its function."""

    def __init__(
        self, read: Callable[[PathFeature, Any], Value], system: System, identities: Identities
    ) -> None:
        self._read, self._system, self._identities = read, system, identities

    final = property(lambda self: self._read(PathFeature("final"), None))
    mean = property(lambda self: self._read(PathFeature("mean"), None))
    min = property(lambda self: self._read(PathFeature("extreme", LOW), None))
    max = property(lambda self: self._read(PathFeature("extreme", HIGH), None))
    state = property(lambda self: self.state_at(self._system.model.T))

    def at(self, t: Any) -> Value:
        return _array([self.at(date) for date in t]) if np.ndim(t) else self._on(t, None)

    def state_at(self, t: Any) -> Value:
        if np.ndim(t):
            return _array([self.state_at(date) for date in t])
        x = [self._on(t, k) for k in range(self._system.d)]
        return x[0] if self._system.is_scalar else _array(x)

    def integral(self, g: Callable[[Value, Value], Value]) -> Value:
        return self._of_function("integral", "path.integral(g)", g)

    def stays_positive(self, g: Callable[[Value, Value], Value]) -> Value:
        return _indicator(self._of_function("positive", "path.stays_positive(g)", g))

    def stays_above(self, a: float) -> Value:
        return self._clears(_fixed("A barrier", a), LOW)

    def stays_below(self, b: float) -> Value:
        return self._clears(_fixed("A barrier", b), HIGH)

    def stays_between(self, a: float, b: float) -> Value:
        if _fixed("A barrier", a) >= _fixed("A barrier", b):
            raise Misuse(f"path.stays_between(a, b) needs a < b, got {a:g} and {b:g}")
        return self.stays_above(a) & self.stays_below(b)

    def _on(self, t: Any, component: int | None) -> Value:
        T = self._system.model.T
        if not 0 <= (part := fraction(t := _fixed("A date", t), T)) <= 1:
            raise Misuse(f"The path has a value for a date from 0 to T = {T:g}, got {t:g}")
        if part == 1:
            return self._read(
                PathFeature("final" if component is None else "state", 0, None, component), None
            )
        reading = PathFeature("at", 0, part, component)
        return self._read(reading, t) if part else np.float64(reading.typical(self._system))

    def _of_function(self, kind: str, usage: str, g: Any) -> Value:
        if not callable(g):
            raise Misuse(f"{usage} needs a function g(x, t), got {g!r}")
        return self._read(PathFeature(kind, which=_identity(g, self._identities)), g)

    def _clears(self, barrier: float, side: float) -> Value:
        if math.isinf(barrier):
            return _Indicator(side * barrier < 0)
        return _indicator(self._read(PathFeature("barrier", side, barrier), None))


def _array(values: list[Value]) -> Value:
    if any(isinstance(value, Operand) for value in values):
        return vector(values)
    if any(getattr(value, "dtype", None) == np.dtype(object) for value in values):
        return vector(x for row in values for x in row).reshape(len(values), -1)
    return np.stack(np.broadcast_arrays(*values))


def _indicator(value: Value) -> Value:
    return value if isinstance(value, Operand | np.ndarray) else _Indicator(value)


class _Indicator(float):
    """0 or 1. It adds and subtracts as a number does, and takes ~, & and | as a truth does."""

    def __invert__(self) -> "_Indicator":
        return _Indicator(not self)

    def __and__(self, other: Value) -> Value:
        return _indicator(np.logical_and(bool(self), other))

    def __or__(self, other: Value) -> Value:
        return _indicator(np.logical_or(bool(self), other))

    __rand__, __ror__ = __and__, __or__

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *operands: Any, **options: Any) -> Any:
        if method == "reduce":  # as in np.all(path.stays_above(70)), meant for several assets
            raise OneNumber
        plain = bool if ufunc.__name__.startswith(("bitwise", "invert")) else float
        operands = tuple(plain(x) if isinstance(x, _Indicator) else x for x in operands)
        return getattr(ufunc, method)(*operands, **options)


def _fixed(name: str, value: Any) -> float:
    if isinstance(value, float) and not math.isnan(value):
        return float(value)
    if isinstance(value, Operand):
        raise NotPlainArithmetic("a barrier or a date depends on the path")
    if isinstance(value, np.ndarray) and value.ndim and type(value) is not np.ndarray:
        raise NotPlainArithmetic("a barrier or a date differs from path to path")
    try:
        return _checks.number(name, value, "one fixed number")
    except (TypeError, ValueError) as error:
        moving = " For a barrier that moves, use path.stays_positive(g)." * (name == "A barrier")
        raise Misuse(f"{error}.{moving}") from None


def _identity(x: Any, known: Identities, depth: int = 6) -> Any:
    """What tells one g(x, t) from another. A lambda is a new object in every call of the payoff.

    So a function is known by its code and the values of its variables. A list or any other object
    that outlives a call, such as a cache, keeps the identity that it had when it was first seen.
    """
    if isinstance(x, Operand):
        raise NotPlainArithmetic("g(x, t) depends on the path")
    if isinstance(x, int | float | str | np.generic):
        return x
    if not depth or isinstance(x, PathView | ModuleType | SimpleNamespace | type):
        return None
    if id(x) in known:
        return known[id(x)][1]
    inner = partial(_identity, known=known, depth=depth - 1)
    if isinstance(x, FunctionType):
        return x.__code__, *map(inner, [*variables(x), x.__defaults__, x.__kwdefaults__])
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


def variables(f: FunctionType) -> list[Any]:
    """The values of the variables that f takes from the function around it."""
    values = []
    for cell in f.__closure__ or ():
        with suppress(ValueError):  # one that is not yet set
            values.append(cell.cell_contents)
    return values
