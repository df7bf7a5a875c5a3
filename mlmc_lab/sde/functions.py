"""A function written for one path, applied to many at once."""

import math
import threading
import warnings
from collections.abc import Callable
from contextlib import nullcontext, suppress
from functools import cached_property
from typing import Any

import numpy as np

from mlmc_lab.sampling.errors import SlowFunctionWarning, warn
from mlmc_lab.sde.arithmetic import State, Value, is_stack, is_zero, stack
from mlmc_lab.sde.branches import for_operands, on_every_route
from mlmc_lab.sde.dual import Dual, tangent_of, value_of
from mlmc_lab.sde.inspection import MixesPaths, Paths, watch_generators
from mlmc_lab.sde.operands import NotPlainArithmetic, Operand, vector
from mlmc_lab.sde.probes import NEAR, UNITS, WIDE, Probe, disagreement, probe, require_close
from mlmc_lab.sde.stacks import Stack, lifted

Entries = Any  # of a function's value, row by row: a list, or a stack if the state is one

_CENTRAL_STEP = 6e-6  # the cube root of the rounding error balances it against truncation
_OF_COMPONENTS = {"add", "multiply", "sum", "prod", "dot", "matmul", "norm"}
_MANY_PATHS = 100  # a loop over fewer is a trial, or not worth a warning


class PathFunction:
    """Wraps `f(x, t)`, where x is a number or, for a vector model, a one-dimensional array.

    Its meaning is what it gives for one path. There are three ways to apply it, and the first
    that is sure to keep that meaning is used: on operands, which compiles and gives exact
    derivatives; on arrays of paths; or in a loop. The time may differ from path to path too.
    """

    def __init__(
        self, name: str, f: Callable[..., Any], x0: State, is_scalar: bool, T: float, users: bool
    ) -> None:
        self._name, self._f, self._is_scalar, self._x0, self._T = name, f, is_scalar, x0, T
        # A user's function may write each value into the same array, so threads take turns.
        self._turn: Any = threading.RLock() if users else nullcontext()
        self._takes_arrays = self._needs_arrays = self._needs_stand_ins = False
        self.said_is_slow = False
        watch = watch_generators(f) if users else nullcontext(lambda: False)
        with np.errstate(all="ignore"), warnings.catch_warnings(action="ignore"), watch as drew:
            self.shape = self._find_shape()
            self._choose_a_way(users)
            self.is_random = drew()
        if self.is_random:  # a trace would freeze the draw, and arrays would share it
            self._obstacle, self._takes_arrays = "it draws random numbers", False
        # The package's own formulas need no watching: any that is scalar takes whatever it is
        # given, and one that ignores its arguments need not be called again.
        self._is_direct, self._constant = is_scalar and not users, None
        if not users:
            with np.errstate(all="ignore"):
                entries = self._on_duals(x0, np.zeros(1), x0)
            self._constant = None if any(isinstance(e, Operand) for e in entries) else entries

    @property
    def is_plain(self) -> bool:
        return not self._obstacle

    @classmethod
    def scalar(
        cls, name: str, f: Callable[..., Any], x0: State, is_scalar: bool, T: float
    ) -> "PathFunction":
        """A user's function, which must give one number."""
        function = cls(name, f, x0, is_scalar, T, users=True)
        if function.shape not in [(), (1,)]:
            raise ValueError(
                f"{name} must return one number for a path, got shape {function.shape}. "
                "For several outputs, give the problem a list of payoffs."
            )
        return function

    def __call__(self, x: State, t: Value) -> Entries:
        if self._is_direct or self._constant:
            return self._constant or self._entries(self._f(x[0], t))
        with self._turn:
            if is_stack(x):
                return (self._on_stack(x, t, 0) or [stack(self(tuple(x), t))])[0]
            if any(isinstance(value, Operand) for value in (*x, t)):
                if self._obstacle:
                    reason = f"{self._name} is not plain arithmetic ({self._obstacle})"
                    raise NotPlainArithmetic(reason)
                return self._on_operands(x, t)
            # The probes cannot have taken every branch, so each way may turn out not to work.
            with suppress(Exception):
                if not self._obstacle:
                    return self._on_operands(x, t)
                if self._takes_arrays:
                    return self._on_arrays(_stacked(x, t), t)
            return self._in_a_loop(_stacked(x, t).T, t)

    def derivative(self, x: State, t: Value, direction: State) -> Entries:
        """The rate of change of each entry as x moves along a column of the diffusion."""
        if is_stack(x):
            both = self._on_stack(x, t, stack(direction))
            return both[1] if both else stack(self.derivative(tuple(x), t, tuple(direction)))
        if not self._obstacle:
            with suppress(NotPlainArithmetic), self._turn:
                return [tangent_of(entry) for entry in self._on_duals(x, t, direction)]
        if self.is_random:
            raise ValueError(f"{self._name} draws random numbers, so it has no derivative")
        step = _CENTRAL_STEP * math.sqrt(self._T)  # a Brownian increment, so it has no unit of x
        ahead, behind = (
            self(tuple(v + sign * step * d for v, d in zip(x, direction, strict=True)), t)
            for sign in (1, -1)
        )
        return [(up - down) / (2 * step) for up, down in zip(ahead, behind, strict=True)]

    def with_slopes(self, x: State, t: Value) -> tuple[Entries, Entries]:
        """The entries, and their rates of change as all the components rise alike, in one call."""
        if is_stack(x):
            return self._on_stack(x, t, 1.0) or tuple(map(stack, self.with_slopes(tuple(x), t)))
        with self._turn:
            entries = self._on_duals(x, t, (1.0,) * len(x))
        return list(map(value_of, entries)), list(map(tangent_of, entries))

    def is_componentwise(self) -> bool:
        """Whether entry i is plain arithmetic on component i alone, on every route and at any time.

        Two components differ in some binary digit of their numbers, so a few directions tell.
        """
        numbers = np.arange(len(self._x0))
        halves = [
            numbers >> k & 1 == bit for k in range(len(numbers).bit_length()) for bit in (0, 1)
        ]
        with suppress(Exception), np.errstate(all="ignore"), self._turn:
            for moves in halves:
                direction = tuple(1.0 if each else 0 for each in moves)
                entries = self._on_duals(tuple(np.c_[list(self._x0)]), np.zeros(1), direction)
                moved = np.array([not is_zero(tangent_of(entry)) for entry in entries])
                if np.any(moved & ~moves):
                    return False
            return self.is_plain
        return False

    def over_time(self, x: State, times: np.ndarray) -> np.ndarray | None:
        """A row of values for each entry, at one state. None if it never looks at the time."""
        with self._turn:
            with suppress(Exception):
                self._at(np.array(x), _Untouchable())
                return None
            with suppress(Exception):
                if not self._obstacle:
                    entries = self._on_operands(tuple(map(np.float64, x)), Dual(times))
                    return np.array([np.broadcast_to(entry, times.shape) for entry in entries])
            return np.transpose([self._at(np.array(x), t).ravel() for t in times.tolist()])

    def reads_a_path(self) -> bool:
        """Whether a function of one number takes an array for the history of a single path."""
        if not self._is_scalar or self.is_random or self._takes_arrays or not self._obstacle:
            return False
        states, t, values = self._probe(np.append(NEAR, WIDE), 0.0)
        try:
            self._f(Paths.of(states[0].copy(), len(states[0])), t)
            return False
        except MixesPaths as mixing:  # code for any number of components may sum over the one
            if str(mixing) in _OF_COMPONENTS and not self._needs_arrays:
                return False
        except Exception:
            return False
        with suppress(Exception):  # x[0] or x[-1] alone does no harm
            histories = [np.roll(states[0], -k) for k in range(len(states[0]))]
            got = np.array([self._f(history, t) for history in histories], dtype=float)
            own = [got[:, 0]] if got.ndim == 2 else [got, np.roll(got, -1)]
            return not any(np.allclose(y, values[0], 1e-9, 0, equal_nan=True) for y in own)
        return False

    def _choose_a_way(self, users: bool) -> None:
        times = (0.0, 0.4 * self._T, 0.9 * self._T)
        self._probes = probes = [self._probe(NEAR, t) for t in times]
        for stand_ins in [True] * (users and for_operands(self._f) is not self._f) + [False]:
            self._needs_stand_ins = stand_ins
            # Why it is not plain arithmetic, if it is not.
            self._obstacle = disagreement(lambda x, t: self._on_operands(tuple(x), t), probes)
            if not self._obstacle:
                return
        units = UNITS if 0 in self._x0 else [1.0]
        probes += [self._probe(unit * WIDE, times[1]) for unit in units]
        self._takes_arrays = not disagreement(self._on_watched_arrays, probes)

    def _on_duals(self, x: State, t: Value, direction: Any) -> Entries:
        f = for_operands(self._f) if self._needs_stand_ins else self._f
        traced = isinstance(t, Operand | np.ndarray) and not isinstance(t, Dual)
        time = Dual(t) if traced else t

        def run() -> Entries:
            if is_stack(x):
                return [self._as_stack(f(Stack(x, direction), time))]
            duals = [Dual(value, tangent) for value, tangent in zip(x, direction, strict=True)]
            return self._entries(f(duals[0] if self._is_scalar else vector(duals), time))

        return on_every_route(run)

    def _on_stack(self, x: Any, t: Value, direction: Any) -> Any:
        """The entries and their derivatives; or None, if it must be given the components."""
        with suppress(Exception), self._turn:
            if self._takes_stacks:
                (y,) = self._on_duals(x, t, direction)
                return self._rows(y.value), self._rows(y.tangent)
        return None

    def _rows(self, part: Value) -> np.ndarray:
        """A row for each entry."""
        part = np.atleast_1d(part)
        if part.shape[:-1] != self.shape:
            part = np.broadcast_to(part, (*self.shape, part.shape[-1]))
        return part.reshape(-1, part.shape[-1])

    def _as_stack(self, returned: Any) -> Stack:
        if isinstance(returned, Dual):
            return Stack(returned.value, returned.tangent)
        return Stack(1.0 * np.atleast_1d(lifted(returned)))

    @cached_property
    def _takes_stacks(self) -> bool:
        def way(states: np.ndarray, t: float) -> Entries:
            (y,) = self._on_duals(states, t, 0)  # type: ignore[arg-type]
            return self._rows(y.value)

        return self.is_plain and not self._is_scalar and not disagreement(way, self._probes)

    def _in_a_loop(self, states: np.ndarray, t: Value) -> Entries:
        if len(states) >= _MANY_PATHS and not self.said_is_slow:
            self.said_is_slow = True
            remedy = (
                "Make the random quantity a component of the state, or write a sampler of your own."
                if self.is_random
                else "Write it with operators, if, max, and NumPy's elementary functions. For a "
                "costly function of one number, make a table once, and use np.interp(x, xs, ys)."
            )
            reason = self._obstacle or "it fails on many paths at once"
            message = f"{self._name} must be called path by path: {reason}. That is thousands "
            warn(f"{message}of times slower than compiled code. {remedy}", SlowFunctionWarning)
        each = zip(states, np.broadcast_to(t, len(states)).tolist(), strict=True)
        return list(np.array([self._at(point, time).ravel() for point, time in each]).T)

    def _on_operands(self, x: State, t: Value) -> Entries:
        return [value_of(entry) for entry in self._on_duals(x, t, (0,) * len(x))]

    def _on_arrays(self, states: np.ndarray, t: float) -> Entries:
        returned = self._f(states[0].copy() if self._is_scalar else states.copy(), t)
        entries = np.array([np.full(states.shape[1], e, float) for e in self._entries(returned)])
        # Paths can mix where `Paths` cannot see it, and the extreme ones are likeliest to show it.
        extreme = [states.max(axis=0).argmin(), states.min(axis=0).argmax()]
        times = np.broadcast_to(t, states.shape[1])
        expected = np.transpose([self._at(states[:, k], times[k].item()).ravel() for k in extreme])
        require_close(entries, extreme, expected)
        return list(entries)

    def _on_watched_arrays(self, states: np.ndarray, t: float) -> Entries:
        paths = Paths.of(states, states.shape[1])
        returned = self._f((paths[0] if self._is_scalar else paths).copy(), t)
        if not any(map(np.ndim, self._entries(returned))):
            raise MixesPaths("one value came back for all the paths")
        return self._on_arrays(states, t)

    def _at(self, point: np.ndarray, t: Any) -> np.ndarray:
        if not self._is_scalar:
            returned = self._f(point.copy(), t)
        else:
            try:
                returned = self._f(point[0], t)
            except (TypeError, IndexError):  # perhaps written for arrays only, with len(x)
                returned, self._needs_arrays = np.squeeze(self._f(point.copy(), t)), True
        value = np.asarray(returned)
        if value.dtype.kind not in "biuf":
            raise TypeError(f"it returned {returned!r}")
        return value.astype(float)  # a copy, as the function may use its array again

    def _entries(self, returned: Any) -> Entries:
        entries = [returned]
        for length in self.shape:
            entries = [entry[k] for entry in entries for k in range(length)]
        return entries

    def _find_shape(self) -> tuple[int, ...]:
        try:
            return self._at(np.array(self._x0), 0.0).shape
        except Exception as error:
            state = "a number" if self._is_scalar else f"an array of length {len(self._x0)}"
            raise TypeError(
                f"{self._name} must return numbers for the state x of one path, which is {state}. "
                f"At the initial state it failed: {type(error).__name__}: {error}"
            ) from error

    def _probe(self, reach: np.ndarray, t: float) -> Probe:
        return probe(self._at, self._x0, self.shape, reach, t)


class _Untouchable:
    """A time that raises if it is used. Arithmetic on it does so by itself."""

    def __eq__(self, other: Any = None) -> bool:
        raise LookupError

    __bool__ = __hash__ = __eq__  # type: ignore[assignment]


def _stacked(x: State, t: Value) -> np.ndarray:
    """The states as an array of shape (components, paths)."""
    return stack((*x, t))[:-1]
