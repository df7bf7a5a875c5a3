"""A piecewise constant function, found without a search: a bucket says where to start looking."""

import numpy as np
from numba import uint64

from mlmc_lab.sde.compiled.elementary import called, select
from mlmc_lab.sde.compiled.generator import LANES

_HEAD = 3  # the first knot, the buckets in a unit of x, and the last bucket


def lookup_table(knots: np.ndarray, columns: np.ndarray) -> np.ndarray:
    """The head; where each bucket starts; and for each piece, its end and then its values."""
    last = min(16 * len(knots), 4096 + len(knots))
    scale = last / (knots[-1] - knots[0] or 1.0)
    pieces = np.searchsorted(((knots - knots[0]) * scale).astype(int), np.arange(last + 1))
    starts = _HEAD + last + 1 + pieces * (len(columns) + 1)
    lines = np.column_stack([np.append(knots, np.nan), *columns])  # nothing passes a NaN
    return np.concatenate([[knots[0], scale, last], starts, lines.ravel()])


@called
def look_up(x: np.ndarray, table: np.ndarray, rows: np.ndarray) -> None:
    """Fill three rows with the values of the piece that each x is in."""
    first, scale, last, width = table[0], table[1], table[2], uint64(4)
    for i in range(LANES):
        bucket = (x[i] - first) * scale
        rows[i] = _HEAD + select(bucket > 0, select(bucket < last, bucket, last), 0.0)
    for i in range(LANES):
        line = uint64(int(table[uint64(int(rows[i]))]))
        while x[i] >= table[line]:
            line += width
        for k in range(3):
            rows[k * LANES + i] = table[line + uint64(k + 1)]
