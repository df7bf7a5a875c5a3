"""Reaction networks with the coupling of Anderson and Higham (chapter 21).

The talk names the coupling and gives no number. The rates are those of the papers named below.
"""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from mlmc_lab.applications.reactions import ReactionNetwork
from mlmc_lab.display.figures import MARKERS, panels, reference_slope, ticks_at
from mlmc_lab.estimators.convergence import convergence_test
from mlmc_lab.estimators.multilevel import mlmc
from mlmc_lab.estimators.rates import fit_rate
from mlmc_lab.estimators.studies import cost_study
from mlmc_lab.papers.claims import Claim, Claims
from mlmc_lab.papers.experiments import Outcome, experiment

CHAPTER = 21
_PRECISION = 0.01  # eps over the payoff's standard deviation: the work of 10,000 exact paths


@experiment(seconds=4, full_seconds=80)
def couplings(full: bool) -> Outcome:
    """Dimerisation of 1,000 molecules, with independent and with coupled paths."""
    network, samples = ReactionNetwork.dimerisation(), 200_000 if full else 8000
    samplers = {"independent": replace(network, coupled=False), "coupled": network}
    reports = {
        name: convergence_test(sampler, 6, samples, seed=1, warn=False)
        for name, sampler in samplers.items()
    }
    tolerances = {"independent": [2, 1, 0.5], "coupled": [2, 1, 0.5, 0.2, 0.1]}
    studies = {name: cost_study(samplers[name], tolerances[name], seed=2) for name in samplers}
    best, exact = studies["coupled"].results[-1], network.exact or math.nan
    claims = [
        Claim.rate(
            "Tau-leaping, coupled, 1,000 molecules: beta (Anderson and Higham)",
            1,
            reports["coupled"].rates["beta"],
            CHAPTER,
            "These levels have a few reactions a step, where the constant in V_l = O(h) passes "
            "from its value for long leaps to a larger one for short leaps.",
        ),
        Claim(
            "Tau-leaping, coupled: dimerisation against the master equation",
            exact,
            best.estimate,
            best.rmse,
            "value",
            CHAPTER,
        ),
    ]
    payoffs, cost = network.gillespie(samples, np.random.default_rng(3))
    gillespie = payoffs.var() * cost / samples

    def draw() -> Any:
        figure, (left, right) = panels(2)
        for (name, report), marker in zip(reports.items(), MARKERS, strict=False):
            study, style = studies[name], {"marker": marker, "ms": 4, "label": name}
            left.errorbar(report.levels, report.variances, 2 * report.variance_errors, **style)
            right.loglog(study.eps, study.eps**2 * study.costs, **style)
        reference_slope(left, [2, 6], reports["coupled"].variances[2] / 2, -1, "$h$", base=2)
        right.plot(
            study.eps, np.full(len(study.eps), gillespie), "--", label="Gillespie (predicted)"
        )
        left.set(xlabel=r"level $\ell$", ylabel=r"variance $V_\ell$", yscale="log")
        right.set(xlabel=r"tolerance $\varepsilon$", ylabel=r"$\varepsilon^2 \times$ cost")
        ticks_at(right, study.eps)
        left.legend(loc="lower left")
        right.legend(loc="center left")
        return figure

    data = {"reports": reports, "studies": studies, "gillespie": gillespie}
    return Outcome(Claims(claims), {"reactions-couplings": draw}, data)


@experiment(seconds=7, full_seconds=60)
def sizes(full: bool) -> Outcome:
    """The cost of MLMC and of exact simulation, at one relative accuracy, as the system grows."""
    counts = 4 ** np.arange(2, 10 if full else 8)
    runs, exact, gillespie = [], [], []
    for k, size in enumerate(counts.tolist()):
        network, rng = ReactionNetwork.dimerisation(size), np.random.default_rng([4, k])
        payoffs, cost = network.gillespie(1000, rng)
        gillespie.append(cost / payoffs.size / _PRECISION**2)
        runs.append(mlmc(network, _PRECISION * payoffs.std(), seed=k))
        exact.append(network.exact)
    savings = np.array(gillespie) / [run.cost for run in runs]
    data = {"sizes": counts, "runs": runs, "exact": exact, "gillespie": gillespie}
    return Outcome(Claims(), data=data | {"savings": savings})


@experiment(seconds=3, full_seconds=60)
def regimes(full: bool) -> Outcome:
    """The level variances of dimerisation, from far fewer reactions than steps to far more."""
    reports = {
        size: convergence_test(
            ReactionNetwork.dimerisation(size), 6, 100_000 if full else 4000, seed=k, warn=False
        )
        for k, size in enumerate([10, 1000, 10**5, 10**7])
    }
    claims = [
        Claim.rate(
            f"Tau-leaping, coupled, {size:,} molecules: beta (Anderson and Higham)",
            1,
            reports[size].rates["beta"],
            CHAPTER,
        )
        for size in (10, 10**7)
    ]
    finest = np.array([(r.variances[-1], r.variance_errors[-1]) for r in reports.values()])
    growth = fit_rate(list(reports), *finest.T)
    statement = "Tau-leaping, coupled: power of the system size in V_l (Anderson, Higham and Sun)"
    claims.append(Claim(statement, 1, growth.value, growth.error, "at most", CHAPTER))
    return Outcome(Claims(claims), data={"reports": reports})


EXPERIMENTS = (couplings, regimes, sizes)
