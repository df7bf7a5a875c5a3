"""The experiments with Euler's scheme and refinement 4 (chapter 6).

Giles (2006) gives rates only for a Lipschitz payoff of the final state.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

import mlmc_lab as ml
from mlmc_lab import _checks
from mlmc_lab.estimators.allocation import least_work
from mlmc_lab.papers.claims import Claim, Claims, Origin, own, source
from mlmc_lab.papers.experiments import Experiment, Outcome, experiment
from mlmc_lab.papers.giles2006.options import VARIANCE_BOUNDS, option_outcome, option_study
from mlmc_lab.papers.statistics import mean_and_error
from mlmc_lab.sampling import child_seed

CHAPTER = 6
TOLERANCES = (1e-3, 5e-4, 2e-4, 1e-4, 5e-5)
_WEAK_ORDER = source("Giles (2006), slide 'Standard MC Approach'")
_VARIANCE = source("Giles (2006), slide 'For the Euler discretisation'")
_NOISY_MEANS = "On the finest levels the means are within a few standard errors of zero."
_FEW_RUNS = "The gain is too small for so few runs. It shows with those of full=True."


def _option(
    function_name: str,
    name: str,
    title: str,
    tightest: float,
    beta: float,
    origins: tuple[Origin | None, Origin],
    seconds: float,
) -> Experiment:
    """The experiment on the catalogue's problem `name`. `origins` say who claims alpha and beta."""
    default_tolerances = tuple(eps for eps in TOLERANCES if eps >= tightest)

    def run(
        full: bool,
        *,
        problem: ml.Problem = ml.catalogue[name],
        levels: int = 5,
        samples: int = 300_000,
        tolerances: Sequence[float] = default_tolerances,
        seed: int = 1,
    ) -> Outcome:
        """A convergence test, and an adaptive run at each tolerance."""
        report = ml.convergence_test(
            problem, levels, samples * (1 + 3 * full), seed=seed, warn=False
        )
        bounds = [
            ("alpha", "weak order α", 1, _NOISY_MEANS),
            ("beta", "variance order β", beta, ""),
        ]
        claims = Claims(
            Claim.rate(f"{title}: {words}", least, report.rates[rate], CHAPTER, note,
                       kind="rate at least", origin=origin)
            for (rate, words, least, note), origin in zip(bounds, origins, strict=True)
            if origin
        )  # fmt: skip
        study = option_study(problem, tolerances, seed + 1)
        return option_outcome(name, title, problem, report, study, beta, claims)

    run.__name__ = function_name  # the cache and the error messages use it
    return Experiment(run, seconds, full_seconds=3 * seconds)


_SLIDES, _TABLE = (_WEAK_ORDER, _VARIANCE), (None, VARIANCE_BOUNDS)
_SHIFT = own("the shifted minimum (6.1)"), VARIANCE_BOUNDS
call = _option("call", "gbm-call-euler", "Euler call", 5e-5, 1, _SLIDES, seconds=2)
lookback = _option("lookback", "gbm-lookback-euler", "Euler lookback", 1e-4, 1, _SHIFT, seconds=2)
heston = _option("heston", "heston-call-euler", "Euler Heston call", 5e-5, 1, _SLIDES, seconds=3)
asian = _option("asian", "gbm-asian-euler", "Euler Asian", 5e-5, 1, _TABLE, seconds=1)
digital = _option("digital", "gbm-digital-euler", "Euler digital", 2e-4, 0.5, _TABLE, seconds=3)


@experiment(seconds=3, full_seconds=30)
def refinement(
    full: bool,
    *,
    problem: ml.Problem = ml.catalogue["gbm-call-euler"],
    levels: int = 3,
    samples: int = 100_000,
    tolerances: Sequence[float] = TOLERANCES,
    repeats: int = 3,
    seed: int = 1,
) -> Outcome:
    """Compare refinements 2 and 4, in adaptive runs and with a finest path of 4**levels steps.

    The tightest tolerance gets `repeats` runs. Looser runs are cheaper and noisier, so they are
    repeated more often.
    """
    repeats, scale = _checks.integer("repeats", repeats, 2), 10 if full else 1
    eps = np.array([_checks.positive("each tolerance", each) for each in tolerances])
    counts = np.rint(scale * repeats * np.minimum(eps / eps.min(), 20)).astype(int)
    costs: dict[str, dict[int, np.ndarray]] = {"fine steps": {}, "all steps": {}}
    least = {}
    for M, finest in [(2, 2 * levels), (4, levels)]:
        refined, seeds = replace(problem, refinement=M), partial(child_seed, child_seed(seed, M))
        runs = [
            [ml.mlmc(refined, each, coarsest=0, seed=child_seed(seeds(k + 1), i)) for i in range(n)]
            for k, (each, n) in enumerate(zip(eps, counts, strict=True))
        ]
        costs["fine steps"][M] = _means([[run.cost for run in row] for row in runs])
        costs["all steps"][M] = _means([[steps_on_both_paths(r, M) for r in row] for row in runs])
        report = ml.convergence_test(refined, finest, scale * samples, seed=seeds(0), warn=False)
        both_paths = report.costs * (1 + (report.levels > 0) / M)
        least[M] = np.array(least_work(report.variances, report.variance_errors, both_paths))
    claims = [
        Claim("Euler call: cost of M = 2 ÷ M = 4, in adaptive runs", 1,
              *_ratio(costs["fine steps"]), "at least", CHAPTER, _FEW_RUNS,
              origin=source("Giles (2006), slide 'All calculations use M = 4'")),
        Claim("Euler call: least cost of M = 2 ÷ M = 4, both paths, one finest step", 1,
              *_ratio(least), "at least", CHAPTER, origin=own("equation (6.4)")),
    ]  # fmt: skip
    figure = partial(_draw_refinement, eps, costs)
    ratios = {count: _ratio(by_M) for count, by_M in costs.items()}
    return Outcome(Claims(claims), {"refinement": figure}, {"costs": costs, "ratios": ratios})


def steps_on_both_paths(result: ml.Result, M: int) -> float:
    """The cost of a run with refinement M if the steps of its coarse paths are counted too."""
    return result.cost + float(result.samples[1:] @ result.costs[1:]) / M


def _means(rows: list[list[float]]) -> np.ndarray:
    """The mean of each row, and in a second row their standard errors."""
    return np.transpose([mean_and_error(row) for row in rows])


def _ratio(costs: dict[int, np.ndarray]) -> tuple[float, float]:
    """The geometric mean over the tolerances of cost(M = 2) / cost(M = 4), and its error."""
    (two, two_error), (four, four_error) = costs[2], costs[4]
    ratio = math.exp(np.mean(np.log(two / four)))
    return ratio, ratio * float(np.linalg.norm([two_error / two, four_error / four])) / two.size


def _draw_refinement(eps: np.ndarray, costs: dict[str, dict[int, np.ndarray]]) -> Any:
    figure, axes = ml.panels(2, sharey=True)
    for ax, (count, by_M) in zip(axes, costs.items(), strict=True):
        for (M, cost), marker in zip(by_M.items(), ml.MARKERS, strict=False):
            mean, error = cost * eps**2
            ax.errorbar(eps, mean, 2 * error, marker=marker, label=f"$M = {M}$")
        ax.set(xscale="log", xlabel=r"tolerance $\varepsilon$", title=f"counting {count}")
        ml.ticks_at(ax, eps)
    axes[0].set(ylabel=r"$\varepsilon^2 \times$ mean cost (measured)", ylim=(0, None))
    axes[0].legend(loc="lower left")
    return figure
