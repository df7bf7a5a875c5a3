"""The general claims of the talk: the cost of one, two and many levels, and the allocation."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np

from mlmc_lab.display.figures import COLOURS, panels, reference_slope, ticks_at
from mlmc_lab.estimators.convergence import convergence_test
from mlmc_lab.estimators.goal import BIAS_SHARE
from mlmc_lab.estimators.rates import Rate, fit_rate
from mlmc_lab.estimators.results import Result
from mlmc_lab.estimators.studies import cost_study
from mlmc_lab.papers.claims import Claim, Claims
from mlmc_lab.papers.experiments import Outcome, experiment
from mlmc_lab.sde.models import GBM
from mlmc_lab.sde.paths import simulate
from mlmc_lab.sde.payoffs import Call
from mlmc_lab.sde.problem import Problem

# The talk's own call has so little bias that level 0 dominates at any affordable tolerance.
# A steep drift makes these tolerances need about 6 to 10 levels, where the exponents show.
_MODEL, _CALL = GBM(r=0.5, sigma=0.5), Call(1)
_PROBLEM = Problem(_MODEL, _CALL)
_EPS = np.array([4e-3, 2e-3, 1e-3, 5e-4, 2.5e-4])
_PATHS = 1500  # in each repetition, for the variances behind the predicted costs

_FINITE_RANGE = "The exponent is a limit, and these tolerances span only a factor of 16."


def _payoffs_on_every_level(finest: int, n: int, rng: np.random.Generator) -> np.ndarray:
    """Row l holds P_l for the same n Brownian paths, so that any two rows are coupled."""
    dW = rng.normal(scale=np.sqrt(_MODEL.T / 2**finest), size=(2**finest, n))
    ends = [
        simulate(_MODEL, dW.reshape(2**level, -1, n).sum(axis=1))[-1].copy()  # frees the path
        for level in range(finest + 1)
    ]
    return np.exp(-_MODEL.r * _MODEL.T) * np.maximum(np.array(ends) - _CALL.strike, 0)


def _two_level_cost(payoffs: np.ndarray) -> float:
    """The cost of unit variance on the last row's level, with the best coarse level and counts."""
    coarse, fine = payoffs[:-1], payoffs[-1]
    steps = 2.0 ** np.arange(len(payoffs))
    roots = np.sqrt(coarse.var(axis=1) * steps[:-1])
    roots += np.sqrt((fine - coarse).var(axis=1) * steps[-1])
    return float(roots.min() ** 2)


def _allocation_rate(result: Result) -> float:
    """The exponent p in N_l ~ h_l**p, over the finer half of the levels."""
    finer = result.levels[len(result.levels) // 2 :]
    return fit_rate(2.0**-finer, result.samples[finer]).value


def _levels_needed(eps: np.ndarray, seed: int) -> np.ndarray:
    """The levels at which the bias just meets its share, by a power law fitted to the means.

    They are not rounded: a method without a hierarchy can take any number of steps, and one skipped
    level would swamp an exponent fitted to five tolerances.
    """
    report = convergence_test(_PROBLEM, levels=8, samples=100_000, seed=seed)
    fitted, q = np.array(report.fitted_levels), 2**report.alpha
    weights = (report.means / report.mean_errors)[fitted] ** 2
    scale = np.average(report.means[fitted] * q**fitted, weights=weights)
    # The means beyond level L add up to scale / (q**L * (q - 1)).
    return np.log(scale / (q - 1) / (np.sqrt(BIAS_SHARE) * eps)) / np.log(q)


def _predicted_costs(eps: np.ndarray, seed: int) -> dict[str, np.ndarray]:
    """The costs of one and of two levels, interpolated between whole finest levels."""
    needed = _levels_needed(eps, seed)
    levels = np.arange(1, int(needed.max()) + 2)
    payoffs = _payoffs_on_every_level(levels[-1], _PATHS, np.random.default_rng(seed))
    unit_costs = {
        "standard": payoffs[levels].var(axis=1) * 2.0**levels,
        "two levels": np.array([_two_level_cost(payoffs[: L + 1]) for L in levels]),
    }
    variance = (1 - BIAS_SHARE) * eps**2
    return {
        name: np.exp(np.interp(needed, levels, np.log(costs))) / variance
        for name, costs in unit_costs.items()
    }


def _repetition(eps: np.ndarray, seed: int) -> dict[str, Any]:
    study = cost_study(_PROBLEM, eps, seed=seed)
    return {
        **_predicted_costs(eps, seed),
        "multilevel": study.costs,
        "finest": [result.levels[-1] for result in study.results],
        "allocation": _allocation_rate(study.results[-1]),
    }


def _average(rates: Sequence[float]) -> Rate:
    return Rate(float(np.mean(rates)), float(np.std(rates, ddof=1) / np.sqrt(len(rates))))


def _exponent(eps: np.ndarray, costs: np.ndarray) -> Rate:
    return _average([fit_rate(1 / eps, row).value for row in costs])


def _compare(eps: np.ndarray, repeats: int) -> Outcome:
    runs = [_repetition(eps, seed) for seed in range(1, repeats + 1)]
    data: dict[str, Any] = {name: np.array([run[name] for run in runs]) for name in runs[0]}
    per_level = data["multilevel"] / (data["finest"] + 1) ** 2
    exponents = [
        ("Standard MC cost exponent (predicted)", 3, data["standard"]),
        ("Two-level cost exponent (predicted)", 2.5, data["two levels"]),
        ("Multilevel Euler: exponent of cost / (L + 1)^2", 2, per_level),
    ]
    claims = [
        Claim.rate(statement, paper, _exponent(eps, costs), 4, _FINITE_RANGE)
        for statement, paper, costs in exponents
    ]
    claims.append(
        Claim.rate("Euler: exponent of N_l against h_l", 1, _average(data["allocation"]), 4)
    )
    data |= {"eps": eps, "undivided exponent": _exponent(eps, data["multilevel"])}
    return Outcome(Claims(claims), {"costs": partial(_draw_costs, data)}, data)


def _draw_costs(data: dict[str, Any]) -> Any:
    figure, ax = panels(height=4.1)
    eps = data["eps"]
    curves = [("standard", "s--", 1), ("two levels", "^--", 2), ("multilevel", "o-", 0)]
    starts = {}
    for name, style, colour in curves:
        scaled = eps**2 * data[name]
        bars = 2 * scaled.std(axis=0, ddof=1) / np.sqrt(len(scaled))
        label = f"{name} ({'measured' if name == 'multilevel' else 'predicted'})"
        ax.errorbar(eps, scaled.mean(axis=0), bars, fmt=style, ms=5, color=COLOURS[colour],
                    label=label)  # fmt: skip
        starts[name] = 1.35 * scaled[:, 0].mean()
    reference_slope(ax, eps, starts["standard"], -1, r"cost $\propto \varepsilon^{-3}$")
    reference_slope(ax, eps, starts["two levels"], -0.5, r"cost $\propto \varepsilon^{-2.5}$")
    ax.set(xscale="log", yscale="log", xlabel=r"tolerance $\varepsilon$")
    ax.set(ylabel=r"$\varepsilon^2 \times$ cost")
    ticks_at(ax, eps)
    ax.legend(loc="upper left", bbox_to_anchor=(1, 1))
    return figure


@experiment(seconds=5, full_seconds=60)
def cost_exponents(full: bool) -> Outcome:
    """One, two and many levels of Euler on a call with a large bias, at five tolerances."""
    return _compare(_EPS, repeats=100 if full else 8)


EXPERIMENTS = (cost_exponents,)
