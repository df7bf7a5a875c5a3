"""A user's function that works on whole arrays of samples, which is how NumPy code is written."""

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


def counting(name: str, f: Callable[..., Any], *args: Any) -> Any:
    """`f(*args)`, in which a sum of comparisons counts them."""
    try:
        with places_that_count() as counted:
            returned = f(*(GuardedArray.of(a) if isinstance(a, np.ndarray) else a for a in args))
    except Exception as error:
        check_counts(name, [error] if counted else [])
        raise
    code = getattr(f, "__code__", None)
    check_counts(name, [], not code or sums_of_comparisons(code) <= counted)
    return unguarded(returned)


def require_samples_apart(name: str, f: Callable[..., Any], *arrays: np.ndarray, axis: int) -> None:
    """Raise if a sample's value depends on the other samples, which lie along `axis`."""

    def values(which: Any) -> np.ndarray:
        returned = counting(name, f, *(array.take(which, axis) for array in arrays))
        return np.moveaxis(np.asarray(returned, dtype=float), axis, -1).reshape(-1, len(which))

    everything = range(arrays[0].shape[axis])
    try:
        together = values(everything)
        some = sorted({0, everything[-1], *extremes(together)})
        alone = np.hstack([values([k]) for k in some])
    except Exception:  # the call itself will say what is wrong, if anything is
        return
    try:
        require_close(together, some, alone)
    except NotPlainArithmetic:
        if np.array_equal(together, values(everything), equal_nan=True):  # or else it is random
            raise Misuse(
                f"{name} gives a sample another value when it is called with that sample alone, "
                "so it combines the samples. Give each sum, mean or norm in it an axis."
            ) from None
