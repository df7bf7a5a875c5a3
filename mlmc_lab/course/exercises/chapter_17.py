"""Random PDEs."""

from typing import Any

import numpy as np

from mlmc_lab.course.exercises._one_level import draw_payoffs, expect_distribution
from mlmc_lab.course.expect import (
    expect,
    expect_beta,
    expect_close,
    expect_shape,
    expect_telescoping,
    run_test,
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


def exercise_2(sampler: Any) -> None:
    report = run_test(sampler, samples=5000)
    expect_telescoping(report, "The coarse solve has half the terms and half the cells.")
    expect_beta(report, 0.8, 1.2, "Each solve must read the gradient from a cell of its own mesh.")
    fine, coarse = draw_payoffs(sampler, 1, 100_000)  # many, to tell a cell from the point x = 1/2
    xi = np.random.default_rng(2).normal(size=(fine.size, 8))
    right = (_gradient(xi) + _gradient(xi * np.repeat([1, -1], 4))) / 2 - _gradient(xi[:, :4])
    hint = "The fine value is the mean of two solves, whose tails have opposite signs."
    expect_distribution(
        fine - coarse, right, f"{hint} Each reads a cell, and not the series at x = 1/2."
    )


def exercise_3(eigenvalues: Any) -> None:
    expect(callable(eigenvalues), "Pass the function itself, not the result of calling it.")
    cells, right = 200, 9 / (np.pi * np.arange(1, 6)) ** 2  # Theorem 17.2, with sigma = 3
    theta = np.real(np.ravel(eigenvalues(lambda x, y: 9 * (np.minimum(x, y) - x * y), cells)))
    expect_shape(theta, (cells,), "Return one eigenvalue for each cell, and no eigenvectors.")
    expect(theta[0] == theta.max(), "Put the largest first.")
    mistakes = [
        (cells * right, "In a sum that stands for an integral, each term has the weight h.")
    ]
    hint = "For the covariance of a bridge, your values are not those of Theorem 17.2."
    expect_close(theta[:5], right, hint, rel=0.03, mistakes=mistakes)
