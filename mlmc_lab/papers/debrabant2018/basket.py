"""Figure 1: the basket option by three methods, at six tolerances."""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

import mlmc_lab as ml
from mlmc_lab.display.plots import format_tolerance
from mlmc_lab.estimators.rates import finer_half
from mlmc_lab.papers.claims import Claim, Claims, source
from mlmc_lab.papers.debrabant2018 import figures
from mlmc_lab.papers.debrabant2018.runs import Runs, repeat
from mlmc_lab.papers.experiments import Outcome, experiment
from mlmc_lab.papers.statistics import ratio_and_error
from mlmc_lab.sampling import child_seed
from mlmc_lab.sde.models import Model

#: The paper's name for each method, and its problem in the catalogue.
METHODS = {
    "Euler": "basket-weak-euler",
    "Normal": "basket-antithetic",
    "Binomial": "basket-weak-antithetic",
}
TOLERANCES = (5e-4, 2e-4, 1e-4, 5e-5, 2e-5, 1e-5)
#: The book's runs at each tolerance. The paper has 100.
REPETITIONS = (30, 10, 5, 1, 1, 1)

_BASKET, _CALL = ml.Basket(), ml.Call(2)
_MILSTEIN = ("Normal", "Binomial")
_claim = partial(Claim, chapter=12, origin=source("Debrabant et al. (2018), section 4"))


@experiment(seconds=50, full_seconds=11_000)
def figure_1(
    full: bool,
    *,
    model: Model = _BASKET,
    payoff: Any = _CALL,
    tolerances: Sequence[float] = TOLERANCES,
    repetitions: Sequence[int] = REPETITIONS,
    most_steps: float = 6_000_000_000,
    seed: int = 1,
) -> Outcome:
    """Each method at each tolerance, until a run would take more than about `most_steps`.

    With `full` there is no such limit, and every run is repeated 100 times.
    """
    if len(repetitions) != len(tolerances) or len(tolerances) < 2:
        raise ValueError("give two or more tolerances, and a number of repetitions for each")
    plan = sorted(zip(tolerances, repetitions, strict=True), reverse=True)
    if plan[0][1] < 2:
        raise ValueError("the loosest tolerance needs 2 or more repetitions, to show their scatter")
    runs: dict[str, list[Runs]] = {method: [] for method in METHODS}
    for method_seed, (method, series) in enumerate(runs.items(), seed):
        problem = replace(ml.catalogue[METHODS[method]], model=model, payoff=payoff)
        for k, (eps, count) in enumerate(plan):
            forecast = series[-1].mean("cost") * (series[-1].eps / eps) ** 2 if k > 1 else 0
            if forecast > most_steps and not full:
                break
            series.append(repeat(problem, eps, 100 if full else count, child_seed(method_seed, k)))
    exponents = {
        method: ml.fit_rate([1 / at.eps for at in series], *_averages(series, "cost").T)
        for method, series in runs.items()
    }
    drawings = {"figure-1": figures.four_panels, "seconds": figures.seconds}
    return Outcome(
        Claims([*_cost_claims(runs, exponents), *_level_claims(runs)]),
        {name: partial(draw, runs) for name, draw in drawings.items()},
        {"runs": runs, "cost exponents": exponents},
    )


def _averages(series: list[Runs], quantity: str) -> np.ndarray:
    """A row [mean, standard error] for each tolerance.

    A single run shows no scatter, so it is given the relative scatter of all the repeated runs.
    """
    values = [runs.values(quantity) for runs in series]
    counts, means = np.array([len(v) for v in values]), np.array([v.mean() for v in values])
    scatter = np.array([v.var(ddof=1) if len(v) > 1 else 0.0 for v in values]) / means**2
    pooled = np.average(scatter, weights=counts - 1)
    relative = np.sqrt(np.where(counts > 1, scatter / counts, pooled))
    return np.column_stack([means, means * relative])


def _cost_claims(runs: dict[str, list[Runs]], exponents: dict[str, ml.Rate]) -> list[Claim]:
    last = min(len(runs[method]) for method in _MILSTEIN) - 1
    normal, binomial = (_averages(runs[method], "cost") for method in _MILSTEIN)
    paths = [_averages(runs[method], "paths")[last] for method in ("Binomial", "Normal")]
    loose, tight = (f"Basket, ε = {format_tolerance(runs['Normal'][k].eps)}" for k in (0, last))
    rough = "Each method has one run, and the outcomes jump fourfold with the L that it chooses."
    preliminary = (
        "The paper charges Binomial for a whole preliminary run at this tolerance, and we make "
        "none. To pay twice would halve our saving."
    )
    return [
        *(
            _claim(f"Basket, {method}: exponent of 1/ε in the cost", 2, *exponents[method],
                   "rate at most", note=rough)
            for method in _MILSTEIN
        ),
        _claim(f"{loose}: cost, Normal / Binomial", 2, *ratio_and_error(normal[0], binomial[0]),
               "about", note=preliminary),
        _claim(f"{tight}: cost, Normal / Binomial", 4,
               *ratio_and_error(normal[last], binomial[last]), "about", note=rough),
        _claim(f"{tight}: paths on level 0, Binomial / Normal", 1, *ratio_and_error(*paths),
               "at most", note=rough),
    ]  # fmt: skip


def _decay(runs: Runs, quantity: str) -> ml.Rate:
    values, errors = runs.by_level(quantity)
    levels = np.array(finer_half(len(values) - 1))
    return ml.fit_rate(0.5**levels, np.maximum(abs(values), errors)[levels], errors[levels])


def _variance_ratio(top: Runs, bottom: Runs) -> tuple[float, float]:
    """The geometric mean of V_l(top) / V_l(bottom) on the finer common levels, and its error."""
    pair = [np.transpose(runs.by_level("variance")) for runs in (top, bottom)]
    levels = finer_half(min(map(len, pair)) - 1)
    ratios, errors = np.transpose([ratio_and_error(pair[0][l], pair[1][l]) for l in levels])
    mean = math.exp(np.log(ratios).mean())
    return mean, mean * float(np.linalg.norm(errors / ratios)) / len(levels)


def _level_claims(runs: dict[str, list[Runs]]) -> list[Claim]:
    tightest = {method: series[-1] for method, series in runs.items()}
    beta = {method: _decay(at, "variance") for method, at in tightest.items()}
    alpha = {method: _decay(at, "mean") for method, at in tightest.items()}
    lead = alpha["Euler"].value - alpha["Normal"].value
    lead_error = math.hypot(alpha["Euler"].error, alpha["Normal"].error)
    few = "A run takes only the samples that its price needs, too few to fix the finest means."
    return [
        *(
            _claim(f"Basket, {method}: β", 1 if method == "Euler" else 2, *rate, "rate")
            for method, rate in beta.items()
        ),
        *(_claim(f"Basket, {name}: α", 1, *rate, "rate", note=few) for name, rate in alpha.items()),
        _claim("Basket: α of Euler less α of Normal", 0, lead, lead_error, "at least", note=few),
        _claim("Basket: variances, Binomial / Normal", 1,
               *_variance_ratio(tightest["Binomial"], tightest["Normal"]), "about"),
    ]  # fmt: skip
