"""The digital by conditional expectation, change of measure and splitting (chapter 13)."""

import math
from functools import partial
from typing import Any

import numpy as np

from mlmc_lab.applications.digital import DigitalOption
from mlmc_lab.display.figures import MARKERS, panels, reference_slope
from mlmc_lab.estimators.convergence import Report, convergence_test
from mlmc_lab.estimators.rates import fit_rate
from mlmc_lab.estimators.studies import cost_study
from mlmc_lab.papers.claims import Claim, Claims
from mlmc_lab.papers.experiments import Outcome, experiment
from mlmc_lab.papers.giles2015._smoothing import draw_side_by_side
from mlmc_lab.sde.models import GBM
from mlmc_lab.sde.payoffs import Digital, DownAndOut
from mlmc_lab.sde.problem import Problem

CHAPTER = 13
_FINEST = 8
_TOLERANCES = (2e-3, 1e-3, 5e-4, 2e-4)
_STUDIED = ("none", "conditional", "measure", "splitting")

# The compiled engine has these three, and rare events need its speed.
_PLAIN = Problem(GBM(), Digital(1), "milstein", estimator="naive")
_CONDITIONAL = Problem(GBM(), Digital(1), "milstein")
_BARRIER = Problem(GBM(), DownAndOut(1, 0.85), "milstein")

_STEEP = "the barrier's variance falls steeply on the middle levels, and settles only later."


def _moments(problem: Problem, level: int, n: int, rng: np.random.Generator) -> list[float]:
    """The variance and kurtosis of a correction, each with its error by the delta method."""
    squares = np.subtract(*problem(level, n, rng))
    squares = (squares - squares.mean()) ** 2
    variance, fourth = squares.mean(), np.mean(squares**2)
    kurtosis = fourth / variance**2
    influence = squares**2 / fourth - 2 * squares / variance
    root = math.sqrt(n)
    return [variance, squares.std() / root, kurtosis, kurtosis * influence.std() / root]


@experiment(seconds=6, full_seconds=120)
def tails(full: bool) -> Outcome:
    """The variance and the kurtosis on levels 4 to 8, before and after conditional expectation."""
    cases = {
        "Plain digital": (_PLAIN, 1.0, 1.0, ""),
        "Conditional digital": (_CONDITIONAL, 1.5, 0.5, ""),
        "Conditional barrier": (_BARRIER, 1.5, 0.5, _STEEP),
    }
    levels, n = np.arange(4, _FINEST + 1), 10_000_000 if full else 500_000
    rng, h = np.random.default_rng(1), 2.0**-levels
    claims, data = [], {}
    for name, (problem, beta, growth, note) in cases.items():
        data[name] = np.transpose([_moments(problem, level, n, rng) for level in levels.tolist()])
        decay, rise = fit_rate(h, *data[name][:2]), fit_rate(1 / h, *data[name][2:])
        claims += [
            Claim.rate(f"{name}: beta", beta, decay, CHAPTER, note),
            Claim.rate(f"{name}: exponent of 1/h in kurtosis", growth, rise, CHAPTER, note),
        ]
    return Outcome(Claims(claims), {"digital-tails": partial(_draw_tails, levels, data)}, data)


def _draw_tails(levels: np.ndarray, data: dict[str, np.ndarray]) -> Any:
    figure, (left, right) = panels(2, height=3.6)
    for (name, rows), marker in zip(data.items(), MARKERS, strict=False):
        left.errorbar(levels, rows[0], 2 * rows[1], marker=marker, ms=4, label=name.lower())
        right.errorbar(levels, rows[2], 2 * rows[3], marker=marker, ms=4)
    figure.legend(loc="outside lower center", ncols=3, fontsize=9, frameon=False)
    plain, smooth = data["Plain digital"][:, 0], data["Conditional digital"][:, 0]
    guides = {
        left: [(2 * plain[0], -1, "$h$"), (2 * smooth[0], -1.5, "$h^{3/2}$")],
        right: [(plain[2] / 2, 1, "$h^{-1}$"), (smooth[2] / 2, 0.5, "$h^{-1/2}$")],
    }
    for ax, ylabel in ((left, r"variance $V_\ell$"), (right, "kurtosis")):
        lines = [reference_slope(ax, levels, *guide, base=2) for guide in guides[ax]]
        ax.set(xlabel=r"level $\ell$", ylabel=ylabel, yscale="log", xticks=levels)
        ax.legend(handles=lines)
    return figure


def _variance_ratio(statement: str, ours: Report, theirs: Report, note: str = "") -> Claim:
    ratio = ours.variances[-1] / theirs.variances[-1]
    noise = math.hypot(*(each.variance_errors[-1] / each.variances[-1] for each in (ours, theirs)))
    return Claim(statement, 1, ratio, ratio * noise, "about", CHAPTER, note)


@experiment(seconds=7, full_seconds=80)
def one_asset(full: bool) -> Outcome:
    """Every treatment of the last step, on the same digital."""
    others = ("measure-uncentred", "measure", "splitting-euler", "splitting")
    samplers: dict[str, Any] = {"none": _PLAIN, "conditional": _CONDITIONAL}
    samplers |= {name: DigitalOption(smoothing=name) for name in others}
    n = 1_000_000 if full else 50_000
    reports = {
        name: convergence_test(sampler, _FINEST, n if name in others else 4 * n, seed=1, warn=False)
        for name, sampler in samplers.items()
    }
    studies = {name: cost_study(samplers[name], _TOLERANCES, seed=2) for name in _STUDIED}
    beta = {name: report.rates["beta"] for name, report in reports.items()}
    uncentred = (
        "the talk states no rate, but offers it in place of conditional expectation, whose rate "
        "is 1.5. To reach that, the payoff at the common mean must be subtracted first."
    )
    better = "better than claimed: a Milstein last step keeps the two paths closer than Euler's."
    excess = "the copies add a term of order h^2, which on level 8 is still as large as the rest."
    printed = beta["measure-uncentred"]
    claims = [
        Claim.rate("Digital, change of measure as printed: beta", 1.5, printed, CHAPTER, uncentred),
        Claim.rate("Digital, change of measure, centred: beta", 1.5, beta["measure"], CHAPTER),
        Claim("Digital, splitting: beta", 1.5, *beta["splitting"], "rate at least", CHAPTER),
        *(
            _variance_ratio(
                f"Digital: V_8, {scheme} splitting / conditional",
                reports[name],
                reports["conditional"],
                note,
            )
            for scheme, name, note in [
                ("Euler", "splitting-euler", excess),
                ("Milstein", "splitting", better),
            ]
        ),
    ]
    draw = partial(draw_side_by_side, reports, studies, (1, 1.5), "The digital on one asset")
    return Outcome(Claims(claims), {"digital": draw}, {"reports": reports, "studies": studies})


@experiment(seconds=6, full_seconds=120)
def three_assets(full: bool) -> Outcome:
    """A digital that pays if three correlated assets all end above the strike."""
    names = ("none", "measure", "splitting")
    samplers = {name: DigitalOption(smoothing=name, assets=3) for name in names}
    n = 1_000_000 if full else 40_000
    reports = {
        name: convergence_test(sampler, 7, n, seed=1, warn=False).refit(3)
        for name, sampler in samplers.items()
    }
    tolerances = (5e-3, 2e-3, 1e-3, 5e-4) + ((2e-4, 1e-4) if full else ())
    studies = {name: cost_study(sampler, tolerances, seed=2) for name, sampler in samplers.items()}
    measure, splitting = (reports[name].rates["beta"] for name in names[1:])
    claims = [
        Claim.rate("Three assets, change of measure, centred: beta", 1.5, measure, CHAPTER),
        Claim("Three assets, splitting: beta", 1.5, *splitting, "rate at least", CHAPTER),
    ]
    draw = partial(draw_side_by_side, reports, studies, (1, 1.5), "The digital on three assets")
    data = {"reports": reports, "studies": studies}
    return Outcome(Claims(claims), {"digital-three-assets": draw}, data)


EXPERIMENTS = (tails, one_asset, three_assets)
