"""Applies a function that was written for one path to many paths at once."""

import math
import threading
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext, suppress
from dataclasses import replace
from typing import Any

import numpy as np

from mlmc_lab.sampling.errors import SlowFunctionWarning, warn
from mlmc_lab.sde.arithmetic import State, Value, is_stack, is_zero, stack
from mlmc_lab.sde.user_functions.check_points import CheckPoints, extreme_columns, require_close
from mlmc_lab.sde.user_functions.dual import tangent_of, value_of
from mlmc_lab.sde.user_functions.guarded_arrays import unguarded
from mlmc_lab.sde.user_functions.inspection import detect_random_draws, observe_user_code
from mlmc_lab.sde.user_functions.operand_function import OperandFunction, has_operands
from mlmc_lab.sde.user_functions.operands import NotTraceableError, Operand
from mlmc_lab.sde.user_functions.plain_function import PlainFunction, broadcast_states

Entries = Any  # a function's value, flattened row by row: a list, or a stack if the state is one

_CENTRAL_DIFFERENCE_STEP = 6e-6  # (machine epsilon)**(1/3) balances rounding and truncation errors
_MIN_PATHS_TO_WARN = 100  # a shorter loop is a trial, or too quick to need a warning


class PathFunction:
    """Wraps `f(x, t)`, where x is a number or, for a vector model, a one-dimensional array.

    There are three ways to apply f to many paths, whose times may also differ:

    1. On operands. This can be compiled, and gives exact derivatives.
    2. On NumPy arrays that hold all the paths.
    3. In a loop over the paths.

    The first way that gives the same values as the plain function is used. A way is also rejected
    if it raises an error that f catches. The package's own functions always take the first way.

    Args:
        name: What messages and saved runs call the function, such as "payoff(x)".
        f: The function.
        x0: The initial state, at which f is first checked.
        is_scalar: Whether f takes the state as a number rather than as an array.
        T: The final time.
        is_user_code: False for the package's own functions, which need no checks.
        batched: Whether f is documented to take arrays with a last axis for the paths.
    """

    max_recorded_paths = 64  # from each call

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
        self.name, self.is_user_code = name, is_user_code
        self._x0, self._T = x0, T
        # Set it to [] to record arguments for `check`.
        self.recorded_calls: list[np.ndarray] | None = None
        self.is_random = False
        self.has_warned_slow = False
        # A user's function may write every result into the same array, so calls must not overlap.
        self._lock: Any = threading.RLock() if is_user_code else nullcontext()
        # Whether the whole state can be one operand, or None if that has not been tried.
        self._takes_stacks: bool | None = None if is_user_code else not is_scalar
        self._constant_entries: list[Value] = []  # of a built-in function that ignores x and t

        t0 = T if batched else 0.0  # a batched function gets an exit time, which is never zero
        with self._trial_calls(f):
            self._plain = PlainFunction(name, f, x0, is_scalar, t0, batched)
            self.shape, self.returns_booleans = self._plain.shape, self._plain.returns_booleans
            if is_user_code:
                self._check_at(CheckPoints(np.c_[list(x0)], np.array([t0])))
            else:
                self._on_operands = OperandFunction(self._plain)
                entries = self._on_operands.duals(x0, np.zeros(1), x0)
                if not any(isinstance(entry, Operand) for entry in entries):
                    self._constant_entries = entries

    @classmethod
    def scalar(
        cls, name: str, f: Callable[..., Any], x0: State, is_scalar: bool, T: float, **options: bool
    ) -> "PathFunction":
        """Wrap a function that must return one number for each path."""
        function = cls(name, f, x0, is_scalar, T, **options)
        if function.shape not in [(), (1,)]:
            raise ValueError(
                f"{name} must return one number for a path, got shape {function.shape}. "
                "For several outputs of a Problem, give it a list of payoffs."
            )
        return function

    @property
    def takes_operands(self) -> bool:
        """Whether the state can be an operand. The time may still have to be a float."""
        return not self._on_operands.state_failure

    @property
    def fingerprint(self) -> str:
        """A hash of the operations on all the branches of f, or "" if f cannot be traced."""
        return self._on_operands.fingerprint

    def __call__(self, x: State, t: Value) -> Entries:
        if self._constant_entries:
            return self._constant_entries
        if self._plain.is_scalar and not self.is_user_code:  # it works on any kind of value
            return self._plain.entries(self._plain.f(x[0], t))
        with self._lock:
            if is_stack(x):
                both = self._on_stack(x, t, 0)
                return both[0] if both else stack(self(tuple(x), t))
            if has_operands(x, t):
                return self._on_operands.values(x, t)
            self._record(x, t)
            with suppress(Exception):  # a slower way will work, or will raise the real error
                return self._on_operands.values(x, t)
            with suppress(Exception):
                return self._on_arrays(broadcast_states(x, t), t)
            return self._in_a_loop(broadcast_states(x, t).T, t)

    def derivative(self, x: State, t: Value, direction: State) -> Entries:
        """Return the derivative of each entry along `direction`, such as a diffusion's column."""
        if is_stack(x):
            both = self._on_stack(x, t, stack(direction))
            return both[1] if both else stack(self.derivative(tuple(x), t, tuple(direction)))
        with suppress(NotTraceableError), self._lock:
            return [tangent_of(entry) for entry in self._on_operands.duals(x, t, direction)]
        if self.is_random:
            raise ValueError(f"{self.name} draws random numbers, so it has no derivative")
        # The step multiplies the diffusion, as a Brownian increment does, so it scales as sqrt(T).
        step = _CENTRAL_DIFFERENCE_STEP * math.sqrt(self._T)
        ahead, behind = (
            self(tuple(v + sign * step * d for v, d in zip(x, direction, strict=True)), t)
            for sign in (1, -1)
        )
        return [(up - down) / (2 * step) for up, down in zip(ahead, behind, strict=True)]

    def values_and_derivatives(self, x: State, t: Value) -> tuple[Entries, Entries]:
        """Return the entries and their derivatives along (1, ..., 1), from one call of f."""
        if is_stack(x):
            return self._on_stack(x, t, 1.0) or tuple(
                map(stack, self.values_and_derivatives(tuple(x), t))
            )
        with self._lock:
            self._record(x, t)
            entries = self._on_operands.duals(x, t, (1.0,) * len(x))
        return list(map(value_of, entries)), list(map(tangent_of, entries))

    def is_componentwise(self) -> bool:
        """Whether f takes operands, and entry i depends only on component i, on every branch.

        Any two indices differ in some binary digit. So it is enough to differentiate along two
        directions for each digit: the components in which it is 0, and those in which it is 1.
        """
        indices = np.arange(len(self._x0))
        subsets = [
            indices >> k & 1 == bit for k in range(len(indices).bit_length()) for bit in (0, 1)
        ]
        x = tuple(np.c_[list(self._x0)])
        with suppress(Exception), np.errstate(all="ignore"), self._lock:
            for is_varied in subsets:
                direction = tuple(1.0 if each else 0 for each in is_varied)
                entries = self._on_operands.duals(x, np.zeros(1), direction)
                responds = np.array([not is_zero(tangent_of(entry)) for entry in entries])
                if np.any(responds & ~is_varied):
                    return False
            return True
        return False

    def values_over_time(self, x: State, times: np.ndarray) -> np.ndarray | None:
        """Return f(x, t) for all the `times`, with a row for each entry, or None if f ignores t."""
        with self._lock:
            with suppress(Exception), observe_user_code() as seen:
                self._plain(np.array(x), _UnusableTime())
                if not seen.errors:
                    return None
            with suppress(Exception):
                entries = self._on_operands.values(tuple(map(np.float64, x)), times)
                return np.array([np.broadcast_to(entry, times.shape) for entry in entries])
            return np.transpose([self._plain(np.array(x), t).ravel() for t in times.tolist()])

    def check(self) -> bool:
        """Stop recording, and check f at the recorded arguments.

        Returns whether the way to apply f has changed. If so, its earlier values may be wrong.
        """
        calls, self.recorded_calls = self.recorded_calls, None
        before = self._on_operands.state_failure, self._plain.sums_comparisons
        if calls and (points := CheckPoints.from_calls(calls)).times.size:
            with self._trial_calls(self._plain.f):
                self._check_at(points)
        return before != (self._on_operands.state_failure, self._plain.sums_comparisons)

    def is_up_to_date(self, snapshot: bool) -> bool:
        """Whether the last check still holds. The user may have edited a variable that f reads."""
        if not self.fingerprint:  # an edit cannot be detected, so every run checks f again
            return not snapshot
        with self._lock, np.errstate(all="ignore"), warnings.catch_warnings(action="ignore"):
            if self._on_operands.trace() != self.fingerprint:
                return False
            if not snapshot:
                return True
            return not self._points.disagreement(self._plain, self._on_operands.values)

    @contextmanager
    def _trial_calls(self, f: Callable[..., Any]) -> Iterator[None]:
        """Hide the warnings that trial values cause, and notice whether f draws random numbers."""
        detector = detect_random_draws(f) if self.is_user_code else nullcontext(lambda: False)
        with np.errstate(all="ignore"), warnings.catch_warnings(action="ignore"), detector as drew:
            yield
            self.is_random |= drew()
        if self.is_random:  # on operands, one draw would be used for all the paths
            self._on_operands = replace(
                self._on_operands, state_failure="it draws random numbers", fingerprint=""
            )

    def _check_at(self, points: CheckPoints) -> None:
        self._on_operands = OperandFunction.checked_at(points, self._plain)
        self._points, self._takes_stacks = points, None

    def _record(self, x: State, t: Value) -> None:
        if self.recorded_calls is not None and not has_operands(x, t):
            self.recorded_calls.append(stack((*x, t))[:, : self.max_recorded_paths].copy())

    def _on_stack(self, x: Any, t: Value, direction: Any) -> Any:
        """Return the entries and their derivatives, or None if f needs separate components."""
        with suppress(Exception), self._lock:
            if self._takes_stacks is None:
                trial = replace(self._on_operands, is_trial=True)
                with np.errstate(all="ignore"):
                    self._takes_stacks = not self._points.disagreement(
                        self._plain, trial.stacked_values, by_time=bool(trial.time_failure)
                    )
            if self._takes_stacks and not self._plain.is_scalar:
                self._record(x, t)
                return self._on_operands.stacked_values_and_derivatives(x, t, direction)
        return None

    def _on_arrays(self, states: np.ndarray, t: Value) -> Entries:
        """Every call is checked, since no trial can prove that f never mixes different paths."""
        plain, n = self._plain, states.shape[1]
        times = np.broadcast_to(t, n)
        if self.is_random and not plain.draws_for_each_path:
            raise NotTraceableError("all the paths would use the same random number")

        def call() -> Entries:
            return unguarded(plain.entries(plain.on_arrays(states, t)))

        values = plain.without_hidden_errors(call, states, t) if plain.may_catch_errors else call()
        entries = np.array([np.full(n, value, float) for value in values])
        if not self.is_random:
            paths = sorted({*extreme_columns(states), *extreme_columns(entries)})
            expected = [plain(states[:, k], times[k].item()).ravel() for k in paths]
            require_close(entries, paths, np.transpose(expected))
        return list(entries)

    def _in_a_loop(self, states: np.ndarray, t: Value) -> Entries:
        if len(states) >= _MIN_PATHS_TO_WARN and not self.has_warned_slow:
            self.has_warned_slow = True
            warn(self._slow_warning())
        points = zip(states, np.broadcast_to(t, len(states)).tolist(), strict=True)
        return list(np.array([self._plain(x, time).ravel() for x, time in points]).T)

    def _slow_warning(self) -> SlowFunctionWarning:
        failure = self._on_operands.state_failure or self._on_operands.time_failure
        reason = failure or "it fails on many paths at once"
        remedy = (
            "Make the random quantity a component of the state, or write a sampler of your own."
            if self.is_random
            else "Write it with operators, if, max, and NumPy's elementary functions. For an "
            "expensive function of one number, make a table once, and use np.interp(x, xs, ys)."
        )
        return SlowFunctionWarning(
            f"{self.name} must be called path by path: {reason}. "
            f"That is thousands of times slower than compiled code. {remedy}"
        )


class _UnusableTime:
    """A time that raises an error if it is used. Arithmetic on it raises a TypeError already."""

    def __eq__(self, other: Any = None) -> bool:
        raise LookupError

    __bool__ = __hash__ = __eq__  # type: ignore[assignment]
