"""The `path` that a payoff is handed, and how we learn what the payoff reads from it."""

import math
from collections import Counter
from collections.abc import Callable
from contextlib import suppress
from types import CellType, FunctionType
from typing import Any, NamedTuple

import numpy as np

from mlmc_lab import _checks
from mlmc_lab.sde.arithmetic import Value
from mlmc_lab.sde.grid import fraction
from mlmc_lab.sde.operands import Operand, vector
from mlmc_lab.sde.system import System
from mlmc_lab.sde.watchers import HIGH, LOW

_OFFERED = (
    "path.final, path.min, path.max, path.mean, path.at(t), path.state, path.integral(g), "
    "path.stays_above(a), path.stays_below(b) and path.stays_between(a, b)"
)
_TRIALS = 64  # imaginary paths, so that a function with `if` shows all that it reads


class Reading(NamedTuple):
    """One number that a payoff may ask of a path."""

    kind: str  # "final", "state", "mean", "extreme", "barrier", "at" or "integral"
    side: float = 0.0
    which: Any = None  # the component, the barrier, the date over T, or what tells integrals apart

    def typical(self, system: System) -> float:
        return (
            system.x0[self.which] if self.kind == "state" else system.model._underlying(system.x0)
        )


class PathView:
    """What a `PathPayoff` sees. `read` is given each reading, with its date or its integrand."""

    def __init__(self, read: Callable[[Reading, Any], Value], system: System) -> None:
        self._read, self._system = read, system
        self._integrals: Counter = Counter()

    final = property(lambda self: self._read(Reading("final"), None))
    mean = property(lambda self: self._read(Reading("mean"), None))
    min = property(lambda self: self._read(Reading("extreme", LOW), None))
    max = property(lambda self: self._read(Reading("extreme", HIGH), None))

    @property
    def state(self) -> Value:
        x = [self._read(Reading("state", which=k), None) for k in range(self._system.d)]
        return x[0] if self._system.is_scalar else _array(x)

    def at(self, t: Any) -> Value:
        model = self._system.model
        if np.ndim(t):
            return _array([self.at(date) for date in t])
        if not 0 <= (part := fraction(t := _fixed("A date", t), model.T)) <= 1:
            raise _Refusal(f"path.at(t) needs a date from 0 to T = {model.T:g}, got {t:g}")
        if part == 0:
            return np.float64(model._underlying(self._system.x0))
        return self.final if part == 1 else self._read(Reading("at", which=part), t)

    def integral(self, g: Callable[[Value, Value], Value]) -> Value:
        if not callable(g):
            raise _Refusal(f"path.integral(g) needs a function g(x, t), got {g!r}")
        code = getattr(g, "__code__", type(g))  # a lambda is a new object in every call
        self._integrals[code] += 1
        return self._read(Reading("integral", which=(code, self._integrals[code])), g)

    def stays_above(self, a: float) -> Value:
        return self._clears(_fixed("A barrier", a), LOW)

    def stays_below(self, b: float) -> Value:
        return self._clears(_fixed("A barrier", b), HIGH)

    def stays_between(self, a: float, b: float) -> Value:
        if _fixed("A barrier", a) >= _fixed("A barrier", b):
            raise _Refusal(f"path.stays_between(a, b) needs a < b, got {a:g} and {b:g}")
        return self.stays_above(a) & self.stays_below(b)

    def _clears(self, barrier: float, side: float) -> "_Indicator":
        if math.isinf(barrier):
            return _Indicator(side * barrier < 0)
        return _Indicator(self._read(Reading("barrier", side, barrier), None))


def _array(values: list[Value]) -> Value:
    if any(isinstance(value, Operand) for value in values):
        return vector(values)
    return np.array(np.broadcast_arrays(*values))


class _Indicator(float):
    """0 or 1. It adds and subtracts as a number does, and takes ~, & and | as a truth does."""

    def __invert__(self) -> "_Indicator":
        return _Indicator(not self)

    def __and__(self, other: Value) -> Value:
        return _logical(np.logical_and(bool(self), other))

    def __or__(self, other: Value) -> Value:
        return _logical(np.logical_or(bool(self), other))

    __rand__, __ror__ = __and__, __or__

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *operands: Any, **options: Any) -> Any:
        plain = bool if ufunc.__name__.startswith(("bitwise", "invert")) else float
        operands = tuple(plain(x) if isinstance(x, _Indicator) else x for x in operands)
        return getattr(ufunc, method)(*operands, **options)


def _logical(truth: Value) -> Value:
    return _Indicator(truth) if isinstance(truth, np.bool_) else truth


class _Refusal(ValueError):
    """A use of the path that is wrong whatever the path may be."""


def _fixed(name: str, value: Any) -> float:
    if isinstance(value, float) and not math.isnan(value):
        return float(value)
    try:
        return _checks.number(name, value, "one fixed number")
    except (TypeError, ValueError) as error:
        raise _Refusal(str(error)) from None


class Trial(NamedTuple):
    """What a payoff did with one imaginary path."""

    readings: dict[Reading, Any]  # each with its date or its integrand
    integrands: dict[Reading, bytes]  # their values at some fixed states
    failure: Exception | None


def trial(f: Callable[[PathView], Value], system: System, number: int = 0) -> Trial:
    """Run f on a path whose readings are random. Later trials stray further from the start."""
    rng, found, values = np.random.default_rng(number), Trial({}, {}, None), {}

    def read(reading: Reading, detail: Any) -> Value:
        if reading not in values:
            size = reading.typical(system)
            z = (abs(size) or 1.0) * 0.01 * 1000 ** (number / _TRIALS) * rng.standard_normal()
            values[reading] = np.float64(size + (-reading.side * abs(z) or z))
            found.readings[reading] = _frozen(detail)
            if reading.kind == "integral":
                found.integrands[reading] = _fingerprint(detail, system)
        return values[reading] if reading.kind != "barrier" else number % 3 == 0 or rng.integers(2)

    try:
        with np.errstate(all="ignore"):
            f(PathView(read, system))
    except _Refusal as error:
        raise ValueError(str(error)) from None
    except Exception as error:  # perhaps this path is outside the function's domain
        return found._replace(failure=error)
    return found


def all_readings(f: Callable[[PathView], Value], system: System) -> dict[Reading, Any]:
    """All that a user's function reads, as far as trials can tell."""
    trials = [trial(f, system, number) for number in range(_TRIALS)]
    if all(t.failure for t in trials):
        error = trials[0].failure
        raise TypeError(
            f"A PathPayoff's function gets one argument, which offers {_OFFERED}. "
            f"It failed: {type(error).__name__}: {error}"
        ) from error
    readings = {reading: detail for t in trials for reading, detail in t.readings.items()}
    # One that moves with the path is new in nearly every trial.
    counts = Counter(reading for t in trials for reading in t.readings)
    if sum(n == 1 for n in counts.values()) > _TRIALS / 4:
        raise ValueError(
            "A barrier or a date must be a fixed number, but this one depends on the path. "
            "Compare with path.min or path.max instead, as in path.min > 0.8 * path.final."
        )
    integrands = {pair for t in trials for pair in t.integrands.items()}
    if len(integrands) > len(dict(integrands)):
        raise ValueError(
            "In path.integral(g), g may depend on x and t alone, but this one changes from path "
            "to path. Expand it, so that what is read from the path stands outside the integral."
        )
    return readings


def _frozen(g: Any) -> Any:
    """A function with its variables as they are now, as a loop may go on to change them."""
    if not isinstance(g, FunctionType) or not g.__closure__:
        return g
    with suppress(ValueError):  # a variable that is not yet set
        cells = tuple(CellType(cell.cell_contents) for cell in g.__closure__)
        g, given = FunctionType(g.__code__, g.__globals__, None, g.__defaults__, cells), g
        g.__kwdefaults__ = given.__kwdefaults__
    return g


def _fingerprint(g: Callable[[Value, Value], Value], system: System) -> bytes:
    x0, values = np.array(system.x0), []
    for z in np.linspace(-0.9, 0.9, 10):
        x = x0 + z * np.where(x0, abs(x0), 1.0)
        with suppress(Exception):
            values.append(float(g(x[0] if system.is_scalar else x, abs(z) * system.model.T)))
    return np.array(values).tobytes()
