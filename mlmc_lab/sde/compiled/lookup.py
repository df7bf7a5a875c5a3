"""Evaluates piecewise constant functions without a binary search.

The range of x is divided into equal buckets, and each bucket records the first piece to try.
"""

import numpy as np
from numba import uint64

from mlmc_lab.sde.compiled.elementary import MANTISSA_BITS, as_bits, jit_helper, select
from mlmc_lab.sde.compiled.generator import LANES

_HEADER = 3  # the first knot, the number of buckets per unit of x, and the last bucket
_LINE_LENGTH = 3  # the end of a piece, and its two values
_ROUNDER = 2.0**MANTISSA_BITS  # adding it leaves the nearest integer in the low bits


def lookup_table(knots: np.ndarray, columns: np.ndarray) -> np.ndarray:
    """Build the table: a header, an index for each bucket, and a line for each piece.

    The indices are integers, whose bits are stored as floats.
    """
    last = min(16 * len(knots), 4096 + len(knots))
    scale = last / (knots[-1] - knots[0] or 1.0)
    pieces = np.searchsorted((knots - knots[0]) * scale, np.arange(last + 1) - 0.501)
    starts = (_HEADER + last + 1 + _LINE_LENGTH * pieces).astype(np.uint64).view(float)
    lines = np.column_stack([np.append(knots, np.nan), *columns])  # x >= NaN ends any search
    return np.concatenate([[knots[0], scale, last], starts, lines.ravel()])


@jit_helper
def look_up(x: np.ndarray, table: np.ndarray, rows: np.ndarray) -> None:
    """Fill two rows with the values of the piece that each x is in."""
    first, scale, last = table[0], table[1], table[2]
    for i in range(LANES):
        bucket = (x[i] - first) * scale
        rows[i] = select(bucket > 0, select(bucket < last, bucket, last), 0.0) + (
            _ROUNDER + _HEADER
        )
    for i in range(LANES):
        line = as_bits(table[as_bits(rows[i]) - as_bits(_ROUNDER)])
        # The first step has no branch, because the processor would often mispredict it.
        line += uint64(_LINE_LENGTH) * uint64(x[i] >= table[line])
        while x[i] >= table[line]:
            line += uint64(_LINE_LENGTH)
        rows[i], rows[LANES + i] = table[line + uint64(1)], table[line + uint64(2)]
