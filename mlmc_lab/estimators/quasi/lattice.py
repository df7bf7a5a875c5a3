"""The generating vector of an embedded rank-1 lattice, found one component at a time.

The lattice of N points is {k z / N mod 1}. With B(x) = x² - x + 1/6, its mean square error over
random shifts, for the worst integrand in a weighted Sobolev space, is

    e²(z, N) = mean over k of prod over j of (1 + B(k z_j / N mod 1) / j²), less 1.

Each z_j is chosen to keep e² near its least value for all the powers of two N at once, after Cools,
Kuo and Nuyens (2006).
"""

from functools import cache

import numpy as np

SEARCHED_DIGITS = 16  # the search looks at lattices of up to 2**16 points
SEARCHED_COMPONENTS = 128  # later coordinates matter so little that any odd number will do
_TIE = 1.001  # candidates this close count as equal, so that rounding error never picks one


def generating_vector(dimension: int) -> np.ndarray:
    """The generating vector z of the lattice `k * z / N mod 1`, for any power of two N.

    Args:
        dimension: the number of components.

    Returns:
        Odd 64-bit integers, the same in every run. The lowest 16 bits of the first 128 components
        come from a search, and all the other bits are arbitrary.
    """
    z = np.random.SFC64(0).random_raw(dimension) | np.uint64(1)
    low = search(SEARCHED_DIGITS, SEARCHED_COMPONENTS)[:dimension]
    z[: len(low)] = (z[: len(low)] << np.uint64(SEARCHED_DIGITS)) + low
    return z


@cache
def search(digits: int, components: int) -> np.ndarray:
    """A vector for the lattices of 8, 16, ..., 2**digits points."""
    N = 2**digits
    x = np.arange(N) / N
    B = x * x - x + 1 / 6
    # Every odd number is ±5**i modulo N, and the sign does not matter, because B is symmetric.
    candidates = np.array([pow(5, i, N) for i in range(N // 4)])
    z, products = [1], 1 + B
    for j in range(2, components + 1):
        errors = _squared_errors(products, 1 + B / j**2, candidates)
        excess = np.max(errors / errors.min(axis=1, keepdims=True), axis=0)
        excess[np.isin(candidates, z)] = np.inf  # a repeat would tie two coordinates together
        z.append(candidates[np.argmax(excess <= _TIE * excess.min())])
        products *= 1 + B[np.arange(N) * z[-1] % N] / j**2
    return np.array(z, dtype=np.uint64)


def _squared_errors(products: np.ndarray, factors: np.ndarray, powers: np.ndarray) -> np.ndarray:
    """e² with each power of 5 as the next component: a row for each lattice of 8 or more points.

    Doubling a lattice to n points adds those with odd k = ±5**a. The candidate 5**i turns k into
    ±5**(a + i), so the new terms for all candidates are one cyclic correlation, which an FFT finds.
    """
    N, rows = len(products), []
    sums = np.array([np.sum(products[:: N // 4] * factors[:: N // 4] - 1)])
    for n in (2**digits for digits in range(3, N.bit_length())):
        k = powers[: n // 4] % n * (N // n)
        spectrum = np.fft.rfft(products[k]).conj() * np.fft.rfft(factors[k])
        sums = np.tile(sums, 2) + 2 * (np.fft.irfft(spectrum, n // 4) - n // 4)
        rows.append(np.tile(sums / n, N // n))
    return np.array(rows)
