"""A piecewise constant function, found without a search: a bucket says where to start looking."""

import numpy as np
from numba import uint64

from mlmc_lab.sde.compiled.elementary import MANTISSA, as_bits, called, select
from mlmc_lab.sde.compiled.generator import LANES

_HEAD = 3  # the first knot, the buckets in a unit of x, and the last bucket
_LINE = 3  # the end of a piece, and its two values
_ROUNDER = 2.0**MANTISSA  # adding it leaves the nearest integer in the low bits


def lookup_table(knots: np.ndarray, columns: np.ndarray) -> np.ndarray:
    """The head; for each bucket, the bits of where to start; and a line for each piece."""
    last = min(16 * len(knots), 4096 + len(knots))
    scale = last / (knots[-1] - knots[0] or 1.0)
    pieces = np.searchsorted((knots - knots[0]) * scale, np.arange(last + 1) - 0.501)
    starts = (_HEAD + last + 1 + _LINE * pieces).astype(np.uint64).view(float)
    lines = np.column_stack([np.append(knots, np.nan), *columns])  # nothing passes a NaN
    return np.concatenate([[knots[0], scale, last], starts, lines.ravel()])


@called
def look_up(x: np.ndarray, table: np.ndarray, rows: np.ndarray) -> None:
    """Fill two rows with the values of the piece that each x is in."""
    first, scale, last = table[0], table[1], table[2]
    for i in range(LANES):
        bucket = (x[i] - first) * scale
        rows[i] = select(bucket > 0, select(bucket < last, bucket, last), 0.0) + (_ROUNDER + _HEAD)
    for i in range(LANES):
        line = as_bits(table[as_bits(rows[i]) - as_bits(_ROUNDER)])
        line += uint64(_LINE) * uint64(x[i] >= table[line])  # a branch would often be misforetold
        while x[i] >= table[line]:
            line += uint64(_LINE)
        rows[i], rows[LANES + i] = table[line + uint64(1)], table[line + uint64(2)]
