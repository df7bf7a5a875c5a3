"""The two sides of Avikainen's Theorem 3, from samples of a variable and of its approximation."""

import math

import numpy as np
from numpy.typing import ArrayLike

import mlmc_lab as ml
from mlmc_lab import _checks


def disagreement(x: ArrayLike, x_hat: ArrayLike, strikes: ArrayLike) -> np.ndarray:
    """E|1{x >= K} - 1{x_hat >= K}| for each strike K: how often K separates the two."""
    pairs = _pairs(x, x_hat)
    low, high = np.sort(pairs.min(axis=0)), np.sort(pairs.max(axis=0))
    at = np.asarray(strikes, dtype=float)
    return (np.searchsorted(low, at) - np.searchsorted(high, at)) / len(low)


def indicator_bound(x: ArrayLike, x_hat: ArrayLike, p: float, peak: float) -> float:
    """3 (peak * ||x - x_hat||_p)**(p / (p + 1)), where `peak` bounds the density of x."""
    p, peak = _checks.positive("p", p), _checks.positive("peak", peak)
    gaps = np.abs(np.diff(_pairs(x, x_hat), axis=0))
    largest = gaps.max() or 1.0  # divide by it, or a high power would underflow
    norm = largest * np.mean((gaps / largest) ** p) ** (1 / p)
    return float(3 * (peak * norm) ** (p / (p + 1)))


def _pairs(x: ArrayLike, x_hat: ArrayLike) -> np.ndarray:
    if np.ndim(x) != 1 or np.shape(x) != np.shape(x_hat) or not np.size(x):
        shapes = f"{np.shape(x)} and {np.shape(x_hat)}"
        raise ValueError(f"x and x_hat must be 1-D arrays of the same length, got {shapes}")
    pairs = np.array([x, x_hat], dtype=float)
    if not np.isfinite(pairs).all():
        raise ValueError("x and x_hat must be finite")
    return pairs


def peak_density(model: ml.GBM) -> float:
    """The lognormal density of S(T) at its mode."""
    spread = model.sigma * math.sqrt(model.T)
    return math.exp(spread**2 - model.r * model.T) / (model.s0 * spread * math.sqrt(2 * math.pi))


def end_points(
    model: ml.GBM, steps: int, paths: int, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """The exact S(T) and Euler's, on the same Brownian paths."""
    h, W, euler = model.T / steps, np.zeros(paths), np.full(paths, model.s0)
    for _ in range(steps):
        dW = rng.normal(0, math.sqrt(h), paths)
        W += dW
        euler *= 1 + model.r * h + model.sigma * dW
    return model.solution(model.s0, model.T, W), euler
