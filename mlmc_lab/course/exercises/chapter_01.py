"""MLMC in ten minutes."""

from typing import Any

import numpy as np

import mlmc_lab as ml
from mlmc_lab.course.exercises._samplers import expect_sampler
from mlmc_lab.course.expect import expect_close
from mlmc_lab.sampling.contract import payoffs


def exercise_1(standard_steps: Any, multilevel_steps: Any) -> None:
    target, steps = 1e-8, 4 ** np.arange(4)
    paths = 0.02 / target
    hint = "For standard Monte Carlo, the average of N payoffs has the variance 0.02 / N."
    mistakes = [(paths, "That is the number of paths. How many steps has each one on level 3?")]
    expect_close(standard_steps, paths * steps[-1], hint, rel=0.02, mistakes=mistakes)

    samples = np.append(0.02, 0.0016 / steps[1:]) / (target / 4)
    hint = "For MLMC, find the samples that each of the four terms needs, and then their steps."
    mistakes = [
        (samples @ steps / 4, "Each of the four terms is allowed only a quarter of the variance."),
        (samples.sum(), "That is the number of samples. One on level l takes 4**l steps."),
    ]
    expect_close(multilevel_steps, samples @ steps, hint, rel=0.01, mistakes=mistakes)


def exercise_2(sampler: Any) -> None:
    expect_sampler(
        sampler,
        [ml.Problem(ml.GBM(), ml.Call(1), "euler", 4, "numpy", coupling="independent")],
        fine="The fine path should price this chapter's call. On level 1 it should take four "
        "steps, and each further level should multiply that number by four.",
        coarse="The coarse path has a quarter of the steps, and its increments have four times "
        "the variance.",
        coupling="The two paths still have something in common. Draw new increments for the "
        "coarse path.",
        discount=np.exp(-0.05),
        counts={1: 300_000, 0: 50_000, 2: 30_000, 3: 10_000},
    )
    # One step more or less hardly changes the distribution, but it shows in a path without noise.
    for level in (1, 2):
        paths = payoffs(level, 10, sampler(level, 10, _WithoutNoise(np.random.PCG64(1))))
        for values, steps in zip(paths, [4**level, 4 ** (level - 1)], strict=True):
            if np.ptp(values) == 0:  # otherwise the answer gets its noise in another way
                right = np.exp(-0.05) * ((1 + 0.05 / steps) ** steps - 1)
                hint = f"On level {level}, count the steps of the fine path and of the coarse path."
                expect_close(values[0], right, hint, rel=3e-4)


class _WithoutNoise(np.random.Generator):
    """A generator whose normal numbers are all equal to their mean."""

    def normal(self, loc: Any = 0.0, scale: Any = 1.0, size: Any = None) -> Any:
        return super().normal(loc, np.multiply(0, scale), size)

    def standard_normal(self, *args: Any, **options: Any) -> Any:
        values = super().standard_normal(*args, **options)
        values *= 0  # in place, as the caller may have passed `out`
        return values


def exercise_3(rmse: Any) -> None:
    for exact, runs in [(2.0, 200), (-0.7, 150)]:
        estimates = exact + np.random.default_rng(1).normal(0.3, 0.4, runs)
        errors = estimates - exact
        square = np.mean(errors**2)
        scatter = "That is the scatter about the runs' own mean. Measure from `exact`."
        mistakes = [
            (square, "That is the mean square error. One step remains."),
            (errors.std(), scatter),
            (np.abs(errors).mean(), "Square the errors before you average them."),
        ]
        hint = "Read the name backwards: error, square, mean, root."
        expect_close(rmse(estimates, exact), np.sqrt(square), hint, rel=0.005, mistakes=mistakes)
