"""The scalar Milstein scheme with Brownian interpolation (chapter 7).

Giles (2006) claims strong order 1 and a cost of order eps**-2. The bounds on the variances are from
Giles, Debrabant and Rößler (2019).
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

import mlmc_lab as ml
from mlmc_lab import _checks
from mlmc_lab.estimators.rates import finer_half
from mlmc_lab.papers.claims import Claim, Claims, source
from mlmc_lab.papers.experiments import Experiment, Outcome, experiment
from mlmc_lab.papers.giles2006.options import VARIANCE_BOUNDS, option_outcome, option_study
from mlmc_lab.papers.statistics import cost_exponent, rms_and_error

CHAPTER = 7
TOLERANCES = (5e-4, 2e-4, 1e-4, 5e-5, 2e-5)
_MODEL = ml.GBM()
_SLIDE = source("Giles (2006), slide 'In scalar case'")
_SLOW_SUM = (
    "The sum of √(V C) over the levels has a limit, but still grows at these tolerances. "
    "The variances of the convergence test give much the same exponent."
)


def strong_error(
    scheme: str, steps: int, paths: int, rng: np.random.Generator, model: ml.GBM = _MODEL
) -> tuple[float, float]:
    """The root mean square error of S(T), and its standard error."""
    dW = rng.normal(0, np.sqrt(model.T / steps), (steps, paths))
    exact = model.solution(model.s0, model.T, dW.sum(axis=0))
    return rms_and_error((ml.simulate(model, dW, scheme)[-1] - exact) ** 2)


@experiment(seconds=1, full_seconds=4)
def strong_order(
    full: bool, *, model: ml.GBM = _MODEL, levels: int = 8, samples: int = 10_000, seed: int = 1
) -> Outcome:
    """The strong errors of Euler and Milstein, against the exact solution."""
    rng, paths = np.random.default_rng(seed), samples * (10 if full else 1)
    steps, fitted = 2 ** np.arange(_checks.integer("levels", levels, 2) + 1), finer_half(levels)
    h = model.T / steps
    errors = {
        scheme: np.array([strong_error(scheme, n, paths, rng, model) for n in steps.tolist()]).T
        for scheme in ("euler", "milstein")
    }
    rates = {scheme: ml.fit_rate(h[fitted], *each[:, fitted]) for scheme, each in errors.items()}
    claim = Claim.rate("Scalar Milstein: strong order", 1, rates["milstein"], CHAPTER,
                       kind="rate at least", origin=_SLIDE)  # fmt: skip

    def draw() -> Any:
        figure, ax = ml.panels()
        for (scheme, (error, noise)), order in zip(errors.items(), (0.5, 1), strict=True):
            ax.errorbar(h, error, 2 * noise, marker="so"[order == 1], label=scheme.title())
            ml.reference_slope(ax, h[::-1], 1.4 * error[-1], order, f"$h^{{{order}}}$")
        ax.set(xscale="log", yscale="log", xlabel="step $h$", ylabel="strong error of $S_T$")
        ax.legend()
        return figure

    return Outcome(Claims([claim]), {"strong-order": draw}, {"rates": rates})


def _option(
    payoff: str, beta: float, best_scheme: str, count: int, *, finest: int = 8, seconds: float
) -> Experiment:
    """The experiment on one option. The baseline is `best_scheme`, which has the smaller bias."""
    name, title = f"gbm-{payoff.lower()}-milstein", f"Milstein {payoff}"

    def run(
        full: bool,
        *,
        problem: ml.Problem = ml.catalogue[name],
        baseline: str = best_scheme,
        levels: int = finest,
        samples: int = count,
        tolerances: Sequence[float] = TOLERANCES,
        seed: int = 1,
    ) -> Outcome:
        """A convergence test, and an adaptive run at each tolerance."""
        report = ml.convergence_test(
            problem, levels, samples * (1 + 9 * full), seed=seed, warn=False
        )
        study = option_study(problem, tolerances, seed + 1, baseline)
        claims = [
            Claim.rate(f"{title}: variance order β", beta, report.rates["beta"], CHAPTER,
                       kind="rate at least", origin=VARIANCE_BOUNDS),
        ]  # fmt: skip
        if len(study.eps) > 2:  # with fewer tolerances the exponent has no error bar
            claims.append(
                Claim.rate(f"{title}: measured cost exponent, against the predicted ε⁻²", 2,
                           cost_exponent(study.eps, study.costs), CHAPTER,
                           _SLOW_SUM * (payoff == "digital"), kind="rate at most", origin=_SLIDE)
            )  # fmt: skip
        return option_outcome(name, title, problem, report, study, beta, Claims(claims))

    run.__name__ = payoff.lower()  # the cache and the error messages use it
    return Experiment(run, seconds, full_seconds=4 * seconds)


call = _option("call", 2, "euler", 100_000, seconds=1)
asian = _option("Asian", 2, "euler", 100_000, seconds=2)
lookback = _option("lookback", 2, "milstein", 100_000, finest=10, seconds=2)
barrier = _option("barrier", 1.5, "euler", 500_000, seconds=6)  # its kurtosis is high
digital = _option("digital", 1.5, "milstein", 200_000, seconds=2)
