"""A user's function that works on whole arrays of samples, which is how NumPy code is written."""

from collections.abc import Callable
from typing import Any

import numpy as np

from mlmc_lab.sde.operands import NotPlainArithmetic
from mlmc_lab.sde.points import extremes, require_close
from mlmc_lab.sde.watched import Misuse, Watched, unwatched


def counting(f: Callable[..., Any], *arrays: np.ndarray) -> Any:
    """`f(*arrays)`, in which a sum of comparisons counts them."""
    return unwatched(f(*map(Watched.of, arrays)))


def require_samples_apart(name: str, f: Callable[..., Any], *arrays: np.ndarray, axis: int) -> None:
    """Raise if a sample's value depends on the other samples, which lie along `axis`."""

    def values(which: Any) -> np.ndarray:
        returned = counting(f, *(array.take(which, axis) for array in arrays))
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
