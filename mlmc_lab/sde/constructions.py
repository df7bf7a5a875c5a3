"""Constructions: ways to spend independent normals on the increments of a Brownian path.

Each takes an array whose first axis runs over n normals, and returns n increments of variance 1.
All are orthogonal maps, so the path has the same law. They differ in how much of it the first few
normals decide.
"""

import math
from collections.abc import Iterator

import numpy as np

from mlmc_lab._optional import library


def sequential(z: np.ndarray) -> np.ndarray:
    """One normal for each step, in order of time."""
    return z


def bridge(z: np.ndarray) -> np.ndarray:
    """The end of the path first, then its middle, then the middles of the halves, and so on."""
    n, columns, used = len(z), z.reshape(len(z), -1), 1
    W = np.zeros((n + 1, columns.shape[1]))
    W[n] = math.sqrt(n) * columns[0]
    for s, t, u, along, spread in splits(n):
        fresh, used = columns[used : used + len(t)], used + len(t)
        W[t] = W[s] + along[:, None] * (W[u] - W[s]) + spread[:, None] * fresh
    return np.diff(W, axis=0).reshape(z.shape)


def splits(n: int) -> Iterator[tuple[np.ndarray, ...]]:
    """The rounds of the bridge: the intervals from s to u, their middles t, and the law there."""
    known = np.array([0, n], dtype=np.int64)  # a product of two lengths can pass 2**31
    while len(known) <= n:
        wide = np.diff(known) > 1
        s, u = known[:-1][wide], known[1:][wide]
        t = (s + u) // 2
        yield s, t, u, (t - s) / (u - s), np.sqrt((t - s) * (u - t) / (u - s))
        known = np.sort(np.append(known, t))


def pca(z: np.ndarray) -> np.ndarray:
    """The eigenvectors of the path's covariance min(i, j), the largest eigenvalue first.

    They are sines, so their increments are cosines, and a cosine transform sums them in n log n.
    """
    size = 2 * len(z) + 1
    if fft := library("scipy.fft"):
        return fft.dct(z, n=size, axis=0)[1::2] / math.sqrt(size)
    turns = np.exp(-0.5j * np.pi * np.arange(1, size, 2) / size)
    sums = np.fft.rfft(z.T, 2 * size)[..., 1:size:2] * turns
    return 2 * sums.real.T / math.sqrt(size)


CONSTRUCTIONS = {"bridge": bridge, "pca": pca, "sequential": sequential}
