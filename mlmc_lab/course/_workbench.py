"""The playground as a lab: the reader's own SDE, from its paths to a diagnosed estimate."""

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from mlmc_lab.course import _dashboard, _typed
from mlmc_lab.course.playground import ESTIMATORS, Outcome, _estimate, _refusal, _remarks
from mlmc_lab.display.live.lab import Field, Menu, Mistake, Slider, lab
from mlmc_lab.display.live.view import GREY, Axis, Panel, View, paths
from mlmc_lab.estimators.convergence import Report, convergence_test
from mlmc_lab.sampling.errors import CostLimitError, SamplerError
from mlmc_lab.sampling.streams import child_seed
from mlmc_lab.sde.exact import exact_value
from mlmc_lab.sde.models import GBM, ClarkCameron, Heston
from mlmc_lab.sde.paths import simulate
from mlmc_lab.sde.payoffs import Asian, Call, Digital, DownAndOut
from mlmc_lab.sde.problem import Problem
from mlmc_lab.sde.system import System

_MAX_COST = 3e8  # steps: about half a minute in a browser
_LEAST_TEST = 3e5  # steps


class _Example(NamedTuple):
    drift: str = "r * x"
    diffusion: str = "0.2 * x"
    payoff: str = "max(x - 1, 0)"
    x0: str = "1"
    T: str = "1"
    r: str = "0.05"
    steps: str = "1"
    tolerance: float = 1e-3


_EXAMPLES: dict[str, tuple[_Example, Callable[[], float | None]]] = {
    "call": (_Example(), lambda: exact_value(GBM(), Call(1))),
    "digital": (
        _Example(payoff="Digital(1)", tolerance=5e-3),
        lambda: exact_value(GBM(), Digital(1)),
    ),
    "Asian": (_Example(payoff="max(path.mean - 1, 0)"), lambda: exact_value(GBM(), Asian(1))),
    "barrier": (
        _Example(payoff="max(path.final - 1, 0) * path.stays_above(0.85)"),
        lambda: exact_value(GBM(), DownAndOut(1, 0.85)),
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
        lambda: exact_value(Heston(), Call(1)),
    ),
    "Clark–Cameron": (
        _Example("0, 0", "1, x[0]", "max(x[1] - 1, 0)", "1, 1", r="0", tolerance=5e-3),
        lambda: exact_value(ClarkCameron(), Call(1)),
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
    scheme=Menu("scheme", ["Euler", "Milstein", "Tamed"], "Euler"),
    estimator=Menu("estimator", list(ESTIMATORS), "multilevel"),
    tolerance=Slider("tolerance ε", 1e-5, 1, _FIRST.tolerance, log=True),
    levels=Slider("finest level", 3, 10, 6, step=1),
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
    problem = _problem(texts, scheme, estimator)
    try:
        found = _measure(problem, estimator, tolerance, levels, seed)
    except (SamplerError, CostLimitError) as error:
        found = Outcome((str(error),), problem)
    return replace(found, notes=tuple(map(_in_the_labs_words, found.notes)), exact=_exact(texts))


def _problem(texts: dict[str, str], scheme: str, estimator: str) -> Problem:
    model, payoff, steps = _typed.read(texts)
    how = ESTIMATORS[estimator]
    if how.coupling == "antithetic" and System(model).m == 1:
        reason = (
            "The twin cancels the Lévy areas between two Brownian motions, and here is only one."
        )
        raise Mistake(estimator=reason)
    choices: Any = {"estimator": how.reading, "coupling": how.coupling, "engine": "numpy"}
    try:
        return Problem(model, payoff, scheme, steps=steps, **choices)
    except Exception as error:  # the model has passed
        raise Mistake(**{"steps" if "steps=" in str(error) else "payoff": str(error)}) from None


def _measure(problem: Problem, estimator: str, eps: float, levels: int, seed: int) -> Outcome:
    method = ESTIMATORS[estimator].method
    try:
        result, notes = _estimate(problem, method, levels, eps, _MAX_COST, seed)
    except ModuleNotFoundError:
        raise Mistake(estimator="This needs SciPy, so it runs only in the notebook.") from None
    # A longer run earns a longer test, and so shorter error bars.
    each = max(_LEAST_TEST, result.cost / 4 if result else 0) / 4
    samples = [np.clip(each / problem.cost(l), 500, each / 8) // 1 for l in range(levels + 1)]
    report = convergence_test(problem, levels, samples, seed=child_seed(seed, 1), warn=False)
    if result is None and not notes:
        notes = (_refusal(report, eps, method, problem.scheme, _MAX_COST),)
    wrong = report.warnings if result is None or result.converged else []  # or it has said so
    return Outcome(
        (*notes, _diagnosis(report), *wrong, *_remarks(problem)), problem, report, result
    )


def _diagnosis(report: Report) -> str:
    """The regime of Theorem 5.1, as far as the test can tell."""
    beta = report.rates["beta"]
    if not math.isfinite(beta.value):
        return "The test saw no variance in the corrections of the finer levels."
    doubt = 0.15 + 2 * beta.error
    if beta.value > 1 + doubt:
        regime = "faster than the cost grows. The coarse levels take the work, and the cost is "
        regime += "of order 1 / ε²"
    elif beta.value < 1 - doubt:
        regime = "more slowly than the cost grows. The fine levels take the work, and the cost "
        regime += "outgrows 1 / ε²"
    else:
        regime = "about as fast as the cost grows, as far as this test can tell. Then all levels "
        regime += "share the work, and the cost is of order (log ε)² / ε²"
    return f"With β = {beta} the variance falls {regime}."


def _in_the_labs_words(message: str) -> str:
    """The package's remedies name arguments, and here there are controls."""
    for code, words in {
        "as with Problem(..., steps=64) or steps='auto'": "with 64 or auto steps on level 0",
        "use scheme='tamed'": "choose the tamed scheme",
    }.items():
        message = message.replace(code, words)
    return message


def _paths(problem: Any, seed: int) -> Panel:
    model, n, steps = problem.model, 12, max(128, problem.steps)
    rng, m = np.random.default_rng(seed), System(model).m
    dW = rng.normal(scale=math.sqrt(model.T / steps), size=(steps, m, n))
    states = simulate(model, dW, problem.scheme).reshape(steps + 1, -1, n)
    states[abs(states) > 1e12] = np.nan  # a path that blows up leaves the picture
    names = [f"x[{i}]" for i in range(states.shape[1])] if states.shape[1] > 1 else [""]
    series = [paths(name, model.T, states[:, i], "faint", i % GREY) for i, name in enumerate(names)]
    return Panel(f"{n} paths of {steps} steps", Axis("time t", (0, model.T)), Axis("x"), series)


def _exact(texts: dict[str, str]) -> float | None:
    """Known for the examples as they stand. Some of the formulas need SciPy."""
    for example, value in _EXAMPLES.values():
        if all(getattr(example, name) == text for name, text in texts.items() if name != "steps"):
            with suppress(ModuleNotFoundError):
                return value()
    return None
