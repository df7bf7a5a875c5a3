"""What the playground computes: a growing convergence test, and runs to ever smaller tolerances."""

import inspect
import math
from collections.abc import Callable, Iterator
from contextlib import suppress
from contextvars import copy_context
from dataclasses import dataclass, field, replace
from functools import lru_cache, partial
from typing import Any, NamedTuple

import numpy as np

import mlmc_lab as ml
from mlmc_lab.display.live.lab import Mistake
from mlmc_lab.estimators.run.diagnosis import diagnose, instability
from mlmc_lab.estimators.studies import baseline
from mlmc_lab.sampling.errors import WARN_TO, Finding
from mlmc_lab.sampling.progress import REPORT_TO
from mlmc_lab.sampling.streams import child_seed

from . import playground_advice as advice
from ._rounds import GrowingTest, in_proportion_to, measured_rate, rounds
from .forecast import StandardForecast, standard_forecast
from .playground_input import check_domains, make_problem

# Some rounds end with a run, at this multiple of the tolerance. Together, the earlier runs cost
# less than half as much as the last one. They are separate because not every run can be resumed.
RUNS = {1: 16, 4: 8, 7: 5, 11: 3, 15: 2, 19: 1}
_TEST_STEPS = 3e7  # for the simplest problem, this takes about a second in a notebook
_LEAST_ALPHA = 0.25  # means that fall more slowly than this cannot be extrapolated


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


@dataclass
class Experiment:
    """All that the playground has measured so far."""

    problem: ml.Problem
    texts: dict[str, str]
    eps: float
    max_level: int
    seed: int
    report: ml.Report | None = None  # None if the samples are not finite
    others: dict[str, ml.Report] = field(default_factory=dict)  # for the baseline, by scheme
    runs: list[ml.Result] = field(default_factory=list)
    findings: list[Finding] = field(default_factory=list)  # of the last run
    failure: str = ""  # why there will be no more runs
    is_finished: bool = False

    @property
    def is_sound(self) -> bool:
        return self.report is not None and _is_sound(self.problem, self.report)

    def rate(self, name: str) -> ml.Rate | None:
        return measured_rate(self.report, name) if self.report and self.is_sound else None

    @property
    def can_predict(self) -> bool:
        return bool(self.report and self.rate("beta") and _usable_alpha(self.report))

    def baseline(self, eps: float) -> tuple[StandardForecast, str]:
        """Predict standard Monte Carlo with its cheapest scheme, and return that scheme too."""
        reports: Any = [(self.problem.scheme, self.report), *self.others.items()]
        return min((standard_forecast(r, eps, _usable_alpha(r)), scheme) for scheme, r in reports)


def _is_sound(problem: ml.Problem, report: ml.Report) -> bool:
    """Whether the levels are stable and free of faults, so that their trends mean something."""
    faults = diagnose(report.tallies, report.refinement) + instability(report.tallies)
    return not (faults or advice.steps_too_long(problem))


def _usable_alpha(report: ml.Report) -> ml.Rate | None:
    alpha = measured_rate(report, "alpha")
    return alpha if alpha and alpha.value > _LEAST_ALPHA else None


def run_playground(
    example: str, scheme: str, estimator: str, tolerance: float, levels: int, seed: int,
    **texts: str,
) -> Iterator[Experiment]:  # fmt: skip
    """Yield the experiment after each round. `example` has filled in the `texts` already."""
    problem = _problem(scheme, estimator, **texts)
    found = Experiment(problem, texts, tolerance, levels, seed)
    try:
        yield from _sample_in_rounds(found, ESTIMATORS[estimator].method)
    except ValueError as error:
        check_domains(problem, texts)
        is_divergent = isinstance(error, ml.SamplerError)
        why = advice.describe_divergence(problem) if is_divergent else advice.describe_error(error)
        yield replace(found, report=None, runs=[], findings=[], failure=why, is_finished=True)


def finished_experiment(settings: dict[str, Any]) -> Experiment:
    """Return the numbers behind the playground's last view, for a check or a test."""
    context = copy_context()
    context.run(REPORT_TO.set, lambda done, total: None)
    *_, found = context.run(list, run_playground(**settings))
    return found


@lru_cache(maxsize=1)  # moving a slider or changing the seed does not change the problem
def _problem(scheme: str, estimator: str, **texts: str) -> ml.Problem:
    _, payoff_estimator, coupling = ESTIMATORS[estimator]
    problem = make_problem(texts, scheme=scheme, estimator=payoff_estimator, coupling=coupling)
    if coupling == "antithetic" and problem.stepper.system.m == 1:
        raise Mistake(
            estimator="The antithetic path cancels the Lévy areas between Brownian motions, but "
            "this equation has only one Brownian motion. Set “estimator” to “multilevel”."
        )
    if problem.steps > advice.MAX_STEPS:
        remedy = advice.shorter_steps(replace(problem, steps=advice.MAX_STEPS))
        raise Mistake(steps=f"This equation needs {problem.steps} steps on level 0. {remedy}")
    return problem


def _sample_in_rounds(found: Experiment, method: Callable[..., ml.Result]) -> Iterator[Experiment]:
    problem = found.problem
    test = _growing_test(problem, found, stream=1, budget=0.75)
    others: dict[str, GrowingTest] = {}
    for k, fraction in enumerate(rounds()):
        if k == 1:  # not sooner, so that the first picture does not wait for them
            others = _tests_for_baseline(found)
        for part in in_proportion_to(np.ones(1 + (k in RUNS))):
            if part == 0 and (k == 0 or _needs_samples(test, found.report, fraction)):
                found.report = test.up_to(fraction)
                found.others = _sound_reports(others, fraction)
            elif part == 1 and not found.failure:
                _run(found, method, RUNS[k] * found.eps)
        found.is_finished = fraction == 1
        yield found


def _growing_test(
    problem: ml.Problem, found: Experiment, stream: int, budget: float
) -> GrowingTest:
    """Use few levels, because the means of the finer ones would be lost in sampling error."""
    levels = min(found.max_level, int(np.clip(math.log2(128 / problem.steps), 3, 5)))
    stepper = problem.stepper
    # Roughly how many times longer a step takes than in the simplest problem.
    slowness = stepper.system.d * stepper.system.m + len(stepper.rules[0].accumulators)
    slowness *= {"implicit": 5}.get(problem.scheme, 1)
    slowness *= 1 if all(f.takes_operands for f in problem.path_functions()) else 200
    samples = budget * _TEST_STEPS / slowness / sum(map(problem.cost, range(levels + 1)))
    return GrowingTest(problem, levels, samples, child_seed(found.seed, stream))


def _needs_samples(test: GrowingTest, report: Any, fraction: Any) -> bool:
    """Every round draws some tens of samples at least, which may be ahead of a small budget."""
    return bool(report.samples[0] < fraction * test.samples)


def _tests_for_baseline(found: Experiment) -> dict[str, GrowingTest]:
    """Standard Monte Carlo may be cheaper with another scheme or payoff estimator."""
    problem, tests = found.problem, {}
    for scheme, budget in [("euler", 0.5), ("milstein", 0.1)]:  # Euler's means are the noisier
        if (scheme, "best") != (problem.scheme, problem.estimator):
            with suppress(ValueError, TypeError):  # for example, the diffusion has no derivative
                other = replace(problem, scheme=scheme, estimator="best", coupling="standard")
                tests[scheme] = _growing_test(other, found, 2, budget)
    return tests


def _sound_reports(tests: dict[str, GrowingTest], fraction: float) -> dict[str, ml.Report]:
    reports = {}
    for scheme, test in tests.items():
        with suppress(ValueError):  # a scheme that diverges is no baseline
            if _is_sound(test.sampler, report := test.up_to(fraction)):
                reports[scheme] = report
    return reports


def _run(found: Experiment, method: Callable[..., ml.Result], eps: float) -> None:
    """Run the estimator, and record its result and its warnings, or else why it refused."""
    options = {"seed": found.seed, "max_cost": advice.MAX_COST, "workers": 1, "progress": False}
    if "max_level" in inspect.signature(method).parameters:
        options["max_level"] = found.max_level
    warnings: list[Warning] = []
    context = copy_context()
    context.run(WARN_TO.set, warnings.append)
    try:
        found.runs.append(context.run(method, found.problem, eps, **options))
        found.findings = [each.finding for each in warnings if isinstance(each, ml.MLMCWarning)]
    except ValueError as error:
        if not isinstance(error, ml.CostLimitError) and (
            method is not ml.unbiased or isinstance(error, ml.SamplerError)
        ):
            raise
        found.failure = advice.describe_refusal(error, eps, found.problem)
