"""Arrays that protect a user's function from two of NumPy's rules.

In NumPy, `True + True` is `True`, and `np.mean(x)` of a single number is x. Someone who writes
either of these means something else, and would silently get a wrong answer. On a guarded array,
a sum of comparisons counts them, and a reduction of a single number raises an error.
"""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

import numpy as np

_COUNTED_PLACES: ContextVar[set[Any] | None] = ContextVar("counted_places", default=None)
# Applied to each array of counts. Only `check_sum_is_not_a_mask` changes it.
_CONVERT_COUNTS: ContextVar[Callable[..., Any]] = ContextVar("convert_counts", default=np.asarray)
_REDUCTION_NAMES = """all amax amin any argmax argmin argsort average count_nonzero cumprod cumsum
    diff max mean median min nanmax nanmean nanmin nanstd nansum percentile prod ptp quantile sort
    std sum trapezoid var"""
REDUCTIONS = set(_REDUCTION_NAMES.split())
# NumPy treats booleans as logical values in these operations, but Python treats them as integers.
COUNTING_OPERATIONS = {"add", "subtract", "negative", "invert", "matmul"}
_LIBRARIES = {"numpy", "scipy", "numba", "pandas", "mlmc_lab", *sys.stdlib_module_names}


class InvalidFunctionError(TypeError, ValueError):
    """A user's function has a mistake that would give a wrong answer, however it is called."""


class ScalarReductionError(InvalidFunctionError):
    """A reduction, such as a mean or a minimum, was applied to a single number."""


def is_library(module: Any) -> bool:
    return str(module).partition(".")[0] in _LIBRARIES


@contextmanager
def collect_counting_places() -> Iterator[set[Any]]:
    """Collect the places where a user's code uses comparisons as numbers, as (code, offset)."""
    token = _COUNTED_PLACES.set(places := set[Any]())
    try:
        yield places
    finally:
        _COUNTED_PLACES.reset(token)


def record_counting_place() -> None:
    """Add the current instruction of the user's code to the places that are being collected."""
    if (places := _COUNTED_PLACES.get()) is not None:
        frame = sys._getframe()
        while frame.f_back and is_library(frame.f_globals.get("__name__")):
            frame = frame.f_back
        places.add((frame.f_code, frame.f_lasti))


def check_sum_is_not_a_mask(name: str, error: Exception, call: Callable[[], Any]) -> None:
    """Raise if `call()` failed with `error` because a sum of comparisons is a mask or an index.

    An array of counts is made of floats, so that NumPy refuses it as a mask or an index. That was
    the cause if the call works when only the dtype of the counts is changed.
    """

    def works_with(convert: Callable[[np.ndarray], np.ndarray]) -> bool:
        token = _CONVERT_COUNTS.set(convert)
        try:
            call()
        except Exception:
            return False
        finally:
            _CONVERT_COUNTS.reset(token)
        return True

    if not isinstance(error, IndexError | TypeError):
        return
    is_index = works_with(lambda counts: counts.astype(int))
    # A mask also turns a count of 2 into 1. Floats with those same values must still fail.
    is_mask = works_with(lambda c: c != 0) and not works_with(lambda c: 1.0 * (c != 0))
    if is_index or is_mask:
        raise InvalidFunctionError(
            f"{name} uses a sum of comparisons as a mask or an index, which could mean two things. "
            "For a mask, write (a > b) | (c > d). For a count, write 1 * (a > b) + (c > d)."
        )


def check_sums_are_counted(name: str, are_counted: bool) -> None:
    if not are_counted:
        raise InvalidFunctionError(
            f"{name} adds comparisons of values that may come from a library, and NumPy takes "
            "True + True to be True. To count them, write 1 * (a > b) + (c > d)."
        )


class GuardedArray(np.ndarray):
    """The state or the time of one path. For a batch of paths, it has one more axis at the end."""

    paths = 0  # the length of that axis, or 0 if there is none
    is_array_code = False  # such code may loop over the paths, or assert np.all(x >= 0)
    _index_read: Any = None  # in a batch of one path, the index that the function has used

    @classmethod
    def of(cls, value: Any, paths: int = 0, is_array_code: bool = False) -> "GuardedArray":
        array = np.asarray(value).view(cls)
        array.paths, array.is_array_code = paths, is_array_code
        return array

    def __array_finalize__(self, source: Any) -> None:
        if isinstance(source, GuardedArray):
            self.paths, self.is_array_code = source.paths, source.is_array_code

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *args: Any, **options: Any) -> Any:
        name, args, options = ufunc.__name__, unguarded(args), unguarded(options)
        if method != "__call__":
            reduction = {"logical_and": "all", "logical_or": "any"}.get(name, name)
            return self._reduce(reduction, getattr(ufunc, method), args, options)
        if name in ("isnan", "isinf", "isfinite"):  # np.any(np.isnan(x)) is a harmless test
            return ufunc(*args, **options)
        if name in COUNTING_OPERATIONS and all(np.asarray(arg).dtype == bool for arg in args):
            record_counting_place()
            if name != "invert":
                return self._guarded(_count(ufunc, args))
        if not self.ndim:  # as for a float, `y += 1` must not change x after `y = x`
            options.pop("out", None)
        return self._guarded(ufunc(*args, **options))

    def __array_function__(self, function: Any, types: Any, args: Any, options: Any) -> Any:
        if function.__name__ in REDUCTIONS and args and args[0] is self:
            return self._reduce(function.__name__, function, *unguarded((args, options)))
        result = function(*unguarded(args), **unguarded(options))
        if function is np.atleast_1d and not self.ndim and len(args) == 1:
            return self.of(result, 1, is_array_code=True)
        return self._guarded(result)

    def __getitem__(self, key: Any) -> Any:
        if self.paths == 1 and self._is_one_number and isinstance(key, int | slice):
            if self._index_read not in (None, key) or (
                isinstance(key, slice) and key != slice(None)
            ):
                raise ScalarReductionError  # as in S[-1] / S[0]
            self._index_read = key
        elif self._is_one_number and isinstance(key, int) and not self.is_array_code:
            raise IndexError("it selects one of the paths")
        return self._guarded(np.asarray(self)[unguarded(key)])

    def __iter__(self) -> Any:
        if self.paths == 1 and self._is_one_number and not self.is_array_code:
            raise ScalarReductionError  # as in max(S)
        return map(self._guarded, np.asarray(self))

    # These methods let an array with no dimensions be used wherever a Python number can.
    def __hash__(self) -> int:  # type: ignore[override]
        return hash(self.item())

    def __round__(self, digits: int | None = None) -> Any:
        return self._guarded(np.asarray(round(self.item(), digits)))

    def __index__(self) -> int:
        return self.item().__index__() + 0

    @property
    def _is_one_number(self) -> bool:
        """Whether it holds a single number for each path."""
        return self.shape in [(), (self.paths or -1,)]

    def _reduce(self, name: str, function: Any, args: Any, options: Any) -> Any:
        if self._is_one_number and not (self.is_array_code and name in ("any", "all")):
            raise ScalarReductionError
        result = function(*args, **options)
        if self.paths > 1 and self.paths not in np.shape(result):
            raise ValueError(f"{name} combines the paths")
        return self._guarded(result)

    def _guarded(self, value: Any) -> Any:
        if type(value) in (tuple, list):
            return type(value)(map(self._guarded, value))
        if type(value) is np.ndarray or isinstance(value, np.generic):
            return self.of(value, self.paths, self.is_array_code)
        return value


def _count(ufunc: np.ufunc, booleans: Any) -> Any:
    """Do arithmetic on booleans as numbers. An array gets floats, so that it cannot be a mask."""
    if any(map(np.ndim, booleans)):
        return _CONVERT_COUNTS.get()(ufunc(*(1.0 * each for each in booleans)))
    return ufunc(*(1 * each for each in booleans))


def unguarded(x: Any) -> Any:
    """Return x with ordinary arrays in place of the guarded ones, also inside containers."""
    if type(x) in (tuple, list):
        return type(x)(map(unguarded, x))
    if type(x) is dict:
        return {key: unguarded(part) for key, part in x.items()}
    return np.asarray(x) if isinstance(x, GuardedArray) else x
