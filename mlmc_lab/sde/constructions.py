"""Three ways to construct the increments of a Brownian path from independent normals.

They are `sequential`, `bridge` and `pca`, and the dictionary `CONSTRUCTIONS` holds them by name.
Each takes an array whose first axis runs over n standard normals, and returns n increments of
variance 1 in an array of the same shape. All three are orthogonal maps, so the path has the same
distribution. They differ in how much of the path the first few normals determine, which matters
for quasi-Monte Carlo (chapter 19).
"""

import math
from collections.abc import Iterator

import numpy as np

from mlmc_lab._optional import optional_import


def sequential(z: np.ndarray) -> np.ndarray:
    """Use one normal in z for each step, in order of time."""
    return z


def bridge(z: np.ndarray) -> np.ndarray:
    """Use the normals in z for the path's end, then its midpoint, then its quarters, and so on."""
    n, columns, used = len(z), z.reshape(len(z), -1), 1
    W = np.zeros((n + 1, columns.shape[1]))
    W[n] = math.sqrt(n) * columns[0]
    for s, t, u, fraction, spread in bridge_rounds(n):
        fresh, used = columns[used : used + len(t)], used + len(t)
        W[t] = W[s] + fraction[:, None] * (W[u] - W[s]) + spread[:, None] * fresh
    return np.diff(W, axis=0).reshape(z.shape)


def bridge_rounds(n: int) -> Iterator[tuple[np.ndarray, ...]]:
    """Yield (s, t, u, fraction, spread) for each round of the Brownian bridge with n steps.

    t holds the midpoints of the intervals (s, u). Given the ends, W(t) is normal with the mean
    W(s) + fraction * (W(u) - W(s)) and the standard deviation `spread`.
    """
    known = np.array([0, n], dtype=np.int64)  # a product of two lengths can pass 2**31
    while len(known) <= n:
        wide = np.diff(known) > 1
        s, u = known[:-1][wide], known[1:][wide]
        t = (s + u) // 2
        yield s, t, u, (t - s) / (u - s), np.sqrt((t - s) * (u - t) / (u - s))
        known = np.sort(np.append(known, t))


def pca(z: np.ndarray) -> np.ndarray:
    """Use the normals in z for the principal components of the path, the largest first.

    These are the eigenvectors of the covariance min(i, j). They are sines, so their increments are
    cosines, and a cosine transform sums them in O(n log n) operations.
    """
    size = 2 * len(z) + 1
    if fft := optional_import("scipy.fft"):
        return fft.dct(z, n=size, axis=0)[1::2] / math.sqrt(size)
    phases = np.exp(-0.5j * np.pi * np.arange(1, size, 2) / size)
    sums = np.fft.rfft(z.T, 2 * size)[..., 1:size:2] * phases
    return 2 * sums.real.T / math.sqrt(size)


CONSTRUCTIONS = {"bridge": bridge, "pca": pca, "sequential": sequential}
