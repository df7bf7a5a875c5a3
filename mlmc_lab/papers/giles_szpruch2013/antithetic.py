"""Section 4: the antithetic estimator without Lévy areas, and figure 2."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from mlmc_lab.papers.claims import Claim, Claims
from mlmc_lab.papers.experiments import Outcome, experiment
from mlmc_lab.sde.arithmetic import Value
from mlmc_lab.sde.payoffs.named import Asian, Call
from mlmc_lab.sde.problem import Problem

from . import setting
from .setting import FINEST, TOLERANCES, _paper, _survey, clark_cameron

_CHAPTER = 10
_rate = partial(Claim.rate, chapter=_CHAPTER)
_at_least = partial(_rate, kind="rate at least")


def cosine(x: Value) -> Value:
    return np.cos(x[1])


_SMOOTH, _CALL = clark_cameron(cosine), clark_cameron(Call(1))
_ASIAN = clark_cameron(Asian(1), estimator="naive")


@experiment(seconds=2, full_seconds=15)
def smooth_and_asian(
    full: bool,
    *,
    smooth: Problem = _SMOOTH,
    asian: Problem = _ASIAN,
    levels: int = FINEST,
    samples: int = 100_000,
    seed: int = 1,
) -> Outcome:
    """The rates that the paper states without a figure. The choice of cos X2(T) is ours."""
    alone = replace(smooth, coupling="standard")
    problems = {"smooth": smooth, "smooth, no twin": alone, "asian": asian}
    reports = {name: _survey(p, full, levels, samples, seed) for name, p in problems.items()}
    with_twin, without, of_asian = (report.rates["beta"] for report in reports.values())
    claims = [
        _rate("Clark–Cameron cosine, no twin: β", 1, without, origin=_paper("section 1")),
        _at_least("Clark–Cameron cosine, antithetic: β", 2, with_twin, origin=_paper("section 4")),
        _at_least("Clark–Cameron Asian, antithetic: β", 1.5, of_asian, origin=_paper("section 1")),
    ]
    return Outcome(Claims(claims), data=reports)


@experiment(seconds=4, full_seconds=8)
def call(
    full: bool,
    *,
    problem: Problem = _CALL,
    levels: int = FINEST,
    samples: int = 500_000,
    tolerances: Sequence[float] = TOLERANCES,
    seed: int = 1,
) -> Outcome:
    report, study, paths = setting._figure_data(problem, full, levels, samples, tolerances, seed)
    name, figure = "Clark–Cameron call, antithetic", _paper("figure 2")
    order, exponent = setting.strong_order(paths), setting.cost_exponent(study.eps, study.costs)
    claims = [
        _at_least(f"{name}: β", 1.5, report.rates["beta"], origin=figure),
        _at_least(f"{name}: α", 1, report.rates["alpha"], origin=figure),
        _rate("Clark–Cameron, no areas: strong order", 0.5, order, origin=figure),
        _rate(f"{name}: cost exponent", 2, exponent, kind="rate at most", origin=figure),
        setting.saving_claim(name, 500, "about", study, _CHAPTER, origin=figure),
    ]
    return Outcome(
        Claims(claims),
        {"figure-2": partial(setting.four_panels, report, study, paths, 0.5)},
        {"report": report, "study": study, "paths": paths},
    )
