"""Sections 5 to 7: lookback, barrier and digital options with subsampled areas.

Chapter 11 names four estimators, all with an antithetic path:

    one cut        areas="none",       estimator="midpoint"
    two cuts       areas="none"
    area and cut   areas="subsampled", estimator="midpoint"   (the paper's)
    area or cut    areas="subsampled"
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import mlmc_lab as ml
from mlmc_lab.papers.claims import Claim, Claims, Origin, own
from mlmc_lab.papers.experiments import Outcome, experiment
from mlmc_lab.papers.statistics import cost_exponent, log_squared_exponent
from mlmc_lab.sde.models import Model
from mlmc_lab.sde.payoffs.named import Payoff

from . import setting
from .setting import FINEST, MODEL, TOLERANCES, clark_cameron, in_paper, level_report

CHAPTER, SAMPLES = 11, 100_000
OUR_PREDICTION = own("chapter 11")
rate_claim = partial(Claim.rate, chapter=CHAPTER)
rate_at_least = partial(rate_claim, kind="rate at least")
_LOOKBACK_NOTE = "The claimed bound lies within the scatter of our five runs."
_BARRIER_NOTE = (
    "Our five runs scatter widely, but at this tolerance we save far more than 10. Standard Monte "
    "Carlo on the multilevel run's finest level would give about 10, with too large a bias. "
    "Standard Euler has far less bias here, and the saving over it is about 4."
)
_EXPONENT_NOTE = "Five single runs, whose finest levels jump about, do not fix the slope closely."

# The paper gives no digital. At the strike 1, symmetry would make every level's mean exact.
PAYOFFS = {"lookback": ml.Lookback(), "barrier": ml.DownAndOut(1, 0.1), "digital": ml.Digital(1.5)}
_LOOKBACK = clark_cameron(PAYOFFS["lookback"], areas="subsampled", estimator="midpoint")
BARRIER = replace(_LOOKBACK, payoff=PAYOFFS["barrier"])
_DIGITAL = clark_cameron(PAYOFFS["digital"], areas="subsampled")
_FAR = ml.ClarkCameron(x1=4)


@experiment(seconds=2, full_seconds=15)
def without_subsampling(
    full: bool,
    *,
    model: Model = MODEL,
    payoffs: Mapping[str, Payoff] = PAYOFFS,
    levels: int = FINEST,
    samples: int = SAMPLES,
    seed: int = 1,
) -> Outcome:
    """One cut: the antithetic path of chapter 10, with the coarse path of chapter 7."""
    predicted, reports = {"lookback": 1, "barrier": 0.5, "digital": 0.5}, {}
    for name, payoff in payoffs.items():
        problem = ml.Problem(model, payoff, "milstein", coupling="antithetic", estimator="midpoint")
        reports[name] = level_report(problem, full, levels, samples, seed)
    claims = [
        rate_claim(
            f"{name.title()}, one cut: β",
            predicted[name],
            report.rates["beta"],
            origin=OUR_PREDICTION,
        )
        for name, report in reports.items()
        if name in predicted
    ]
    return Outcome(Claims(claims), data=reports)


def _bounds(name: str, report: ml.Report, study: ml.CostStudy, figure: Origin) -> list[Claim]:
    """The claims that figures 4 and 5 have in common."""
    exponent = cost_exponent(study.eps, study.costs)
    statement = f"{name}: cost exponent, against that of ε⁻² (log ε)²"
    at_most: dict[str, Any] = {"kind": "rate at most", "note": _EXPONENT_NOTE, "origin": figure}
    return [
        rate_at_least(f"{name}: β", 1.5, report.rates["beta"], origin=figure),
        rate_at_least(f"{name}: α", 1, report.rates["alpha"], origin=figure),
        rate_claim(statement, log_squared_exponent(study.eps), exponent, **at_most),
    ]


@experiment(seconds=14, full_seconds=50)
def lookback(
    full: bool,
    *,
    problem: ml.Problem = _LOOKBACK,
    levels: int = FINEST,
    samples: int = SAMPLES,
    tolerances: Sequence[float] = TOLERANCES,
    seed: int = 1,
) -> Outcome:
    """Figure 4. The strong order does not depend on the payoff, so it is scored only here."""
    data = setting.figure_data(problem, full, levels, samples, tolerances, seed)
    report, study, paths = data
    name, figure = "Lookback, area and cut", in_paper("figure 4")
    order = setting.strong_order(paths)
    claims = [
        rate_claim("Clark–Cameron, subsampled areas: strong order", 0.75, order, origin=figure),
        *_bounds(name, report, study, figure),
        setting.saving_claim(name, 100, "at least", study, CHAPTER, _LOOKBACK_NOTE, origin=figure),
    ]
    return setting.figure_outcome("figure-4", claims, data, 0.75, str(problem.payoff))


@experiment(seconds=14, full_seconds=50)
def barrier(
    full: bool,
    *,
    problem: ml.Problem = BARRIER,
    levels: int = FINEST,
    samples: int = SAMPLES,
    tolerances: Sequence[float] = TOLERANCES,
    seed: int = 1,
) -> Outcome:
    """Figure 5."""
    data = setting.figure_data(problem, full, levels, samples, tolerances, seed)
    report, study, _ = data
    name, figure = "Barrier, area and cut", in_paper("figure 5")
    claims = [
        *_bounds(name, report, study, figure),
        setting.saving_claim(name, 10, "about", study, CHAPTER, _BARRIER_NOTE, origin=figure),
    ]
    return setting.figure_outcome("figure-5", claims, data, 0.75, str(problem.payoff))


@experiment(seconds=5, full_seconds=40)
def digital(
    full: bool,
    *,
    problem: ml.Problem = _DIGITAL,
    far: Model = _FAR,
    levels: int = FINEST,
    samples: int = SAMPLES,
    seed: int = 1,
) -> Outcome:
    """The paper reports "similar results" for a digital. In `far`, X1 starts far from zero."""
    problems = {"report": problem, "far from zero": replace(problem, model=far)}
    reports = {name: level_report(p, full, levels, samples, seed) for name, p in problems.items()}
    beta, far_beta = (report.rates["beta"] for report in reports.values())
    note = (
        "The paper gives no details, so the strike and the estimator are ours. Smoothing over the "
        "last step fails where X₁, the volatility, is near zero. From a start far from zero, β is "
        f"{far_beta}."
    )
    claims = [
        rate_at_least(
            "Digital, area or cut: β", 1.5, beta, note=note, origin=in_paper("section 7")
        ),
        rate_at_least(
            "Digital, area or cut, X₁ far from zero: β", 1.5, far_beta, origin=OUR_PREDICTION
        ),
    ]
    return Outcome(Claims(claims), data=reports)
