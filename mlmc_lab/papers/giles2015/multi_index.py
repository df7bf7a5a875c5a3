"""Multi-index Monte Carlo, and Heinrich's parametric integration (chapter 25).

Giles (2015) only names MIMC. The rates for these problems are derived in the chapter.
"""

import math
from collections.abc import Sequence
from itertools import product
from typing import Any

import numpy as np

import mlmc_lab as ml
from mlmc_lab import _checks
from mlmc_lab.applications import ParametricIntegral, Pool
from mlmc_lab.estimators.allocation import least_cost
from mlmc_lab.estimators.rates import finer_half
from mlmc_lab.estimators.run.goal import Goal
from mlmc_lab.estimators.run.loop import run_until_done
from mlmc_lab.estimators.run.state import Run
from mlmc_lab.estimators.studies.convergence import FixedSampleCounts
from mlmc_lab.papers.claims import Claim, Claims, own
from mlmc_lab.papers.experiments import Outcome, experiment
from mlmc_lab.papers.statistics import cost_exponent
from mlmc_lab.sampling.moments import Moments
from mlmc_lab.sampling.multi_index_levels import Index, MultiIndexLevels, mixed_difference
from mlmc_lab.sampling.workers import ExecutionOptions

CHAPTER = 25
_POOL, _COSINE = Pool(), ParametricIntegral()
_DEPTH = 22  # beyond it the pool's means are mostly rounding error
_DRAWS = 400


def survey(sampler: Any, indices: list[Index], samples: int, seed: int) -> dict[Index, Moments]:
    """The moments of the mixed difference at each index."""
    counts, corners = [samples] * len(indices), MultiIndexLevels(sampler, indices=tuple(indices))
    run = Run(
        FixedSampleCounts(corners, Goal(None, None, math.inf), counts),
        seed,
        on_finish=lambda run, _: run,
    )
    run_until_done(run, ExecutionOptions())
    return {index: tally.correction for index, tally in zip(indices, run.tallies, strict=True)}


def variance_rate(moments: list[Moments]) -> ml.Rate:
    """The power of 1/2 by which the variance falls from each of `moments` to the next."""
    errors = [m.variance_error for m in moments]
    return ml.fit_rate(0.5 ** np.arange(len(moments)), [m.variance for m in moments], errors)


def _triangle(finest: int) -> list[Index]:
    return [index for index in product(range(finest + 1), repeat=2) if sum(index) <= finest]


def least_costs(measured: Outcome, tolerances: Sequence[float]) -> dict[str, np.ndarray]:
    """The least costs of MLMC on the diagonal and of MIMC on a triangle, from a `rates` outcome.

    The means are exact. The variances are measured, and extrapolated at their proved rates. Each
    array has a column for each tolerance. Each row uses other random variances within their error
    bars, so the rows show how uncertain the costs are.
    """
    pool, diagonal, moments = (measured.data[name] for name in ("pool", "diagonal", "moments"))
    rng, eps = np.random.default_rng(0), np.array(tolerances, dtype=float)

    def drawn(variance: float, error: float) -> np.ndarray:
        return variance * np.exp(rng.normal(0, error / (variance or 1), _DRAWS))

    V = {index: drawn(m.variance, m.variance_error) for index, m in moments.items()}
    sizes, terms = np.zeros(_DEPTH + 1), np.zeros((_DEPTH + 1, _DRAWS))
    for i, j in _triangle(_DEPTH):
        if (i, j) not in V:
            V[i, j] = V[i - 1, j] / 2 if i > j else V[i, j - 1] / 4
        sizes[i + j] += abs(mixed_difference(pool.mean, (i, j)))
        terms[i + j] += np.sqrt(V[i, j] * 2 ** (i + j))
    line = list(map(drawn, diagonal.variances, diagonal.variance_errors))
    while len(line) <= _DEPTH:
        line.append(line[-1] / 2)
    means = np.diff([pool.mean(l, l) for l in range(_DEPTH + 1)], prepend=0)
    line_terms = np.sqrt([variance * 4**l for l, variance in enumerate(line)])
    return {"MLMC": _cheapest(abs(means), line_terms, eps), "MIMC": _cheapest(sizes, terms, eps)}


def _cheapest(sizes: np.ndarray, terms: np.ndarray, eps: np.ndarray) -> np.ndarray:
    """The least cost with the best finest level L. Each L adds its `sizes` |m| and its `terms`."""
    biases = sizes.sum() - sizes.cumsum()
    costs = [least_cost(terms[: L + 1, :, None], eps, (b / eps) ** 2) for L, b in enumerate(biases)]
    return np.min(costs, axis=0)


@experiment(seconds=3, full_seconds=40)
def rates(
    full: bool, *, pool: Pool = _POOL, levels: int = 8, samples: int = 10_000, seed: int = 1
) -> Outcome:
    """The variances of the pool's mixed differences for i + j up to `levels`, and its diagonal."""
    levels, samples = _checks.integer("levels", levels, 4), samples * (20 if full else 1)
    moments = survey(pool, _triangle(levels), samples, seed)
    # A sample on the diagonal costs 4**l, so it gets fewer levels and fewer samples.
    diagonal = ml.convergence_test(
        pool.diagonal, levels - 2, samples * 2 // 5, seed=seed, warn=False
    )
    lines = {
        "β₁, in the time step": (1, [(i, 1) for i in finer_half(levels - 1)]),
        "β₂, in the members": (2, [(1, j) for j in finer_half(levels - 1)]),
        "β₁ + β₂, in both at once": (3, [(k, k) for k in finer_half(levels // 2)]),
    }
    claims = Claims(
        Claim.rate(
            f"MIMC, pool: {name}",
            beta,
            variance_rate([moments[index] for index in line]),
            CHAPTER,
            kind="rate at least",
            origin=own("Theorem 25.1"),
        )
        for name, (beta, line) in lines.items()
    )
    statement, beta = "MLMC on the pool's diagonal: β", diagonal.rates["beta"]
    note = "That is the limit. Only on the last two levels has the ratio of variances fallen to 2."
    claims += [Claim.rate(statement, 1, beta, CHAPTER, note, origin=own("chapter 25"))]
    return Outcome(claims, {}, {"pool": pool, "moments": moments, "diagonal": diagonal})


@experiment(seconds=10, full_seconds=300)
def costs(
    full: bool,
    *,
    pool: Pool = _POOL,
    levels: int = 8,
    samples: int = 10_000,
    tolerances: Sequence[float] = (8e-3, 4e-3, 2e-3, 1e-3, 5e-4),
    seed: int = 1,
) -> Outcome:
    """MIMC against MLMC that refines both directions together: least costs, and a run of each."""
    measured = rates(full, pool=pool, levels=levels, samples=samples, seed=seed)
    eps = np.sort([*tolerances, *(min(tolerances) / k for k in (2, 4) if full)])[::-1]
    studies = {
        "MLMC": ml.cost_study(pool.diagonal, eps, coarsest=0, seed=seed + 1),
        "MIMC": ml.cost_study(pool, eps, seed=seed + 1, method=ml.mimc),
    }
    least = least_costs(measured, eps.tolist())
    savings = least["MLMC"] / least["MIMC"]
    claims = [
        Claim(
            f"MIMC, pool: least cost of MLMC / that of MIMC, at ε = {eps[-1]:g}", 1,
            savings[:, -1].mean(), savings[:, -1].std(), "at least", CHAPTER,
            origin=own("chapter 25"),
        ),
    ]  # fmt: skip
    if len(eps) > 2:  # with fewer tolerances the exponent has no error bar
        exponent = cost_exponent(eps, studies["MLMC"].costs)
        statement = "MLMC on the pool's diagonal: cost exponent"
        note = "That is the limit. The levels' shares of the cost start to grow only from level 4."
        claims.append(Claim.rate(statement, 3, exponent, CHAPTER, note, origin=own("chapter 25")))
    figures = {"multi-index-costs": lambda: _draw(measured, studies)}
    return Outcome(Claims(claims), figures, {"studies": studies, "least": least, "rates": measured})


def _draw(measured: Outcome, studies: dict[str, ml.CostStudy]) -> Any:
    figure, ax = ml.panels()
    eps = studies["MLMC"].eps
    dense = np.geomspace(eps.min(), eps.max(), 60)
    for k, (name, least) in enumerate(least_costs(measured, dense.tolist()).items()):
        low, middle, high = np.quantile(dense**2 * least, [0.025, 0.5, 0.975], axis=0)
        ax.loglog(dense, middle, color=ml.COLOURS[k], label=f"{name}, least cost")
        ax.fill_between(dense, low, high, color=ml.COLOURS[k], alpha=0.2, lw=0)
        style: dict[str, Any] = {"color": ml.COLOURS[k], "ms": 4, "label": f"{name}, one run"}
        ax.loglog(eps, eps**2 * studies[name].costs, ml.MARKERS[k], **style)
    top = 1.4 * eps[-1] ** 2 * studies["MLMC"].costs[-1]
    ml.reference_slope(ax, dense[:25], top, -1, r"cost $\varepsilon^{-3}$")
    ax.set(xlabel=r"tolerance $\varepsilon$", ylabel=r"$\varepsilon^2 \times$ cost")
    ml.ticks_at(ax, eps)
    ax.legend(loc="upper right")
    return figure


@experiment(seconds=2, full_seconds=30)
def parametric(
    full: bool,
    *,
    problem: ParametricIntegral = _COSINE,
    levels: int = 7,
    samples: int = 4000,
    tolerances: Sequence[float] = (0.016, 0.008, 0.004, 0.002),
    repeats: int = 4,
    seed: int = 1,
) -> Outcome:
    """A characteristic function on a whole interval."""
    eps = np.array(tolerances) / (4 if full else 1)
    studies = [
        ml.cost_study(problem, eps, coarsest=0, seed=seed + 1 + k, method=ml.mlmc_curve)
        for k in range(repeats)
    ]
    rng, fitted = np.random.default_rng(seed), finer_half(levels)
    squares = [np.mean(np.subtract(*problem(l, samples, rng)) ** 2, axis=1) for l in fitted]
    errors = np.std(squares, axis=1) / np.sqrt(samples)
    beta = ml.fit_rate(0.5 ** np.array(fitted), np.mean(squares, axis=1), errors)
    statement, origin = "Parametric integration, smooth f: β", own("Theorem 25.3")
    claim = Claim.rate(statement, 4, beta, CHAPTER, kind="rate at least", origin=origin)
    return Outcome(Claims([claim]), {}, {"study": studies[0], "studies": studies})
