"""Samplers for the reader of chapter 26 to diagnose. Reading this file spoils the exercise.

Each is an attempt to simulate the Wright-Fisher diffusion of that chapter by Milstein's scheme.
The chapter displays the source of `case_a` to `case_h`.
"""

from collections.abc import Callable
from functools import cache

import numpy as np

import mlmc_lab as ml
from mlmc_lab import _checks

S, U, X0, T = 2.0, 1.0, 0.8, 0.5
Pair = tuple[np.ndarray, np.ndarray]
Step = Callable[[np.ndarray, float, np.ndarray], np.ndarray]


def exact_moments(K: int = 30) -> np.ndarray:
    """Return E[X_T**k] for k = 0 to K, from the moment equations cut off at K (Theorem 26.1)."""
    k = np.arange(K + 1)
    down, up = k * U + k * (k - 1) / 2, k * S
    A = np.diag(down[1:], -1) - np.diag(down + k * U + up) + np.diag(up[:-1], 1)
    return _expm(T * A) @ X0**k


def _expm(A: np.ndarray) -> np.ndarray:
    """Return the matrix exponential, by scaling and squaring. A browser has no SciPy to do it."""
    pieces = 2 ** int(np.abs(A).sum(axis=1).max()).bit_length()
    E = identity = np.eye(len(A))
    for n in range(20, 0, -1):
        E = identity + A @ E / (n * pieces)
    return np.linalg.matrix_power(E, pieces)


def euler(x: np.ndarray, h: float, dW: np.ndarray) -> np.ndarray:
    spread = np.maximum(x * (1 - x), 0)
    return x + (U * (1 - 2 * x) - S * spread) * h + np.sqrt(spread) * dW


def milstein(x: np.ndarray, h: float, dW: np.ndarray) -> np.ndarray:
    return euler(x, h, dW) + (x * (1 - x) > 0) * (1 - 2 * x) / 4 * (dW**2 - h)


def increments(level: int, n: int, rng: np.random.Generator, T: float = T) -> np.ndarray:
    steps = 4 * 2**level
    return rng.normal(scale=np.sqrt(T / steps), size=(steps, n))


def paired(dW: np.ndarray) -> np.ndarray:
    """Return the coarse increments: the sums of the fine increments in pairs."""
    return dW[0::2] + dW[1::2]


def end(dW: np.ndarray, step: Step = milstein, T: float = T) -> np.ndarray:
    """Return the final value of each path."""
    x = np.full(dW.shape[1], X0)
    for increment in dW:
        x = step(x, T / len(dW), increment)
    return x


def diversity(x: np.ndarray) -> np.ndarray:
    return 2 * np.maximum(x * (1 - x), 0)


def case_a(level: int, n: int, rng: np.random.Generator) -> Pair:
    fine = end(increments(level, n, rng))
    coarse = end(paired(increments(level, n, rng)))
    return diversity(fine), diversity(coarse)


def case_b(level: int, n: int, rng: np.random.Generator) -> Pair:
    dW = increments(level, n, rng)
    return end(dW) > 0.5, end(paired(dW)) > 0.5


def case_c(level: int, n: int, rng: np.random.Generator) -> Pair:
    dW = increments(level, n, rng)
    return diversity(end(dW)), diversity(end(paired(dW)))


def case_d(level: int, n: int, rng: np.random.Generator) -> Pair:
    dW = increments(level, n, rng)
    return diversity(end(dW)), diversity(end(paired(dW) / np.sqrt(2)))


def case_e(level: int, n: int, rng: np.random.Generator) -> Pair:
    dW = increments(level, n, rng, T=4)
    return diversity(end(dW, T=4)), diversity(end(paired(dW), T=4))


def case_f(level: int, n: int, rng: np.random.Generator) -> Pair:
    def step(x: np.ndarray, h: float, dW: np.ndarray) -> np.ndarray:
        return euler(x, h, dW) + (x * (1 - x) > 0) * (1 - 2 * x) / 2 * (dW**2 - h)

    dW = increments(level, n, rng)
    return diversity(end(dW, step)), diversity(end(paired(dW), step))


def case_g(level: int, n: int, rng: np.random.Generator) -> Pair:
    def step(x: np.ndarray, h: float, dW: np.ndarray) -> np.ndarray:
        return milstein(x, h, dW).astype(np.float16).astype(float)

    dW = increments(level, n, rng)
    return diversity(end(dW, step)), diversity(end(paired(dW), step))


def case_h(level: int, n: int, rng: np.random.Generator) -> Pair:
    def step(x: np.ndarray, h: float, dW: np.ndarray) -> np.ndarray:
        b = np.maximum(x * (1 - x), 0)
        return x + (U * (1 - 2 * x) - S * b) * h + b * dW + b * (1 - 2 * x) / 2 * (dW**2 - h)

    dW = increments(level, n, rng)
    return diversity(end(dW, step)), diversity(end(paired(dW), step))


CASES = dict(
    zip("abcdefgh", [case_a, case_b, case_c, case_d, case_e, case_f, case_g, case_h], strict=True)
)


@cache
def report(case: str) -> ml.Report:
    """Run the convergence test of one case, without the warnings that would reveal its fault."""
    sampler = CASES[_checks.choice("case", case, CASES)]
    return ml.convergence_test(sampler, 7, 10_000, seed=1, warn=False, progress=False)
