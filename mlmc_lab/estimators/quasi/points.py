"""Sequences whose first 2**k points are evenly spread for every k, and random shifts of them.

A coordinate is held as the 64 binary digits after the point. In both families, point number i is
the sum of the basis points 2**k for which i has the digit k, and a shift is one more term. Lattices
add modulo 1, and Sobol points add digit by digit, without carries. So any part of a sequence can
be made without the points before it.
"""

import threading
from functools import lru_cache

import numpy as np

from mlmc_lab.estimators.quasi.lattice import generating_vector

_SOBOL_DIGITS = 30
_SOBOL_DIMENSIONS = 1024  # scrambling takes time, and later coordinates gain little from it
_PLACES = np.uint64(1) << np.arange(63, 63 - _SOBOL_DIGITS, -1).astype(np.uint64)


class ShiftedPoints:
    """One sequence in the unit cube, under each of several independent uniform shifts."""

    _add: np.ufunc
    carries: np.uint64  # a mask of the digits that can receive a carry in `_add`

    def __init__(self, dimension: int, shifts: int, rng: np.random.Generator) -> None:
        self.shifts = _random_digits(rng, (dimension, shifts))
        self._known, self._lock = np.empty((dimension, 0), np.uint64), threading.Lock()

    def basis(self, count: int) -> np.ndarray:
        """The basis points that the first `count` points need, before any shift, in columns."""
        digits = (count - 1).bit_length()
        with self._lock:
            for k in range(self._known.shape[1], digits):
                self._known = np.column_stack([self._known, self._basis(k)])
            return self._known[:, :digits].copy()

    def take(self, start: int, count: int) -> np.ndarray:
        """Points `start` to `start + count - 1`, with the shape (dimension, shifts, count)."""
        index = np.arange(start, start + count, dtype=np.uint64)
        x = np.zeros((len(self.shifts), count), dtype=np.uint64)
        for k, point in enumerate(self.basis(start + count).T):
            x = self._add(x, np.outer(point, (index >> np.uint64(k)) & np.uint64(1)))
        shifted = self._add(x[:, np.newaxis], self.shifts[..., np.newaxis])
        # 53 digits fit a float, and setting the last keeps a point off the faces of the cube.
        shifted >>= np.uint64(11)
        shifted |= np.uint64(1)
        return shifted.view(np.int64) * 2.0**-53

    def _basis(self, k: int) -> np.ndarray:
        """Point number 2**k. It is asked for once, and in order."""
        raise NotImplementedError


class Lattice(ShiftedPoints):
    """The first N points are the rank-1 lattice {k z / N mod 1}, if N is a power of two."""

    _add, carries = np.add, np.uint64(2**64 - 1)  # overflow drops the whole part

    def __init__(self, dimension: int, shifts: int, rng: np.random.Generator) -> None:
        super().__init__(dimension, shifts, rng)
        self._z = generating_vector(dimension)

    def _basis(self, k: int) -> np.ndarray:
        return self._z << np.uint64(63 - k)


class Sobol(ShiftedPoints):
    """SciPy's Sobol sequence, with its random linear scramble.

    All the shifts use the same scramble. Given that scramble, their estimates are independent and
    unbiased, so their variance measures the error of the points that are actually used.
    """

    _add, carries = np.bitwise_xor, np.uint64(0)

    def __init__(self, dimension: int, shifts: int, rng: np.random.Generator) -> None:
        super().__init__(dimension, shifts, rng)
        # SciPy would scramble all its basis points, which takes longer than a fine level's samples.
        # These are the same random bits, of which the first 30 d make a shift that is not used.
        d, digits, self._rng = min(dimension, _SOBOL_DIMENSIONS), _SOBOL_DIGITS, rng
        words = rng.spawn(1)[0].bit_generator.random_raw(d * digits * (digits + 1) // 2)
        self._random_bits = words.view(np.uint32)[d * digits :].reshape(d, digits, digits)
        self._flips: list[np.ndarray] = []

    def _basis(self, k: int) -> np.ndarray:
        # Where SciPy's points end, random digits do as well as plain Monte Carlo.
        point = _random_digits(self._rng, (len(self.shifts),))
        if k < _SOBOL_DIGITS:
            # Each digit flips a random choice of those after it. Only the first k + 1 can be ones.
            after = (self._random_bits[:, k + 1 :, k] >> 31) @ _PLACES[k + 1 :]
            self._flips.append(_PLACES[k] | after)
            flips = np.array(self._flips) * _sobol_digits(len(after), k)
            point[: len(after)] = np.bitwise_xor.reduce(flips)
        return point


@lru_cache(maxsize=1024)
def _sobol_digits(dimension: int, k: int) -> np.ndarray:
    """The k + 1 digits of each coordinate of point number 2**k, without a scramble."""
    from scipy.stats import qmc  # importing it takes half a second

    point = qmc.Sobol(dimension, scramble=False).fast_forward(2**k).random(1)[0]
    return np.outer(2.0 ** np.arange(1, k + 2), point) % 2 >= 1


def _random_digits(rng: np.random.Generator, shape: tuple[int, ...]) -> np.ndarray:
    return rng.integers(2**64, size=shape, dtype=np.uint64)


FAMILIES: dict[str, type[ShiftedPoints]] = {"sobol": Sobol, "lattice": Lattice}
