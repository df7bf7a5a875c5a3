"""Jumps."""

from typing import Any

import numpy as np

from mlmc_lab.applications import JumpCall
from mlmc_lab.applications.jumps import nervous_rate
from mlmc_lab.course.exercises._one_level import draw_payoffs, expect_distribution, expect_mean
from mlmc_lab.course.exercises._samplers import expect_sampler
from mlmc_lab.course.expect import expect, expect_shape


def exercise_1(final_prices: Any) -> None:
    expect(callable(final_prices), "Pass the function itself, not the result of calling it.")
    n, merton = 400_000, JumpCall()
    expect_shape(final_prices(7, np.random.default_rng(1)), (7,), "Return an array of n prices.")
    prices, discount = np.asarray(final_prices(n, np.random.default_rng(1))), np.exp(-0.05)
    expect_shape(prices, (n,), "Return an array of n prices.")
    expect(prices.min() > 0, "Return the prices S_T themselves, not payoffs or logarithms.")
    hint = "S_T must grow at the rate r. Is the mean of its logarithm r_k T - sigma_k^2 T / 2?"
    expect_mean(prices, 1 / discount, hint)
    hint = "That is the call's price. Each sample needs its own count k, and with it sigma_k."
    expect_mean(discount * np.maximum(prices - 1, 0), merton.exact or 0.0, hint)
    rng = np.random.default_rng(2)
    k = rng.poisson(1, n)
    right = rng.lognormal(0.03 - np.expm1(0.2) + 0.1 * k, np.sqrt(0.04 + 0.2 * k))
    hint = "The price is close, but the law is not Merton's: log S_T is normal only given k."
    expect_distribution(prices, right, hint)


def exercise_2(sampler: Any) -> None:
    fine, _ = draw_payoffs(sampler, 3)
    expect(np.mean(fine == 0) < 0.01, "Many payoffs are zero: is the strike still 1?")
    right = JumpCall(strike=0, rate=nervous_rate, max_rate=2, change_measure=True)
    hint = "The test needs the weights: keep the rate (14.1), its bound 2, and change_measure."
    counts = {1: 50_000, 0: 20_000, 3: 20_000}
    expect_sampler(sampler, [right], fine=hint, coarse=hint, coupling=hint, counts=counts)


def exercise_3(chance: Any) -> None:
    expect(callable(chance), "Pass the function itself, not the result of calling it.")
    for p in np.array([[0.1, 0.12], [0.83, 0.8]]):
        given = np.squeeze(chance(p.copy()))
        if given.shape != p.shape:  # the same q for both paths will do
            expect_shape(given, (), "Return one number.")
        q = np.unique(given)
        expect(q.size == 1, "Return one number: with a q each, the paths can part again.")
        near = abs(q[0] - p.mean()) <= np.ptp(p)
        expect(near, f"For p = {p} your q is {q[0]:.3g}. Which q makes (p - q)^2 small for both?")
