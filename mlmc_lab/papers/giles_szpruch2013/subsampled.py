"""Sections 5 to 7: lookback, barrier and digital options with subsampled areas."""

from dataclasses import replace
from functools import partial

import numpy as np

from mlmc_lab.estimators.rates import Rate
from mlmc_lab.papers.claims import Claim, Claims, Kind
from mlmc_lab.papers.experiments import Outcome, experiment
from mlmc_lab.sde.models import ClarkCameron
from mlmc_lab.sde.payoffs import Digital, DownAndOut, Lookback

from . import setting
from .setting import clark_cameron, measure

_CHAPTER = 11
_rate = partial(Claim.rate, chapter=_CHAPTER)
_ALPHA_NOTE = (
    "The means fall faster than the paper's O(h): much of the bias comes from the missing areas, "
    "and shrinks with the spacing of the subsamples, like h^1.5."
)
_SAVING_NOTE = (
    "Standard MC is costed on that level, although without subsamples its bias is larger and it "
    "may need a finer one."
)

# The paper gives no digital. At the strike 1, symmetry would make every level's mean exact.
PAYOFFS = {"lookback": Lookback(), "barrier": DownAndOut(1, 0.1), "digital": Digital(1.5)}


def _beta_claim(name: str, beta: Rate, note: str = "") -> Claim:
    """The paper calls h**1.5 an upper bound on the variance."""
    return Claim(f"{name}, subsampled areas: beta", 1.5, *beta, "rate at least", _CHAPTER, note)


def _path_option(name: str, figure: str, saving: float, kind: Kind, full: bool) -> Outcome:
    """Figure 4 or 5, with the coarse path's midpoint exactly as the paper defines it."""
    problem = clark_cameron(PAYOFFS[name.lower()], areas="subsampled", estimator="midpoint")
    report, paths = measure(problem, full, effort=4e8), setting.measure_paths(problem, full)
    study = setting.study_costs(problem, full)
    predicted = setting.cost_exponent(study.eps, (np.log(study.eps) / study.eps) ** 2).value
    measured = setting.cost_exponent(study.eps, study.costs)
    claims = [
        _beta_claim(name, report.rates["beta"]),
        _rate(f"{name}, subsampled areas: alpha", 1, report.rates["alpha"], note=_ALPHA_NOTE),
        _rate(f"{name}, subsampled areas: gamma", 1.5, report.rates["gamma"]),
        _rate(f"{name}, subsampled areas: strong order", 0.75, setting.strong_order(paths)),
        _rate(f"{name}: cost exponent, as of (log eps / eps)^2", round(predicted, 2), measured),
        setting.standard_cost_claim(name, study, _CHAPTER),
        setting.saving_claim(name, saving, kind, study, _CHAPTER, _SAVING_NOTE),
    ]
    return Outcome(
        Claims(claims),
        {figure: partial(setting.four_panels, report, study, paths, 0.75)},
        {"report": report, "study": study, "paths": paths},
    )


@experiment(seconds=18, full_seconds=45)
def lookback(full: bool) -> Outcome:
    return _path_option("Lookback", "figure-4", 100, "at least", full)


@experiment(seconds=14, full_seconds=40)
def barrier(full: bool) -> Outcome:
    return _path_option("Barrier", "figure-5", 10, "about", full)


@experiment(seconds=4, full_seconds=40)
def digital(full: bool) -> Outcome:
    """The paper reports "similar results" for a digital, and omits them."""
    problem = clark_cameron(PAYOFFS["digital"], areas="subsampled")
    report = measure(problem, full)
    far_from_zero = measure(replace(problem, model=ClarkCameron(x1=4)), full)
    note = (
        "The paper gives no details, so the strike and the smoothing are ours. Smoothing over the "
        "last step fails where X1, the volatility, is near zero. "
        f"From X1(0) = 4, beta is {far_from_zero.rates['beta']}."
    )
    claim = _beta_claim("Digital", report.rates["beta"], note)
    return Outcome(Claims([claim]), data={"report": report, "far from zero": far_from_zero})


@experiment(seconds=2, full_seconds=15)
def without_subsampling(full: bool) -> Outcome:
    """The paper says that these payoffs need areas: with one cut, the twin falls short of 1.5."""
    problems = {name: clark_cameron(p, estimator="midpoint") for name, p in PAYOFFS.items()}
    reports = {name: measure(problem, full, effort=2e7) for name, problem in problems.items()}
    claims = [
        Claim(
            f"{name.title()}, twin but no areas: beta", 1.5, *r.rates["beta"], "at most", _CHAPTER
        )
        for name, r in reports.items()
        if name != "digital"
    ]
    return Outcome(Claims(claims), data=reports)
