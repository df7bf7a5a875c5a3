"""The scalar Milstein scheme with Brownian interpolation (chapter 7).

The talk claims strong order 1 and a cost of order eps**-2. The values of beta are from the table
of Giles, Debrabant and Rößler (2019).
"""

from typing import Any

import numpy as np

from mlmc_lab.catalogue import catalogue
from mlmc_lab.display.figures import panels, reference_slope
from mlmc_lab.estimators.convergence import convergence_test
from mlmc_lab.estimators.rates import Rate, fit_rate, fit_scattered
from mlmc_lab.estimators.studies import CostStudy, cost_study
from mlmc_lab.papers.claims import Claim, Claims
from mlmc_lab.papers.experiments import Outcome, experiment
from mlmc_lab.papers.giles2006._panels import four_panels
from mlmc_lab.papers.giles2006.published import compare
from mlmc_lab.sde.models import GBM
from mlmc_lab.sde.paths import simulate

CHAPTER = 7
TOLERANCES = (5e-4, 2e-4, 1e-4, 5e-5, 2e-5)


def strong_error(
    scheme: str, steps: int, paths: int, rng: np.random.Generator
) -> tuple[float, float]:
    """The root mean square error of S(T) for the default GBM, and its standard error."""
    model = GBM()
    dW = rng.normal(0, np.sqrt(model.T / steps), (steps, paths))
    exact = model.solution(model.s0, model.T, dW.sum(axis=0))
    squares = (simulate(model, dW, scheme)[-1] - exact) ** 2
    error = np.sqrt(squares.mean())
    return float(error), float(squares.std() / np.sqrt(paths) / (2 * error))


@experiment(seconds=1, full_seconds=4)
def strong_order(full: bool) -> Outcome:
    """The strong errors of Euler and Milstein, against the exact solution."""
    rng, steps, paths = np.random.default_rng(1), 2 ** np.arange(2, 9), 100_000 if full else 10_000
    h = 1 / steps
    errors = {
        scheme: np.array([strong_error(scheme, n, paths, rng) for n in steps.tolist()]).T
        for scheme in ("euler", "milstein")
    }
    rates = {scheme: fit_rate(h, *measured) for scheme, measured in errors.items()}
    claim = Claim.rate("Scalar Milstein: strong order", 1, rates["milstein"], CHAPTER)

    def draw() -> Any:
        figure, ax = panels()
        for (scheme, (error, noise)), order in zip(errors.items(), (0.5, 1), strict=True):
            ax.errorbar(h, error, 2 * noise, marker="so"[order == 1], label=scheme.title())
            reference_slope(ax, h, 1.4 * error[0], order, f"$h^{{{order}}}$")
        ax.set(xscale="log", yscale="log", xlabel="step $h$", ylabel="strong error of $S_T$")
        ax.legend()
        return figure

    return Outcome(Claims([claim]), {"strong-order": draw}, {"rates": rates})


def cost_exponent(study: CostStudy) -> Rate:
    """The p in cost ~ eps**-p."""
    return fit_scattered(1 / study.eps, study.costs)


def _run(payoff: str, beta: float, samples: int, levels: int = 8, table: bool = False) -> Outcome:
    name, title = f"gbm-{payoff.lower()}-milstein", f"Milstein {payoff}"
    report = convergence_test(catalogue[name], levels, samples, seed=1, warn=False)
    study = cost_study(catalogue[name], TOLERANCES, seed=2)
    exponent = cost_exponent(study)
    note = "The levels still to come add to the cost, though less and less."
    fitted = report.fitted_levels
    why = (
        f"The fit over levels {fitted[0]} to {levels} is not yet asymptotic. Over the last three "
        f"levels alone it is {report.refit(levels - 2).rates['beta']}."
    )
    claims = Claims(
        [
            Claim.rate(f"{title}: variance order beta", beta, report.rates["beta"], CHAPTER, why),
            Claim.rate(f"{title}: exponent of 1/eps in the cost", 2, exponent, CHAPTER, note),
        ]
    )
    claims += compare(name, title, report, study, CHAPTER) if table else ()
    return four_panels(name, title, report, study, beta, claims)


@experiment(seconds=1, full_seconds=2)
def call(full: bool) -> Outcome:
    """The European call, which needs no interpolation."""
    return _run("call", 2, 1_000_000 if full else 100_000, table=True)


@experiment(seconds=1, full_seconds=3)
def asian(full: bool) -> Outcome:
    """The Asian call, with the integral of each bridge."""
    return _run("Asian", 2, 1_000_000 if full else 100_000)


@experiment(seconds=2, full_seconds=12)
def lookback(full: bool) -> Outcome:
    """The lookback option, with the minimum of each bridge."""
    return _run("lookback", 2, 1_000_000 if full else 100_000, levels=10, table=True)


@experiment(seconds=3, full_seconds=12)
def barrier(full: bool) -> Outcome:
    """The down-and-out call, with survival probabilities. Its high kurtosis needs more samples."""
    return _run("barrier", 1.5, 4_000_000 if full else 500_000)


@experiment(seconds=2, full_seconds=3)
def digital(full: bool) -> Outcome:
    """The digital option, with the last step averaged out."""
    return _run("digital", 1.5, 1_000_000 if full else 200_000)


EXPERIMENTS = (strong_order, call, asian, lookback, barrier, digital)
