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

import mlmc_lab as ml
from mlmc_lab.papers.claims import Claim, Claims, Kind, own
from mlmc_lab.papers.experiments import Experiment, Outcome, experiment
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


def _figure(
    number: int, option: str, default: ml.Problem, saving: float, kind: Kind, note: str
) -> Experiment:
    """The experiment of figure 4 or 5. `saving`, `kind` and `note` describe the claimed saving."""
    name, origin = f"{option.title()}, area and cut", in_paper(f"figure {number}")

    def run(
        full: bool,
        *,
        problem: ml.Problem = default,
        levels: int = FINEST,
        samples: int = SAMPLES,
        tolerances: Sequence[float] = TOLERANCES,
        seed: int = 1,
    ) -> Outcome:
        """A convergence test, a run at each tolerance, and the strong error."""
        data = setting.figure_data(problem, full, levels, samples, tolerances, seed)
        report, study, paths = data
        claims = [
            rate_at_least(f"{name}: β", 1.5, report.rates["beta"], origin=origin),
            rate_at_least(f"{name}: α", 1, report.rates["alpha"], origin=origin),
            rate_claim(f"{name}: cost exponent, against that of ε⁻² (log ε)²",
                       log_squared_exponent(study.eps), cost_exponent(study.eps, study.costs),
                       note=_EXPONENT_NOTE, kind="rate at most", origin=origin),
            setting.saving_claim(name, saving, kind, study, CHAPTER, note, origin=origin),
        ]  # fmt: skip
        if number == 4:  # the strong order does not depend on the payoff, so it is scored once
            statement = "Clark–Cameron, subsampled areas: strong order"
            order = setting.strong_order(paths)
            claims.insert(0, rate_claim(statement, 0.75, order, origin=origin))
        return setting.figure_outcome(f"figure-{number}", claims, data, 0.75, str(problem.payoff))

    run.__name__ = option  # the cache and the error messages use it
    return Experiment(run, seconds=14, full_seconds=50)


lookback = _figure(4, "lookback", _LOOKBACK, 100, "at least", _LOOKBACK_NOTE)
barrier = _figure(5, "barrier", BARRIER, 10, "about", _BARRIER_NOTE)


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
