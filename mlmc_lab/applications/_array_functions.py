"""Calls and checks a user's function that takes a whole array of samples at once."""

from collections.abc import Callable
from typing import Any

import numpy as np

from mlmc_lab.sde.user_functions.check_points import extremes, require_close
from mlmc_lab.sde.user_functions.guarded_arrays import (
    GuardedArray,
    Misuse,
    check_counts,
    places_that_count,
    unguarded,
)
from mlmc_lab.sde.user_functions.inspection import sums_of_comparisons
from mlmc_lab.sde.user_functions.operands import NotPlainArithmetic


def call_array_function(name: str, f: Callable[..., Any], *args: Any) -> Any:
    """Return `f(*args)`, with `(a > b) + (c > d)` evaluated as a count.

    Plain NumPy would take True + True to be True. Error messages refer to f by `name`.
    """
    try:
        with places_that_count() as counted:
            returned = f(*(GuardedArray.of(a) if isinstance(a, np.ndarray) else a for a in args))
    except Exception as error:
        check_counts(name, [error] if counted else [])
        raise
    code = getattr(f, "__code__", None)
    check_counts(name, [], not code or sums_of_comparisons(code) <= counted)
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
        some = sorted({0, everything[-1], *extremes(together)})
        alone = np.hstack([values([k]) for k in some])
    except Exception:  # if this is a real error, the caller's own call of f will raise it
        return
    try:
        require_close(together, some, alone)
    except NotPlainArithmetic:
        if np.array_equal(together, values(everything), equal_nan=True):  # f is not random
            raise Misuse(
                f"{name} returns a different value for a sample when the other samples are left "
                "out, so it combines the samples. Pass axis= to each sum, mean or norm in it."
            ) from None
