"""Sections 5 to 7: lookback, barrier and digital options with subsampled areas.

Chapter 11 names four estimators, all with a twin:

    one cut        areas="none",       estimator="midpoint"
    two cuts       areas="none"
    area and cut   areas="subsampled", estimator="midpoint"   (the paper's)
    area or cut    areas="subsampled"
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from mlmc_lab.estimators.studies.convergence import Report
from mlmc_lab.estimators.studies.cost import CostStudy
from mlmc_lab.papers.claims import Claim, Claims, Origin, own
from mlmc_lab.papers.experiments import Outcome, experiment
from mlmc_lab.sde.models import ClarkCameron, Model
from mlmc_lab.sde.payoffs.named import Digital, DownAndOut, Lookback, Payoff
from mlmc_lab.sde.problem import Problem

from . import setting
from .setting import _MODEL, FINEST, TOLERANCES, _paper, _survey, clark_cameron

_CHAPTER, _SAMPLES = 11, 100_000
_OURS = own("chapter 11")
_rate = partial(Claim.rate, chapter=_CHAPTER)
_at_least = partial(_rate, kind="rate at least")
_LOOKBACK_NOTE = "The claimed bound lies within the scatter of our five runs."
_BARRIER_NOTE = (
    "Our five runs scatter widely, but at this tolerance we save far more than 10. Standard Monte "
    "Carlo on the multilevel run's finest level would give about 10, with too large a bias. "
    "Standard Euler has far less bias here, and the saving over it is about 4."
)
_EXPONENT_NOTE = "Five single runs, whose finest levels jump about, do not fix the slope closely."

# The paper gives no digital. At the strike 1, symmetry would make every level's mean exact.
PAYOFFS = {"lookback": Lookback(), "barrier": DownAndOut(1, 0.1), "digital": Digital(1.5)}
_LOOKBACK = clark_cameron(PAYOFFS["lookback"], areas="subsampled", estimator="midpoint")
_BARRIER = replace(_LOOKBACK, payoff=PAYOFFS["barrier"])
_DIGITAL = clark_cameron(PAYOFFS["digital"], areas="subsampled")
_FAR = ClarkCameron(x1=4)


@experiment(seconds=2, full_seconds=15)
def without_subsampling(
    full: bool,
    *,
    model: Model = _MODEL,
    payoffs: Mapping[str, Payoff] = PAYOFFS,
    levels: int = FINEST,
    samples: int = _SAMPLES,
    seed: int = 1,
) -> Outcome:
    """One cut: the twin of chapter 10 with the coarse path of chapter 7."""
    predicted, reports = {"lookback": 1, "barrier": 0.5, "digital": 0.5}, {}
    for name, payoff in payoffs.items():
        problem = Problem(model, payoff, "milstein", coupling="antithetic", estimator="midpoint")
        reports[name] = _survey(problem, full, levels, samples, seed)
    claims = [
        _rate(f"{name.title()}, one cut: β", predicted[name], report.rates["beta"], origin=_OURS)
        for name, report in reports.items()
        if name in predicted
    ]
    return Outcome(Claims(claims), data=reports)


def _bounds(name: str, report: Report, study: CostStudy, figure: Origin) -> list[Claim]:
    """What figures 4 and 5 both claim. Over a finite range, (log ε)² adds to the exponent."""
    bound = setting.cost_exponent(study.eps, (np.log(study.eps) / study.eps) ** 2).value
    exponent = setting.cost_exponent(study.eps, study.costs)
    statement = f"{name}: cost exponent, against that of ε⁻² (log ε)²"
    at_most: dict[str, Any] = {"kind": "rate at most", "note": _EXPONENT_NOTE, "origin": figure}
    return [
        _at_least(f"{name}: β", 1.5, report.rates["beta"], origin=figure),
        _at_least(f"{name}: α", 1, report.rates["alpha"], origin=figure),
        _rate(statement, round(bound, 2), exponent, **at_most),
    ]


def _outcome(
    key: str, problem: Problem, claims: list[Claim], report: Report, study: CostStudy, paths: Report
) -> Outcome:
    draw = partial(setting.four_panels, report, study, paths, 0.75, str(problem.payoff))
    return Outcome(Claims(claims), {key: draw}, {"report": report, "study": study, "paths": paths})


@experiment(seconds=14, full_seconds=50)
def lookback(
    full: bool,
    *,
    problem: Problem = _LOOKBACK,
    levels: int = FINEST,
    samples: int = _SAMPLES,
    tolerances: Sequence[float] = TOLERANCES,
    seed: int = 1,
) -> Outcome:
    """Figure 4. Its strong order does not depend on the payoff, so figure 5's is not scored."""
    report, study, paths = setting._figure_data(problem, full, levels, samples, tolerances, seed)
    name, figure = "Lookback, area and cut", _paper("figure 4")
    order = setting.strong_order(paths)
    claims = [
        _rate("Clark–Cameron, subsampled areas: strong order", 0.75, order, origin=figure),
        *_bounds(name, report, study, figure),
        setting.saving_claim(name, 100, "at least", study, _CHAPTER, _LOOKBACK_NOTE, origin=figure),
    ]
    return _outcome("figure-4", problem, claims, report, study, paths)


@experiment(seconds=14, full_seconds=50)
def barrier(
    full: bool,
    *,
    problem: Problem = _BARRIER,
    levels: int = FINEST,
    samples: int = _SAMPLES,
    tolerances: Sequence[float] = TOLERANCES,
    seed: int = 1,
) -> Outcome:
    """Figure 5."""
    report, study, paths = setting._figure_data(problem, full, levels, samples, tolerances, seed)
    name, figure = "Barrier, area and cut", _paper("figure 5")
    claims = [
        *_bounds(name, report, study, figure),
        setting.saving_claim(name, 10, "about", study, _CHAPTER, _BARRIER_NOTE, origin=figure),
    ]
    return _outcome("figure-5", problem, claims, report, study, paths)


@experiment(seconds=5, full_seconds=40)
def digital(
    full: bool,
    *,
    problem: Problem = _DIGITAL,
    far: Model = _FAR,
    levels: int = FINEST,
    samples: int = _SAMPLES,
    seed: int = 1,
) -> Outcome:
    """The paper reports "similar results" for a digital. In `far`, X1 starts far from zero."""
    problems = {"report": problem, "far from zero": replace(problem, model=far)}
    reports = {name: _survey(p, full, levels, samples, seed) for name, p in problems.items()}
    beta, far_beta = (report.rates["beta"] for report in reports.values())
    note = (
        "The paper gives no details, so the strike and the estimator are ours. Smoothing over the "
        "last step fails where X₁, the volatility, is near zero. From a start far from zero, β is "
        f"{far_beta}."
    )
    claims = [
        _at_least("Digital, area or cut: β", 1.5, beta, note=note, origin=_paper("section 7")),
        _at_least("Digital, area or cut, X₁ far from zero: β", 1.5, far_beta, origin=_OURS),
    ]
    return Outcome(Claims(claims), data=reports)
