"""Multilevel quasi-Monte Carlo on the five Milstein payoffs (chapter 19).

The talk only names the method, which is that of Giles and Waterhouse (2009). The best order of the
error in the number of points is from Giles's talk of 2006.
"""

import time
from dataclasses import replace
from functools import partial
from itertools import product
from typing import Any

import numpy as np

from mlmc_lab.catalogue import catalogue
from mlmc_lab.display.figures import COLOURS, MARKERS, panels, reference_slope
from mlmc_lab.estimators.multilevel import mlmc
from mlmc_lab.estimators.quasi.driver import mlqmc
from mlmc_lab.estimators.quasi.points import FAMILIES
from mlmc_lab.estimators.rates import fit_scattered
from mlmc_lab.papers.claims import Claim, Claims
from mlmc_lab.papers.experiments import Outcome, experiment
from mlmc_lab.sampling.streams import child_seed
from mlmc_lab.sde.constructions import CONSTRUCTIONS

CHAPTER = 19
PAYOFFS = ("call", "Asian", "lookback", "barrier", "digital")
POINTS = 2 ** np.arange(11)
LEVELS = (0, 1, 3, 5)
_LEGEND: Any = {"loc": "outside lower center", "fontsize": 9, "frameon": False, "columnspacing": 1}
_NAMES = {"sobol": "Sobol", "lattice": "lattice"}


def _problem(payoff: str) -> Any:
    return catalogue[f"gbm-{payoff}-milstein"]


def _variances(points: str, construction: str, level: int, shifts: int) -> np.ndarray:
    """Over the shifts, of the averages of the call's payoff and of its correction, at POINTS."""
    call, rng = _problem("call"), np.random.default_rng(level)
    u = FAMILIES[points](call.dimension(level), shifts, rng).take(0, int(POINTS[-1]))
    fine, coarse = call.from_cube(level, u.reshape(len(u), -1).T, construction)
    sums = np.cumsum(np.reshape([fine, fine - coarse], (2, shifts, -1)), axis=-1)
    return np.var(sums[..., POINTS - 1] / POINTS, axis=1, ddof=1)


@experiment(seconds=3, full_seconds=15)
def decay(full: bool) -> Outcome:
    """How the variance on each level of the call falls with the number of points."""
    variances = {}
    for key in product(FAMILIES, CONSTRUCTIONS):
        payoffs, corrections = np.stack(
            [_variances(*key, level, 512 if full else 64) for level in LEVELS], axis=1
        )
        variances["payoff", *key], variances["correction", *key] = payoffs, corrections
    claims = []
    for points, name in _NAMES.items():
        order = fit_scattered(1 / POINTS, np.sqrt(variances["payoff", points, "bridge"][0]))
        statement = f"MLQMC, call, {name}: order of the error in 1/N on level 0 (Giles, 2006)"
        claims.append(Claim.rate(statement, 1, order, CHAPTER))
    figure = partial(draw_decay, variances, "correction", "bridge")
    return Outcome(Claims(claims), {"mlqmc-decay": figure}, {"variances": variances})


def _runs(method: Any, problem: Any, tolerances: np.ndarray, **options: Any) -> dict[str, Any]:
    """One run for each tolerance, on one thread, with its processor time."""
    results, seconds = [], []
    levels = 10 if problem.compiled else 2  # compiling and preparing them is not charged
    method(problem, tolerances[0], seed=0, workers=1, min_level=levels, **options)
    for k, eps in enumerate(tolerances):
        start = time.thread_time()
        results.append(method(problem, eps, seed=child_seed(2, k), workers=1, **options))
        seconds.append(time.thread_time() - start)
    costs = np.array([result.cost for result in results])
    return {"eps": tolerances, "results": results, "costs": costs, "seconds": np.array(seconds)}


@experiment(seconds=30, full_seconds=300)
def costs(full: bool) -> Outcome:
    """The cost against the tolerance, in steps and in seconds."""
    eps = np.array([1e-3, 5e-4, 2e-4, 1e-4, 5e-5, 2e-5, 1e-5, 5e-6][: 8 if full else 6])
    runs, exponents, claims = {}, {}, []
    for payoff in PAYOFFS:
        problem = _problem(payoff)
        plain = replace(problem, engine="numpy")
        runs[payoff] = {
            "MLMC": _runs(mlmc, problem, eps),
            **{name: _runs(mlqmc, problem, eps, points=key) for key, name in _NAMES.items()},
            "MLMC, NumPy": _runs(mlmc, plain, eps[:-2]),
            "Sobol, NumPy": _runs(mlqmc, plain, eps[:-2]),
        }
        exponents[payoff] = {
            k: fit_scattered(1 / r["eps"], r["costs"]) for k, r in runs[payoff].items()
        }
        for name in _NAMES.values():
            statement = f"MLQMC, {payoff}, {name}: cost exponent, against MLMC's 2"
            claims.append(Claim(statement, 2, *exponents[payoff][name], "at most", CHAPTER))
    figures: Any = {f"mlqmc-{p.lower()}": partial(draw_costs, runs[p], p) for p in PAYOFFS}
    return Outcome(Claims(claims), figures, {"runs": runs, "exponents": exponents})


def draw_decay(variances: dict[Any, np.ndarray], quantity: str, construction: str) -> Any:
    figure, axes = panels(2, sharey=True, height=3.8)
    for ax, (points, name) in zip(axes, _NAMES.items(), strict=True):
        rows = variances[quantity, points, construction]
        for level, row, marker in zip(LEVELS, rows, MARKERS, strict=False):
            ax.loglog(POINTS, row, marker=marker, ms=3.5, label=f"level {level}")
        reference_slope(ax, POINTS, 0.02, -1, "$1/N$")
        reference_slope(ax, POINTS, 0.02, -2, "$1/N^2$")
        floor = 1e-9 if quantity == "payoff" else 1e-12
        ax.set(xlabel="points $N$", ylim=(floor, 0.1), title=f"{name}, {construction}")
    axes[0].set_ylabel(f"variance of the average {quantity}")
    figure.legend(*axes[0].get_legend_handles_labels(), ncols=6, **_LEGEND)
    return figure


def draw_costs(runs: dict[str, dict[str, Any]], payoff: str) -> Any:
    figure, (left, right) = panels(2, height=3.8)
    for k, name in enumerate(["MLMC", *_NAMES.values()]):
        run, style = runs[name], {"marker": MARKERS[k], "ms": 4, "color": COLOURS[k]}
        left.loglog(run["eps"], run["costs"], label=name, **style)
        right.loglog(run["eps"], run["seconds"], **style)
        if plain := runs.get(label := f"{name}, NumPy"):
            right.loglog(plain["eps"], plain["seconds"], "--", mfc="white", label=label, **style)
    eps, steps = runs["MLMC"]["eps"], runs["MLMC"]["costs"]
    reference_slope(left, eps, 3 * steps[0], -2, r"$\varepsilon^{-2}$")
    reference_slope(left, eps, 1.5e3, -1, r"$\varepsilon^{-1}$")
    left.set(xlabel=r"tolerance $\varepsilon$", ylabel="steps", ylim=(1e3, 0.4 / eps[-1] ** 2))
    right.set(xlabel=r"tolerance $\varepsilon$", ylabel="seconds, on one thread")
    right.set_ylim(1e-3, max(3, right.get_ylim()[1]))
    figure.legend(ncols=7, **_LEGEND)
    figure.suptitle(f"{payoff}, Milstein", fontsize=11)
    return figure


def draw_savings(runs: dict[str, dict[str, Any]]) -> Any:
    """Of Sobol points over MLMC, on the compiled engine, at the tightest tolerance."""
    figure, ax = panels(height=3.3)
    for k, (key, unit) in enumerate([("costs", "steps"), ("seconds", "seconds")]):
        savings = [run["MLMC"][key][-1] / run["Sobol"][key][-1] for run in runs.values()]
        places = np.arange(len(runs)) + 0.38 * (k - 0.5)
        bars = ax.bar(places, savings, 0.36, hatch="//" * k, ec="white", label=f"in {unit}")
        ax.bar_label(bars, [f"{s:.{int(s < 10)}f}" for s in savings], fontsize=9, padding=2)
    eps = runs[PAYOFFS[0]]["MLMC"]["eps"][-1]
    ax.axhline(1, color="0.4", lw=1)
    ax.set(yscale="log", ylim=(0.5, 600), ylabel="MLMC / MLQMC", title=f"saving at ε = {eps:g}")
    ax.set_xticks(range(len(runs)), list(runs))
    ax.grid(False, axis="x")
    ax.legend(loc="upper right", ncols=2)
    return figure


EXPERIMENTS = (decay, costs)
