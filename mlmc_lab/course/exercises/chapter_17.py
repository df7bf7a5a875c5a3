"""Random PDEs."""

from typing import Any

import numpy as np

from mlmc_lab.course.exercises._samplers import expect_sampler
from mlmc_lab.course.expect import (
    expect,
    expect_close,
    expect_shape,
)


def exercise_1(engineer: Any, colleague: Any) -> None:
    for answer in (engineer, colleague):
        expect_shape(answer, (), "Each answer is one number.")
    x = (np.arange(1000) + 0.5) / 1000
    mean = np.exp(4 * x * (1 - x) / 2)  # of both k and 1 / k
    mistakes = [
        ([1, 1], "The mean of exp(G) is not exp of the mean of G."),
        ([1 / np.mean(mean**-2), 1 / np.mean(mean**2)], "The exponent has half the variance."),
        ([mean.mean(), 1 / mean.mean()], "It is resistances that add up, not permeabilities."),
    ]
    hint = "Find the variance of G(x) from (17.2), then put each mean in place of exp(G) in (17.3)."
    right = [1 / np.mean(1 / mean), 1 / mean.mean()]
    expect_close([engineer, colleague], right, hint, rel=0.004, mistakes=mistakes)


def _gradient(xi: np.ndarray) -> np.ndarray:
    j = np.arange(1, xi.shape[1] + 1)
    sines = np.sin(np.pi * np.outer(j, (j - 0.5) / j.size))  # at the midpoints of the cells
    resistance = np.exp(-(xi * 2 * np.sqrt(2) / (np.pi * j)) @ sines)
    return resistance[:, j.size // 2] / resistance.mean(axis=1)


def _from_the_mesh(level: int, n: int, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    half = 2 * 2**level
    xi = rng.normal(size=(n, 2 * half))
    antithetic = xi * np.repeat([1, -1], half)
    return (_gradient(xi) + _gradient(antithetic)) / 2, _gradient(xi[:, :half])


def exercise_2(sampler: Any) -> None:
    cell = (
        "Each solve reads the gradient from a cell of its own mesh, and not the series at x = 1/2."
    )
    fine = f"The fine value is the mean of two solves, whose tails have opposite signs. {cell}"
    expect_sampler(
        sampler,
        [_from_the_mesh],
        fine=fine,
        coarse=f"The coarse solve has half the terms and half the cells. {cell}",
        coupling=f"The coarse solve uses the first half of the same normal numbers. {fine}",
    )


def exercise_3(eigenvalues: Any) -> None:
    expect(callable(eigenvalues), "Pass the function itself, not the result of calling it.")
    for cells, sigma in [(200, 3), (120, 2)]:
        _expect_bridge(eigenvalues, cells, sigma)


def _expect_bridge(eigenvalues: Any, cells: int, sigma: float) -> None:
    right = sigma**2 / (np.pi * np.arange(1, 6)) ** 2  # Theorem 17.2
    theta = np.real(
        np.ravel(eigenvalues(lambda x, y: sigma**2 * (np.minimum(x, y) - x * y), cells))
    )
    expect_shape(theta, (cells,), "Return one eigenvalue for each cell, and no eigenvectors.")
    expect(theta[0] == theta.max(), "Put the largest first.")
    mistakes = [
        (cells * right, "In a sum that stands for an integral, each term has the weight h.")
    ]
    hint = "For the covariance of a bridge, your values are not those of Theorem 17.2."
    expect_close(theta[:5], right, hint, rel=0.03, mistakes=mistakes)
