"""MLMC in ten minutes."""

from typing import Any

import numpy as np

import mlmc_lab as ml
from mlmc_lab.course.exercises._one_level import draw_payoffs
from mlmc_lab.course.expect import expect, expect_close, expect_limit, expect_telescoping, run_test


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
    expect_close(multilevel_steps, samples @ steps, hint, rel=0.02, mistakes=mistakes)


def exercise_2(sampler: Any) -> None:
    report, call = run_test(sampler, levels=3), ml.catalogue["gbm-call-euler"]
    hint = "The coarse path has a quarter of the steps, and its shocks four times the variance."
    expect_telescoping(report, hint)
    hint = "The fine path should price this chapter's call."
    expect_limit(report, call.exact, hint, bias=2e-4)
    unrelated = report.fine_variances[1:] + report.fine_variances[:-1]
    expect(
        np.allclose(report.variances[1:], unrelated, rtol=0.2),
        "The two paths still have something in common. Draw new shocks for the coarse one.",
    )
    # The means of neighbouring levels are too close to show a wrong number of steps.
    theirs, ours = (np.var(draw_payoffs(each, 1, 400_000), axis=1) for each in (sampler, call))
    hint = "On level 1 the fine path should take four steps, and the coarse path one."
    expect_close(theirs, ours, hint, rel=0.025)


def exercise_3(rmse: Any) -> None:
    exact = 2.0
    estimates = exact + np.random.default_rng(1).normal(0.3, 0.4, 200)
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
