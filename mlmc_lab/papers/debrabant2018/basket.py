"""Figure 1: the basket option by three methods, at six tolerances."""

import math
from functools import partial

import numpy as np

from mlmc_lab.catalogue import catalogue
from mlmc_lab.estimators.rates import Rate, fit_rate
from mlmc_lab.papers.claims import Claim, Claims
from mlmc_lab.papers.debrabant2018 import figures
from mlmc_lab.papers.debrabant2018.runs import Runs, repeat
from mlmc_lab.papers.experiments import Outcome, experiment
from mlmc_lab.sampling.streams import child_seed

#: The paper's name for each method, and its problem in the catalogue.
METHODS = {
    "Euler": "basket-weak-euler",
    "Normal": "basket-antithetic",
    "Binomial": "basket-weak-antithetic",
}
TOLERANCES = (5e-4, 2e-4, 1e-4, 5e-5, 2e-5, 1e-5)
#: The book's runs at each tolerance. The paper has 100.
REPETITIONS = (30, 10, 5, 1, 1, 1)

_CHAPTER = 12
_FIRST_FITTED = 4  # the level from which rates are fitted
_MILSTEIN = ("Normal", "Binomial")
_OTHER_DRIVER = (
    "we count fine steps only, which favours a method whose cost lies in the corrections, and our "
    "driver spends little on finding L, where the paper's first makes a whole run at 5e-4"
)


@experiment(seconds=120, full_seconds=11_000)
def figure_1(full: bool) -> Outcome:
    """Every method at every tolerance. Unless `full`, the tight ones are run only once."""
    runs = {}
    for seed, (method, name) in enumerate(METHODS.items(), 1):
        runs[method] = [
            repeat(catalogue[name], eps, 100 if full else REPETITIONS[k], child_seed(seed, k))
            for k, eps in enumerate(TOLERANCES)
        ]
    drawings = {"figure-1": figures.four_panels, "seconds": figures.seconds}
    return Outcome(
        Claims([*_level_claims(runs), *_cost_claims(runs), *_error_claims(runs)]),
        {name: partial(draw, runs) for name, draw in drawings.items()},
        {"runs": runs},
    )


def _decay(runs: Runs, quantity: str) -> Rate:
    values, errors = (array[_FIRST_FITTED:] for array in runs.by_level(quantity))
    return fit_rate(0.5 ** np.arange(len(values)), np.maximum(abs(values), errors), errors)


def _level_claims(runs: dict[str, list[Runs]]) -> list[Claim]:
    beta = {method: _decay(series[-1], "variance") for method, series in runs.items()}
    alpha = {method: _decay(series[-1], "mean") for method, series in runs.items()}
    lead = alpha["Euler"].value - alpha["Normal"].value
    lead_error = math.hypot(alpha["Euler"].error, alpha["Normal"].error)
    normal, binomial = (
        [array[_FIRST_FITTED] for array in runs[method][-1].by_level("variance")]
        for method in _MILSTEIN
    )
    return [
        *(
            Claim.rate(f"Basket, {method}: beta", 1 if method == "Euler" else 2, rate, _CHAPTER)
            for method, rate in beta.items()
        ),
        Claim("Basket, Binomial: the bound on beta for a call", 1.5, *beta["Binomial"],
              "rate at least", _CHAPTER),
        Claim(f"Basket: variance on level {_FIRST_FITTED}, Binomial / Normal", 1,
              *_ratio(binomial, normal), "about", _CHAPTER),
        *(Claim.rate(f"Basket, {name}: alpha", 1, rate, _CHAPTER) for name, rate in alpha.items()),
        Claim("Basket: alpha of Euler less alpha of Normal", 0, lead, lead_error, "at least",
              _CHAPTER, "both schemes have weak order 1, and a fit may fall on either side of it"),
    ]  # fmt: skip


def _ratio(top: list[float], bottom: list[float]) -> tuple[float, float]:
    """The quotient of two independent [value, standard error] pairs, and its standard error."""
    ratio = top[0] / bottom[0]
    return ratio, ratio * math.hypot(top[1] / top[0], bottom[1] / bottom[0])


def _averages(series: list[Runs], quantity: str) -> list[list[float]]:
    """[mean, standard error] at each tolerance.

    A single run shows no scatter, so it is given the relative scatter of all the repeated runs.
    """
    values = [runs.values(quantity) for runs in series]
    counts, means = np.array([len(v) for v in values]), np.array([v.mean() for v in values])
    scatter = np.array([v.var(ddof=1) if len(v) > 1 else 0.0 for v in values]) / means**2
    pooled = np.average(scatter, weights=counts - 1)
    relative = np.sqrt(np.where(counts > 1, scatter / counts, pooled))
    return np.column_stack([means, means * relative]).tolist()


def _cost_claims(runs: dict[str, list[Runs]]) -> list[Claim]:
    costs = {method: _averages(runs[method], "cost") for method in _MILSTEIN}
    paths = [_averages(runs[method], "paths")[-1] for method in _MILSTEIN]
    loose, *_, tight = map(_ratio, costs["Normal"], costs["Binomial"])
    rough = "the count jumps fourfold with the L that a run chooses"
    return [
        *(
            Claim.rate(f"Basket, {method}: exponent of 1/eps in the cost", 2,
                       fit_rate(1 / np.array(TOLERANCES), *np.transpose(cost)), _CHAPTER)
            for method, cost in costs.items()
        ),
        Claim("Basket at 1e-5: level 0 paths, Normal / Binomial", 1, *_ratio(*paths), "at least",
              _CHAPTER, rough),
        Claim("Basket at 1e-5: saving from enumeration", 4, *tight, "about", _CHAPTER,
              f"for level 0 {rough}, and we count fine steps only"),
        Claim("Basket at 5e-4: saving from enumeration", 2, *loose, "about", _CHAPTER,
              _OTHER_DRIVER),
    ]  # fmt: skip


def _error_claims(runs: dict[str, list[Runs]]) -> list[Claim]:
    """The paper has no exact value to check its tolerances against, but we do."""
    claims = []
    for method, series in runs.items():
        exact = catalogue[METHODS[method]].exact
        squares = np.square([(r.estimate - exact) / at.eps for at in series for r in at.results])
        rmse = math.sqrt(squares.mean())
        error = squares.std(ddof=1) / math.sqrt(len(squares)) / (2 * rmse)
        statement = f"Basket, {method}: true RMSE / eps, over all runs"
        claims.append(Claim(statement, 1, rmse, error, "at most", _CHAPTER))
    return claims
