"""Reaction networks with the coupling of Anderson and Higham (chapter 21).

Giles (2015) names the coupling and gives no numbers. The rates are those of the papers named below.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

import mlmc_lab as ml
from mlmc_lab.applications import ReactionNetwork
from mlmc_lab.estimators.allocation import least_cost
from mlmc_lab.estimators.rates import fit_scattered
from mlmc_lab.estimators.run.goal import BIAS_FRACTION
from mlmc_lab.papers.claims import Claim, Claims, other, own
from mlmc_lab.papers.experiments import Outcome, experiment
from mlmc_lab.papers.statistics import cost_exponent
from mlmc_lab.sampling import child_seed

CHAPTER = 21
_DIMERS = ReactionNetwork.dimerisation(1000)
_Family = Callable[[int], ReactionNetwork]  # a network for each system size


@experiment(seconds=4, full_seconds=80)
def couplings(
    full: bool,
    *,
    network: ReactionNetwork = _DIMERS,
    levels: int = 6,
    samples: int = 8000,
    tolerances: Sequence[float] = (2, 1, 0.5, 0.2, 0.1),
    seed: int = 1,
) -> Outcome:
    """Coupled paths, and independent ones, which get only the three loosest tolerances."""
    samples, eps = samples * (25 if full else 1), sorted(tolerances, reverse=True)
    samplers = {"independent": replace(network, coupled=False), "coupled": network}
    reports = {
        name: ml.convergence_test(sampler, levels, samples, seed=seed, warn=False)
        for name, sampler in samplers.items()
    }
    studies = {
        name: ml.cost_study(samplers[name], each, coarsest=0, seed=seed + 1)
        for name, each in [("independent", eps[:3]), ("coupled", eps)]
    }
    best = studies["coupled"].results[-1]
    # A loose run mostly pays for its minimum numbers of samples, so we fit the least cost instead.
    terms = np.sqrt(best.variances * best.costs)
    finest = np.asarray(studies["coupled"].standard_levels)
    least = [least_cost(terms[: L + 1], e, BIAS_FRACTION) for L, e in zip(finest, eps, strict=True)]
    exponent = cost_exponent(eps, least)
    claims = [
        Claim.rate(
            "Tau-leaping, coupled: exponent of the least cost",
            2,
            exponent,
            CHAPTER,
            "The prediction leaves out a factor (log ε)², which is the square of the number of "
            "levels. Divided by that square, the cost has an exponent near 2.",
            kind="rate at most",
            origin=own("chapter 21"),
        )
    ]
    if network.exact is not None:
        statement = "Tau-leaping, coupled: dimerisation against the master equation"
        found = network.exact, best.estimate, best.rmse
        claims.append(Claim(statement, *found, "value", CHAPTER, origin=own("Lemma 21.1")))
    payoffs, cost = network.gillespie(samples, np.random.default_rng(seed + 2))
    gillespie = payoffs.var() * cost / samples

    def draw() -> Any:
        figure = ml.plot(reports, studies, panels=["variances", "cost"], beta=1)
        cost = figure.axes[1]
        cost.axhline(gillespie, ls="--", color=ml.COLOURS[2], label="Gillespie (predicted)")
        cost.legend(loc="center left")
        return figure

    data = {"reports": reports, "studies": studies, "gillespie": gillespie}
    fitted = {"least": np.array(least), "exponent": exponent}
    return Outcome(Claims(claims), {"reactions-couplings": draw}, data | fitted)


@experiment(seconds=3, full_seconds=60)
def regimes(
    full: bool,
    *,
    family: _Family = ReactionNetwork.dimerisation,
    sizes: Sequence[int] = (10, 10**3, 10**5, 10**7),
    levels: int = 6,
    samples: int = 4000,
    seed: int = 0,
) -> Outcome:
    """The level variances, from far fewer reactions than steps to far more."""
    samples *= 25 if full else 1
    reports = {
        size: ml.convergence_test(family(size), levels, samples, seed=seed + k, warn=False)
        for k, size in enumerate(sizes)
    }
    claims = [
        Claim.rate(
            f"Tau-leaping, coupled, {size:,} molecules: β",
            1,
            report.rates["beta"],
            CHAPTER,
            "The bound holds, but the constant in it is larger for short leaps than for long ones, "
            "and on these levels it passes from one value to the other.",
            kind="rate at least",
            origin=other("Anderson and Higham (2012), as reported in Giles's survey, section 8"),
        )
        for size, report in reports.items()
    ]
    finest = np.array([(r.variances[-1], r.variance_errors[-1]) for r in reports.values()])
    claims.append(
        Claim.rate(
            "Tau-leaping, coupled: power of the system size Ω in the variance",
            1,
            ml.fit_rate(list(reports), *finest.T),
            CHAPTER,
            kind="rate at most",
            origin=other("Anderson, Higham and Sun (2014)"),
        )
    )
    return Outcome(Claims(claims), data={"reports": reports})


@experiment(seconds=7, full_seconds=60)
def sizes(
    full: bool,
    *,
    family: _Family = ReactionNetwork.dimerisation,
    sizes: Sequence[int] = (16, 64, 256, 1024, 4096, 16384),
    eps: float = 0.01,
    seed: int = 4,
) -> Outcome:
    """The cost of MLMC and of exact simulation, with `eps` in standard deviations of the payoff."""
    counts = [*sizes, 4 * max(sizes), 16 * max(sizes)] if full else list(sizes)
    runs, exact, gillespie, level_costs, even = [], [], [], [], []
    for k, size in enumerate(counts):
        network = family(size)
        payoffs, cost = network.gillespie(1000, np.random.default_rng([seed, k]))
        gillespie.append(cost / payoffs.size / eps**2)
        firings = cost / payoffs.size / 2
        even.append(np.log2(firings / network.steps))  # the level with a leap for each firing
        runs.append(
            run := ml.mlmc(network, eps * payoffs.std(), coarsest=0, seed=child_seed(seed, k))
        )
        exact.append(network.exact)
        # A run draws at least 100 samples on a level, however few its variance needs.
        variance = (1 - BIAS_FRACTION) * (eps * payoffs.std()) ** 2
        level_costs.append(run.costs * ml.optimal_samples(run.variances, run.costs, variance))
    least = np.array([each.sum() for each in level_costs])
    claim = Claim.rate(
        "Tau-leaping, coupled: power of Ω in the saving over exact simulation",
        1,
        fit_scattered(counts, np.array(gillespie) / least),
        CHAPTER,
        origin=own("equation (21.8)"),
    )
    data = {"sizes": np.array(counts), "runs": runs, "exact": exact, "gillespie": gillespie}
    savings = np.array(gillespie) / [run.cost for run in runs]
    more = {"savings": savings, "shares": level_costs, "least": least, "even": even}
    return Outcome(Claims([claim]), data=data | more)
