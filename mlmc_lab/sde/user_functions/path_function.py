"""A function written for one path, applied to many at once.

The plain function is the judge. Each faster way to apply it must give the same values at the states
and times of real paths, and must not depend on an error that the function catches.
"""

import math
import threading
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext, suppress
from functools import cached_property
from typing import Any

import numpy as np

from mlmc_lab.sampling.errors import SlowFunctionWarning, warn
from mlmc_lab.sde.arithmetic import State, Value, is_stack, is_zero, stack
from mlmc_lab.sde.user_functions.branches import for_operands, on_every_route
from mlmc_lab.sde.user_functions.check_points import CheckPoints, extremes, require_close
from mlmc_lab.sde.user_functions.dual import Dual, tangent_of, value_of
from mlmc_lab.sde.user_functions.fingerprint import Term, fingerprint
from mlmc_lab.sde.user_functions.guarded_arrays import (
    Misuse,
    check_counts,
    places_that_count,
    unguarded,
)
from mlmc_lab.sde.user_functions.inspection import may_catch_errors, observed, watch_generators
from mlmc_lab.sde.user_functions.operands import NotPlainArithmetic, Operand, vector
from mlmc_lab.sde.user_functions.plain_function import PlainFunction
from mlmc_lab.sde.user_functions.stacks import Stack, lifted

Entries = Any  # of a function's value, row by row: a list, or a stack if the state is one

_CENTRAL_STEP = 6e-6  # the cube root of the rounding error balances it against truncation
_MANY_PATHS = 100  # a loop over fewer is a trial, or not worth a warning
_LONGEST_TRACED = 64  # components: a longer state is never compiled, and is slow to trace


class PathFunction:
    """Wraps `f(x, t)`, where x is a number or, for a vector model, a one-dimensional array.

    There are three ways to apply it, and the first that keeps its meaning is used: on operands,
    which compiles and gives exact derivatives; on arrays of paths; or in a loop. The time may
    differ from path to path too.
    """

    paths_recorded = 64  # of each call

    def __init__(
        self,
        name: str,
        f: Callable[..., Any],
        x0: State,
        is_scalar: bool,
        T: float,
        is_user_code: bool = True,
        batched: bool = False,
    ) -> None:
        self.name, self.is_user_code, self._is_scalar, self._x0, self._T = (
            name,
            is_user_code,
            is_scalar,
            x0,
            T,
        )
        # A user's function may write each value into the same array, so threads take turns.
        self._turn: Any = threading.RLock() if is_user_code else nullcontext()
        self.calls: list[np.ndarray] | None = None  # their arguments, while paths are replayed
        self.trace = ""  # the fingerprint of the function, if it is traced
        self.is_random = self.said_is_slow = self._needs_stand_ins = self._is_on_trial = False
        # Why it cannot take operands for the state, and why not for the time; empty if it can.
        self._obstacle = self._time_obstacle = ""
        self._takes_stacks: bool | None = None if is_user_code else not is_scalar
        t0 = T if batched else 0.0  # an exit time is never zero
        with self._quietly(f):
            self._plain = PlainFunction(name, f, x0, is_scalar, t0, batched)
            self.shape, self.gives_truths = self._plain.shape, self._plain.gives_truths
            if is_user_code:
                self._choose_a_way(CheckPoints(np.c_[list(x0)], np.array([t0])))
            else:
                entries = self._on_duals(x0, np.zeros(1), x0)
        # The package's own formulas need no watching: any that is scalar takes whatever it is
        # given, and one that ignores its arguments need not be called again.
        self._is_direct, self._constant = is_scalar and not is_user_code, list[Value]()
        if not is_user_code and not any(isinstance(entry, Operand) for entry in entries):
            self._constant = entries

    @classmethod
    def scalar(
        cls, name: str, f: Callable[..., Any], x0: State, is_scalar: bool, T: float, **options: bool
    ) -> "PathFunction":
        """A user's function, which must give one number."""
        function = cls(name, f, x0, is_scalar, T, **options)
        if function.shape not in [(), (1,)]:
            raise ValueError(
                f"{name} must return one number for a path, got shape {function.shape}. "
                "For several outputs of a Problem, give it a list of payoffs."
            )
        return function

    @property
    def is_plain(self) -> bool:
        """Whether it takes operands for the state, if not for the time."""
        return not self._obstacle

    def __call__(self, x: State, t: Value) -> Entries:
        if self._is_direct or self._constant:
            return self._constant or self._entries(self._plain.f(x[0], t))
        with self._turn:
            if is_stack(x):
                return (self._on_stack(x, t, 0) or [stack(self(tuple(x), t))])[0]
            if any(isinstance(value, Operand) for value in (*x, t)):
                return self._on_operands(x, t)
            self._record(x, t)
            with suppress(Exception):  # a slower way will do, or will raise the real error
                return self._on_operands(x, t)
            with suppress(Exception):
                return self._on_arrays(_stacked(x, t), t)
            return self._in_a_loop(_stacked(x, t).T, t)

    def derivative(self, x: State, t: Value, direction: State) -> Entries:
        """The rate of change of each entry as x moves along a column of the diffusion."""
        if is_stack(x):
            both = self._on_stack(x, t, stack(direction))
            return both[1] if both else stack(self.derivative(tuple(x), t, tuple(direction)))
        with suppress(NotPlainArithmetic), self._turn:
            return [tangent_of(entry) for entry in self._on_duals(x, t, direction)]
        if self.is_random:
            raise ValueError(f"{self.name} draws random numbers, so it has no derivative")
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
            self._record(x, t)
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
            return True
        return False

    def over_time(self, x: State, times: np.ndarray) -> np.ndarray | None:
        """A row of values for each entry, at one state. None if it never looks at the time."""
        with self._turn:
            with suppress(Exception), observed() as seen:
                self._plain(np.array(x), _Untouchable())
                if not seen.errors:
                    return None
            with suppress(Exception):
                entries = self._on_operands(tuple(map(np.float64, x)), times)
                return np.array([np.broadcast_to(entry, times.shape) for entry in entries])
            return np.transpose([self._plain(np.array(x), t).ravel() for t in times.tolist()])

    def check(self) -> bool:
        """Judge the function at the `calls` that were recorded. Returns whether it was misread."""
        calls, self.calls, before = self.calls, None, (self._obstacle, self._plain.counts)
        if calls and (points := CheckPoints.of(calls)).times.size:
            with self._quietly(self._plain.f):
                self._choose_a_way(points)
        return before != (self._obstacle, self._plain.counts)

    def is_up_to_date(self, for_a_run: bool) -> bool:
        """Whether it is still as it was judged to be, though its variables may have been edited."""
        if not self.trace:  # it is called afresh each time, but a run judges it afresh too
            return not for_a_run
        with self._turn, np.errstate(all="ignore"), warnings.catch_warnings(action="ignore"):
            if self._traced(self._needs_stand_ins) != self.trace:
                return False
            return not (for_a_run and self._disagreement(self._points, self._on_operands))

    @contextmanager
    def _quietly(self, f: Callable[..., Any]) -> Iterator[None]:
        """Without warnings from trial values, and on the watch for random draws."""
        watch = watch_generators(f) if self.is_user_code else nullcontext(lambda: False)
        with np.errstate(all="ignore"), warnings.catch_warnings(action="ignore"), watch as drew:
            yield
            self.is_random |= drew()
        if self.is_random:  # a trace would freeze the draw
            self._obstacle, self.trace = "it draws random numbers", ""

    def _choose_a_way(self, points: CheckPoints) -> None:
        f, self._is_on_trial, self._takes_stacks = self._plain.f, True, None
        self._obstacle = self._time_obstacle = ""
        choices = [True] * (for_operands(f) is not f) + [False]
        self.trace = next(filter(None, map(self._traced, choices)), "")  # it sees rare branches too
        sums_count = self._plain.inspect(*points.thinned(1 if self.trace else 48)[:2])
        self._points, finer = points, points.with_finer_times() if np.ptp(points.times) else points
        for choice in [self._needs_stand_ins] if self.trace else choices:
            self._needs_stand_ins = choice
            is_long = len(self._x0) > _LONGEST_TRACED and not self._disagreement(
                finer, self._on_rows
            )
            of_time = "" if is_long else self._disagreement(finer, self._on_operands)
            of_state = of_time and self._disagreement(points, self._on_operands, by_time=True)
            if not of_state:
                break
        self._obstacle, self._time_obstacle, self._is_on_trial = of_state, of_time, False
        self.trace = "" if of_time else self.trace
        check_counts(self.name, [], sums_count or not of_time)

    def _disagreement(self, points: CheckPoints, way: Any, by_time: bool = False) -> str:
        """A way that fails mostly does so at once, which spares the plain function most points."""
        for some in [points.thinned(1)] * (len(points.times) > 64) + [points]:
            judged = some.with_values(self._plain, math.prod(self.shape))
            if reason := judged.disagreement(way, by_time):
                return reason
        return ""

    def _traced(self, with_stand_ins: bool) -> str:
        """The fingerprint of all its branches; empty if it cannot be traced."""
        if len(self._x0) > _LONGEST_TRACED:
            return ""
        self._needs_stand_ins = with_stand_ins
        x = tuple(Term("x", k) for k in range(len(self._x0)))
        try:
            with places_that_count() as counted, observed() as seen:
                entries = self._on_operands(x, Term("t"))
            return "" if seen.errors else fingerprint(*entries)
        except Misuse as error:
            if self._plain.takes_batches:  # it may have a harmless guard, which `inspect` allows
                return ""
            raise self._plain.explained(error) from None
        except Exception:
            return ""
        finally:
            self._plain.counts |= bool(counted)

    def _record(self, x: State, t: Value) -> None:
        if self.calls is not None and not any(isinstance(value, Operand) for value in (*x, t)):
            self.calls.append(stack((*x, t))[:, : self.paths_recorded].copy())

    def _on_duals(self, x: State, t: Value, direction: Any) -> Entries:
        varies = isinstance(t, Operand | np.ndarray)
        if reason := self._obstacle or (varies and self._time_obstacle):
            raise NotPlainArithmetic(f"{self.name} is not plain arithmetic ({reason})")
        f = for_operands(self._plain.f) if self._needs_stand_ins else self._plain.f
        time = Dual(t) if varies else self._plain.time(t)

        def run() -> Entries:
            if is_stack(x):
                return [self._as_stack(unguarded(f(Stack(x, direction), time)))]
            duals = [Dual(value, tangent) for value, tangent in zip(x, direction, strict=True)]
            return self._entries(f(duals[0] if self._is_scalar else vector(duals), time))

        if self._is_on_trial or self._time_obstacle:  # or else every branch has been seen
            return self._without_caught_errors(lambda: on_every_route(run), x, t)
        return on_every_route(run)

    def _without_caught_errors(self, way: Callable[[], Entries], x: Any, t: Value) -> Entries:
        """An `except` may catch only what it would catch for one path, such as a missing key."""
        is_traced = any(isinstance(value, Operand) for value in (*x, t))  # `_traced` sees to that
        if is_traced or not (self._is_on_trial or self._may_catch_errors):
            return way()
        with observed() as seen:
            entries = way()
        if seen.errors:
            with observed() as expected, suppress(Exception):
                self._plain(_stacked(x, t)[:, 0], np.ravel(t)[0].item())
            for place in seen.errors.keys() - ({} if np.ndim(t) else expected.errors).keys():
                raise NotPlainArithmetic(f"it catches the error: {seen.errors[place]}")
        return entries

    @cached_property
    def _may_catch_errors(self) -> bool:
        return may_catch_errors(self._plain.f)

    def _on_operands(self, x: Any, t: Value) -> Entries:
        return [value_of(entry) for entry in self._on_duals(tuple(x), t, (0,) * len(x))]

    def _on_stack(self, x: Any, t: Value, direction: Any) -> Any:
        """The entries and their derivatives; or None, if it must be given the components."""
        with suppress(Exception), self._turn:
            if self._takes_stacks is None:
                self._is_on_trial, by_time = True, bool(self._time_obstacle)
                with np.errstate(all="ignore"):
                    self._takes_stacks = not self._disagreement(
                        self._points, self._on_rows, by_time
                    )
                self._is_on_trial = False
            if self._takes_stacks and not self._is_scalar:
                self._record(x, t)
                (y,) = self._on_duals(x, t, direction)
                return self._rows(y.value), self._rows(y.tangent)
        return None

    def _on_rows(self, states: Any, t: Value) -> Entries:
        (y,) = self._on_duals(states, t, 0)
        return self._rows(y.value)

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

    def _on_arrays(self, states: np.ndarray, t: Value) -> Entries:
        """Every call is checked, since nothing shows in advance that it keeps the paths apart."""
        n, times = states.shape[1], np.broadcast_to(t, states.shape[1])
        if self.is_random and not self._plain.draws_for_each_path:
            raise NotPlainArithmetic("the paths would share one draw")

        def way() -> Entries:
            return self._entries(self._plain.on_arrays(states, t))

        entries = np.array(
            [np.full(n, e, float) for e in self._without_caught_errors(way, states, t)]
        )
        if not self.is_random:
            some = sorted({*extremes(states), *extremes(entries)})
            expected = [self._plain(states[:, k], times[k].item()).ravel() for k in some]
            require_close(entries, some, np.transpose(expected))
        return list(entries)

    def _in_a_loop(self, states: np.ndarray, t: Value) -> Entries:
        if len(states) >= _MANY_PATHS and not self.said_is_slow:
            self.said_is_slow = True
            remedy = (
                "Make the random quantity a component of the state, or write a sampler of your own."
                if self.is_random
                else "Write it with operators, if, max, and NumPy's elementary functions. For a "
                "costly function of one number, make a table once, and use np.interp(x, xs, ys)."
            )
            reason = self._obstacle or self._time_obstacle or "it fails on many paths at once"
            message = f"{self.name} must be called path by path: {reason}. That is thousands "
            warn(SlowFunctionWarning(f"{message}of times slower than compiled code. {remedy}"))
        each = zip(states, np.broadcast_to(t, len(states)).tolist(), strict=True)
        return list(np.array([self._plain(point, time).ravel() for point, time in each]).T)

    def _entries(self, returned: Any) -> Entries:
        entries = [returned]
        for length in self.shape:
            entries = [entry[k] for entry in entries for k in range(length)]
        return unguarded(entries) if self.is_user_code else entries


class _Untouchable:
    """A time that raises if it is used. Arithmetic on it does so by itself."""

    def __eq__(self, other: Any = None) -> bool:
        raise LookupError

    __bool__ = __hash__ = __eq__  # type: ignore[assignment]


def _stacked(x: State, t: Value) -> np.ndarray:
    """The states as an array of shape (components, paths)."""
    return stack((*x, t))[:-1]
