"""What the paper's experiments share: the problem, the tolerances and the four-panel figure."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

import mlmc_lab as ml
from mlmc_lab.estimators.studies.baseline import baseline_cost_from_exact
from mlmc_lab.estimators.studies.cost import study_from_runs
from mlmc_lab.papers.claims import Claim, Claims, Kind, Origin, source
from mlmc_lab.papers.experiments import Outcome
from mlmc_lab.sde.arithmetic import Value
from mlmc_lab.sde.payoffs.named import Payoff

TOLERANCES = (1e-4, 2e-4, 4e-4, 8e-4, 16e-4)
# With subsampling, the variances zigzag between odd and even levels. The levels of a fit, here 4
# to 8, must therefore span an even number of refinements.
FINEST = 8
MODEL = ml.ClarkCameron()
_PAPER_SAMPLES, _PAPER_PILOT = 10**6, 10**4


def clark_cameron(payoff: Payoff | Callable[[Value], Value], **options: Any) -> ml.Problem:
    """Antithetic Milstein for the Clark-Cameron model from (1, 1), with further `options`."""
    options.setdefault("coupling", "antithetic")
    return ml.Problem(MODEL, payoff, "milstein", **options)


def second_component(x: Value) -> Value:
    return x[1]


def in_paper(place: str) -> Origin:
    return source(f"Giles and Szpruch (2013), {place}")


def level_report(
    problem: ml.Problem,
    full: bool,
    levels: int,
    samples: int,
    seed: int,
    max_steps: float = math.inf,
) -> ml.Report:
    """A convergence test with `samples` on each level, or with the paper's million if `full`.

    Unless `full`, a level gets fewer samples if they would cost more than `max_steps`.
    """
    counts = [int(max(2, min(samples, max_steps / problem.cost(l)))) for l in range(levels + 1)]
    return ml.convergence_test(
        problem, levels, _PAPER_SAMPLES if full else counts, seed=seed, warn=False
    )


def _with_baseline(study: ml.CostStudy, plain: ml.Problem, report: ml.Report) -> ml.CostStudy:
    """The study, compared with standard Monte Carlo for `plain`. `report` gives its bias, c h.

    `cost_study` would estimate that bias from the last levels of one more run, which takes as long
    as the study. Without areas those means are mostly noise, and could suggest a level too many.
    """
    c, variance = abs(report.means[-1]) * 2.0 ** report.levels[-1], report.fine_variances[-1]
    costs = [
        baseline_cost_from_exact(plain, eps, lambda l: (c / 2**l, variance)) for eps in study.eps
    ]
    return study_from_runs("standard Milstein", costs, study.eps, study.results)


def figure_data(
    problem: ml.Problem,
    full: bool,
    levels: int,
    samples: int,
    tolerances: Sequence[float],
    seed: int,
) -> tuple[ml.Report, ml.CostStudy, ml.Report]:
    """The data of figures 2, 4 and 5: a convergence test, a cost study and the strong error.

    The strong error is a report on X2(T) itself, with no antithetic path.
    """
    if len(set(tolerances)) < 3:
        raise ValueError(f"a cost exponent needs at least three tolerances, got {tolerances!r}")
    pilot: dict[str, Any] = {"pilot": _PAPER_PILOT} if full else {}
    study = ml.cost_study(problem, tolerances, coarsest=0, seed=seed + 1, baseline=problem, **pilot)
    if problem.areas == "subsampled":
        plain = problem.as_baseline(None)  # its steps are cheap, and its means need more samples
        study = _with_baseline(study, plain, level_report(plain, full, levels, 4 * samples, seed))
    x2 = replace(problem, payoff=second_component, coupling="standard", estimator="best")
    # These differences are nearly normal, so a few samples give their variance.
    paths = level_report(x2, full, levels, samples, seed, max_steps=2e7)
    return level_report(problem, full, levels, samples, seed), study, paths


def strong_order(paths: ml.Report) -> ml.Rate:
    beta = paths.rates["beta"]
    return ml.Rate(beta.value / 2, beta.error / 2)


def saving_claim(
    name: str,
    paper: float,
    kind: Kind,
    study: ml.CostStudy,
    chapter: int,
    note: str = "",
    **more: Any,
) -> Claim:
    """The saving at the tightest tolerance, read from a line through the savings of all the runs.

    The error comes from the scatter about the line. The scatter is large, because the baseline
    takes a whole number of levels, and one level more or less nearly doubles or halves a saving.
    """
    eps = study.eps.min()
    (_, height), covariance = np.polyfit(
        np.log(study.eps / eps), np.log(study.savings), 1, cov=True
    )
    saving = math.exp(height)
    statement = f"{name}: saving over {study.baseline} at ε = {eps:g}"
    error = saving * math.sqrt(covariance[1, 1])
    return Claim(statement, paper, saving, error, kind, chapter, note, **more)


def figure_outcome(
    name: str,
    claims: list[Claim],
    data: tuple[ml.Report, ml.CostStudy, ml.Report],
    order: float,
    title: str | None = None,
) -> Outcome:
    """The outcome for figure 2, 4 or 5, from `figure_data`. `order` is the claimed strong order."""
    named = dict(zip(("report", "study", "paths"), data, strict=True))
    return Outcome(Claims(claims), {name: lambda: _draw(*data, order, title)}, named)


def _draw(
    report: ml.Report, study: ml.CostStudy, paths: ml.Report, order: float, title: str | None
) -> Any:
    """The layout of figures 2, 4 and 5: variances, means, cost, and the strong error."""
    names = ["variances", "means", "cost", "samples"]
    figure = ml.plot(report, study, panels=names, alpha=1, beta=1.5, title=title)
    ax, levels, variances = figure.axes[3], paths.levels[1:], paths.variances[1:]
    for line in list(ax.lines):  # the paper has the strong error in this place
        line.remove()
    errors = 2 * paths.variance_errors[1:]
    ax.errorbar(levels, variances, errors, fmt="o-", ms=5, color=ml.COLOURS[0], label="measured")
    ml.reference_slope(ax, levels, 2 * variances[0], -2 * order, f"$h^{{{2 * order:g}}}$", base=2)
    ax.set(xlim=(0.5, levels[-1] + 0.5), ylim=(variances.min() / 3, 4 * variances.max()))
    ax.set_ylabel(r"variance of $\widehat X^f_2 - \widehat X^c_2$ at $T$")
    ax.legend(loc="lower left")
    return figure
