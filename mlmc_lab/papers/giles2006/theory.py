"""The cost of one, two and many levels (chapter 4)."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np

import mlmc_lab as ml
from mlmc_lab import _checks
from mlmc_lab.estimators.allocation import least_cost
from mlmc_lab.estimators.run.goal import BIAS_FRACTION
from mlmc_lab.papers.claims import Claim, Claims, source
from mlmc_lab.papers.experiments import Outcome, experiment
from mlmc_lab.papers.statistics import cost_exponent, log_squared_exponent, mean_and_error
from mlmc_lab.sampling import child_seed

# The call of Giles (2006) has so little bias that level 0 dominates at any affordable tolerance.
# With a large drift, our tolerances need about 6 to 10 levels, and the exponents can be seen.
_STEEP = ml.Problem(ml.GBM(r=0.5, sigma=0.5), ml.Call(1))
_PATHS = 4000  # for the variances behind the predicted costs


def _payoffs_on_every_level(problem: ml.Problem, finest: int, n: int, seed: int) -> np.ndarray:
    """Row l holds P_l for the same n Brownian paths, which the bridge builds coarsest first."""
    points = np.random.default_rng(seed).random((n, problem.dimension(finest)))
    levels = range(finest + 1)
    return np.array([problem.from_cube(l, points[:, : problem.dimension(l)])[0] for l in levels])


def _two_level_cost(payoffs: np.ndarray, steps: np.ndarray) -> float:
    """The least cost of a variance of 1, from the last row's level and the best coarse level."""
    coarse, fine = payoffs[:-1], payoffs[-1]
    terms = np.sqrt([coarse.var(axis=1) * steps[:-1], (fine - coarse).var(axis=1) * steps[-1]])
    return float(least_cost(terms, eps=1, bias_fraction=0).min())


def _levels_needed(report: ml.Report, eps: np.ndarray) -> np.ndarray:
    """For each tolerance, the level with the largest allowed bias, by a power law for the means.

    The levels are not rounded. A method with one or two levels can take any number of steps, and
    a jump of a whole level would distort an exponent that is fitted to only five tolerances.
    """
    fitted = np.array(report.fitted_levels)
    q = report.refinement ** max(report.alpha, 0.5)  # means that are all noise do not fall
    weights = (report.means / report.mean_errors)[fitted] ** 2
    scale = abs(np.average(report.means[fitted] * q**fitted, weights=weights))
    # The means beyond level L add up to scale / (q**L * (q - 1)).
    return np.log(scale / (q - 1) / (np.sqrt(BIAS_FRACTION) * eps)) / np.log(q)


def _predicted_costs(
    problem: ml.Problem, report: ml.Report, eps: np.ndarray, seed: int
) -> list[np.ndarray]:
    """The costs of one and of two levels, interpolated between whole finest levels."""
    needed = _levels_needed(report, eps)
    finest = max(int(needed.max()) + 1, 1)
    payoffs = _payoffs_on_every_level(problem, finest, _PATHS, seed)
    steps = np.array([problem.cost(level) for level in range(finest + 1)])
    one = payoffs.var(axis=1) * steps
    two = [one[0]] + [_two_level_cost(payoffs[:n], steps[:n]) for n in range(2, finest + 2)]
    variance = (1 - BIAS_FRACTION) * eps**2
    return [np.exp(np.interp(needed, range(finest + 1), np.log(c))) / variance for c in (one, two)]


def _claim(eps: np.ndarray, exponent: ml.Rate) -> Claim:
    return Claim.rate(
        "Multilevel Euler: cost exponent, against the slope of ε⁻² (log ε)²",
        log_squared_exponent(eps),
        exponent,
        4,
        kind="rate at most",
        origin=source("Giles (2006), the complexity theorem with β = 1"),
    )


def _draw_costs(data: dict[str, Any], scheme: str) -> Any:
    figure, ax = ml.panels(height=4.1)
    eps, scaled = data["eps"], data["eps"] ** 2 * data["multilevel"]
    curves = [("standard", f"standard {scheme}", "s", 1), ("two levels", "two levels", "^", 2)]
    for name, label, marker, colour in curves:
        ax.plot(eps, eps**2 * data[name], f"{marker}--", ms=5, color=ml.COLOURS[colour],
                label=f"{label} (predicted)")  # fmt: skip
    mean, error = mean_and_error(scaled)
    ax.errorbar(eps, mean, 2 * error, fmt="o-", ms=5, color=ml.COLOURS[0],
                label="multilevel (measured)")  # fmt: skip
    for name, power in [("standard", 3), ("two levels", 2.5)]:
        start, label = 1.35 * eps[0] ** 2 * data[name][0], rf"\varepsilon^{{-{power}}}"
        ml.reference_slope(ax, eps, start, 2 - power, rf"cost $\propto {label}$")
    ax.set(xscale="log", yscale="log", xlabel=r"tolerance $\varepsilon$")
    ax.set(ylabel=r"$\varepsilon^2 \times$ cost")
    ml.ticks_at(ax, eps)
    ax.legend(loc="upper left", bbox_to_anchor=(1, 1))
    return figure


@experiment(seconds=4, full_seconds=40)
def cost_exponents(
    full: bool,
    *,
    problem: ml.Problem = _STEEP,
    levels: int = 8,
    samples: int = 400_000,
    tolerances: Sequence[float] = (4e-3, 2e-3, 1e-3, 5e-4, 2.5e-4),
    repeats: int = 8,
    seed: int = 1,
) -> Outcome:
    """One, two and many levels of Euler on a call with a large bias, at five tolerances.

    Only the multilevel runs are scored. The other two costs are predicted from the means and
    variances of a convergence test, whose settings are `levels` and `samples`.
    """
    eps, size = np.array(tolerances), 10 if full else 1
    repeats = size * _checks.integer("repeats", repeats, 2)
    # The runs go first, so that a tolerance that is too tight is refused at once.
    studies = [
        ml.cost_study(problem, eps, coarsest=0, seed=child_seed(seed, k + 1))
        for k in range(repeats)
    ]
    report = ml.convergence_test(problem, levels, size * samples, seed=seed, warn=False)
    one, two = _predicted_costs(problem, report, eps, child_seed(seed, 0))
    many = np.array([study.costs for study in studies])
    exponent = cost_exponent(eps, many)
    data: dict[str, Any] = {"eps": eps, "standard": one, "two levels": two, "multilevel": many}
    data["undivided exponent"] = exponent  # the cost is not divided by (log eps)**2
    figures: dict[str, Any] = {"costs": partial(_draw_costs, data, problem.scheme.title())}
    return Outcome(Claims([_claim(eps, exponent)]), figures, data)
