"""Two ways to remove the bias: extrapolation, and a level drawn at random (chapter 24).

The talk only names the first. The claims are those of Lemaire and Pagès, and of Rhee and Glynn.
"""

from typing import Any

import numpy as np

from mlmc_lab.applications.nested import NestedExpectation
from mlmc_lab.catalogue import catalogue
from mlmc_lab.display.figures import panels, ticks_at
from mlmc_lab.estimators.extrapolation import ml2r, weights
from mlmc_lab.estimators.multilevel import mlmc
from mlmc_lab.estimators.randomised import unbiased
from mlmc_lab.estimators.rates import fit_rate
from mlmc_lab.estimators.studies import cost_study, rmse_check
from mlmc_lab.papers.claims import Claim, Claims
from mlmc_lab.papers.experiments import Outcome, experiment

CHAPTER = 24


def _costs(sampler: Any, tolerances: np.ndarray, methods: list[Any], repeats: int) -> dict:
    """For each method, the cost of some independent runs (rows) at each tolerance (columns)."""
    return {
        method.__name__: np.array(
            [cost_study(sampler, tolerances, seed=k, method=method).costs for k in range(repeats)]
        )
        for method in methods
    }


def _mean(costs: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    return costs.mean(axis=0), costs.std(axis=0, ddof=1) / np.sqrt(len(costs))


def _saving(costs: dict[str, np.ndarray], name: str) -> tuple[float, float]:
    """Over `mlmc` at the tightest tolerance, with its standard error."""
    (plain, a), (ours, b) = (np.array(_mean(costs[key]))[:, -1] for key in ("mlmc", name))
    return float(plain / ours), float(plain / ours * np.hypot(a / plain, b / ours))


def _draw(ax: Any, title: str, tolerances: np.ndarray, costs: dict[str, np.ndarray]) -> None:
    for (name, runs), marker in zip(costs.items(), "os", strict=True):
        mean, error = _mean(runs * tolerances**2)
        ax.errorbar(tolerances, mean, 2 * error, marker=marker, ms=4, label=name)
    ax.set(xlabel=r"tolerance $\varepsilon$", ylabel=r"$\varepsilon^2 \times$ cost", title=title)
    ax.set(xscale="log", ylim=(0, 1.3 * ax.get_ylim()[1]))
    ticks_at(ax, tolerances)
    ax.legend(loc="upper right")


@experiment(seconds=8, full_seconds=60)
def extrapolated(full: bool) -> Outcome:
    """Richardson-Romberg weights on a nested cosine (beta = gamma) and a digital (beta < gamma)."""
    problems = {
        "nested cosine, β = γ": (NestedExpectation(antithetic=False), [2e-2, 1e-2, 5e-3, 2e-3]),
        "Euler digital, β < γ": (catalogue["gbm-digital-euler"], [2e-3, 1e-3, 5e-4, 2e-4]),
    }
    data = {
        name: (np.array(eps), _costs(sampler, np.array(eps), [mlmc, ml2r], 30 if full else 3))
        for name, (sampler, eps) in problems.items()
    }
    # The cosine's level means are known, so its bias can be had far below any sampling noise.
    h = 2.0 ** -np.arange(2, 6)
    payoffs = np.exp(-(1 + np.outer(h, 2.0 ** -np.arange(4))) / 2)
    bias = np.diff(payoffs, prepend=0) @ weights(3, 2) - np.exp(-1 / 2)
    order = "ML2R, four levels: order of the bias, from exact means (Lemaire, Pagès)"
    claims = [Claim.rate(order, 4, fit_rate(h, abs(bias)), CHAPTER)]
    for name, (_, costs) in data.items():
        statement = f"ML2R, {name}: saving over MLMC (Lemaire, Pagès)"
        claims.append(Claim(statement, 1, *_saving(costs, "ml2r"), "at least", CHAPTER))

    def draw() -> Any:
        figure, axes = panels(2)
        for ax, (name, measured) in zip(axes, data.items(), strict=True):
            _draw(ax, name, *measured)
        return figure

    return Outcome(Claims(claims), {"ml2r-costs": draw}, data)


@experiment(seconds=6, full_seconds=90)
def randomised(full: bool) -> Outcome:
    """The unbiased estimator on the Milstein call."""
    call, eps = catalogue["gbm-call-milstein"], np.array([1e-4, 5e-5, 2e-5, 1e-5])
    costs = _costs(call, eps, [mlmc, unbiased], 30 if full else 2)
    checks = {
        method.__name__: rmse_check(
            call, 2e-4, repeats=2000 if full else 200, seed=1, method=method, workers=1
        )
        for method in (mlmc, unbiased)
    }
    errors = checks["unbiased"].errors / checks["unbiased"].eps
    bias = float(errors.mean()), float(errors.std(ddof=1) / np.sqrt(len(errors)))
    name, rate = "Randomised levels, Milstein call", fit_rate(1 / eps, *_mean(costs["unbiased"]))
    saving = _saving(costs, "unbiased")
    claims = [
        Claim(f"{name}: bias / eps (Rhee, Glynn)", 0, *bias, "value", CHAPTER),
        Claim.rate(f"{name}: cost exponent (Rhee, Glynn)", 2, rate, CHAPTER),
        Claim(f"{name}: saving over MLMC (Vihola)", 1, *saving, "about", CHAPTER),
    ]

    def draw() -> Any:
        figure, (left, right) = panels(2)
        for method, check in checks.items():
            runs = np.arange(1, len(check.results) + 1)
            left.plot(runs, np.cumsum(check.errors) / runs / check.eps, label=method)
        band = 2 / np.sqrt(runs)
        left.fill_between(runs, -band, band, color="0.9", zorder=0, label="noise")
        left.set(xlabel="runs averaged", ylabel=r"error of the average / $\varepsilon$")
        left.set(ylim=(-1, 1), title=rf"Milstein call, $\varepsilon$ = {check.eps:g}")
        left.legend(loc="upper right")
        _draw(right, "Milstein call, β > γ", eps, costs)
        return figure

    return Outcome(Claims(claims), {"unbiased": draw}, {"checks": checks, "costs": costs})


EXPERIMENTS = (extrapolated, randomised)
