"""Two ways to remove the bias: extrapolation, and a level drawn at random (chapter 24).

Giles (2015) only names the first. The claims come from other publications, and we test them on our
own problems.
"""

from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np

import mlmc_lab as ml
from mlmc_lab.applications import NestedExpectation
from mlmc_lab.estimators.extrapolation import weights
from mlmc_lab.estimators.rates import finer_half
from mlmc_lab.papers.claims import Claim, Claims, other
from mlmc_lab.papers.experiments import Outcome, experiment
from mlmc_lab.papers.statistics import mean_and_error, ratio_and_error

CHAPTER = 24
_PROBLEMS = {
    "nested cosine, β = γ": (NestedExpectation(antithetic=False), (2e-2, 1e-2, 5e-3, 2e-3)),
    "Euler digital, β < γ": (ml.catalogue["gbm-digital-euler"], (2e-3, 1e-3, 5e-4, 2e-4)),
}


def _from_level_zero(method: Any) -> Any:
    return method if method is ml.unbiased else partial(method, coarsest=0)


def _costs(sampler: Any, eps: np.ndarray, second: Any, seeds: range) -> dict[str, np.ndarray]:
    """The costs of `mlmc` and a `second` method, for each seed (rows) and tolerance (columns)."""
    if len(seeds) < 2:
        raise ValueError("repeats must be at least 2, or the costs have no error bars")
    return {
        method.__name__: np.array(
            [
                ml.cost_study(sampler, eps, seed=seed, method=_from_level_zero(method)).costs
                for seed in seeds
            ]
        )
        for method in (ml.mlmc, second)
    }


def _loosest_first(tolerances: Sequence[float]) -> np.ndarray:
    return np.sort(tolerances)[::-1]


def _saving(costs: dict[str, np.ndarray], name: str) -> tuple[float, float]:
    """The saving of the method `name` over `mlmc` at the tightest tolerance, and its error."""
    return ratio_and_error(*(mean_and_error(costs[key][:, -1]) for key in ("mlmc", name)))


def _draw(ax: Any, title: str, tolerances: np.ndarray, costs: dict[str, np.ndarray]) -> None:
    for (name, runs), marker in zip(costs.items(), "os", strict=True):
        mean, error = mean_and_error(runs * tolerances**2)
        ax.errorbar(tolerances, mean, 2 * error, marker=marker, ms=4, label=name)
    ax.set(xlabel=r"tolerance $\varepsilon$", ylabel=r"$\varepsilon^2 \times$ cost", title=title)
    ax.set(xscale="log", ylim=(0, 1.3 * ax.get_ylim()[1]))
    ml.ticks_at(ax, tolerances)
    ax.legend(loc="upper right")


@experiment(seconds=8, full_seconds=60)
def extrapolated(
    full: bool,
    *,
    problems: Mapping[str, tuple[Any, Sequence[float]]] = _PROBLEMS,
    repeats: int = 3,
    seed: int = 0,
) -> Outcome:
    """Richardson-Romberg weights against `mlmc`. Each problem is a sampler and its tolerances."""
    seeds, data = range(seed, seed + repeats * (10 if full else 1)), {}
    for name, (sampler, tolerances) in problems.items():
        data[name] = (eps := _loosest_first(tolerances)), _costs(sampler, eps, ml.ml2r, seeds)
    # The cosine's level means are known, so its bias can be computed without sampling.
    h = 2.0 ** -np.array(finer_half(5))
    payoffs = np.exp(-(1 + np.outer(h, 2.0 ** -np.arange(4))) / 2)
    order = ml.fit_rate(h, abs(np.diff(payoffs, prepend=0) @ weights(3, 2) - np.exp(-1 / 2)))
    statement, origin = "ML2R, four levels: order of the bias", other("Lemaire and Pagès (2017)")
    claims = [Claim.rate(statement, 4, order, CHAPTER, kind="rate at least", origin=origin)]
    for name, (_, costs) in data.items():
        statement, saving = f"ML2R, {name}: saving over MLMC", _saving(costs, "ml2r")
        claims.append(Claim(statement, 1, *saving, "at least", CHAPTER, origin=origin))

    def draw() -> Any:
        figure, _ = ml.panels(len(data))
        for ax, (name, measured) in zip(figure.axes, data.items(), strict=True):
            _draw(ax, name, *measured)
        return figure

    return Outcome(Claims(claims), {"ml2r-costs": draw}, data)


@experiment(seconds=6, full_seconds=90)
def randomised(
    full: bool,
    *,
    problem: Any = ml.catalogue["gbm-call-milstein"],
    eps: float = 2e-4,
    runs: int = 200,
    tolerances: Sequence[float] = (2e-4, 1e-4, 5e-5, 2e-5),
    repeats: int = 6,
    seed: int = 1,
) -> Outcome:
    """The unbiased estimator: its error in `runs` runs at `eps`, and its cost at `tolerances`."""
    size, tried = 10 if full else 1, _loosest_first(tolerances)
    costs = _costs(problem, tried, ml.unbiased, range(seed + 1, seed + 1 + size * repeats))
    checks = {
        method.__name__: ml.rmse_check(
            problem, eps, repeats=size * runs, seed=seed, method=_from_level_zero(method), workers=1
        )
        for method in (ml.mlmc, ml.unbiased)
    }
    errors = checks["unbiased"].errors / eps
    bias = mean_and_error(errors)
    name, saving = "Random levels, Milstein call", _saving(costs, "unbiased")
    few = "These runs would show a bias as large as MLMC's, but are too few to rule out ε / 10."
    claims = [
        Claim(
            f"{name}: bias / ε", 0, *bias, "value", CHAPTER, few,
            origin=other("Rhee and Glynn (2015)"), scale=1,
        ),
        Claim(
            f"{name}: saving over MLMC", 1, *saving, "about", CHAPTER,
            origin=other("Vihola (2018), abstract"),
        ),
    ]  # fmt: skip

    def draw() -> Any:
        figure, (left, right) = ml.panels(2)
        counts = np.arange(1, len(errors) + 1)
        for method, check in checks.items():
            left.semilogx(counts, np.cumsum(check.errors) / counts / eps, label=method)
        band = 2 / np.sqrt(counts)
        left.fill_between(counts, -band, band, color="0.9", zorder=0, label="noise")
        left.set(xlabel="runs averaged", ylabel=r"error of the average / $\varepsilon$")
        left.set_title(rf"runs at $\varepsilon$ = {eps:g}")
        left.legend(loc="upper right")
        _draw(right, f"mean cost of {size * repeats} runs", tried, costs)
        return figure

    return Outcome(Claims(claims), {"unbiased": draw}, {"checks": checks, "costs": costs})
