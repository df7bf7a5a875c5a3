"""The digital by conditional expectation, change of measure and splitting (chapter 13)."""

import math
from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np

import mlmc_lab as ml
from mlmc_lab import _checks
from mlmc_lab.applications import DigitalOption
from mlmc_lab.estimators.rates import finer_half
from mlmc_lab.papers.claims import Claim, Claims, own, source
from mlmc_lab.papers.experiments import Outcome, experiment
from mlmc_lab.papers.statistics import ratio_and_error

CHAPTER = 13
_GBM = ml.GBM()
_STUDIED = ("none", "conditional", "measure", "splitting")
_ON_MANY_ASSETS = ("none", "measure", "splitting")
_claim = partial(Claim, chapter=CHAPTER)
_RARE = "Few samples decide the moments on the finest levels, so the error bar is wide."


def _compiled(model: ml.GBM, strike: float) -> dict[str, Any]:
    """The two digitals that the compiled engine can run. Their rare corrections need its speed."""
    digital = partial(ml.Problem, model, ml.Digital(strike), "milstein")
    return {"none": digital(estimator="naive"), "conditional": digital()}


def _moments(problem: ml.Problem, level: int, n: int, rng: np.random.Generator) -> list[float]:
    """The variance and kurtosis of a correction, each with its error by the delta method."""
    squares = np.subtract(*problem(level, n, rng))
    squares = (squares - squares.mean()) ** 2
    variance, fourth = squares.mean(), np.mean(squares**2)
    if not variance:  # no sample has a nonzero correction
        return [math.nan] * 4
    kurtosis = fourth / variance**2
    influence = squares**2 / fourth - 2 * squares / variance
    root = math.sqrt(n)
    return [variance, squares.std() / root, kurtosis, kurtosis * influence.std() / root]


def _fit(x: np.ndarray, values: np.ndarray, errors: np.ndarray) -> ml.Rate:
    seen = ~np.isnan(values)
    return (
        ml.fit_rate(x[seen], values[seen], errors[seen])
        if seen.sum() > 1
        else ml.Rate(math.inf, 0.0)
    )


@experiment(seconds=6, full_seconds=120)
def tails(
    full: bool,
    *,
    model: ml.GBM = _GBM,
    strike: float = 1,
    barrier: float = 0.85,
    levels: int = 8,
    samples: int = 500_000,
    seed: int = 1,
) -> Outcome:
    """The variance and kurtosis on the finer levels, before and after conditional expectation."""
    problems = [
        *_compiled(model, strike).values(),
        ml.Problem(model, ml.DownAndOut(strike, barrier), "milstein"),
    ]
    names = "Plain digital", "Conditional digital", "Conditional barrier"
    fitted = np.array(finer_half(_checks.integer("levels", levels, 2)))
    n, rng, h = samples * (20 if full else 1), np.random.default_rng(seed), 2.0**-fitted
    data = {
        name: np.transpose([_moments(problem, level, n, rng) for level in fitted.tolist()])
        for name, problem in zip(names, problems, strict=True)
    }
    plain, smooth, knock_out = data.values()
    slide = source("Giles (2015), slide 'Conditional expectation'")
    # The plain kurtosis is a constant divided by the plain variance, so it is not scored too.
    # Chapter 7 scores the barrier's variance.
    claims = [
        _claim("Milstein digital, plain: β", 1, *_fit(h, *plain[:2]), "rate", note=_RARE,
               origin=slide),
        _claim("Digital, conditional expectation: β", 1.5, *_fit(h, *smooth[:2]), "rate at least",
               origin=slide),
        _claim("Digital, conditional expectation: exponent of 1/h in the kurtosis", 0.5,
               *_fit(1 / h, *smooth[2:]), "rate at most", origin=slide),
        _claim("Barrier, conditional expectation: exponent of 1/h in the kurtosis", 0.5,
               *_fit(1 / h, *knock_out[2:]), "rate", note=_RARE, origin=own("chapter 13")),
    ]  # fmt: skip
    return Outcome(Claims(claims), {"digital-tails": partial(_draw_tails, fitted, data)}, data)


def _draw_tails(levels: np.ndarray, data: dict[str, np.ndarray]) -> Any:
    figure, (left, right) = ml.panels(2, height=3.6)
    for (name, rows), marker in zip(data.items(), ml.MARKERS, strict=False):
        left.errorbar(levels, rows[0], 2 * rows[1], marker=marker, ms=4, label=name.lower())
        right.errorbar(levels, rows[2], 2 * rows[3], marker=marker, ms=4)
    figure.legend(loc="outside lower center", ncols=3, fontsize=9, frameon=False)
    plain, smooth = data["Plain digital"][:, 0], data["Conditional digital"][:, 0]
    guides = {
        left: [(2 * plain[0], -1, "$h$"), (smooth[0] / 2, -1.5, "$h^{3/2}$")],
        right: [(plain[2] / 2, 1, "$h^{-1}$"), (smooth[2] / 2, 0.5, "$h^{-1/2}$")],
    }
    for ax, ylabel in ((left, r"variance $V_\ell$"), (right, "kurtosis")):
        lines = [ml.reference_slope(ax, levels, *guide, base=2) for guide in guides[ax]]
        ax.set(xlabel=r"level $\ell$", ylabel=ylabel, yscale="log", xticks=levels)
        ax.legend(handles=lines)
    return figure


@experiment(seconds=7, full_seconds=80)
def one_asset(
    full: bool,
    *,
    model: ml.GBM = _GBM,
    strike: float = 1,
    levels: int = 8,
    samples: int = 50_000,
    tolerances: Sequence[float] = (2e-3, 1e-3, 5e-4, 2e-4),
    seed: int = 1,
) -> Outcome:
    """Every treatment of the last step. The two that are compiled get four times the samples."""
    others = ("measure-uncentred", "measure", "splitting-euler", "splitting")
    samplers = _compiled(model, strike)
    samplers |= {name: DigitalOption(model, strike, smoothing=name) for name in others}
    n = samples * (20 if full else 1)
    reports = {
        name: ml.convergence_test(
            each, levels, n if name in others else 4 * n, seed=seed, warn=False
        )
        for name, each in samplers.items()
    }
    studies = {
        name: ml.cost_study(samplers[name], tolerances, coarsest=0, seed=seed + 1)
        for name in _STUDIED
    }
    beta = {name: report.rates["beta"] for name, report in reports.items()}
    pair = reports["splitting-euler"], reports["conditional"]
    ratio = ratio_and_error(*((each.variances[-1], each.variance_errors[-1]) for each in pair))
    excess = (
        "With T/h copies, (13.8) adds a term of order h². It must fade beside the other term, but "
        "on this level it is still as large: chapter 13 computes both."
    )
    claims = [
        _claim(f"Digital: variance on level {levels}, Euler splitting / conditional expectation",
               1, *ratio, "about", note=excess,
               origin=source("Giles (2015), slide 'Splitting'")),
        _claim("Digital, change of measure, uncentred: β", 1, *beta["measure-uncentred"], "rate",
               origin=own("(13.7)")),
        *_smoothing_claims("Digital", beta),
    ]  # fmt: skip
    draw = partial(_draw, reports, studies, "The digital on one asset")
    return Outcome(Claims(claims), {"digital": draw}, {"reports": reports, "studies": studies})


def _draw(reports: dict[str, ml.Report], studies: dict[str, ml.CostStudy], title: str) -> Any:
    # "conditional" comes last, so that the others have the same colours on one and on many assets.
    shown = {name: reports[name] for name in (*_ON_MANY_ASSETS, "conditional") if name in studies}
    return ml.plot(shown, studies, panels=["variances", "cost"], beta=[1, 1.5], title=title)


def _smoothing_claims(subject: str, beta: dict[str, ml.Rate]) -> list[Claim]:
    """Our predictions for the change of measure and for splitting. Giles (2015) gives no rates."""
    short = "The rate is asymptotic, and we have not isolated why these levels fall short of it."
    return [
        _claim(f"{subject}, change of measure, centred: β", 1.5, *beta["measure"], "rate at least",
               note=short, origin=own("(13.7)")),
        _claim(f"{subject}, Milstein splitting: β", 1.5, *beta["splitting"], "rate at least",
               origin=own("(13.8)")),
    ]  # fmt: skip


@experiment(seconds=6, full_seconds=120)
def three_assets(
    full: bool,
    *,
    model: ml.GBM = _GBM,
    strike: float = 1,
    assets: int = 3,
    correlation: float = 0.5,
    levels: int = 7,
    samples: int = 40_000,
    tolerances: Sequence[float] = (5e-3, 2e-3, 1e-3, 5e-4),
    seed: int = 1,
) -> Outcome:
    """A digital that pays if several correlated assets all end above the strike."""
    option = partial(DigitalOption, model, strike, assets=assets, correlation=correlation)
    samplers = {name: option(smoothing=name) for name in _ON_MANY_ASSETS}
    n = samples * (25 if full else 1)
    reports = {
        name: ml.convergence_test(sampler, levels, n, seed=seed, warn=False)
        for name, sampler in samplers.items()
    }
    eps = [*tolerances, min(tolerances) / 2.5, min(tolerances) / 5] if full else tolerances
    studies = {
        name: ml.cost_study(sampler, eps, coarsest=0, seed=seed + 1)
        for name, sampler in samplers.items()
    }
    beta = {name: report.rates["beta"] for name, report in reports.items()}
    draw = partial(_draw, reports, studies, f"The digital on {assets} assets")
    claims = Claims(_smoothing_claims(f"Digital on {assets} assets", beta))
    return Outcome(claims, {"digital-three-assets": draw}, {"reports": reports, "studies": studies})
