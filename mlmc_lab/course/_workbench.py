"""The playground as a lab: the reader's own SDE, from its paths to a diagnosed estimate."""

import math
import re
from collections.abc import Callable
from dataclasses import replace
from functools import lru_cache, partial
from typing import Any, NamedTuple

import numpy as np

from mlmc_lab.course import _dashboard, _typed
from mlmc_lab.course.playground import ESTIMATORS, Outcome, _estimate, _exact, _refusal, _remarks
from mlmc_lab.display.live.lab import Field, Menu, Mistake, Slider, lab
from mlmc_lab.display.live.view import GREY, Axis, Panel, View, paths
from mlmc_lab.estimators.quasi.driver import mlqmc
from mlmc_lab.estimators.run.diagnosis import diagnose
from mlmc_lab.estimators.studies.convergence import Report, convergence_test
from mlmc_lab.sampling.errors import CostLimitError, SamplerError
from mlmc_lab.sampling.streams import child_seed
from mlmc_lab.sde.models import GBM, ClarkCameron, Heston
from mlmc_lab.sde.payoffs.named import Asian, Call, Digital, DownAndOut
from mlmc_lab.sde.problem import Problem
from mlmc_lab.sde.simulation import walk

_MAX_COST = 1e8  # steps: some tens of seconds in a browser
_LEAST_TEST = 2e5  # steps
_LONGEST_PATH = 4096  # steps, in the test


class _Example(NamedTuple):
    drift: str = "r * x"
    diffusion: str = "0.2 * x"
    payoff: str = "max(x - 1, 0)"
    x0: str = "1"
    T: str = "1"
    r: str = "0.05"
    steps: str = "1"
    tolerance: float = 2e-3


_EXAMPLES: dict[str, tuple[_Example, Callable[[], float | None]]] = {
    "call": (_Example(), lambda: _exact(GBM(), Call(1))),
    "digital": (
        _Example(payoff="Digital(1)", tolerance=5e-3),
        lambda: _exact(GBM(), Digital(1)),
    ),
    "Asian": (_Example(payoff="max(path.mean - 1, 0)"), lambda: _exact(GBM(), Asian(1))),
    "barrier": (
        _Example(payoff="max(path.final - 1, 0) * path.stays_above(0.85)"),
        lambda: _exact(GBM(), DownAndOut(1, 0.85)),
    ),
    "Ornstein–Uhlenbeck": (
        _Example("-x", "0.5", "x**2", r="0", steps="2", tolerance=5e-3),
        lambda: math.exp(-2) + (1 - math.exp(-2)) / 8,
    ),
    "Heston": (
        _Example(
            "r * x[0], 5 * (0.04 - x[1])",
            "sqrt(max(x[1], 0)) * np.array([[x[0], 0], [-0.125, 0.25 * sqrt(0.75)]])",
            "max(x[0] - 1, 0)",
            "1, 0.04",
            steps="8",
        ),
        lambda: _exact(Heston(), Call(1)),
    ),
    "Clark–Cameron": (
        _Example("0, 0", "1, x[0]", "max(x[1] - 1, 0)", "1, 1", r="0", tolerance=5e-3),
        lambda: _exact(ClarkCameron(), Call(1)),
    ),
    "double well": (
        _Example("x - x**3", "1", "x**2", "0", "4", r="0", steps="auto", tolerance=2e-2),
        lambda: None,
    ),
}
_FIRST = _Example()


@lab(
    "Simulated paths of the model, and four panels: variances, means and samples against the "
    "level, and cost against the tolerance.",
    stills=["call", "digital", "barrier", "Clark–Cameron"],
    example=Menu(
        "start from", list(_EXAMPLES), "call", {k: e._asdict() for k, (e, _) in _EXAMPLES.items()}
    ),
    drift=Field("drift", _FIRST.drift),
    diffusion=Field("diffusion", _FIRST.diffusion),
    payoff=Field("payoff", _FIRST.payoff),
    x0=Field("start", _FIRST.x0, wide=False),
    T=Field("time T", _FIRST.T, wide=False),
    r=Field("discount r", _FIRST.r, wide=False),
    steps=Field("steps on level 0", _FIRST.steps, wide=False),
    scheme=Menu("scheme", ["Euler", "Milstein", "Tamed", "Implicit"], "Euler"),
    estimator=Menu("estimator", list(ESTIMATORS), "multilevel"),
    tolerance=Slider("tolerance ε", 1e-5, 1, _FIRST.tolerance, log=True),
    levels=Slider("finest level", 3, 10, 8, step=1),
)
def playground(**settings: Any) -> View:
    """What does multilevel Monte Carlo make of your own SDE?"""
    found = outcome(**settings)
    view = _dashboard.view(found, settings["tolerance"], settings["scheme"])
    return replace(view, panels=[_paths(found.problem, settings["seed"]), *view.panels])


def outcome(
    example: str, scheme: str, estimator: str, tolerance: float, levels: int, seed: int,
    **texts: str,
) -> Outcome:  # fmt: skip
    """The numbers behind the picture. The example has done its work by filling the fields."""
    problem = _problem(scheme, estimator, **texts)
    try:
        found = _measure(problem, estimator, tolerance, levels, seed)
    except (SamplerError, CostLimitError) as error:
        found = Outcome((str(error),), problem)
    except ValueError as error:
        raise _blamed(error) from None
    return replace(
        found, notes=tuple(map(_in_the_labs_words, found.notes)), exact=_exact_if_unchanged(texts)
    )


@lru_cache(maxsize=1)  # a slider or a new sample leaves it as it is
def _problem(scheme: str, estimator: str, **texts: str) -> Problem:
    model, payoff, steps = _typed.read(texts)
    how = ESTIMATORS[estimator]
    choices: Any = {"estimator": how.reading, "coupling": how.coupling, "engine": "numpy"}
    try:
        problem = Problem(model, payoff, scheme, steps=steps, **choices)
    except Exception as error:
        raise _blamed(error) from None
    if how.coupling == "antithetic" and problem.stepper.system.m == 1:
        reason = "The twin cancels the Lévy areas of two Brownian motions, and here is only one."
        raise Mistake(estimator=reason)
    return problem


def _blamed(error: Exception) -> Mistake:
    """The package's errors name the model's function that is at fault."""
    named = (name for name in ("diffusion", "drift", "steps") if name in str(error))
    return Mistake(**{next(named, "payoff"): str(error)})


def _measure(problem: Problem, estimator: str, eps: float, levels: int, seed: int) -> Outcome:
    method = ESTIMATORS[estimator].method
    if method is mlqmc:  # Sobol points would need SciPy
        method = partial(mlqmc, points="lattice")
    result, notes = _estimate(problem, method, levels, eps, _MAX_COST, seed)
    if result is not None:  # the test looks one level beyond the run
        levels = min(levels, max(4, int(result.levels[-1]) + 1))
    levels = min(levels, max(2, int(math.log2(_LONGEST_PATH / problem.steps))))
    # A longer run earns a longer test, and so shorter error bars. A refused one rests on it alone.
    each = max(_LEAST_TEST, result.cost / 4 if result else 20 * _LEAST_TEST) / 4
    samples = [np.clip(each / problem.cost(l), 500, each / 8) // 1 for l in range(levels + 1)]
    report = convergence_test(problem, levels, samples, seed=child_seed(seed, 1), warn=False)
    if result is None and not notes:
        notes = (_refusal(report, eps, method, problem.scheme, _MAX_COST),)
    said = {note[:25] for note in notes}  # the test may repeat the run, with other numbers
    notes += (
        *(note for note in report.warnings if note[:25] not in said),
        _diagnosis(report),
        *_remarks(problem),
    )
    return Outcome(notes, problem, report, result)


def _diagnosis(report: Report) -> str:
    """The regime of Theorem 5.1, as far as the test can tell."""
    beta = report.rates["beta"]
    if diagnose(report.tallies, report.refinement):
        return "With such faults, the rates and the predictions below mean little."
    if not math.isfinite(beta.value):
        return "The test saw no variance in the corrections of the finer levels."
    off, doubt = beta.value - 1, 2 * beta.error
    if abs(off) + doubt < 0.3:
        how, work, cost = "about as fast as", "All", "of order (log ε)² / ε²"
    elif off - doubt > 0.15:
        how, work, cost = "faster than", "The coarse", "of order 1 / ε²"
    elif off + doubt < -0.15:
        how, work, cost = "more slowly than", "The fine", "of a higher order than 1 / ε²"
    else:
        return (
            f"β = {beta} is too rough to tell how the cost grows. A longer run gets a longer test."
        )
    return (
        f"With β = {beta}, the variance falls {how} the steps multiply. {work} levels then take "
        f"the work, and if that goes on, the cost is {cost}."
    )


def _in_the_labs_words(message: str) -> str:
    """The package's remedies name arguments, and here there are controls."""
    message = re.sub(
        r"(?:as )?with Problem\(\.\.\., steps=(\d+)\)", r"with \1 steps on level 0", message
    )
    schemes = "scheme='tamed' or 'implicit'", "the tamed or the implicit scheme"
    return message.replace("steps='auto'", "auto").replace(*schemes)


def _paths(problem: Any, seed: int) -> Panel:
    model, n, steps = problem.model, 12, max(64, problem.steps)
    rng, system = np.random.default_rng(seed), problem.stepper.system
    dW = rng.normal(scale=math.sqrt(model.T / steps), size=(steps, system.m, n))
    states = walk(system, dW, problem.scheme).reshape(steps + 1, -1, n)
    states[abs(states) > 1e12] = np.nan  # a path that blows up leaves the picture
    names = [f"x[{i}]" for i in range(states.shape[1])] if states.shape[1] > 1 else [""]
    series = [paths(name, model.T, states[:, i], "faint", i % GREY) for i, name in enumerate(names)]
    return Panel(f"{n} paths of {steps} steps", Axis("time t", (0, model.T)), Axis("x"), series)


def _exact_if_unchanged(texts: dict[str, str]) -> float | None:
    """Known for the examples as they stand."""
    for example, value in _EXAMPLES.values():
        if all(getattr(example, name) == text for name, text in texts.items() if name != "steps"):
            return value()
    return None
