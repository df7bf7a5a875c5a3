"""A playground of the built-in models, by menu. `_workbench.py` has the one that takes any."""

import inspect
import math
from collections.abc import Callable
from contextvars import copy_context
from dataclasses import dataclass, replace
from functools import cache, lru_cache
from typing import TYPE_CHECKING, Any, NamedTuple

from mlmc_lab import _checks, _mode
from mlmc_lab.course import _dashboard
from mlmc_lab.course._forecast import forecast
from mlmc_lab.estimators.extrapolation import ml2r
from mlmc_lab.estimators.multilevel import mlmc
from mlmc_lab.estimators.quasi.driver import mlqmc
from mlmc_lab.estimators.randomised import unbiased
from mlmc_lab.estimators.run.results import Result
from mlmc_lab.estimators.standard import monte_carlo
from mlmc_lab.estimators.studies import baseline
from mlmc_lab.estimators.studies.convergence import Report, convergence_test
from mlmc_lab.sampling.errors import WARN_TO, CostLimitError, SamplerError
from mlmc_lab.sampling.streams import child_seed
from mlmc_lab.sde import schemes
from mlmc_lab.sde.closed_forms.exact_value import exact_value
from mlmc_lab.sde.dynamics.system import System, is_commutative
from mlmc_lab.sde.models import CIR, GBM, Basket, ClarkCameron, Heston, Model
from mlmc_lab.sde.payoffs.named import Asian, Call, Digital, DownAndOut, Lookback, Payoff, Put
from mlmc_lab.sde.problem import Problem

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MAX_COST = 1e7  # steps: a few tenths of a second in NumPy


class Estimator(NamedTuple):
    method: Callable[..., Result]  # called like `mlmc`; it gets `max_level` if it takes one
    reading: str = "best"  # how the payoff is read from a path
    coupling: str = "standard"


def _standard(sampler: Problem, eps: float, *, max_level: int, seed: int, **options: Any) -> Result:
    """`monte_carlo` as `cost_study` charges it, on a level no finer than `max_level`."""
    guide = mlmc(sampler, eps, max_level=max_level, seed=child_seed(seed, 0), **options)
    level, cost = baseline.baseline_cost(sampler, guide, eps, {})
    samples = max(math.ceil(cost / sampler.standard_cost(level)), 2)
    result = monte_carlo(sampler, level=level, samples=samples, seed=seed, **options)
    bias = baseline.level_biases(guide.tallies, sampler.refinement, {})[level]
    return replace(result, eps=eps, bias=bias, converged=guide.converged)


MODELS: dict[str, tuple[Model, float, float]] = {  # each with its strike and its barrier
    "GBM": (GBM(), 1, 0.85),
    "CIR": (CIR(x0=1, kappa=0.5, theta=1, xi=0.3), 1, 0.85),
    "Heston": (Heston(), 1, 0.85),
    "Clark-Cameron": (ClarkCameron(), 1, 0.1),
    "basket": (Basket(), 2, 1.7),
}
SCHEMES = {k if scheme.is_exact else k.title(): k for k, scheme in schemes.SCHEMES.items()}
PAYOFFS: dict[str, Callable[[float, float], Payoff]] = {
    "call": lambda strike, barrier: Call(strike),
    "put": lambda strike, barrier: Put(strike),
    "digital": lambda strike, barrier: Digital(strike),
    "Asian": lambda strike, barrier: Asian(strike),
    "lookback": lambda strike, barrier: Lookback(),
    "barrier": DownAndOut,
}
ESTIMATORS = {
    "multilevel": Estimator(mlmc),
    "multilevel, naive payoff": Estimator(mlmc, reading="naive"),
    "multilevel, antithetic": Estimator(mlmc, coupling="antithetic"),
    "quasi-Monte Carlo": Estimator(mlqmc),
    "Richardson-Romberg": Estimator(ml2r),
    "unbiased": Estimator(unbiased),
    "standard": Estimator(_standard),
    "standard, naive payoff": Estimator(_standard, reading="naive"),
}
MENUS: dict[str, Any] = {
    "model": list(MODELS),
    "scheme": list(SCHEMES),
    "payoff": list(PAYOFFS),
    "estimator": list(ESTIMATORS),
    "levels": range(3, 10),
    "tolerance": (2e-2, 1e-2, 5e-3, 2e-3, 1e-3, 5e-4, 2e-4, 1e-4, 1e-5),
}
SITE_MENUS: dict[str, Any] = {  # the static site draws every combination in advance
    "model": ["GBM", "Clark-Cameron"],
    "scheme": ["Euler", "Milstein"],
    "payoff": ["call", "digital"],
    "estimator": ["multilevel", "multilevel, naive payoff", "multilevel, antithetic"],
    "levels": (3, 6),
    "tolerance": (5e-3, 5e-4),
}


@dataclass(frozen=True)
class Outcome:
    """What the playground finds at one setting. The notes explain whatever is None."""

    notes: tuple[str, ...]
    problem: Problem | None = None
    report: Report | None = None
    result: Result | None = None
    exact: float | None = None


def play(*, max_cost: float = _MAX_COST) -> None:
    """Display the playground. A run of more than `max_cost` steps is predicted, not made."""
    from mlmc_lab.display._controls import Control
    from mlmc_lab.display.explorer import explore

    max_cost = _checks.limit("max_cost", max_cost)
    menus = SITE_MENUS if _mode.building_site() else MENUS
    starts = {"levels": 6, "tolerance": 5e-4}
    explore(
        lambda **setting: draw(**setting, max_cost=max_cost),
        alt="The estimate beside the exact value, notes on the chosen setting, and four panels: "
        "variances, means and samples against the level, and cost against the tolerance.",
        **{name: Control(values, start=starts.get(name)) for name, values in menus.items()},
    )


def draw(
    model: str, scheme: str, payoff: str, estimator: str, levels: int, tolerance: float,
    *, max_cost: float = _MAX_COST,
) -> "Figure":  # fmt: skip
    """One frame of the playground."""
    from mlmc_lab.display.live import still

    found = run(model, scheme, payoff, estimator, levels, tolerance, max_cost=max_cost)
    return still.figure(_dashboard.view(found, tolerance, _pick("scheme", scheme, SCHEMES)))


def run(
    model: str, scheme: str, payoff: str, estimator: str, levels: int, tolerance: float,
    *, max_cost: float = _MAX_COST,
) -> Outcome:  # fmt: skip
    """The numbers behind one frame: a convergence test, and a run if it is affordable."""
    if (levels := _checks.integer("levels", levels)) not in MENUS["levels"]:
        raise ValueError(f"levels must be one of {list(MENUS['levels'])}, got {levels}")
    eps = _checks.between("tolerance", tolerance, 1e-12, 1)
    max_cost = _checks.limit("max_cost", max_cost)
    problem = choose(model, scheme, payoff, estimator)
    if isinstance(problem, str):
        return Outcome((problem,))
    remarks, chosen = _remarks(problem), _pick("estimator", estimator, ESTIMATORS)
    if _is_best(problem):  # one sampler under two names need not be run twice
        problem = replace(problem, estimator="best")
    report = _test(problem, levels)
    result, notes = _estimate(problem, chosen.method, levels, eps, max_cost, seed=2)
    if result is None and not notes:
        notes = (_refusal(report, eps, chosen.method, problem.scheme, max_cost),)
    notes += (*report.warnings, *remarks)
    return Outcome(notes, problem, report, result, _exact(problem.model, problem.payoff))


def choose(model: str, scheme: str, payoff: str, estimator: str) -> Problem | str:
    """The sampler for a choice from each menu, or else the reason why there is none."""
    sde, strike, barrier = _pick("model", model, MODELS)
    option, how = _pick("payoff", payoff, PAYOFFS), _pick("estimator", estimator, ESTIMATORS)
    scheme = _pick("scheme", scheme, SCHEMES)
    if schemes.SCHEMES[scheme].is_exact and not hasattr(sde, "solution"):
        return (
            "An exact step needs the solution as a formula in the Brownian increment. GBM has "
            f"one, but the {model} model depends on the whole path within the step. "
            "Choose Euler or Milstein."
        )
    if how.coupling == "antithetic" and System(sde).m == 1:
        return (
            "The antithetic twin is there to cancel the Lévy areas between two Brownian motions "
            f"(chapter 10). {model} has only one, so there is no area to cancel. Choose a model "
            "with two, such as Clark-Cameron, or another estimator."
        )
    # Compiling a kernel would take longer than NumPy takes over the whole frame.
    settings: Any = {"engine": "numpy", "estimator": how.reading, "coupling": how.coupling}
    return Problem(sde, option(strike, barrier), scheme, **settings)


def _pick(name: str, given: str, table: dict[str, Any]) -> Any:
    lowered = {key.lower(): value for key, value in table.items()}
    return lowered[_checks.choice(name, given, lowered)]


_exact = cache(exact_value)


@lru_cache(maxsize=256)
def _test(problem: Problem, levels: int) -> Report:
    m = System(problem.model).m  # a step takes longer with more Brownian motions
    samples = [2 ** min(15, 20 - level) // m for level in range(levels + 1)]
    return convergence_test(problem, levels, samples, seed=1, warn=False, workers=1, progress=False)


def _estimate(
    problem: Problem, method: Callable[..., Result], levels: int, eps: float, max_cost: float,
    seed: int,
) -> tuple[Result | None, tuple[str, ...]]:  # fmt: skip
    """A run, and what it complained of. Neither, if it would cost too much."""
    cap = {"max_level": levels} if "max_level" in inspect.signature(method).parameters else {}
    options = {"seed": seed, "max_cost": max_cost, "workers": 1, "progress": False, **cap}
    notes: list[Any] = []
    context = copy_context()
    context.run(WARN_TO.set, notes.append)
    try:
        result = context.run(method, problem, eps, **options)
    except CostLimitError:
        return None, ()
    except SamplerError:
        raise
    except ValueError as error:
        return None, (str(error),)
    too_few = (
        f"Not converged: by the run's own estimate, level {levels} leaves too much bias for this "
        "tolerance. More samples cannot remove a bias, so allow more levels."
    )
    summary = (
        f"The run went to level {result.levels[-1]}. It estimates its standard error at "
        f"{result.standard_error / eps:.2f} ε and its bias at {(result.bias or 0) / eps:.2f} ε."
    )
    said = (too_few if getattr(note, "code", "") == "max-level" else str(note) for note in notes)
    return result, (summary, *dict.fromkeys(said))


def _refusal(
    report: Report, eps: float, method: Callable[..., Result], scheme: str, max_cost: float
) -> str:
    plan, standard = forecast(report, eps), _dashboard.baseline_name(scheme)
    refused = f"This run would pass the limit of {max_cost:.0e} steps."
    predicted = {mlmc: plan.cost, _standard: plan.standard_cost}.get(method, math.inf)
    if predicted <= max_cost:
        return (
            f"{refused} The lower panels are too hopeful here: they leave out the samples and "
            "the further levels with which a run makes sure of its variances and its bias."
        )
    return (
        f"{refused} Predicted, not measured: plain multilevel takes {plan.cost:.1e} steps on "
        f"levels 0 to {plan.finest}, and {standard} {plan.standard_cost:.1e} on "
        f"level {plan.standard_level}."
    )


def _remarks(problem: Problem) -> tuple[str, ...]:
    """Why a choice that does make sense may still disappoint."""
    final = isinstance(problem.payoff, Call | Put | Digital)
    twin, milstein = problem.coupling == "antithetic", problem.scheme == "milstein"
    remarks = {
        "Exact steps leave this payoff no bias: the corrections vanish, and level 0 would do.": (
            problem.scheme == "exact" and final
        ),
        "With this scheme the naive reading of the payoff is also the best that the book has.": (
            problem.estimator == "naive" and _is_best(problem)
        ),
        "This model has Lévy areas. Without them Milstein's strong order is 1/2 (chapter 9).": (
            milstein and not twin and not is_commutative(problem.model)
        ),
        "The twin cancels the Lévy areas, but not the rest of Euler's error. Try Milstein.": (
            twin and not milstein
        ),
    }
    return tuple(remark for remark, applies in remarks.items() if applies)


def _is_best(problem: Problem) -> bool:
    (ours,), (best,) = (p.stepper.rules for p in (problem, replace(problem, estimator="best")))
    return type(ours) is type(best) and ours.watchers == best.watchers
