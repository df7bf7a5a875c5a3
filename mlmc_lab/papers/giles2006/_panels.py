"""What most of Giles's experiments share: a convergence test, a cost study, and four panels."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from mlmc_lab.catalogue import catalogue
from mlmc_lab.display.plots import plot
from mlmc_lab.estimators.studies.convergence import Report
from mlmc_lab.estimators.studies.cost import CostStudy, against, cost_study
from mlmc_lab.papers.claims import Claims, other
from mlmc_lab.papers.experiments import Outcome
from mlmc_lab.papers.giles2006.published import compare
from mlmc_lab.sde import exact_call
from mlmc_lab.sde.problem import Problem

_VARIANCE_BOUNDS = other("Giles, Debrabant and Rößler (2019), Table 1")


def four_panels(
    name: str, title: str, report: Report, study: CostStudy, beta: float | None, claims: Claims
) -> Outcome:
    """Its figure, under `name`, has guides for alpha = 1 and `beta`, or else the fitted ones."""

    def draw() -> Any:
        return plot(report, study, alpha=None if beta is None else 1, beta=beta, title=title)

    return Outcome(claims, {name: draw}, {"name": name, "report": report, "study": study})


def _study(
    problem: Problem, tolerances: Sequence[float], seed: int, baseline: str | None = None
) -> CostStudy:
    """A run at each tolerance, the tightest last. The baseline's bias is exact where it can be."""
    tolerances = sorted(tolerances, reverse=True)
    rival = problem.as_baseline(baseline)
    if not exact_call.is_known(rival):
        return cost_study(problem, tolerances, coarsest=0, seed=seed, baseline=baseline)
    runs = cost_study(problem, tolerances, coarsest=0, seed=seed).results
    charges = [exact_call.standard_charge(rival, eps) for eps in tolerances]
    return against(f"standard {rival.scheme.title()}", charges, tolerances, runs)


def _outcome(
    name: str,
    title: str,
    problem: Problem,
    report: Report,
    study: CostStudy,
    beta: float,
    claims: Claims,
) -> Outcome:
    """The title, the guides and the published table suit only the catalogue's problem `name`."""
    if problem == catalogue[name]:
        claims += compare(name, title, report, study, claims[0].chapter)
        outcome = four_panels(name, title, report, study, beta, claims)
    else:
        payoff, model = type(problem.payoff).__name__, type(problem.model).__name__
        title = f"{payoff} on {model}, {problem.scheme.title()}"
        outcome = four_panels(name, title, report, study, None, claims)
    return replace(outcome, data=outcome.data | {"problem": problem})
