"""Arrays for a user's function that count comparisons, and refuse to reduce a single number.

NumPy takes `True + True` to be `True`, and `np.mean(x)` of one number to be x. Someone who writes
either of these means something else, and would get a wrong answer with no sign of it.
"""

import sys
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

import numpy as np

_COUNTED: ContextVar[set[Any] | None] = ContextVar("counted", default=None)
_NAMES = """all amax amin any argmax argmin argsort average count_nonzero cumprod cumsum diff max
    mean median min nanmax nanmean nanmin nanstd nansum percentile prod ptp quantile sort std sum
    trapezoid var"""
REDUCTIONS = set(_NAMES.split())
COUNTING = {"add", "subtract", "negative", "invert", "matmul"}  # NumPy and Python differ on these
_LIBRARIES = {"numpy", "scipy", "numba", "pandas", "mlmc_lab", *sys.stdlib_module_names}


class Misuse(TypeError, ValueError):
    """A function is written in a way that is wrong for every path, so no other route is tried."""


class OneNumber(Misuse):
    """A reduction, such as a mean or a minimum, was applied to a single number."""


def is_library(module: Any) -> bool:
    return str(module).partition(".")[0] in _LIBRARIES


@contextmanager
def places_that_count() -> Iterator[set[Any]]:
    """Collects where a user's code uses comparisons as numbers, each place as (code, offset)."""
    token = _COUNTED.set(places := set[Any]())
    try:
        yield places
    finally:
        _COUNTED.reset(token)


def note_counting() -> None:
    if (places := _COUNTED.get()) is not None:
        frame = sys._getframe()
        while frame.f_back and is_library(frame.f_globals.get("__name__")):
            frame = frame.f_back
        places.add((frame.f_code, frame.f_lasti))


def check_counts(name: str, errors: Iterable[BaseException], all_counted: bool = True) -> None:
    """For a function that adds comparisons, given the errors that it raised on watched arrays."""
    if any("as indices" in str(e) or "for the input types" in str(e) for e in errors):
        raise Misuse(
            f"{name} uses a sum of comparisons as a mask or an index, which could mean two things. "
            "For a mask, write (a > b) | (c > d). For a count, write 1 * (a > b) + (c > d)."
        )
    if not all_counted:
        raise Misuse(
            f"{name} adds comparisons of values that may come from a library, and NumPy takes "
            "True + True to be True. To count them, write 1 * (a > b) + (c > d)."
        )


class GuardedArray(np.ndarray):
    """The state or the time of one path; or, with one more axis at the end, of several `paths`."""

    paths = 0
    is_for_arrays = False  # such code may loop over the paths, or assert np.all(x >= 0)
    _index: Any = None  # which entry has been read, if there is only one

    @classmethod
    def of(cls, value: Any, paths: int = 0, is_for_arrays: bool = False) -> "GuardedArray":
        array = np.asarray(value).view(cls)
        array.paths, array.is_for_arrays = paths, is_for_arrays
        return array

    def __array_finalize__(self, source: Any) -> None:
        if isinstance(source, GuardedArray):
            self.paths, self.is_for_arrays = source.paths, source.is_for_arrays

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *args: Any, **options: Any) -> Any:
        name, args, options = ufunc.__name__, unguarded(args), unguarded(options)
        if method != "__call__":
            return self._reduced(_OF_UFUNC.get(name, name), getattr(ufunc, method), args, options)
        if name in ("isnan", "isinf", "isfinite"):  # np.any(np.isnan(x)) is a harmless guard
            return ufunc(*args, **options)
        if name in COUNTING and all(np.asarray(arg).dtype == bool for arg in args):
            note_counting()
            if name != "invert":  # an array of floats cannot pass for a mask: see `check_counts`
                one = 1.0 if any(map(np.ndim, args)) else 1
                return self._wrapped(ufunc(*(one * arg for arg in args)))
        if not self.ndim:  # as for a float, `y += 1` must not change x after `y = x`
            options.pop("out", None)
        return self._wrapped(ufunc(*args, **options))

    def __array_function__(self, function: Any, types: Any, args: Any, options: Any) -> Any:
        if function.__name__ in REDUCTIONS and args and args[0] is self:
            return self._reduced(function.__name__, function, *unguarded((args, options)))
        result = function(*unguarded(args), **unguarded(options))
        if function is np.atleast_1d and not self.ndim and len(args) == 1:
            return self.of(result, 1, is_for_arrays=True)
        return self._wrapped(result)

    def __getitem__(self, key: Any) -> Any:
        if self.paths == 1 and self._is_one_number and isinstance(key, int | slice):
            if self._index not in (None, key) or (isinstance(key, slice) and key != slice(None)):
                raise OneNumber  # as in S[-1] / S[0]
            self._index = key
        elif self._is_one_number and isinstance(key, int) and not self.is_for_arrays:
            raise IndexError("it picks one of the paths")
        return self._wrapped(np.asarray(self)[unguarded(key)])

    def __iter__(self) -> Any:
        if self.paths == 1 and self._is_one_number and not self.is_for_arrays:
            raise OneNumber  # as in max(S)
        return map(self._wrapped, np.asarray(self))

    # With these, an array of no dimensions serves wherever a Python number does.
    def __hash__(self) -> int:  # type: ignore[override]
        return hash(self.item())

    def __round__(self, digits: int | None = None) -> Any:
        return self._wrapped(np.asarray(round(self.item(), digits)))

    def __index__(self) -> int:
        return self.item().__index__() + 0

    @property
    def _is_one_number(self) -> bool:
        return self.shape in [(), (self.paths or -1,)]

    def _reduced(self, name: str, function: Any, args: Any, options: Any) -> Any:
        if self._is_one_number and not (self.is_for_arrays and name in ("any", "all")):
            raise OneNumber
        result = function(*args, **options)
        if self.paths > 1 and self.paths not in np.shape(result):
            raise ValueError(f"{name} combines the paths")
        return self._wrapped(result)

    def _wrapped(self, value: Any) -> Any:
        if type(value) in (tuple, list):
            return type(value)(map(self._wrapped, value))
        if type(value) is np.ndarray or isinstance(value, np.generic):
            return self.of(value, self.paths, self.is_for_arrays)
        return value


_OF_UFUNC = {"logical_and": "all", "logical_or": "any"}


def unguarded(x: Any) -> Any:
    """x, with plain arrays in place of any watched ones in it."""
    if type(x) in (tuple, list):
        return type(x)(map(unguarded, x))
    if type(x) is dict:
        return {key: unguarded(part) for key, part in x.items()}
    return np.asarray(x) if isinstance(x, GuardedArray) else x
