"""Distribution functions by smoothing and by Malliavin's weight (chapter 20).

The talk names both methods without figures. The rates are derived in the chapter.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import cache
from typing import Any

import numpy as np

from mlmc_lab.applications.distribution import HestonDistribution
from mlmc_lab.display.figures import MARKERS, panels
from mlmc_lab.estimators.convergence import convergence_test
from mlmc_lab.estimators.curves import mlmc_curve
from mlmc_lab.estimators.rates import fit_rate
from mlmc_lab.papers.claims import Claim, Claims
from mlmc_lab.papers.experiments import Outcome, experiment
from mlmc_lab.papers.giles2015._tolerances import draw_tolerances
from mlmc_lab.sampling.streams import child_seed

CHAPTER = 20
POINTS = np.linspace(-0.5, 0.5, 21)

# Minus the slope of each ramp on [-1, 1], and the order of its bias.
_KERNELS: dict[str, tuple[Callable[[np.ndarray], Any], int]] = {
    "linear": (lambda u: 1 / 2, 2),
    "cubic": (lambda u: (9 - 15 * u * u) / 8, 4),
}
# With a quarter of eps for the ramp and half of the rest for the steps, the errors add up to eps.
_RAMP_SHARE, _RUN_SHARE = 0.25, 0.85


@cache
def exact_curve() -> Callable[[Any], np.ndarray]:
    """The true distribution function on [-1, 1]: a spline through values from Fourier inversion."""
    from scipy.interpolate import make_interp_spline

    x = np.linspace(-1, 1, 41)
    return make_interp_spline(x, HestonDistribution(points=tuple(x)).exact, k=7)


def smoothing_bias(smoothing: str, width: float) -> np.ndarray:
    """What a ramp of a width up to 1/2 adds to the true distribution function, at each point."""
    u, weights = np.polynomial.legendre.leggauss(20)
    F, (kernel, _) = exact_curve(), _KERNELS[smoothing]
    return F(POINTS[:, np.newaxis] + width * u) @ (weights * kernel(u)) - F(POINTS)


def size(curve: np.ndarray) -> float:
    """The root mean square over the points."""
    return float(np.sqrt(np.mean(np.square(curve))))


def _run(smoothing: str, eps: float, seed: int) -> tuple[Any, float]:
    """A run whose error is eps in all. A ramp is told its widest width by the exact answer."""
    from scipy.optimize import brentq

    sampler = HestonDistribution(points=tuple(POINTS), smoothing=smoothing)
    if smoothing in _KERNELS:
        width = brentq(lambda w: size(smoothing_bias(smoothing, w)) - _RAMP_SHARE * eps, 1e-4, 0.5)
        sampler, eps = replace(sampler, width=width), _RUN_SHARE * eps
    return mlmc_curve(sampler, eps, seed=seed, alpha=1), sampler.width


@experiment(seconds=3, full_seconds=60)
def rates(full: bool) -> Outcome:
    """The variances at one point, the digital at the money, and the order of each ramp's bias."""
    samples, betas = 1_000_000 if full else 30_000, {"none": 0.5, "cubic": 1, "malliavin": 1}
    reports = {
        name: convergence_test(HestonDistribution(smoothing=name), 8, samples, seed=1, warn=False)
        for name in betas
    }
    methods = {
        "none": "Raw indicator",
        "cubic": "Smoothed indicator",
        "malliavin": "Malliavin weight",
    }
    claims = [
        Claim.rate(
            f"{methods[name]}, Heston digital: beta (our theory)",
            beta,
            reports[name].rates["beta"],
            CHAPTER,
            "with kappa = 5 the limit is approached slowly, from below",
        )
        for name, beta in betas.items()
    ]
    widths = np.array([0.02, 0.04, 0.08])
    for name, (_, order) in _KERNELS.items():
        rate = fit_rate(widths, [size(smoothing_bias(name, width)) for width in widths])
        statement = f"Smoothed indicator, {name} ramp: order of the bias (our theory)"
        claims.append(Claim.rate(statement, order, rate, CHAPTER))
    return Outcome(Claims(claims), {}, {"reports": reports})


@experiment(seconds=12, full_seconds=300)
def costs(full: bool) -> Outcome:
    """The whole distribution function by each method."""
    eps = 8e-3 / 2.0 ** np.arange(7 if full else 5)
    runs, widths = {}, {}
    for name in ("none", "linear", "cubic", "malliavin"):
        found = [_run(name, value, child_seed(2, k)) for k, value in enumerate(eps)]
        runs[name], widths[name] = zip(*found, strict=True)
    spent = {name: np.array([run.cost for run in runs[name]]) for name in runs}
    best, middle = runs["malliavin"][-1], len(POINTS) // 2
    error = float(np.hypot(best.curve_errors[middle], best.bias))
    exact = float(exact_curve()(POINTS[middle]))
    statement = "Malliavin weight, Heston digital: Fourier value"
    claims = Claims([Claim(statement, exact, best.curve[middle], error, "value", CHAPTER)])

    def draw() -> Any:
        figure, (left, right) = panels(2)
        for name, marker in zip(runs, MARKERS, strict=False):
            run = runs[name][-1]
            left.semilogy(run.levels, np.sqrt(run.variances * run.costs), marker=marker, ms=4)
        left.set(xlabel=r"level $\ell$", ylabel=r"$\sqrt{V_\ell C_\ell}$")
        left.set_title(rf"shares of the work at $\varepsilon$ = {eps[-1]:g}")
        draw_tolerances(right, eps, spent)
        figure.legend(loc="outside lower center", ncols=4, fontsize=9, frameon=False)
        return figure

    data = {"eps": eps, "runs": runs, "widths": widths, "costs": spent}
    return Outcome(claims, {"distribution-costs": draw}, data)


EXPERIMENTS = (rates, costs)
