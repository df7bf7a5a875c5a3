"""What a user's function means: the value that it returns when it is called for one path."""

import inspect
from collections.abc import Callable
from contextlib import suppress
from functools import cached_property, partial
from typing import Any

import numpy as np

from mlmc_lab.sde.arithmetic import State
from mlmc_lab.sde.user_functions.guarded_arrays import (
    GuardedArray,
    Misuse,
    OneNumber,
    check_counts,
    places_that_count,
    unguarded,
)
from mlmc_lab.sde.user_functions.inspection import observed, sums_of_comparisons, uses_numpy

_TIMES, _STATES = {"t", "_t", "time"}, {"x", "y", "X", "Y", "S", "state"}
_TRIAL_PATHS = 13  # a length that few functions' own arrays have


class PlainFunction:
    """Calls `f(x, t)` for one path. Each faster way to apply f is judged against this.

    A `batched` function is documented to get arrays with a last axis for the paths. If it is
    written for those, its meaning is what it returns for a batch of one path.
    """

    def __init__(
        self, name: str, f: Callable[..., Any], x0: State, is_scalar: bool, t0: float, batched: bool
    ) -> None:
        self.name, self.f, self._is_scalar, self._batched = name, f, is_scalar, batched
        self.counts = False  # whether it uses comparisons as numbers, and so gets watched arrays
        alike = self._on_equal_paths(np.array(x0), t0) if batched else []
        self.takes_batches = self._is_for_arrays = bool(alike)
        self.draws_for_each_path = any(np.ptp(1.0 * part, axis=-1).any() for part in alike)
        self.gives_truths = False  # whether it has returned True or False
        self.shape = self._find_shape(np.array(x0), t0)

    def __call__(self, x: np.ndarray, t: Any, watched: bool = False) -> np.ndarray:
        watched = watched or self.counts
        if self.takes_batches:
            times = np.array([t]) if self._batched else t
            returned = _without_paths(self.on_arrays(x[:, np.newaxis], times, watched))
        else:
            state = x[0] if self._is_scalar else x.copy()
            returned = self.f(GuardedArray.of(state) if watched else state, self.time(t, watched))
        value = np.asarray(unguarded(returned) if watched else returned)
        if value.dtype.kind not in "biuf":
            raise TypeError(f"it returned {returned!r}")
        self.gives_truths |= value.dtype == bool
        return value.astype(float)  # a copy, as the function may use its array again

    def on_arrays(self, states: np.ndarray, t: Any, watched: bool = True) -> Any:
        """What f returns when it is given all the columns of `states` at once."""
        x = (states[0] if self._is_scalar else states).copy()
        if not watched:
            return self.f(x, t)
        watch = partial(GuardedArray.of, paths=x.shape[-1], is_for_arrays=self._is_for_arrays)
        return self.f(watch(x), watch(np.copy(t)) if np.ndim(t) else self.time(t))

    def time(self, t: Any, watched: bool = False) -> Any:
        """Comparisons of a Python float count, unless it is compared with a number of NumPy's."""
        if (watched or self.counts) and self._uses_numpy:
            return GuardedArray.of(t)
        return float(t) if isinstance(t, np.floating) else t

    @cached_property
    def _uses_numpy(self) -> bool:
        return uses_numpy(self.f)

    def inspect(self, states: np.ndarray, times: np.ndarray) -> bool:
        """Call f with watched arrays. Returns whether every sum of comparisons in it counts."""
        failed = []
        with places_that_count() as counted, observed() as seen:
            for x, t in zip(states.T, times.tolist(), strict=True):
                try:
                    self(x, t, watched=True)
                except Exception as error:  # x may be outside the domain, which is no misuse
                    failed.append(error)
        # A number that has lost its watch, as in np.asarray(x), is told from a constant by varying.
        if any(len(numbers) > 1 for numbers in seen.reduced.values()):
            raise self.explained(OneNumber())
        for raised in [*failed, *seen.errors.values()]:
            if isinstance(raised, Misuse):
                raise self.explained(raised) from None
        written = {place for code in seen.codes for place in sums_of_comparisons(code)}
        self.counts |= bool(counted or written)
        check_counts(self.name, failed if counted else [])
        # A library, such as SciPy's splines, returns plain arrays, whose comparisons do not count.
        return written <= counted or not (failed or self._uses_numpy)

    def explained(self, error: Misuse) -> Misuse:
        if not isinstance(error, OneNumber):
            return error
        return Misuse(
            f"{self.name} takes a mean, a minimum or another reduction of a single number, which "
            "does nothing. The function is called for one path, and a state is its value at one "
            "time. For a payoff of the whole path, use PathPayoff with path.mean, path.min or "
            "path.max, or Asian or Lookback. For all the components of the state, use "
            "path.state_at(t) or path.stays_positive(g). For particles that interact, make each "
            "a component of the state. For the larger of two numbers, write max(a, b)."
        )

    def _on_equal_paths(self, x0: np.ndarray, t0: float) -> list[np.ndarray]:
        """Those parts of its value for a batch that have an axis for the paths."""
        n = _TRIAL_PATHS + (len(x0) == _TRIAL_PATHS)
        with suppress(Exception):
            t = np.full(n, t0) if self._batched else t0
            returned = self.on_arrays(np.tile(x0, (n, 1)).T, t, watched=False)
            parts = returned if isinstance(returned, list | tuple) else [returned]
            return [np.asarray(part) for part in parts if np.shape(part)[-1:] == (n,)]
        return []

    def _find_shape(self, x0: np.ndarray, t0: float) -> tuple[int, ...]:
        errors = []
        # A function of one number may be written for arrays alone, with len(x) or x[0].
        for as_a_batch in [self.takes_batches, *[True] * self._is_scalar]:
            if as_a_batch and not self.takes_batches:
                self.takes_batches, self._is_for_arrays = True, bool(self._on_equal_paths(x0, t0))
            self.inspect(x0[:, np.newaxis], np.array([t0]))
            try:
                return self(x0, t0).shape
            except Exception as error:
                errors.append(error)
        state = "a number" if self._is_scalar else f"an array of length {len(x0)}"
        raise TypeError(
            f"{self.name} must return numbers for the state x of one path, which is {state}. "
            f"At the initial state it failed: {type(errors[0]).__name__}: {errors[0]}"
        ) from errors[0]


def check_argument_order(name: str, f: Callable[..., Any]) -> None:
    """SciPy's ODE solvers put the time first, so a function is often written that way round."""
    names: list[str] = []
    with suppress(TypeError, ValueError):  # some compiled functions have no signature
        names = list(inspect.signature(f).parameters)
    first, second = [*names, "", ""][:2]
    if second not in _TIMES | {""} and (first in _TIMES or (first == "_" and second in _STATES)):
        raise Misuse(
            f"{name} is called with the state first and the time second, but its arguments are "
            f"named ({first}, {second}). Swap them, to ({second}, {first})."
        )


def _without_paths(returned: Any) -> Any:
    if isinstance(returned, list | tuple):
        return list(map(_without_paths, returned))
    return np.squeeze(np.asarray(returned))
