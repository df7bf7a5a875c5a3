"""Calls and checks a user's function that takes a whole array of samples at once."""

from collections.abc import Callable
from typing import Any

import numpy as np

from mlmc_lab.sde.user_functions.check_points import extreme_columns, require_close
from mlmc_lab.sde.user_functions.guarded_arrays import (
    GuardedArray,
    InvalidFunctionError,
    check_sum_is_not_a_mask,
    check_sums_are_counted,
    collect_counting_places,
    unguarded,
)
from mlmc_lab.sde.user_functions.inspection import sums_of_comparisons
from mlmc_lab.sde.user_functions.operands import NotTraceableError


def call_array_function(name: str, f: Callable[..., Any], *args: Any) -> Any:
    """Return `f(*args)`, with `(a > b) + (c > d)` evaluated as a count.

    Plain NumPy would take True + True to be True. Error messages refer to f by `name`.
    """

    def call() -> Any:
        return f(*(GuardedArray.of(a) if isinstance(a, np.ndarray) else a for a in args))

    try:
        with collect_counting_places() as counted:
            returned = call()
    except Exception as error:
        if counted:
            check_sum_is_not_a_mask(name, error, call)
        raise
    code = getattr(f, "__code__", None)
    check_sums_are_counted(name, not code or sums_of_comparisons(code) <= counted)
    return unguarded(returned)


def require_samples_not_mixed(
    name: str, f: Callable[..., Any], *arrays: np.ndarray, axis: int
) -> None:
    """Raise if f's value for one sample depends on the other samples, which lie along `axis`."""

    def values(which: Any) -> np.ndarray:
        returned = call_array_function(name, f, *(array.take(which, axis) for array in arrays))
        return np.moveaxis(np.asarray(returned, dtype=float), axis, -1).reshape(-1, len(which))

    everything = range(arrays[0].shape[axis])
    try:
        together = values(everything)
        some = sorted({0, everything[-1], *extreme_columns(together)})
        alone = np.hstack([values([k]) for k in some])
    except Exception:  # if this is a real error, the caller's own call of f will raise it
        return
    try:
        require_close(together, some, alone)
    except NotTraceableError:
        if np.array_equal(together, values(everything), equal_nan=True):  # f is not random
            raise InvalidFunctionError(
                f"{name} returns a different value for a sample when the other samples are left "
                "out, so it combines the samples. Pass axis= to each sum, mean or norm in it."
            ) from None
