"""The experiments with Euler's scheme and refinement 4 (chapter 6)."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from mlmc_lab.catalogue import catalogue
from mlmc_lab.display.figures import MARKERS, panels
from mlmc_lab.estimators.convergence import Report, convergence_test
from mlmc_lab.estimators.rates import fit_rate
from mlmc_lab.estimators.results import Result
from mlmc_lab.estimators.studies import CostStudy, cost_study, rmse_check
from mlmc_lab.papers.claims import Claim, Claims
from mlmc_lab.papers.experiments import Outcome, experiment
from mlmc_lab.papers.giles2006._panels import four_panels
from mlmc_lab.papers.giles2006.published import Published, compare

CHAPTER = 6
TOLERANCES = (1e-3, 5e-4, 2e-4, 1e-4, 5e-5)
_BOOK_SAMPLES = [1_000_000] * 4 + [400_000, 200_000]


def _measure(name: str, tightest: float, samples: int | list[int]) -> tuple[Report, CostStudy]:
    problem = catalogue[name]
    report = convergence_test(problem, 5, samples, seed=1, warn=False)
    return report, cost_study(problem, [eps for eps in TOLERANCES if eps >= tightest], seed=2)


def _from_the_talk(name: str, title: str, full: bool) -> Outcome:
    table = Published.load(name)
    report, study = _measure(name, table.eps, table.samples if full else _BOOK_SAMPLES)
    alpha = report.refit(1, 4).rates["alpha"]  # on level 5 a mean can be lost in its noise
    check = rmse_check(catalogue[name], TOLERANCES[0], repeats=100 if full else 40, seed=3)
    rmse = check.rmse / check.eps, check.rmse_error / check.eps
    claims = Claims(
        [
            Claim(f"{title}: weak order alpha", 1, *alpha, "rate at least", CHAPTER),
            Claim.rate(f"{title}: variance order beta", 1, report.rates["beta"], CHAPTER),
            Claim(f"{title}: RMSE / eps at eps = 1e-3", 1, *rmse, "at most", CHAPTER),
        ]
    )
    claims += compare(name, title, report, study, CHAPTER)
    return four_panels(name, title, report, study, 1, claims)


def _beyond_the_talk(name: str, title: str, tightest: float, beta: float, full: bool) -> Outcome:
    report, study = _measure(name, tightest, 1_000_000 if full else _BOOK_SAMPLES)
    note = "The finest levels are still on their way to the asymptotic rate."
    rate = report.refit(4, 5).rates["beta"]
    claim = Claim.rate(f"{title}: beta on levels 4 and 5", beta, rate, CHAPTER, note)
    return four_panels(name, title, report, study, beta, Claims([claim]))


@experiment(seconds=2, full_seconds=4)
def call(full: bool) -> Outcome:
    """The European call on geometric Brownian motion."""
    outcome = _from_the_talk("gbm-call-euler", "Euler call", full)
    run = outcome.data["study"].results[-1]
    rate = fit_rate(1 / run.costs[1:], run.samples[1:])
    claim = Claim.rate("Euler call: exponent of h in the samples N_l", 1, rate, CHAPTER)
    return replace(outcome, claims=outcome.claims + Claims([claim]))


@experiment(seconds=2, full_seconds=5)
def lookback(full: bool) -> Outcome:
    """The lookback option, with the shifted minimum."""
    return _from_the_talk("gbm-lookback-euler", "Euler lookback", full)


@experiment(seconds=3, full_seconds=12)
def heston(full: bool) -> Outcome:
    """The European call in Heston's model."""
    return _from_the_talk("heston-call-euler", "Euler Heston call", full)


@experiment(seconds=1, full_seconds=4)
def asian(full: bool) -> Outcome:
    """The Asian call. Its rate is from the table of Giles, Debrabant and Rößler (2019)."""
    return _beyond_the_talk("gbm-asian-euler", "Euler Asian", 5e-5, 1, full)


@experiment(seconds=3, full_seconds=5)
def digital(full: bool) -> Outcome:
    """The digital option. Its rate is from the same table."""
    return _beyond_the_talk("gbm-digital-euler", "Euler digital", 2e-4, 0.5, full)


@experiment(seconds=2, full_seconds=20)
def refinement(full: bool) -> Outcome:
    """The cost of the call with refinement 2 and 4, in repeated runs at each tolerance."""
    runs = {M: _repeated_costs(M, repeats=100 if full else 6) for M in (2, 4)}
    counts = ("fine steps", "all steps")
    costs = {count: {M: runs[M][k] for M in runs} for k, count in enumerate(counts)}
    claims = Claims(_cheaper_with_four(count, by_M) for count, by_M in costs.items())
    return Outcome(claims, {"refinement": partial(_draw_refinement, costs)}, {"costs": costs})


def steps_on_both_paths(result: Result, M: int) -> float:
    """The cost of a run with refinement M if the steps of its coarse paths are counted too."""
    return result.cost + float(result.samples[1:] @ result.costs[1:]) / M


def _repeated_costs(M: int, repeats: int) -> np.ndarray:
    """Costs, indexed by the way of counting, the repetition and the tolerance."""
    problem = replace(catalogue["gbm-call-euler"], refinement=M)
    study = cost_study(problem, TOLERANCES * repeats, seed=M)
    both = [steps_on_both_paths(result, M) for result in study.results]
    return np.array([study.costs, both]).reshape(2, repeats, -1)


def _cheaper_with_four(count: str, costs: dict[int, np.ndarray]) -> Claim:
    # One geometric mean over the tolerances for each repetition: these are independent.
    ratios = np.exp(np.log(costs[2] / costs[4]).mean(axis=1))
    ratio, error = float(ratios.mean()), float(ratios.std(ddof=1) / np.sqrt(len(ratios)))
    note = "Level 0, which is the same for every M, takes much of the cost at these tolerances."
    statement = f"Euler call: cost of M = 2 over M = 4, {count}"
    return Claim(statement, 1, ratio, error, "at least", CHAPTER, note)


def _draw_refinement(costs: dict[str, dict[int, np.ndarray]]) -> Any:
    figure, axes = panels(2, sharey=True)
    for ax, (count, by_M) in zip(axes, costs.items(), strict=True):
        for (M, cost), marker in zip(by_M.items(), MARKERS, strict=False):
            scaled = cost * np.square(TOLERANCES)
            bars = 2 * scaled.std(axis=0, ddof=1) / np.sqrt(len(cost))
            ax.errorbar(TOLERANCES, scaled.mean(axis=0), bars, marker=marker, label=f"$M = {M}$")
        ax.set(xscale="log", xlabel=r"tolerance $\varepsilon$", title=f"counting {count}")
    axes[0].set(ylabel=r"$\varepsilon^2 \times$ cost (measured)", ylim=(0, None))
    axes[0].legend(loc="lower left")
    return figure


EXPERIMENTS = (call, lookback, heston, asian, digital, refinement)
