"""Calls a user's function for one path. The value that it returns is correct by definition."""

import inspect
from collections.abc import Callable
from contextlib import suppress
from functools import cached_property, partial
from typing import Any

import numpy as np

from mlmc_lab.sde.arithmetic import State, Value, stack
from mlmc_lab.sde.user_functions.guarded_arrays import (
    GuardedArray,
    InvalidFunctionError,
    ScalarReductionError,
    check_sum_is_not_a_mask,
    collect_counting_places,
    unguarded,
)
from mlmc_lab.sde.user_functions.inspection import (
    may_catch_errors,
    observe_user_code,
    sums_of_comparisons,
    uses_numpy,
)
from mlmc_lab.sde.user_functions.operands import NotTraceableError

_TIME_NAMES, _STATE_NAMES = {"t", "_t", "time"}, {"x", "y", "X", "Y", "S", "state"}
_TRIAL_BATCH = 13  # paths; a function's own arrays are unlikely to have this length


class PlainFunction:
    """Calls `f(x, t)` for one path. Every faster way to apply f is compared with this one.

    A `batched` function is documented to take arrays with a last axis for the paths. If it is
    written that way, it is called with a batch of one path.

    Attributes:
        shape: The shape of its value for one path.
        takes_batches: Whether it is called with a batch of one path.
        draws_for_each_path: Whether it gives different values to equal paths in a batch.
        sums_comparisons: Whether it uses comparisons as numbers. If so, it gets guarded arrays.
        returns_booleans: Whether it has returned True or False.
    """

    def __init__(
        self, name: str, f: Callable[..., Any], x0: State, is_scalar: bool, t0: float, batched: bool
    ) -> None:
        self.name, self.f, self.is_scalar, self._batched = name, f, is_scalar, batched
        self.dimension = len(x0)
        self.sums_comparisons = self.returns_booleans = False
        parts = self._on_equal_paths(np.array(x0), t0) if batched else []
        self.takes_batches = self._is_array_code = bool(parts)
        self.draws_for_each_path = any(np.ptp(1.0 * part, axis=-1).any() for part in parts)
        self.shape = self._find_shape(np.array(x0), t0)

    def __call__(self, x: np.ndarray, t: Any, guarded: bool = False) -> np.ndarray:
        guarded = guarded or self.sums_comparisons
        if self.takes_batches:
            times = np.array([t]) if self._batched else t
            returned = _without_path_axis(self.on_arrays(x[:, np.newaxis], times, guarded))
        else:
            state = x[0] if self.is_scalar else x.copy()
            state = GuardedArray.of(state) if guarded else state
            returned = self.f(state, self.time_argument(t, guarded))
        value = np.asarray(unguarded(returned) if guarded else returned)
        if value.dtype.kind not in "biuf":
            raise TypeError(f"it returned {returned!r}")
        self.returns_booleans |= value.dtype == bool
        return value.astype(float)  # a copy, as the function may use its array again

    def on_arrays(self, states: np.ndarray, t: Any, guarded: bool = True) -> Any:
        """Call f once, with all the columns of `states`."""
        x = (states[0] if self.is_scalar else states).copy()
        if not guarded:
            return self.f(x, t)
        guard = partial(GuardedArray.of, paths=x.shape[-1], is_array_code=self._is_array_code)
        return self.f(guard(x), guard(np.copy(t)) if np.ndim(t) else self.time_argument(t))

    def time_argument(self, t: Any, guarded: bool = False) -> Any:
        """Return t in a form whose comparisons can be added up.

        A Python float will do, unless f may compare it with a NumPy number.
        """
        if (guarded or self.sums_comparisons) and self._uses_numpy:
            return GuardedArray.of(t)
        return float(t) if isinstance(t, np.floating) else t

    def entries(self, returned: Any) -> list[Value]:
        """Flatten a value of f row by row. Each entry may hold many paths."""
        entries = [returned]
        for length in self.shape:
            entries = [entry[k] for entry in entries for k in range(length)]
        return entries

    @cached_property
    def may_catch_errors(self) -> bool:
        return may_catch_errors(self.f)

    @cached_property
    def _uses_numpy(self) -> bool:
        return uses_numpy(self.f)

    def without_hidden_errors(self, call: Callable[[], Any], x: Any, t: Value) -> Any:
        """Return `call()`, which applies f to many paths. Raise if f catches an error in that call.

        An error is allowed if all the paths have the same time, and f catches the same error for
        one path. An example is a time that is missing from a dictionary.
        """
        with observe_user_code() as seen:
            entries = call()
        if seen.errors:
            with observe_user_code() as expected, suppress(Exception):
                self(broadcast_states(x, t)[:, 0], np.ravel(t)[0].item())
            for place in seen.errors.keys() - ({} if np.ndim(t) else expected.errors).keys():
                raise NotTraceableError(f"it catches the error: {seen.errors[place]}")
        return entries

    def look_for_mistakes(self, states: np.ndarray, times: np.ndarray) -> bool:
        """Call f with guarded arrays at these points, and raise if that reveals a mistake.

        Returns whether every sum of comparisons in f counts them, so that True + True is 2.
        """
        failures = []
        with collect_counting_places() as counted, observe_user_code() as seen:
            for x, t in zip(states.T, times.tolist(), strict=True):
                call = partial(self, x, t, guarded=True)
                try:
                    call()
                except Exception as error:  # x may be outside the domain, which is no mistake
                    failures.append((error, call))
        # np.asarray(x) removes the guard. But unlike a constant, x varies from point to point.
        if any(len(numbers) > 1 for numbers in seen.reduced_numbers.values()):
            raise self.with_advice(ScalarReductionError())
        for raised in [*(error for error, _ in failures), *seen.errors.values()]:
            if isinstance(raised, InvalidFunctionError):
                raise self.with_advice(raised) from None
        written = {place for code in seen.codes for place in sums_of_comparisons(code)}
        self.sums_comparisons |= bool(counted or written)
        if counted:
            for failure in failures:
                check_sum_is_not_a_mask(self.name, *failure)
        # A library, such as SciPy's splines, returns unguarded arrays, where True + True is True.
        return written <= counted or not (failures or self._uses_numpy)

    def with_advice(self, error: InvalidFunctionError) -> InvalidFunctionError:
        """Replace a `ScalarReductionError`, which has no message, by an error with advice."""
        if not isinstance(error, ScalarReductionError):
            return error
        return InvalidFunctionError(
            f"{self.name} takes a mean, a minimum or another reduction of a single number, which "
            "does nothing. The function is called for one path, and a state is its value at one "
            "time. For a payoff of the whole path, use PathPayoff with path.mean, path.min or "
            "path.max, or Asian or Lookback. For all the components of the state, use "
            "path.state_at(t) or path.stays_positive(g). For particles that interact, make each "
            "a component of the state. For the larger of two numbers, write max(a, b)."
        )

    def _on_equal_paths(self, x0: np.ndarray, t0: float) -> list[np.ndarray]:
        """Call f with a batch of equal paths. Return the parts of its value with a path axis."""
        n = _TRIAL_BATCH + (len(x0) == _TRIAL_BATCH)
        with suppress(Exception):
            t = np.full(n, t0) if self._batched else t0
            returned = self.on_arrays(np.tile(x0, (n, 1)).T, t, guarded=False)
            parts = returned if isinstance(returned, list | tuple) else [returned]
            return [np.asarray(part) for part in parts if np.shape(part)[-1:] == (n,)]
        return []

    def _find_shape(self, x0: np.ndarray, t0: float) -> tuple[int, ...]:
        errors = []
        # A function of one number may work only on arrays, if it uses len(x) or x[0].
        for as_a_batch in [self.takes_batches, True] if self.is_scalar else [self.takes_batches]:
            if as_a_batch and not self.takes_batches:
                self.takes_batches, self._is_array_code = True, bool(self._on_equal_paths(x0, t0))
            self.look_for_mistakes(x0[:, np.newaxis], np.array([t0]))
            try:
                return self(x0, t0).shape
            except Exception as error:
                errors.append(error)
        state = "a number" if self.is_scalar else f"an array of length {len(x0)}"
        raise TypeError(
            f"{self.name} must return numbers for the state x of one path, which is {state}. "
            f"At the initial state it failed: {type(errors[0]).__name__}: {errors[0]}"
        ) from errors[0]


def check_argument_order(name: str, f: Callable[..., Any]) -> None:
    """Refuse f(t, x). It is a common mistake, because SciPy's ODE solvers put the time first."""
    names: list[str] = []
    with suppress(TypeError, ValueError):  # some compiled functions have no signature
        names = list(inspect.signature(f).parameters)
    first, second = [*names, "", ""][:2]
    looks_swapped = first in _TIME_NAMES or (first == "_" and second in _STATE_NAMES)
    if looks_swapped and second not in _TIME_NAMES | {""}:
        raise InvalidFunctionError(
            f"{name} is called with the state first and the time second, but its arguments are "
            f"named ({first}, {second}). Swap them, to ({second}, {first})."
        )


def broadcast_states(x: State, t: Value) -> np.ndarray:
    """Return the states as an array of shape (components, paths), even if only t varies."""
    return stack((*x, t))[:-1]


def _without_path_axis(returned: Any) -> Any:
    if isinstance(returned, list | tuple):
        return list(map(_without_path_axis, returned))
    return np.squeeze(np.asarray(returned))
