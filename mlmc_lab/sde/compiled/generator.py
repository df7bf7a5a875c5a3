"""Random numbers for many paths side by side.

There are 128 SFC64 generators, the algorithm of `numpy.random.SFC64`, held as arrays so that
they advance together. Each supplies two of the 256 lanes.
"""

import math
from functools import lru_cache

import numba
import numpy as np
from numba import uint64

from mlmc_lab.sde.compiled.elementary import (
    MANTISSA_BITS,
    OPTIONS,
    as_bits,
    as_float,
    jit_inline,
    positive_log,
    small_sin_cos,
)
from mlmc_lab.sde.dynamics.engine import NEGLIGIBLE, fair_binomial

LANES = 256  # paths in a block: enough to fill the vector units, few enough to stay in cache
GENERATORS = LANES // 2
_COUNTER = 3 * GENERATORS  # the state is all the a's, b's and c's, then one shared counter
STATE_SIZE = _COUNTER + 1
_SPARE_BITS = 64 - MANTISSA_BITS


def seed_lanes(rng: np.random.Generator) -> np.ndarray:
    state = rng.integers(0, 2**64, STATE_SIZE, dtype=np.uint64)
    state[_COUNTER] = 1
    return state


@jit_inline
def _sfc64(a: int, b: int, c: int, counter: int) -> tuple[int, int, int, int]:
    word = a + b + counter
    rotated = (c << uint64(24)) | (c >> uint64(40))
    return word, b ^ (b >> uint64(11)), c + (c << uint64(3)), rotated + word


@jit_inline
def fill_words(state: np.ndarray, row: np.ndarray) -> None:
    """Fill a row with the next two outputs of each generator, with their bits stored as floats."""
    counter = state[_COUNTER]
    state[_COUNTER] = counter + uint64(2)
    for g in range(GENERATORS):
        a, b, c = state[g], state[GENERATORS + g], state[2 * GENERATORS + g]
        first, a, b, c = _sfc64(a, b, c, counter)
        second, a, b, c = _sfc64(a, b, c, counter + uint64(1))
        state[g], state[GENERATORS + g], state[2 * GENERATORS + g] = a, b, c
        row[g], row[GENERATORS + g] = as_float(first), as_float(second)


@jit_inline
def uniform_1_to_2(word: int) -> float:
    """Make a uniform number in [1, 2) from the top 52 bits of `word`."""
    return as_float((word >> uint64(_SPARE_BITS)) | as_bits(1.0))


@jit_inline
def _exponential(word: int) -> float:
    return -positive_log(2.0 - uniform_1_to_2(word))


@jit_inline
def _with_sign(x: float, word: int) -> float:
    """Return x, negated if the lowest bit of `word` is set."""
    return as_float(as_bits(x) ^ (word << uint64(63)))


@numba.njit(**OPTIONS)
def fill_normal(state: np.ndarray, row: np.ndarray) -> None:
    """Box-Muller. The angle is drawn in one quadrant, and two spare bits choose the signs.

    The largest possible value is 8.5, which a true normal exceeds once in 1e17 draws.
    """
    # Short loops are faster than one long one: the processor can overlap their iterations.
    fill_words(state, row)
    for g in range(GENERATORS):
        word = as_bits(row[g])
        row[g] = _with_sign(_exponential(word), word)
    for g in range(GENERATORS):
        word = as_bits(row[GENERATORS + g])
        radius = math.copysign(math.sqrt(abs(row[g])), row[g])  # R / sqrt(2), for Box-Muller's R
        sin, cos = small_sin_cos((uniform_1_to_2(word) - 1.5) * (math.pi / 2))
        row[g], row[GENERATORS + g] = radius * (cos - sin), _with_sign(radius * (cos + sin), word)


@numba.njit(**OPTIONS)
def fill_exponential(state: np.ndarray, row: np.ndarray) -> None:
    fill_words(state, row)
    for i in range(LANES):
        row[i] = _exponential(as_bits(row[i]))


@numba.njit(**OPTIONS)
def fill_from_table(state: np.ndarray, row: np.ndarray, table: np.ndarray) -> None:
    """Walker's alias method: choose a line of the table, then one of its two outcomes."""
    fill_words(state, row)
    size = len(table) // 3
    for i in range(LANES):
        row[i] = (uniform_1_to_2(as_bits(row[i])) - 1.0) * size
    for i in range(LANES):  # only this part cannot be vectorised
        first = uint64(3) * uint64(int(row[i]))
        row[i] = table[first + uint64(1) + uint64(row[i] >= table[first])]


@lru_cache(maxsize=64)
def binomial_table(trials: int) -> np.ndarray:
    """Build the alias table for the number of heads in `trials` tosses of a fair coin.

    Each line is equally likely, and holds a threshold, the outcome below it and the one above it.
    """
    probabilities = fair_binomial(trials)
    outcomes = np.flatnonzero(probabilities > NEGLIGIBLE)
    mass = (probabilities[outcomes] * len(outcomes)).tolist()
    table = np.column_stack([np.arange(len(outcomes)) + 1.0, outcomes, outcomes])
    light, heavy = ([k for k, m in enumerate(mass) if (m < 1) == side] for side in (True, False))
    while light and heavy:  # fill the rest of an unlikely outcome's line with a likely outcome
        k, donor = light.pop(), heavy.pop()
        table[k] = k + mass[k], outcomes[k], outcomes[donor]
        mass[donor] -= 1 - mass[k]
        (light if mass[donor] < 1 else heavy).append(donor)
    return table.ravel()


@numba.njit(**OPTIONS)
def fill_from_rows(
    cursor: np.ndarray, out: np.ndarray, rows: np.ndarray, start: int, n: int
) -> None:
    """Fill `out` with given numbers in place of random ones.

    `rows` is a flattened array with n columns. The next row is read, from column `start` on.
    `cursor` holds the next row, the first row and the end of the range of rows. After the last row
    it returns to the first, ready for the next block of paths.
    """
    first, last = cursor[0] * n + start, n - start - 1
    for i in range(LANES):
        out[i] = rows[first + min(i, last)]  # spare lanes repeat the last path
    cursor[0] = cursor[0] + 1 if cursor[0] + 1 < cursor[2] else cursor[1]
