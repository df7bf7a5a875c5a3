"""Distribution functions by smoothing and by Malliavin's weight (chapter 20).

Giles (2015) names both methods without figures. The rates are derived in the chapter.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cache
from typing import Any

import numpy as np

import mlmc_lab as ml
from mlmc_lab.applications import HestonDistribution
from mlmc_lab.papers.claims import Claim, Claims, own
from mlmc_lab.papers.experiments import Outcome, experiment
from mlmc_lab.papers.statistics import cost_exponent
from mlmc_lab.sampling import child_seed

CHAPTER = 20
POINTS = np.linspace(-0.5, 0.5, 21)
_MODEL = ml.Heston()
_WIDEST = 0.5  # the largest width of a ramp; its bias needs F this far beyond the points

# Minus the slope of each ramp on [-1, 1], and the order of its bias.
_KERNELS: dict[str, tuple[Callable[[np.ndarray], Any], int]] = {
    "linear": (lambda u: 1 / 2, 2),
    "cubic": (lambda u: (9 - 15 * u * u) / 8, 4),
}
# The ramp's bias and the run's tolerance, as fractions of eps. If the run's bias is half of its
# tolerance, then the two biases and the run's variance give a total error of about eps.
_RAMP_FRACTION, _RUN_FRACTION = 0.25, 0.85

# For each smoothing: its name, the predicted beta and cost exponent, and where they are derived.
_METHODS = {
    "none": ("Raw indicator", 0.5, 2.5, "equation (20.2)"),
    "linear": ("Linear ramp", 1, 2.5, "Theorem 20.1 and (20.5)"),
    "cubic": ("Cubic ramp", 1, 2.25, "Theorem 20.1 and (20.5)"),
    "malliavin": ("Malliavin weight", 1, 2, "chapter 20"),
}


@cache
def exact_curve(model: ml.Heston = _MODEL, reach: float = 1.0) -> Callable[[Any], np.ndarray]:
    """The true distribution function for |x| <= reach: a spline through Fourier values."""
    from scipy.interpolate import make_interp_spline

    x = np.linspace(-reach, reach, 41)
    return make_interp_spline(x, HestonDistribution(model, tuple(x)).exact, k=7)


def smoothing_bias(
    smoothing: str, width: float, model: ml.Heston = _MODEL, points: Any = POINTS
) -> np.ndarray:
    """What a ramp of a width up to 1/2 adds to the true distribution function, at each point."""
    u, weights = np.polynomial.legendre.leggauss(20)
    F, (kernel, _) = exact_curve(model, np.abs(points).max() + _WIDEST), _KERNELS[smoothing]
    return F(np.add.outer(points, width * u)) @ (weights * kernel(u)) - F(points)


def size(curve: np.ndarray) -> float:
    """The root mean square over the points."""
    return float(np.sqrt(np.mean(np.square(curve))))


def _run(sampler: HestonDistribution, eps: float, seed: int) -> tuple[Any, float]:
    """A run with a total error of eps, and its width. A ramp is as wide as its bias allows."""
    from scipy.optimize import brentq

    def excess(width: float) -> float:
        bias = smoothing_bias(sampler.smoothing, width, sampler.model, sampler.points)
        return size(bias) - _RAMP_FRACTION * eps

    if sampler.smoothing not in _KERNELS:
        return ml.mlmc_curve(sampler, eps, coarsest=0, seed=seed, alpha=1), sampler.width
    width = brentq(excess, 1e-4, _WIDEST) if excess(_WIDEST) > 0 else _WIDEST
    ramp = replace(sampler, width=width)
    return ml.mlmc_curve(ramp, _RUN_FRACTION * eps, coarsest=0, seed=seed, alpha=1), width


@experiment(seconds=3, full_seconds=60)
def rates(
    full: bool,
    *,
    model: ml.Heston = _MODEL,
    point: float = 0.0,
    width: float = 0.2,
    levels: int = 8,
    samples: int = 30_000,
    seed: int = 1,
) -> Outcome:
    """The variances at one point, and the order of each ramp's bias."""
    reports, claims = {}, []
    for name in ("none", "cubic", "malliavin"):
        sampler = HestonDistribution(model, point, smoothing=name, width=width)
        count, (method, beta, _, place) = samples * (30 if full else 1), _METHODS[name]
        reports[name] = ml.convergence_test(sampler, levels, count, seed=seed, warn=False)
        claims.append(
            Claim.rate(
                f"{method}, Heston digital: β",
                beta,
                reports[name].rates["beta"],
                CHAPTER,
                "The rate is a limit for steps well below 1/κ. With a volatility five times "
                "slower, the same levels come closer to it.",
                kind="rate at least",
                origin=own(place),
            )
        )
    widths = np.array([0.02, 0.04, 0.08])
    for name, (_, order) in _KERNELS.items():
        rate = ml.fit_rate(widths, [size(smoothing_bias(name, each, model)) for each in widths])
        statement = f"{_METHODS[name][0]}, Heston: order of the bias in the width"
        claims.append(Claim.rate(statement, order, rate, CHAPTER, origin=own("Theorem 20.2")))
    return Outcome(Claims(claims), {}, {"reports": reports})


@experiment(seconds=12, full_seconds=300)
def costs(
    full: bool,
    *,
    model: ml.Heston = _MODEL,
    points: Any = POINTS,
    width: float = 0.2,
    tolerances: Sequence[float] = (8e-3, 4e-3, 2e-3, 1e-3, 5e-4),
    seed: int = 2,
) -> Outcome:
    """The whole distribution function by each method. `width` is that of the weighted payoff."""
    eps = np.sort(tolerances)[::-1]
    eps = np.append(eps, eps[-1] / np.array([2, 4])) if full else eps
    runs, widths, spent, exponents, claims = {}, {}, {}, {}, []
    for name, (method, _, predicted, place) in _METHODS.items():
        sampler = HestonDistribution(model, tuple(points), smoothing=name, width=width)
        found = [_run(sampler, value, child_seed(seed, k)) for k, value in enumerate(eps)]
        runs[name], widths[name] = zip(*found, strict=True)
        spent[name] = np.array([run.cost for run in runs[name]])
        exponents[name] = predicted, cost_exponent(eps, spent[name])
        claims.append(
            Claim.rate(
                f"{method}, Heston distribution function: cost exponent",
                *exponents[name],
                CHAPTER,
                "The predictions are limits, and three of them leave out a factor (log ε)². These "
                "runs have few levels, so each new one adds much to the work. Measured variances "
                "give similar slopes here, and lower ones at tighter tolerances.",
                kind="rate at most",
                origin=own(place),
            )
        )
    best, middle = runs["malliavin"][-1], len(points) // 2
    claims.append(
        Claim(
            "Malliavin weight, Heston digital: Fourier value",
            HestonDistribution(model, float(points[middle])).exact,
            best.curve[middle],
            float(np.hypot(best.curve_errors[middle], best.bias)),
            "value",
            CHAPTER,
            origin=own("Theorem 20.3"),
        )
    )

    def draw() -> Any:
        figure, (left, right) = ml.panels(2)
        for name, marker in zip(runs, ml.MARKERS, strict=False):
            run = runs[name][-1]
            left.semilogy(run.levels, np.sqrt(run.variances * run.costs), marker=marker, ms=4)
            right.loglog(eps, eps**2 * spent[name], marker=marker, ms=4, label=name)
        left.set(xlabel=r"level $\ell$", ylabel=r"$\sqrt{V_\ell C_\ell}$")
        left.set_title(rf"work on each level at $\varepsilon$ = {eps[-1]:g}")
        right.set(xlabel=r"tolerance $\varepsilon$")
        right.set(ylabel=r"$\varepsilon^2 \times$ cost (measured)")
        ml.ticks_at(right, eps)
        figure.legend(loc="outside lower center", ncols=4, fontsize=9, frameon=False)
        return figure

    data = {"eps": eps, "runs": runs, "widths": widths, "costs": spent, "exponents": exponents}
    return Outcome(Claims(claims), {"distribution-costs": draw}, data)
