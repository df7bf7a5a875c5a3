"""Nested expectations with antithetic halves (chapter 16).

Giles (2015) gives beta for a smooth outer function. The chapter derives the rates for a kink.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from mlmc_lab.applications import NestedExpectation
from mlmc_lab.papers.claims import Claim, Claims, Kind, Origin, own, source
from mlmc_lab.papers.experiments import Outcome, experiment
from mlmc_lab.papers.giles2015.predicted_costs import compare_couplings

CHAPTER = 16
_COSINE = NestedExpectation(np.cos)
_SLIDE = source("Giles (2015), slide 'Antithetic sampling'")


def _years_gained(mean: float, sd: float, n: int, rng: np.random.Generator) -> np.ndarray:
    return rng.normal(mean, sd, n)


def _net_benefit(
    year_value: float, mean_cost: float, years: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    return year_value * years - rng.exponential(mean_cost, len(years))


def _treatment(years: Sequence[float], year_value: float, mean_cost: float) -> NestedExpectation:
    """Money is in thousands of pounds for each patient."""
    benefit = partial(_net_benefit, year_value, mean_cost)
    mean, sd = years
    return NestedExpectation(partial(np.maximum, 0), partial(_years_gained, mean, sd), benefit)


#: The expected benefit of deciding whether to adopt a treatment, once the years gained are known.
TREATMENT = _treatment((0.5, 0.25), 20, 9)


def _run(
    name: str,
    problem: NestedExpectation,
    betas: dict[str, tuple[float, Kind, Origin]],
    levels: int,
    samples: int,
    tolerances: Sequence[float],
    seed: int,
) -> Outcome:
    samplers = {key: replace(problem, antithetic=key == "antithetic") for key in betas}
    outcome = compare_couplings(
        samplers, levels, samples, tolerances, seed,
        standard_cost=lambda level: 2**level,
        figure=f"nested-{name}",
        title=f"Nested expectation, {name} $f$",
        warn=False,
    )  # fmt: skip
    rates = {key: report.rates["beta"] for key, report in outcome.data["reports"].items()}
    claims = Claims(
        Claim.rate(f"Nested, {name} f, {key}: β", beta, rates[key], CHAPTER, kind=kind, origin=by)
        for key, (beta, kind, by) in betas.items()
    )
    return replace(outcome, claims=claims)


@experiment(seconds=3, full_seconds=30)
def smooth(
    full: bool,
    *,
    problem: NestedExpectation = _COSINE,
    levels: int = 9,
    samples: int = 20_000,
    tolerances: Sequence[float] = (2e-2, 1e-2, 5e-3, 2e-3, 1e-3),
    seed: int = 1,
) -> Outcome:
    """The cosine of a conditional expectation."""
    betas: dict[str, tuple[float, Kind, Origin]] = {
        "plain": (1, "rate", _SLIDE),
        "antithetic": (2, "rate at least", _SLIDE),
    }
    return _run("smooth", problem, betas, levels, samples * (50 if full else 1), tolerances, seed)


@experiment(seconds=3, full_seconds=30)
def kinked(
    full: bool,
    *,
    years: Sequence[float] = (0.5, 0.25),  # their mean and standard deviation
    year_value: float = 20,
    mean_cost: float = 9,
    levels: int = 9,
    samples: int = 20_000,
    tolerances: Sequence[float] = (0.2, 0.1, 0.05, 0.02, 0.01),
    seed: int = 1,
) -> Outcome:
    """The value of information about a treatment."""
    betas: dict[str, tuple[float, Kind, Origin]] = {
        "plain": (1, "rate", own("(16.4)")),
        "antithetic": (1.5, "rate at least", own("Theorem 16.2")),
    }
    problem = _treatment(years, year_value, mean_cost)
    return _run("kinked", problem, betas, levels, samples * (50 if full else 1), tolerances, seed)


MISPRINTS = (
    "In our copy, the antithetic estimator for a nested expectation has three sums inside f where "
    "averages are meant: the first lacks the factor 1 / 2^ℓ, and the other two lack 2 / 2^ℓ.",
)
