"""Sums the powers of each block of payoffs, while the block is still in the processor's cache."""

import numba
import numpy as np

from mlmc_lab.sde.compiled.elementary import REORDERING_OPTIONS
from mlmc_lab.sde.compiled.generator import LANES

CORRECTION, FINE, COARSE = RESULT_ROWS = range(3)  # of the work array, for each output
SUMS_PER_OUTPUT = 10  # a shift and four power sums, for the correction and for the fine payoff


@numba.njit(**REORDERING_OPTIONS)
def collect(work: np.ndarray, start: int, n: int, sums: np.ndarray, samples: np.ndarray) -> None:
    """Add the block from sample `start` on to `sums`, and to `samples` unless it is empty."""
    if start == 0:
        sums[0], sums[5] = work[CORRECTION * LANES], work[FINE * LANES]
    y_shift, p_shift = sums[0], sums[5]
    y1 = y2 = y3 = y4 = p1 = p2 = p3 = p4 = 0.0
    count = min(LANES, n - start)
    for i in range(count):
        y, p = work[CORRECTION * LANES + i] - y_shift, work[FINE * LANES + i] - p_shift
        square = y * y
        y1, y2, y3, y4 = y1 + y, y2 + square, y3 + square * y, y4 + square * square
        square = p * p
        p1, p2, p3, p4 = p1 + p, p2 + square, p3 + square * p, p4 + square * square
    sums[1], sums[2], sums[3], sums[4] = sums[1] + y1, sums[2] + y2, sums[3] + y3, sums[4] + y4
    sums[6], sums[7], sums[8], sums[9] = sums[6] + p1, sums[7] + p2, sums[8] + p3, sums[9] + p4
    if len(samples):
        for i in range(count):
            samples[start + i] = work[FINE * LANES + i]
            samples[n + start + i] = work[COARSE * LANES + i]


@numba.njit(**REORDERING_OPTIONS)
def any_positive(row: np.ndarray) -> bool:
    count = 0
    for i in range(LANES):
        count += row[i] > 0
    return count > 0
