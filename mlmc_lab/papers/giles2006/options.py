"""What the experiments on the ten options share: the cost study, and the four-panel figure."""

from collections.abc import Sequence
from typing import Any

import mlmc_lab as ml
from mlmc_lab.estimators.studies.cost import study_from_runs
from mlmc_lab.papers.claims import Claims, other
from mlmc_lab.papers.experiments import Outcome
from mlmc_lab.papers.giles2006.published import compare
from mlmc_lab.sde import exact_call

VARIANCE_BOUNDS = other("Giles, Debrabant and Rößler (2019), Table 1")


def option_study(
    problem: ml.Problem, tolerances: Sequence[float], seed: int, baseline: str | None = None
) -> ml.CostStudy:
    """A run at each tolerance, the tightest last. The baseline uses its exact bias, if known."""
    tolerances = sorted(tolerances, reverse=True)
    standard = problem.as_baseline(baseline)
    if not exact_call.has_exact_bias(standard):
        return ml.cost_study(problem, tolerances, coarsest=0, seed=seed, baseline=baseline)
    runs = ml.cost_study(problem, tolerances, coarsest=0, seed=seed).results
    costs = [exact_call.standard_charge(standard, eps) for eps in tolerances]
    return study_from_runs(f"standard {standard.scheme.title()}", costs, tolerances, runs)


def option_outcome(
    name: str,
    title: str,
    problem: ml.Problem,
    report: ml.Report,
    study: ml.CostStudy,
    beta: float,
    claims: Claims,
) -> Outcome:
    """The outcome of the experiment on the catalogue's problem `name`.

    If the reader has changed the problem, then `title`, `beta` and the published table no longer
    apply. The figure then shows the fitted rates.
    """
    rates: dict[str, Any] = {}
    if problem == ml.catalogue[name]:
        claims += compare(name, title, report, claims[0].chapter)
        rates = {"alpha": 1, "beta": beta}
    else:
        payoff, model = type(problem.payoff).__name__, type(problem.model).__name__
        title = f"{payoff} on {model}, {problem.scheme.title()}"
    data = {"name": name, "report": report, "study": study, "problem": problem}
    return Outcome(claims, {name: lambda: ml.plot(report, study, title=title, **rates)}, data)
