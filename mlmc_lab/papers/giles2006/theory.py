"""The cost of one, two and many levels."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np

from mlmc_lab import _checks
from mlmc_lab.display.figures import COLOURS, panels, reference_slope, ticks_at
from mlmc_lab.estimators.rates import Rate, fit_rate, fit_scattered
from mlmc_lab.estimators.run.goal import BIAS_SHARE
from mlmc_lab.estimators.studies.convergence import Report, convergence_test
from mlmc_lab.estimators.studies.cost import cost_study
from mlmc_lab.papers.claims import Claim, Claims, source
from mlmc_lab.papers.experiments import Outcome, experiment
from mlmc_lab.sampling import child_seed
from mlmc_lab.sde.models import GBM
from mlmc_lab.sde.payoffs.named import Call
from mlmc_lab.sde.problem import Problem

# The talk's own call has so little bias that level 0 dominates at any affordable tolerance.
# A steep drift makes the tolerances need about 6 to 10 levels, where the exponents show.
_STEEP = Problem(GBM(r=0.5, sigma=0.5), Call(1))
_PATHS = 4000  # for the variances behind the predicted costs


def _payoffs_on_every_level(problem: Problem, finest: int, n: int, seed: int) -> np.ndarray:
    """Row l holds P_l for the same n Brownian paths, which the bridge builds coarsest first."""
    points = np.random.default_rng(seed).random((n, problem.dimension(finest)))
    levels = range(finest + 1)
    return np.array([problem.from_cube(l, points[:, : problem.dimension(l)])[0] for l in levels])


def _two_level_cost(payoffs: np.ndarray, steps: np.ndarray) -> float:
    """The cost of unit variance on the last row's level, with the best coarse level and counts."""
    coarse, fine = payoffs[:-1], payoffs[-1]
    roots = np.sqrt(coarse.var(axis=1) * steps[:-1])
    roots += np.sqrt((fine - coarse).var(axis=1) * steps[-1])
    return float(roots.min() ** 2)


def _levels_needed(report: Report, eps: np.ndarray) -> np.ndarray:
    """The levels at which the bias just meets its share, by a power law fitted to the means.

    They are not rounded: a method without a hierarchy can take any number of steps, and one skipped
    level would swamp an exponent fitted to five tolerances.
    """
    fitted = np.array(report.fitted_levels)
    q = report.refinement ** max(report.alpha, 0.5)  # means that are all noise do not fall
    weights = (report.means / report.mean_errors)[fitted] ** 2
    scale = abs(np.average(report.means[fitted] * q**fitted, weights=weights))
    # The means beyond level L add up to scale / (q**L * (q - 1)).
    return np.log(scale / (q - 1) / (np.sqrt(BIAS_SHARE) * eps)) / np.log(q)


def _predicted_costs(
    problem: Problem, report: Report, eps: np.ndarray, seed: int
) -> list[np.ndarray]:
    """The costs of one and of two levels, interpolated between whole finest levels."""
    needed = _levels_needed(report, eps)
    finest = max(int(needed.max()) + 1, 1)
    payoffs = _payoffs_on_every_level(problem, finest, _PATHS, seed)
    steps = np.array([problem.cost(level) for level in range(finest + 1)])
    one = payoffs.var(axis=1) * steps
    two = [one[0]] + [_two_level_cost(payoffs[:n], steps[:n]) for n in range(2, finest + 2)]
    variance = (1 - BIAS_SHARE) * eps**2
    return [np.exp(np.interp(needed, range(finest + 1), np.log(c))) / variance for c in (one, two)]


def _claim(eps: np.ndarray, exponent: Rate) -> Claim:
    """On a finite range the logarithm acts as a little more exponent, which the bound allows."""
    bound = round(fit_rate(1 / eps, (np.log(eps) / eps) ** 2).value, 2)
    return Claim.rate(
        "Multilevel Euler: cost exponent, against the slope of ε⁻² (log ε)²",
        bound,
        exponent,
        4,
        kind="rate at most",
        origin=source("Giles (2006), the complexity theorem with β = 1"),
    )


def _draw_costs(data: dict[str, Any], scheme: str) -> Any:
    figure, ax = panels(height=4.1)
    eps, scaled = data["eps"], data["eps"] ** 2 * data["multilevel"]
    curves = [("standard", f"standard {scheme}", "s", 1), ("two levels", "two levels", "^", 2)]
    for name, label, marker, colour in curves:
        ax.plot(eps, eps**2 * data[name], f"{marker}--", ms=5, color=COLOURS[colour],
                label=f"{label} (predicted)")  # fmt: skip
    bars = 2 * scaled.std(axis=0, ddof=1) / np.sqrt(len(scaled))
    ax.errorbar(eps, scaled.mean(axis=0), bars, fmt="o-", ms=5, color=COLOURS[0],
                label="multilevel (measured)")  # fmt: skip
    for name, power in [("standard", 3), ("two levels", 2.5)]:
        start, label = 1.35 * eps[0] ** 2 * data[name][0], rf"\varepsilon^{{-{power}}}"
        reference_slope(ax, eps, start, 2 - power, rf"cost $\propto {label}$")
    ax.set(xscale="log", yscale="log", xlabel=r"tolerance $\varepsilon$")
    ax.set(ylabel=r"$\varepsilon^2 \times$ cost")
    ticks_at(ax, eps)
    ax.legend(loc="upper left", bbox_to_anchor=(1, 1))
    return figure


@experiment(seconds=4, full_seconds=40)
def cost_exponents(
    full: bool,
    *,
    problem: Problem = _STEEP,
    levels: int = 8,
    samples: int = 400_000,
    tolerances: Sequence[float] = (4e-3, 2e-3, 1e-3, 5e-4, 2.5e-4),
    repeats: int = 8,
    seed: int = 1,
) -> Outcome:
    """One, two and many levels of Euler on a call with a large bias, at five tolerances.

    Only the multilevel runs are scored. The other two costs follow by algebra from the means and
    variances, which `samples` on each of the `levels` measure.
    """
    eps, size = np.array(tolerances), 10 if full else 1
    repeats = size * _checks.integer("repeats", repeats, 2)
    # The runs go first, so that a tolerance beyond reach is refused at once.
    studies = [
        cost_study(problem, eps, coarsest=0, seed=child_seed(seed, k + 1)) for k in range(repeats)
    ]
    report = convergence_test(problem, levels, size * samples, seed=seed, warn=False)
    one, two = _predicted_costs(problem, report, eps, child_seed(seed, 0))
    many = np.array([study.costs for study in studies])
    exponent = fit_scattered(np.tile(1 / eps, repeats), many.ravel())
    data: dict[str, Any] = {"eps": eps, "standard": one, "two levels": two, "multilevel": many}
    data["undivided exponent"] = exponent  # of the cost as it is, logarithm and all
    figures: dict[str, Any] = {"costs": partial(_draw_costs, data, problem.scheme.title())}
    return Outcome(Claims([_claim(eps, exponent)]), figures, data)


EXPERIMENTS = (cost_exponents,)
