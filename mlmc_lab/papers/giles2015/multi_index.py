"""Multi-index Monte Carlo, and Heinrich's parametric integration (chapter 25).

The talk only names MIMC. The rates for these problems are derived in the chapter.
"""

import math
from itertools import product
from typing import Any

import numpy as np

from mlmc_lab.applications.parametric import ParametricIntegral
from mlmc_lab.applications.pool import Pool
from mlmc_lab.display.figures import panels, reference_slope
from mlmc_lab.estimators.convergence import Survey, convergence_test
from mlmc_lab.estimators.curves import mlmc_curve
from mlmc_lab.estimators.goal import Goal
from mlmc_lab.estimators.loop import refine
from mlmc_lab.estimators.multi_index import mimc
from mlmc_lab.estimators.rates import Rate, fit_rate
from mlmc_lab.estimators.run import Run
from mlmc_lab.estimators.studies import cost_study
from mlmc_lab.papers.claims import Claim, Claims
from mlmc_lab.papers.experiments import Outcome, experiment
from mlmc_lab.papers.giles2015._tolerances import draw_tolerances
from mlmc_lab.sampling.corners import Corners, Index
from mlmc_lab.sampling.moments import Moments
from mlmc_lab.sampling.workers import Options

CHAPTER = 25


def survey(sampler: Any, indices: list[Index], samples: int, seed: int) -> dict[Index, Moments]:
    """The moments of the mixed difference at each index."""
    counts, corners = [samples] * len(indices), Corners(sampler, indices=tuple(indices))
    run = Run(Survey(corners, Goal(None, None, math.inf), counts), seed, then=lambda run, _: run)
    refine(run, Options())
    return {index: tally.correction for index, tally in zip(indices, run.tallies, strict=True)}


def variance_rate(moments: list[Moments]) -> Rate:
    """The power of 1/2 by which the variance falls from each of `moments` to the next."""
    errors = [m.variance_error for m in moments]
    return fit_rate(0.5 ** np.arange(len(moments)), [m.variance for m in moments], errors)


@experiment(seconds=3, full_seconds=40)
def rates(full: bool) -> Outcome:
    """The variances of the mixed differences of the pool."""
    indices = [index for index in product(range(9), repeat=2) if sum(index) <= 8]
    moments = survey(Pool(), indices, 200_000 if full else 10_000, seed=1)
    diagonal = convergence_test(Pool().diagonal, 6, 100_000 if full else 4000, seed=1, warn=False)
    lines = {
        "in the time step": (1, [(i, 1) for i in range(4, 8)]),
        "in the members": (2, [(1, j) for j in range(4, 8)]),
    }
    claims = Claims(
        Claim.rate(
            f"MIMC, mixed differences: beta {name} (our theory)",
            beta,
            variance_rate([moments[index] for index in line]),
            CHAPTER,
        )
        for name, (beta, line) in lines.items()
    )
    return Outcome(claims, {}, {"moments": moments, "diagonal": diagonal})


@experiment(seconds=10, full_seconds=300)
def costs(full: bool) -> Outcome:
    """MIMC against MLMC that refines both directions together."""
    pool, eps = Pool(), 8e-3 / 2.0 ** np.arange(7 if full else 5)
    studies = {
        "MLMC": cost_study(pool.diagonal, eps, seed=2),
        "MIMC": cost_study(pool, eps, seed=2, method=mimc),
    }
    run, saving = studies["MIMC"].results[-1], studies["MLMC"].costs / studies["MIMC"].costs
    claims = Claims(
        [
            Claim("MIMC, pool: closed form", pool.exact, run.estimate, run.rmse, "value", CHAPTER),
            Claim(
                f"MIMC, pool: saving over MLMC at eps = {eps[-1]:g} (our theory)",
                1,
                saving[-1],
                0.0,
                "at least",
                CHAPTER,
            ),
        ]
    )

    def draw() -> Any:
        figure, ax = panels()
        draw_tolerances(ax, eps, {name: study.costs for name, study in studies.items()})
        reference_slope(ax, eps[::-1][:3], 1.6 * eps[-1] ** 2 * studies["MLMC"].costs[-1], -1,
                           r"cost $\varepsilon^{-3}$")  # fmt: skip
        ax.legend()
        return figure

    return Outcome(claims, {"multi-index-costs": draw}, {"studies": studies})


@experiment(seconds=2, full_seconds=30)
def parametric(full: bool) -> Outcome:
    """A characteristic function on a whole interval."""
    problem, eps = ParametricIntegral(), (2.5e-4 if full else 1e-3) * np.array([16, 8, 4, 2, 1])
    study = cost_study(problem, eps, seed=3, method=mlmc_curve)
    rng, levels = np.random.default_rng(1), np.arange(4, 8)
    squares = [np.mean(np.subtract(*problem(int(l), 4000, rng)) ** 2, axis=1) for l in levels]
    errors = np.std(squares, axis=1) / np.sqrt(4000)
    beta = fit_rate(0.5**levels, np.mean(squares, axis=1), errors)
    claim = Claim.rate("Parametric integration, smooth f: beta (our theory)", 4, beta, CHAPTER)
    return Outcome(Claims([claim]), {}, {"study": study})


EXPERIMENTS = (rates, costs, parametric)
