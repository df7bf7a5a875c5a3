"""The sentences with which the playground explains its results."""

import math
from dataclasses import replace

import mlmc_lab as ml
from mlmc_lab.estimators.run.diagnosis import diagnose
from mlmc_lab.sampling.errors import Finding, NonFiniteSamples, non_finite_advice

from .forecast import Forecast

_OVER_THE_LIMIT = "This run would pass the limit of {:.0e} steps."
# The package's remedies name Python arguments. These name the playground's controls instead.
_REMEDIES = dict.fromkeys(
    ["steps-too-long", "unstable-levels", "variance-grows"],
    "Start from a smaller step, with more steps on level 0.",
)


def baseline_name(scheme: str) -> str:
    """Return the name of standard Monte Carlo with this scheme, such as "standard Euler"."""
    special = {"tamed": "tamed Euler", "implicit": "implicit Euler"}
    return f"standard {special.get(scheme.lower(), scheme.title())}"


def describe_run(result: ml.Result, eps: float) -> str:
    return (
        f"The run went to level {result.levels[-1]}. It estimates its standard error at "
        f"{result.standard_error / eps:.2f} ε and its bias at {(result.bias or 0) / eps:.2f} ε."
    )


def describe_finding(finding: Finding) -> str:
    return f"{finding.message} {_REMEDIES.get(finding.code, finding.remedy)}".rstrip()


def describe_warning(warning: Warning, max_level: int) -> str:
    if not isinstance(warning, ml.MLMCWarning) or not warning.code:
        return str(warning)
    if warning.code == "max-level":
        return (
            f"Not converged: by the run's own estimate, level {max_level} leaves too much bias "
            "for this tolerance. More samples cannot remove a bias, so allow more levels."
        )
    return describe_finding(warning.finding)


def describe_divergence(error: ml.SamplerError, problem: ml.Problem) -> str:
    """A `Problem` raises a `SamplerError` only if its samples are not finite, or soon will be."""
    symptom = "The samples are diverging towards infinity."
    if isinstance(error, NonFiniteSamples):
        symptom = "A sample is NaN, infinite or too large to average."
    elif cause := problem.time_scales.too_coarse(0):
        return f"{symptom} {describe_finding(cause)}"
    advice = non_finite_advice(
        "with 64 steps on level 0 or auto", "the tamed or the implicit scheme"
    )
    return f"{symptom} {advice}"


def describe_instability(cause: Finding, max_cost: float) -> str:
    """Say why there was no run, when rates and costs from unstable levels would mislead."""
    return (
        f"{_OVER_THE_LIMIT.format(max_cost)} {describe_finding(cause)} "
        "Until then, the rates and the predictions below mean little."
    )


def describe_refusal(plan: Forecast, predicted: float, scheme: str, max_cost: float) -> str:
    """Say why there was no run. `predicted` is the chosen estimator's cost according to `plan`."""
    refused = _OVER_THE_LIMIT.format(max_cost)
    if predicted <= max_cost:
        return (
            f"{refused} The lower panels are too hopeful here: they leave out the samples and "
            "the further levels with which a run makes sure of its variances and its bias."
        )
    return (
        f"{refused} Predicted, not measured: plain multilevel takes {plan.cost:.1e} steps on "
        f"levels 0 to {plan.finest}, and {baseline_name(scheme)} {plan.standard_cost:.1e} on "
        f"level {plan.standard_level}."
    )


def describe_regime(report: ml.Report) -> str:
    """Say which case of Theorem 5.1 applies, as far as the convergence test can tell."""
    beta = report.rates["beta"]
    if diagnose(report.tallies, report.refinement):
        return "With such faults, the rates and the predictions below mean little."
    if not math.isfinite(beta.value):
        return "The test saw no variance in the corrections of the finer levels."
    excess, margin = beta.value - 1, 2 * beta.error  # gamma is 1
    if abs(excess) + margin < 0.3:
        how, work, cost = "about as fast as", "All", "of order (log ε)² / ε²"
    elif excess - margin > 0.15:
        how, work, cost = "faster than", "The coarse", "of order 1 / ε²"
    elif excess + margin < -0.15:
        how, work, cost = "more slowly than", "The fine", "of a higher order than 1 / ε²"
    else:
        return (
            f"β = {beta} is too rough to tell how the cost grows. A longer run gets a longer test."
        )
    return (
        f"With β = {beta}, the variance falls {how} the steps multiply. {work} levels then take "
        f"the work, and if that goes on, the cost is {cost}."
    )


def remarks_on_choices(problem: ml.Problem) -> list[str]:
    """Say why a valid choice of scheme and estimator may gain less than the reader expects."""
    antithetic, milstein = problem.coupling == "antithetic", problem.scheme == "milstein"
    remarks = {
        "With this scheme the naive reading of the payoff is also the best that the book has.": (
            problem.estimator == "naive" and _uses_best_estimator(problem)
        ),
        "This model has Lévy areas. Without them Milstein's strong order is 1/2 (chapter 9).": (
            milstein and not antithetic and not ml.is_commutative(problem.model)
        ),
        "The twin cancels the Lévy areas, but not the rest of Euler's error. Try Milstein.": (
            antithetic and not milstein
        ),
    }
    return [remark for remark, applies in remarks.items() if applies]


def _uses_best_estimator(problem: ml.Problem) -> bool:
    (ours,), (best,) = (p.stepper.rules for p in (problem, replace(problem, estimator="best")))
    return type(ours) is type(best) and ours.accumulators == best.accumulators
