"""Multilevel quasi-Monte Carlo on the five Milstein payoffs (chapter 19).

Giles (2015) only names the method, which is that of Giles and Waterhouse (2009).
"""

import time
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from itertools import product
from typing import Any

import numpy as np

import mlmc_lab as ml
from mlmc_lab.estimators.quasi.points import FAMILIES
from mlmc_lab.estimators.run.goal import BIAS_FRACTION
from mlmc_lab.papers.claims import Claim, Claims, other, own, source
from mlmc_lab.papers.experiments import Outcome, experiment
from mlmc_lab.papers.statistics import cost_exponent, mean_and_error
from mlmc_lab.sampling import child_seed
from mlmc_lab.sde.constructions import CONSTRUCTIONS
from mlmc_lab.sde.models import Model
from mlmc_lab.sde.payoffs.named import Payoff

CHAPTER = 19
_PAYOFFS = {
    "call": ml.Call(1),
    "Asian": ml.Asian(1),
    "lookback": ml.Lookback(),
    "barrier": ml.DownAndOut(1, 0.85),
    "digital": ml.Digital(1),
}
POINTS = 2 ** np.arange(11)
LEVELS = (0, 1, 3, 5)
_MODEL = ml.GBM()
_CALL = ml.Problem(_MODEL, ml.Call(1), "milstein")
_SHIFTS = 32  # as in `mlqmc`
_LEGEND: Any = {"loc": "outside lower center", "fontsize": 9, "frameon": False, "columnspacing": 1}
_NAMES = {"sobol": "Sobol", "lattice": "lattice"}
_SURVEY = other("Giles and Waterhouse (2009), as reported in Giles's survey, section 5.2")


def _variances(
    problem: ml.Problem,
    level: int,
    seed: int,
    points: str = "sobol",
    construction: str = "bridge",
    shifts: int = _SHIFTS,
    counts: np.ndarray = POINTS,
) -> np.ndarray:
    """The variances over the shifts of the mean payoff and the mean correction, for each count."""
    sequence = FAMILIES[points](problem.dimension(level), shifts, np.random.default_rng(seed))
    u = sequence.take(0, int(counts[-1]))
    # Compiling would take longer than these few points do.
    plain = replace(problem, engine="numpy")
    fine, coarse = plain.from_cube(level, u.reshape(len(u), -1).T, construction)
    sums = np.cumsum(np.reshape([fine, fine - coarse], (2, shifts, -1)), axis=-1)
    return np.var(sums[..., counts - 1] / counts, axis=1, ddof=1)


def _order(problem: ml.Problem, level: int, seeds: Sequence[int], points: str = "sobol") -> ml.Rate:
    """The p in V[Q] ~ N**-p, averaged over the seeds.

    With one seed, every N uses the same points. So the error comes from the scatter over the seeds.
    """
    rows = [_variances(problem, level, seed, points)[1] for seed in seeds]
    if np.min(rows) < 1e-25:  # a constant, such as the smoothed digital on level 0
        return ml.Rate(np.inf, 0.0)
    fits = [ml.fit_rate(1 / POINTS, row).value for row in rows]
    return ml.Rate(*map(float, mean_and_error(fits)))


def _geometric_mean(values: Any) -> tuple[Any, Any]:
    """The geometric mean over the first axis, and its relative standard error."""
    logs = np.log(values)
    error = logs.std(axis=0, ddof=min(len(logs) - 1, 1)) / len(logs) ** 0.5
    return np.exp(logs.mean(axis=0)), error


def _seeds(seed: int, count: int) -> list[int]:
    return [child_seed(seed, k) for k in range(count)]


@experiment(seconds=3, full_seconds=15)
def decay(
    full: bool,
    *,
    problem: ml.Problem = _CALL,
    levels: Sequence[int] = LEVELS,
    shifts: int = 64,
    seed: int = 1,
) -> Outcome:
    """How the variance on each level falls with the number of points."""
    variances, shifts = {}, shifts * (8 if full else 1)
    for key in product(FAMILIES, CONSTRUCTIONS):
        rows = [_variances(problem, l, child_seed(seed, l), *key, shifts) for l in levels]
        variances["payoff", *key], variances["correction", *key] = np.stack(rows, axis=1)
    claims = []
    for points, name in _NAMES.items():
        p = _order(problem, 0, _seeds(seed, 20), points)
        claims.append(
            Claim.rate(
                f"QMC, call, {name}: order of the error in 1/N on level 0",
                1,
                ml.Rate(p.value / 2, p.error / 2),
                CHAPTER,
                "The talk gives this order for the best case. The call is unbounded and not "
                "periodic; exercise 19.1 shows what the second costs a lattice.",
                kind="rate at least",
                origin=source("Giles (2006), slide 'Quasi-Monte Carlo'"),
            )
        )
    figure = partial(draw_decay, variances, "correction", "bridge", levels)
    return Outcome(Claims(claims), {"mlqmc-decay": figure}, {"variances": variances})


def _qmc_cost(problem: ml.Problem, level: int, eps: float, seed: int, points: str) -> float:
    """The cost of QMC on one level, with the fewest points that give the variance of `mlqmc`."""
    counts = POINTS[:9]
    while True:
        payoffs = _variances(problem, level, seed, points, counts=counts)[0]
        if enough := counts[payoffs / _SHIFTS <= (1 - BIAS_FRACTION) * eps**2].tolist():
            return _SHIFTS * enough[0] * problem.cost(level)
        counts = 2 * counts[-1:]
        if _SHIFTS * counts[0] * problem.dimension(level) > 1e8:
            raise ValueError(f"eps={eps:g} needs more points on one level than memory can hold")


@experiment(seconds=4, full_seconds=20)
def one_level(
    full: bool, *, problem: ml.Problem = _CALL, eps: float = 2e-4, repeats: int = 8, seed: int = 3
) -> Outcome:
    """The cost with each kind of point: on many levels, and on one level with each scheme."""
    found: dict[tuple[str, str], list[float]] = {}
    for s, scheme in product(_seeds(seed, repeats * (5 if full else 1)), ("euler", "milstein")):
        single, row = replace(problem, scheme=scheme), f"one level, {scheme.title()}"
        study: Any = ml.cost_study(single, [eps], coarsest=0, seed=s)
        spent = {(row, "random"): study.standard_costs[0]}
        for points, name in _NAMES.items():
            spent[row, name] = _qmc_cost(single, int(study.standard_levels[0]), eps, s, points)
        if scheme == problem.scheme:
            spent["multilevel", "random"] = study.costs[0]
            for points, name in _NAMES.items():
                run = ml.mlqmc(problem, eps, points=points, coarsest=0, seed=s)
                spent["multilevel", name] = run.cost
        for key, cost in spent.items():
            found.setdefault(key, []).append(cost)
    steps = {key: _geometric_mean(values)[0] for key, values in found.items()}
    best = min(
        (key for key in found if key[0] != "multilevel" and key[1] == "lattice"),
        key=steps.__getitem__,
    )
    saving, error = _geometric_mean(np.divide(found[best], found["multilevel", "lattice"]))
    statement = "MLQMC, call, lattice: saving over a lattice on one level"
    claim = Claim(statement, 1, saving, saving * error, "at least", CHAPTER, origin=_SURVEY)
    return Outcome(Claims([claim]), data={"steps": steps})


def _runs(method: Any, problem: ml.Problem, eps: np.ndarray, seeds: list[int]) -> dict[str, Any]:
    """Independent runs at each tolerance, on one thread, with their processor time."""
    method(problem, eps[0], coarsest=0, seed=0, workers=1, min_level=10)  # compile, untimed
    results, seconds = [], []
    for seed, (k, tolerance) in product(seeds, enumerate(eps)):
        start = time.thread_time()
        results.append(method(problem, tolerance, coarsest=0, seed=child_seed(seed, k), workers=1))
        seconds.append(time.thread_time() - start)
    steps = np.reshape([result.cost for result in results], (len(seeds), -1))
    return {
        "eps": eps,
        "results": results[: len(eps)],
        "costs": _geometric_mean(steps)[0],
        "steps": steps,
        "seconds": np.median(np.reshape(seconds, steps.shape), axis=0),
        "exponent": cost_exponent(eps, steps),
    }


@experiment(seconds=30, full_seconds=300)
def costs(
    full: bool,
    *,
    model: Model = _MODEL,
    payoffs: Mapping[str, Payoff] = _PAYOFFS,
    tolerances: Sequence[float] = (1e-3, 5e-4, 2e-4, 1e-4, 5e-5, 2e-5),
    repeats: int = 3,
    seed: int = 2,
) -> Outcome:
    """The cost against the tolerance with Milstein's scheme, in steps and in seconds."""
    eps, seeds = np.sort(tolerances)[::-1], _seeds(seed, repeats * (10 if full else 1))
    runs, exponents, best, orders, claims = {}, {}, {}, {}, []
    for name, payoff in payoffs.items():
        problem = ml.Problem(model, payoff, "milstein")
        # MLMC is run only once, because it takes longest and its cost varies least.
        runs[name] = {"MLMC": _runs(ml.mlmc, problem, eps, seeds[:1])} | {
            family: _runs(partial(ml.mlqmc, points=points), problem, eps, seeds)
            for points, family in _NAMES.items()
        }
        exponents[name] = {method: run["exponent"] for method, run in runs[name].items()}
        orders[name] = _order(problem, 3, _seeds(seed, 4))
        beta = 1.5 if isinstance(payoff, ml.Digital | ml.DownAndOut) else 2
        best[name] = 1 + (2 - beta) / 2  # Theorem 19.2, with p = 2 and alpha = gamma = 1
        if isinstance(payoff, ml.Call):
            statement = f"MLQMC, {name}, lattice: cost exponent"
            rate = exponents[name]["lattice"]
            claims.append(
                Claim.rate(statement, 1.5, rate, CHAPTER, kind="rate at most", origin=_SURVEY)
            )
        claims.append(
            Claim.rate(
                f"MLQMC, {name}, Sobol: cost exponent in the best case",
                best[name],
                exponents[name]["Sobol"],
                CHAPTER,
                "The best case needs a variance of order N⁻² on every level. On level 3 the "
                "measured order is lower for every payoff. The barrier's runs also scatter widely.",
                kind="rate at most",
                origin=own("Theorem 19.2 with p = 2"),
            )
        )
    figures: Any = {f"mlqmc-{p.lower()}": partial(draw_costs, runs[p], p) for p in payoffs}
    data = {"runs": runs, "exponents": exponents, "best": best, "orders": orders}
    return Outcome(Claims(claims), figures, data)


def draw_decay(
    variances: dict[Any, np.ndarray],
    quantity: str,
    construction: str,
    levels: Sequence[int] = LEVELS,
) -> Any:
    """Draw the `variances` of `decay` for the "payoff" or the "correction"."""
    figure, axes = ml.panels(2, sharey=True, height=3.8)
    every = np.array([rows for key, rows in variances.items() if key[0] == quantity])
    top = every.max()
    for ax, (points, name) in zip(axes, _NAMES.items(), strict=True):
        rows = variances[quantity, points, construction]
        for level, row, marker in zip(levels, rows, ml.MARKERS, strict=False):
            if row.min() > 1e-25:  # a constant has no variance to draw
                ax.loglog(POINTS, row, marker=marker, ms=3.5, label=f"level {level}")
        ml.reference_slope(ax, POINTS, top, -1, "$1/N$")
        ml.reference_slope(ax, POINTS, top, -2, "$1/N^2$")
        limits = every[every > 1e-25].min() / 3, 3 * top
        ax.set(xlabel="points $N$", ylim=limits, title=f"{name}, {construction}")
    axes[0].set_ylabel(f"variance of the average {quantity}")
    figure.legend(*axes[0].get_legend_handles_labels(), ncols=6, **_LEGEND)
    return figure


def draw_costs(runs: dict[str, dict[str, Any]], payoff: str) -> Any:
    """Draw the steps and the seconds of each method, from one payoff's `runs` in `costs`."""
    figure, (left, right) = ml.panels(2, height=3.8)
    for k, (name, run) in enumerate(runs.items()):
        style = {"marker": ml.MARKERS[k], "ms": 4, "color": ml.COLOURS[k]}
        left.loglog(run["eps"], run["costs"], label=name, **style)
        left.vlines(run["eps"], run["steps"].min(0), run["steps"].max(0), color=ml.COLOURS[k], lw=1)
        right.loglog(run["eps"], run["seconds"], **style)
    eps = runs["MLMC"]["eps"]
    ml.reference_slope(left, eps, 3 * runs["MLMC"]["costs"][0], -2, r"$\varepsilon^{-2}$")
    ml.reference_slope(left, eps, runs["Sobol"]["costs"][0] / 3, -1, r"$\varepsilon^{-1}$")
    left.set(xlabel=r"tolerance $\varepsilon$", ylabel="steps")
    right.set(xlabel=r"tolerance $\varepsilon$", ylabel="seconds, on one thread")
    figure.legend(ncols=5, **_LEGEND)
    figure.suptitle(f"{payoff}, Milstein", fontsize=11)
    return figure


def draw_savings(runs: dict[str, dict[str, Any]]) -> Any:
    """Draw the saving of Sobol points over MLMC for each payoff, at the tightest tolerance."""
    figure, ax = ml.panels(height=3.3)
    for k, (key, unit) in enumerate([("costs", "steps"), ("seconds", "seconds")]):
        savings = [run["MLMC"][key][-1] / run["Sobol"][key][-1] for run in runs.values()]
        places = np.arange(len(runs)) + 0.38 * (k - 0.5)
        bars = ax.bar(places, savings, 0.36, hatch="//" * k, ec="white", label=f"in {unit}")
        ax.bar_label(bars, [f"{s:.{int(s < 10)}f}" for s in savings], fontsize=9, padding=2)
    eps = next(iter(runs.values()))["MLMC"]["eps"][-1]
    ax.axhline(1, color="0.4", lw=1)
    ax.set(yscale="log", ylabel="MLMC / MLQMC", title=f"saving over MLMC at ε = {eps:g}")
    ax.margins(y=0.1)
    ax.set_xticks(range(len(runs)), list(runs))
    ax.grid(False, axis="x")
    figure.legend(ncols=2, **_LEGEND)
    return figure
