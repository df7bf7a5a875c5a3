"""What the playground computes: a run of the chosen estimator, and then a convergence test."""

import inspect
import math
from collections.abc import Callable
from contextvars import copy_context
from dataclasses import dataclass, replace
from functools import lru_cache, partial
from typing import Any, NamedTuple

import numpy as np

import mlmc_lab as ml
from mlmc_lab.display.live.lab import Mistake
from mlmc_lab.estimators.studies import baseline
from mlmc_lab.sampling.errors import WARN_TO
from mlmc_lab.sampling.streams import child_seed

from . import playground_notes as notes
from .forecast import forecast
from .playground_examples import exact_value
from .playground_input import make_problem

# All three are numbers of steps.
MAX_COST = 1e8  # of a run: some tens of seconds in a browser
_MIN_TEST_COST = 2e5
_MAX_TEST_PATH_STEPS = 4096


class Estimator(NamedTuple):
    """An entry in the menu of estimators."""

    method: Callable[..., ml.Result]  # called like `mlmc`, with `max_level` if it takes one
    payoff_estimator: str = "best"  # the `estimator` argument of `Problem`
    coupling: str = "standard"


def _standard_monte_carlo(
    problem: ml.Problem, eps: float, *, max_level: int, seed: int, **options: Any
) -> ml.Result:
    """Run `monte_carlo` with the level and sample count that `cost_study` would choose for it."""
    guide = ml.mlmc(problem, eps, max_level=max_level, seed=child_seed(seed, 0), **options)
    level, cost = baseline.baseline_cost(problem, guide, eps, {})
    samples = max(math.ceil(cost / problem.standard_cost(level)), 2)
    result = ml.monte_carlo(problem, level=level, samples=samples, seed=seed, **options)
    bias = baseline.level_biases(guide.tallies, problem.refinement, {})[level]
    return replace(result, eps=eps, bias=bias, converged=guide.converged)


ESTIMATORS = {
    "multilevel": Estimator(ml.mlmc),
    "multilevel, naive payoff": Estimator(ml.mlmc, payoff_estimator="naive"),
    "multilevel, antithetic": Estimator(ml.mlmc, coupling="antithetic"),
    "quasi-Monte Carlo": Estimator(partial(ml.mlqmc, points="lattice")),  # Sobol needs SciPy
    "Richardson-Romberg": Estimator(ml.ml2r),
    "unbiased": Estimator(ml.unbiased),
    "standard": Estimator(_standard_monte_carlo),
    "standard, naive payoff": Estimator(_standard_monte_carlo, payoff_estimator="naive"),
}


@dataclass(frozen=True)
class PlaygroundResult:
    """The numbers behind the playground's panels. If there is no run or test, a note says why."""

    problem: ml.Problem
    notes: list[str]
    report: ml.Report | None = None
    result: ml.Result | None = None
    exact: float | None = None


def run_playground(
    example: str, scheme: str, estimator: str, tolerance: float, levels: int, seed: int,
    **texts: str,
) -> PlaygroundResult:  # fmt: skip
    """Take a value for each control. `example` is not used, as it has filled in the `texts`."""
    problem = _problem(scheme, estimator, **texts)
    try:
        found = _run_and_test(problem, ESTIMATORS[estimator].method, tolerance, levels, seed)
    except ml.SamplerError as error:
        found = PlaygroundResult(problem, [notes.describe_divergence(error, problem)])
    except ValueError as error:
        found = PlaygroundResult(problem, [str(error)])
    return replace(found, exact=exact_value(**texts))


@lru_cache(maxsize=1)  # moving a slider or changing the seed does not change the problem
def _problem(scheme: str, estimator: str, **texts: str) -> ml.Problem:
    _, payoff_estimator, coupling = ESTIMATORS[estimator]
    problem = make_problem(texts, scheme=scheme, estimator=payoff_estimator, coupling=coupling)
    if coupling == "antithetic" and problem.stepper.system.m == 1:
        reason = "The twin cancels the Lévy areas of two Brownian motions, and here is only one."
        raise Mistake(estimator=reason)
    return problem


def _run_and_test(
    problem: ml.Problem, method: Callable[..., ml.Result], eps: float, max_level: int, seed: int
) -> PlaygroundResult:
    result, warnings, refusal = None, list[Warning](), None
    try:
        result, warnings = _run(problem, method, eps, max_level, seed)
    except ml.SamplerError:
        raise
    except ValueError as error:  # the run is too expensive, or the method does not suit the problem
        refusal = error
    report = _convergence_test(problem, result, max_level, seed)
    is_unstable = isinstance(refusal, ml.CostLimitError) and problem.time_scales.is_unstable(0)
    if is_unstable and (cause := problem.time_scales.too_coarse(0)):
        return PlaygroundResult(problem, [notes.describe_instability(cause, MAX_COST)], report)
    if result is not None:
        text = [notes.describe_run(result, eps)]
    elif isinstance(refusal, ml.CostLimitError):
        text = [_too_expensive_note(report, eps, method, problem.scheme)]
    else:
        text = [str(refusal)]
    text += [notes.describe_warning(warning, max_level) for warning in warnings]
    # The test may find the same fault as the run did, with slightly different numbers.
    reported = {warning.code for warning in warnings if isinstance(warning, ml.MLMCWarning)}
    text += [notes.describe_finding(f) for f in report.findings if f.code not in reported]
    text += [notes.describe_regime(report), *notes.remarks_on_choices(problem)]
    return PlaygroundResult(problem, text, report, result)


def _run(
    problem: ml.Problem, method: Callable[..., ml.Result], eps: float, max_level: int, seed: int
) -> tuple[ml.Result, list[Warning]]:
    """Run the estimator, and return its result and the warnings that it issued."""
    options = {"seed": seed, "max_cost": MAX_COST, "workers": 1, "progress": False}
    if "max_level" in inspect.signature(method).parameters:
        options["max_level"] = max_level
    warnings: list[Warning] = []
    context = copy_context()
    context.run(WARN_TO.set, warnings.append)
    return context.run(method, problem, eps, **options), warnings


def _convergence_test(
    problem: ml.Problem, result: ml.Result | None, levels: int, seed: int
) -> ml.Report:
    if result is not None:  # the test goes one level beyond the run
        levels = min(levels, max(4, int(result.levels[-1]) + 1))
    levels = min(levels, max(2, int(math.log2(_MAX_TEST_PATH_STEPS / problem.steps))))
    # A longer run gets a longer test. With no run, the test is all there is, so it is long too.
    level_cost = max(_MIN_TEST_COST, result.cost / 4 if result else 20 * _MIN_TEST_COST) / 4
    samples = [
        np.clip(level_cost / problem.cost(level), 500, level_cost / 8) // 1
        for level in range(levels + 1)
    ]
    return ml.convergence_test(problem, levels, samples, seed=child_seed(seed, 1), warn=False)


def _too_expensive_note(
    report: ml.Report, eps: float, method: Callable[..., ml.Result], scheme: str
) -> str:
    plan = forecast(report, eps)
    costs: dict[Any, float] = {ml.mlmc: plan.cost, _standard_monte_carlo: plan.standard_cost}
    return notes.describe_refusal(plan, costs.get(method, math.inf), scheme, MAX_COST)
