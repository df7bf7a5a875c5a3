"""The talk's Theorems 2 to 5, measured on geometric Brownian motion against its exact solution."""

import math
from functools import partial
from typing import Any

import numpy as np

from mlmc_lab.display.figures import COLOURS, MARKERS, panels, reference_slope
from mlmc_lab.estimators.rates import Rate, fit_rate
from mlmc_lab.papers.avikainen2008.indicators import (
    disagreement,
    end_points,
    indicator_bound,
    peak_density,
)
from mlmc_lab.papers.claims import Claim, Claims
from mlmc_lab.papers.experiments import Outcome, experiment
from mlmc_lab.sde.models import GBM
from mlmc_lab.sde.payoffs import Steps

_CHAPTER = 8
_MODEL = GBM()
_MEDIAN = float(_MODEL.solution(_MODEL.s0, _MODEL.T, 0.0))
_LIMIT = _MODEL.sigma * math.sqrt(_MODEL.T / 2) / math.pi  # of sqrt(n) times the worst error
_STEPS = 2 ** np.arange(9)
_FITTED = _STEPS >= 16
_POWERS = (0.5, 1, 2, 3, 4, 6, 8, 12)
_STRIKES = np.linspace(0.5, 2, 61)
_WIDTHS = 0.064 / 2 ** np.arange(7)
_STAIRS = Steps({0.8: 1, 1.0: -2, 1.1: 1.5, 1.3: -0.5})


def _mean(samples: np.ndarray) -> tuple[float, float]:
    return samples.mean(), samples.std(ddof=1) / math.sqrt(len(samples))


def _measure(x: np.ndarray, x_hat: np.ndarray) -> dict[str, Any]:
    """Pairs are a mean and its standard error."""
    return {
        "square": _mean((x - x_hat) ** 2),
        "median": _mean((x >= _MEDIAN) != (x_hat >= _MEDIAN)),
        "stairs": _mean((_STAIRS(x) - _STAIRS(x_hat)) ** 2),
        "by strike": disagreement(x, x_hat, _STRIKES),
        "bounds": [indicator_bound(x, x_hat, p, peak_density(_MODEL)) for p in _POWERS],
    }


def _decay(pairs: np.ndarray) -> Rate:
    return fit_rate(1 / _STEPS[_FITTED], *pairs[_FITTED].T)


@experiment(seconds=4, full_seconds=70)
def euler_errors(full: bool) -> Outcome:
    """Euler with 1 to 256 steps, on independent paths for each number of steps."""
    rng, paths = np.random.default_rng(1), 4_000_000 if full else 250_000
    rows = [_measure(*end_points(_MODEL, n, paths, rng)) for n in _STEPS.tolist()]
    data = {name: np.array([row[name] for row in rows]) for name in rows[0]}
    data |= {"steps": _STEPS, "powers": np.array(_POWERS), "strikes": _STRIKES}
    worst, square = data["by strike"].max(axis=1), _decay(data["square"])
    shares = worst / data["bounds"].min(axis=1)
    k = shares.argmax()
    # The strike is fixed in advance, because the largest of many noisy values is biased upwards.
    scaled, scaled_error = math.sqrt(_STEPS[-1]) * data["median"][-1]
    claims = [
        Claim("Euler on GBM: strong order", 0.5, square.value / 2, square.error / 2, "rate",
              _CHAPTER),
        Claim("Theorem 3: largest indicator error / its bound", 1, shares[k],
              shares[k] / math.sqrt(paths * worst[k]), "at most", _CHAPTER),
        Claim.rate("Theorem 4: mean square rate for a staircase", 0.5, _decay(data["stairs"]),
                   _CHAPTER),
        Claim.rate("Theorem 5: rate of an indicator's error", 0.5, _decay(data["median"]),
                   _CHAPTER),
        Claim("Theorem 5: sqrt(n) x that error, at n = 256", 0, scaled, scaled_error, "at least",
              _CHAPTER),
    ]  # fmt: skip
    figures = {"theorem-3": _draw_both_sides, "theorem-5": _draw_lower_bound}
    return Outcome(Claims(claims), {name: partial(f, data) for name, f in figures.items()}, data)


def _draw_both_sides(data: dict[str, np.ndarray]) -> Any:
    figure, (by_n, by_p) = panels(2, sharey=True, height=3.7)
    worst = data["by strike"].max(axis=1)
    for k, p in enumerate((1, 2, 8)):
        bounds = data["bounds"][:, _POWERS.index(p)]
        by_n.loglog(_STEPS, bounds, marker=MARKERS[k + 1], ms=4, label=f"bound, $p$ = {p}")
    by_n.loglog(_STEPS, worst, "ko-", ms=4, label="measured, worst strike")
    reference_slope(by_n, _STEPS, 0.03, -0.5, "$n^{-1/2}$")
    by_n.set(xlabel="steps $n$", ylabel="chance of disagreeing", ylim=(3e-4, 1.5))
    for level, colour in zip((2, 8), COLOURS[3:], strict=False):
        n = _STEPS[level]
        by_p.plot(_POWERS, data["bounds"][level], "o-", ms=4, c=colour, label=f"bound, $n$ = {n}")
        by_p.axhline(worst[level], ls="--", c=colour, label=f"measured, $n$ = {n}")
    by_p.set(xlabel="power $p$")
    by_n.legend(loc="lower left", fontsize=8)
    by_p.legend(loc="lower left", fontsize=8, ncols=2)
    return figure


def _draw_lower_bound(data: dict[str, np.ndarray]) -> Any:
    figure, (by_strike, by_n) = panels(2, sharey=True)
    scaled = np.sqrt(_STEPS)[:, np.newaxis] * data["by strike"]
    for level in (4, 6, 8):
        by_strike.plot(_STRIKES, scaled[level], lw=1.2, label=f"$n$ = {_STEPS[level]}")
    z = np.log(_STRIKES / _MEDIAN) / (_MODEL.sigma * math.sqrt(_MODEL.T))
    by_strike.plot(_STRIKES, _LIMIT * np.exp(-(z**2) / 2), "k--", lw=1.1, label="limit")
    by_strike.set(xlabel="strike $K$", ylabel=r"$\sqrt{n}\ \times$ chance of disagreeing")
    values, errors = np.sqrt(_STEPS) * data["median"].T
    by_n.semilogx(_STEPS, scaled.max(axis=1), "s-", ms=4, c=COLOURS[3], label="worst strike")
    by_n.errorbar(_STEPS, values, 2 * errors, fmt="o-", ms=4, c=COLOURS[4], label="median of $S_T$")
    by_n.axhline(_LIMIT, c="k", ls="--", lw=1.1, label="limit")
    by_n.set(xlabel="steps $n$", ylim=(0, None))
    by_strike.legend()
    by_n.legend(loc="lower right")
    return figure


@experiment(seconds=1, full_seconds=5)
def sharpness(full: bool) -> Outcome:
    """Reflect S(T) in the strike when it is within delta of it, and otherwise leave it alone."""
    rng, paths = np.random.default_rng(2), 4_000_000 if full else 250_000
    powers, errors, bounds = (1, 2, 8), [], []
    for delta in _WIDTHS:
        x, _ = end_points(_MODEL, 1, paths, rng)
        x_hat = np.where(abs(x - 1) < delta, 2 - x, x)
        errors.append(float(disagreement(x, x_hat, 1.0)))
        bounds.append([indicator_bound(x, x_hat, p, peak_density(_MODEL)) for p in powers])
    error, by_power = np.array(errors), dict(zip(powers, np.transpose(bounds), strict=True))
    claims = []
    for p, bound in by_power.items():
        # Both sides share their noise, so treating it as independent overstates the error.
        rate = fit_rate(bound ** ((p + 1) / p), error, np.sqrt(error / paths))
        statement = f"Theorem 3: exponent p/(p+1) is attained, p = {p}"
        claims.append(Claim.rate(statement, round(p / (p + 1), 3), rate, _CHAPTER))
    figures = {"sharpness": partial(_draw_sharpness, error, by_power)}
    return Outcome(Claims(claims), dict(figures), {"errors": error, "bounds": by_power})


def _draw_sharpness(errors: np.ndarray, bounds: dict[int, np.ndarray]) -> Any:
    figure, ax = panels(height=3.3)
    for marker, (p, bound) in zip(MARKERS[1:], bounds.items(), strict=False):
        ax.loglog(_WIDTHS, bound, marker=marker, ms=4, label=f"bound, $p$ = {p}")
    ax.loglog(_WIDTHS, errors, "ko-", ms=4, label="measured")
    ax.set(xlabel=r"half-width $\delta$ of the reflected zone", ylabel="chance of disagreeing")
    ax.legend()
    return figure
