"""Avikainen's Theorems 2 to 5, measured on geometric Brownian motion against its exact solution."""

import math
from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np

import mlmc_lab as ml
from mlmc_lab import _checks
from mlmc_lab.estimators.rates import finer_half
from mlmc_lab.papers.avikainen2008.indicators import (
    disagreement,
    end_points,
    indicator_bound,
    peak_density,
)
from mlmc_lab.papers.claims import Claim, Claims, Origin, own, source
from mlmc_lab.papers.experiments import Outcome, experiment
from mlmc_lab.papers.statistics import mean_and_error

_CHAPTER = 8
_MODEL = ml.GBM()
_POWERS = (0.5, 1, 2, 3, 4, 6, 8, 12)
_SCORES = np.linspace(-3.6, 3.6, 61)  # the strikes, in standard deviations of log S(T)
_WIDTHS = (0.064, 0.032, 0.016, 0.008, 0.004, 0.002, 0.001)
_STAIRS = ml.Steps({0.8: 1, 1.0: -2, 1.1: 1.5, 1.3: -0.5})


def _theorem(number: int) -> Origin:
    return source(f"Avikainen (2008), Theorem {number}")


def _quantile(model: ml.GBM, z: Any) -> Any:
    return model.solution(model.s0, model.T, z * math.sqrt(model.T))


def _limit(model: ml.GBM) -> float:
    """The limit of sqrt(n) times the probability of disagreeing at the median, by (8.6)."""
    return model.sigma * math.sqrt(model.T / 2) / math.pi


def _measure(model: ml.GBM, payoff: ml.Steps, x: np.ndarray, x_hat: np.ndarray) -> dict[str, Any]:
    """The errors of `x_hat` against `x`. The first three are each a mean and its standard error."""
    median = _quantile(model, 0.0)
    return {
        "square": mean_and_error((x - x_hat) ** 2),
        "median": mean_and_error((x >= median) != (x_hat >= median)),
        "stairs": mean_and_error((payoff(x) - payoff(x_hat)) ** 2),
        "by strike": disagreement(x, x_hat, _quantile(model, _SCORES)),
        "bounds": [indicator_bound(x, x_hat, p, peak_density(model)) for p in _POWERS],
    }


def _fit(x: np.ndarray, y: np.ndarray, errors: np.ndarray) -> ml.Rate:
    if not y.all():
        raise ValueError("the exact and approximate payoffs agree on every path: take more samples")
    return ml.fit_rate(x, y, errors)


@experiment(seconds=4, full_seconds=70)
def euler_errors(
    full: bool,
    *,
    model: ml.GBM = _MODEL,
    payoff: ml.Steps = _STAIRS,
    levels: int = 8,
    samples: int = 250_000,
    seed: int = 1,
) -> Outcome:
    """Euler with 1 to 2**levels steps, on independent paths for each number of steps."""
    rng, paths = np.random.default_rng(seed), samples * (16 if full else 1)
    steps, fitted = 2 ** np.arange(_checks.integer("levels", levels, 2) + 1), finer_half(levels)
    rows = [_measure(model, payoff, *end_points(model, n, paths, rng)) for n in steps.tolist()]
    data = {name: np.array([row[name] for row in rows]) for name in rows[0]}
    data |= {"steps": steps, "powers": np.array(_POWERS), "strikes": _quantile(model, _SCORES)}
    # The median is fixed in advance, because the largest of many noisy values is biased upwards.
    square, stairs, median = (
        _fit(1 / steps[fitted], *data[name][fitted].T) for name in ("square", "stairs", "median")
    )
    scaled, errors = (np.sqrt(steps) * data["median"].T)[:, fitted]
    claims = [
        Claim("Euler on GBM: strong order", 0.5, square.value / 2, square.error / 2,
              "rate at least", _CHAPTER, origin=_theorem(2)),
        Claim.rate("Euler staircase: order of the mean square error", 0.5, stairs, _CHAPTER,
                   kind="rate at least", origin=_theorem(4)),
        Claim.rate("Euler indicator: order of the error", 0.5, median, _CHAPTER,
                   kind="rate at most", origin=_theorem(5)),
        Claim("Euler indicator: √n × the error at the median", _limit(model), scaled.mean(),
              float(np.linalg.norm(errors)) / len(errors), "value", _CHAPTER,
              origin=own("equation (8.6)")),
    ]  # fmt: skip
    figures: dict[str, Any] = {
        "theorem-3": partial(_draw_both_sides, data),
        "theorem-5": partial(_draw_lower_bound, data, _limit(model)),
    }
    return Outcome(Claims(claims), figures, data)


def _draw_both_sides(data: dict[str, np.ndarray]) -> Any:
    figure, (by_n, by_p) = ml.panels(2, sharey=True, height=3.7)
    steps, worst = data["steps"], data["by strike"].max(axis=1)
    for k, p in enumerate((1, 2, 8)):
        bounds = data["bounds"][:, _POWERS.index(p)]
        by_n.loglog(steps, bounds, marker=ml.MARKERS[k + 1], ms=4, label=f"bound, $p$ = {p}")
    by_n.loglog(steps, worst, "ko-", ms=4, label="measured, worst strike")
    ml.reference_slope(by_n, steps, 0.6 * worst[0], -0.5, "$n^{-1/2}$")
    by_n.set(xlabel="steps $n$", ylabel="chance of disagreeing", ylim=(worst.min() / 10, None))
    for level, colour in zip((len(steps) // 4, -1), ml.COLOURS[3:], strict=False):
        n = steps[level]
        by_p.plot(_POWERS, data["bounds"][level], "o-", ms=4, c=colour, label=f"bound, $n$ = {n}")
        by_p.axhline(worst[level], ls="--", c=colour, label=f"measured, $n$ = {n}")
    by_p.set(xlabel="power $p$")
    by_n.legend(loc="lower left", fontsize=8)
    by_p.legend(loc="lower left", fontsize=8, ncols=2)
    return figure


def _draw_lower_bound(data: dict[str, np.ndarray], limit: float) -> Any:
    figure, (by_strike, by_n) = ml.panels(2, sharey=True)
    steps, strikes = data["steps"], data["strikes"]
    scaled = np.sqrt(steps)[:, np.newaxis] * data["by strike"]
    for level in range(len(steps))[::-2][:3][::-1]:
        by_strike.plot(strikes, scaled[level], lw=1.2, label=f"$n$ = {steps[level]}")
    by_strike.plot(strikes, limit * np.exp(-(_SCORES**2) / 2), "k--", lw=1.1, label="limit")
    by_strike.set(xlabel="strike $K$", ylabel=r"$\sqrt{n}\ \times$ chance of disagreeing")
    values, errors = np.sqrt(steps) * data["median"].T
    by_n.semilogx(steps, scaled.max(axis=1), "s-", ms=4, c=ml.COLOURS[3], label="worst strike")
    by_n.errorbar(
        steps, values, 2 * errors, fmt="o-", ms=4, c=ml.COLOURS[4], label="median of $S_T$"
    )
    by_n.axhline(limit, c="k", ls="--", lw=1.1, label="limit")
    by_n.set(xlabel="steps $n$", ylim=(0, None))
    by_strike.legend()
    by_n.legend(loc="lower right")
    return figure


@experiment(seconds=1, full_seconds=5)
def sharpness(
    full: bool,
    *,
    model: ml.GBM = _MODEL,
    strike: float = 1,
    widths: Sequence[float] = _WIDTHS,
    samples: int = 250_000,
    seed: int = 2,
) -> Outcome:
    """Reflect S(T) in the strike when it is within delta of it, and otherwise leave it alone."""
    rng, paths = np.random.default_rng(seed), samples * (16 if full else 1)
    powers, errors, bounds = (1, 2, 8), [], []
    for delta in widths:
        x, _ = end_points(model, 1, paths, rng)
        x_hat = np.where(abs(x - strike) < delta, 2 * strike - x, x)
        errors.append(float(disagreement(x, x_hat, strike)))
        bounds.append([indicator_bound(x, x_hat, p, peak_density(model)) for p in powers])
    error, by_power = np.array(errors), dict(zip(powers, np.transpose(bounds), strict=True))
    # Both sides come from the same samples, so treating them as independent overstates the errors.
    noise = np.sqrt(error / paths)
    # Every p would give the same fit. We use p = 1, for which p / (p + 1) is furthest from 1.
    rate = _fit(by_power[1] ** 2, error, noise)
    least = np.min(bounds, axis=1)
    k = np.argmax(error / least)
    claims = [
        Claim("Reflected indicator: largest error ÷ its bound", 1, error[k] / least[k],
              noise[k] / least[k], "at most", _CHAPTER, origin=_theorem(3)),
        Claim.rate("Reflected indicator: the exponent p/(p+1) is attained at p = 1", 0.5, rate,
                   _CHAPTER, origin=_theorem(3)),
    ]  # fmt: skip
    figure = partial(_draw_sharpness, widths, error, by_power)
    return Outcome(Claims(claims), {"sharpness": figure}, {"errors": error, "bounds": by_power})


def _draw_sharpness(
    widths: Sequence[float], errors: np.ndarray, bounds: dict[int, np.ndarray]
) -> Any:
    figure, ax = ml.panels(height=3.3)
    for marker, (p, bound) in zip(ml.MARKERS[1:], bounds.items(), strict=False):
        ax.loglog(widths, bound, marker=marker, ms=4, label=f"bound, $p$ = {p}")
    ax.loglog(widths, errors, "ko-", ms=4, label="measured")
    ax.set(xlabel=r"half-width $\delta$ of the reflected zone", ylabel="chance of disagreeing")
    ax.legend()
    return figure
