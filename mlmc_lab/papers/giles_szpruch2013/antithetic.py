"""Section 4: the antithetic estimator without Lévy areas, and figure 2."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

import mlmc_lab as ml
from mlmc_lab.papers.claims import Claim, Claims
from mlmc_lab.papers.experiments import Outcome, experiment
from mlmc_lab.papers.statistics import cost_exponent
from mlmc_lab.sde.arithmetic import Value

from . import setting
from .setting import FINEST, TOLERANCES, clark_cameron, in_paper, level_report

_CHAPTER = 10
_rate_claim = partial(Claim.rate, chapter=_CHAPTER)
_rate_at_least = partial(_rate_claim, kind="rate at least")


def cosine(x: Value) -> Value:
    return np.cos(x[1])


_SMOOTH, _CALL = clark_cameron(cosine), clark_cameron(ml.Call(1))
_ASIAN = clark_cameron(ml.Asian(1), estimator="naive")


@experiment(seconds=2, full_seconds=15)
def smooth_and_asian(
    full: bool,
    *,
    smooth: ml.Problem = _SMOOTH,
    asian: ml.Problem = _ASIAN,
    levels: int = FINEST,
    samples: int = 100_000,
    seed: int = 1,
) -> Outcome:
    """The rates that the paper states without a figure. The choice of cos X2(T) is ours."""
    alone = replace(smooth, coupling="standard")
    problems = {"smooth": smooth, "smooth, no twin": alone, "asian": asian}
    reports = {name: level_report(p, full, levels, samples, seed) for name, p in problems.items()}
    paired, single, of_asian = (report.rates["beta"] for report in reports.values())
    claims = [
        _rate_claim("Clark–Cameron cosine, no twin: β", 1, single, origin=in_paper("section 1")),
        _rate_at_least(
            "Clark–Cameron cosine, antithetic: β", 2, paired, origin=in_paper("section 4")
        ),
        _rate_at_least(
            "Clark–Cameron Asian, antithetic: β", 1.5, of_asian, origin=in_paper("section 1")
        ),
    ]
    return Outcome(Claims(claims), data=reports)


@experiment(seconds=4, full_seconds=8)
def call(
    full: bool,
    *,
    problem: ml.Problem = _CALL,
    levels: int = FINEST,
    samples: int = 500_000,
    tolerances: Sequence[float] = TOLERANCES,
    seed: int = 1,
) -> Outcome:
    """Figure 2."""
    data = setting.figure_data(problem, full, levels, samples, tolerances, seed)
    report, study, paths = data
    name, figure = "Clark–Cameron call, antithetic", in_paper("figure 2")
    order, exponent = setting.strong_order(paths), cost_exponent(study.eps, study.costs)
    claims = [
        _rate_at_least(f"{name}: β", 1.5, report.rates["beta"], origin=figure),
        _rate_at_least(f"{name}: α", 1, report.rates["alpha"], origin=figure),
        _rate_claim("Clark–Cameron, no areas: strong order", 0.5, order, origin=figure),
        _rate_claim(f"{name}: cost exponent", 2, exponent, kind="rate at most", origin=figure),
        setting.saving_claim(name, 500, "about", study, _CHAPTER, origin=figure),
    ]
    return setting.figure_outcome("figure-2", claims, data, 0.5)
