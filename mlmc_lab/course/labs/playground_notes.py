"""The sentences with which the playground states and explains its results."""

import math
from dataclasses import replace

import mlmc_lab as ml

from . import playground_advice as advice
from .playground_equation import describe_problem
from .playground_run import Experiment

_SCHEME_NAMES = {"tamed": "the tamed scheme", "implicit": "the implicit scheme"}


def headline(found: Experiment, exact: float | None) -> str:
    error = min([found.eps, *(run.standard_error for run in found.runs)])
    digits = 1 - math.floor(math.log10(max(error, found.eps / 100)))
    known = "" if exact is None else f" The exact value is {exact:.{digits}f}."
    if not found.runs:
        waiting = "The first samples have been drawn, and the estimate comes next."
        return ("There is no estimate. The notes say why." if found.failure else waiting) + known
    run = found.runs[-1]
    estimate = (
        f"At ε = {run.eps:.2g}, the estimate is {run.estimate:.{digits}f} ± "
        f"{run.standard_error:.{digits}f}.{known}"
    )
    if not run.converged:
        return f"{estimate} The run has not converged."
    if not found.is_sound:
        return estimate
    standard, _ = found.baseline(run.eps)
    saving, about = standard.cost / run.cost, "at least" if standard.is_lower_bound else "about"
    if standard.is_lower_bound and saving < 1:
        return f"{estimate} The samples show no clear saving over standard Monte Carlo."
    return (
        f"{estimate} The predicted saving over standard Monte Carlo is {about} {_rounded(saving)}."
        + (" So standard Monte Carlo is cheaper here." if saving < 0.95 else "")
    )


def _rounded(x: float) -> str:
    return f"{float(f'{x:.2g}'):,.12g}"


def notes(found: Experiment) -> list[str]:
    """A few samples can suggest a fault that is not there, so the diagnosis waits for them all."""
    problem = found.problem
    said = describe_problem(problem, found.texts)
    slow = [f.name for f in problem.path_functions() if not f.takes_operands]
    said += map(advice.describe_slow_function, dict.fromkeys(slow))
    if found.runs:
        said.append(_describe_cost(found, found.runs[-1]))
    if found.report is None:
        return [*said, found.failure]
    findings = [*filter(None, [advice.steps_too_long(problem)])]
    if found.is_finished:
        findings += [*found.findings, *found.report.findings]
    # The test may find the same fault as the run did, with slightly different numbers.
    for code in dict.fromkeys(finding.code for finding in findings):
        first = next(finding for finding in findings if finding.code == code)
        said.append(advice.describe_finding(first, problem, found.max_level))
    if found.failure:
        said.append(found.failure)
    return said + ([_describe_regime(found), *_remarks(problem)] if found.is_finished else [])


def _describe_cost(found: Experiment, run: ml.Result) -> str:
    spent = f"The run took {run.cost:,.0f} steps, and its finest level was {run.levels[-1]}."
    if not (run.converged and found.is_sound):
        return spent
    standard, scheme = found.baseline(run.eps)
    name = _SCHEME_NAMES.get(scheme, f"{scheme.title()}'s scheme")
    about = "at least" if standard.is_lower_bound else "about"
    return (
        f"{spent} We predict that standard Monte Carlo would need {about} "
        f"{_rounded(standard.cost)} steps for the same ε. That is with its cheapest scheme and "
        f"level, which are {name} and level {standard.level}."
        + (
            " We could not measure its bias well, so we used the smallest bias that agrees with "
            "the samples. Its true cost may be higher."
        )
        * standard.is_lower_bound
    )


def _describe_regime(found: Experiment) -> str:
    """Say which case of Theorem 5.1 applies, as far as the convergence test can tell."""
    if not found.is_sound:
        return "Rates and predictions from these levels would mislead, so none are shown."
    if not (beta := found.rate("beta")):
        return "The samples do not measure β well, so we cannot say how the cost grows."
    excess, margin = beta.value - 1, 2 * beta.error  # gamma is 1
    if abs(excess) + margin < 0.2:
        how, work, cost = "about 2", "spread over all the levels", "like (log ε)² / ε²"
    elif excess - margin > 0.1:
        how, work, cost = "more than 2", "mostly on the coarse levels", "like 1 / ε²"
    elif excess + margin < -0.1:
        how, work, cost = "less than 2", "mostly on the fine levels", "faster than 1 / ε²"
    else:
        return f"We measured β = {beta}, which is too close to 1 to say how the cost grows."
    return (
        f"We measured β = {beta}. So from one level to the next, the cost of a sample doubles, and "
        f"the variance is divided by {how}. If this continues, the cost of multilevel Monte Carlo "
        f"is {work}, and it grows {cost}."
    )


def _remarks(problem: ml.Problem) -> list[str]:
    """Say why a valid choice of scheme and estimator may gain less than the reader expects."""
    antithetic, milstein = problem.coupling == "antithetic", problem.scheme == "milstein"
    remarks = {
        "For this payoff and scheme, the naive estimator is also the best that the book has.": (
            problem.estimator == "naive" and _uses_best_estimator(problem)
        ),
        "Milstein's scheme leaves out this model's Lévy areas, so its strong order is only 1/2 "
        "(chapter 9). Set “estimator” to “multilevel, antithetic”.": (
            milstein and not antithetic and not ml.is_commutative(problem.model)
        ),
        "The antithetic path cancels the Lévy areas, but not the rest of the error of this scheme. "
        "Set “scheme” to “Milstein”.": antithetic and not milstein,
    }
    return [remark for remark, applies in remarks.items() if applies]


def _uses_best_estimator(problem: ml.Problem) -> bool:
    (ours,), (best,) = (p.stepper.rules for p in (problem, replace(problem, estimator="best")))
    return type(ours) is type(best) and ours.accumulators == best.accumulators
