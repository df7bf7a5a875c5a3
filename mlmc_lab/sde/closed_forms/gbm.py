"""Options on geometric Brownian motion, dS = (r - q) S dt + sigma S dW.

Each formula is written for q = 0, and each function also takes a dividend yield, `q=`.
"""

from collections.abc import Callable
from functools import wraps
from math import exp, inf, log, pi, sqrt

import numpy as np
from numpy.typing import NDArray

from mlmc_lab._special import exprel, log_ndtr, ndtr

from .checks import require_accuracy, require_finite, require_nonnegative
from .normal import normal_density

# Below this sigma sqrt(T) the noise moves no Lipschitz payoff by more than about 1e-10 s0.
NEGLIGIBLE_SD = 1e-10


def _with_yield(price: Callable[..., float]) -> Callable[..., float]:
    """Add the argument q: price with the rate r - q, and multiply the result by exp(-qT)."""

    @wraps(price)
    def priced(*, r: float, T: float, q: float = 0.0, **others: float) -> float:
        require_finite(q=q)
        return price(r=r - q, T=T, **others) * exp(-q * T)

    return priced


def _check(s0: float, r: float, sigma: float, T: float, strike: float = 0) -> None:
    require_nonnegative(s0=s0, sigma=sigma, T=T)
    require_finite(r=r, strike=strike)


def d1_d2(s0: float, r: float, sigma: float, T: float, strike: float) -> tuple[float, float]:
    """The arguments of N in the Black-Scholes formula: infinite when the outcome is certain."""
    _check(s0, r, sigma, T, strike)
    sd = sigma * sqrt(T)
    if sd == 0 or s0 == 0 or strike <= 0:
        return (inf, inf) if s0 * exp(r * T) > strike else (-inf, -inf)
    d = (log(s0) - log(strike) + r * T) / sd
    return d + sd / 2, d - sd / 2


@_with_yield
def gbm_call(*, s0: float, r: float, sigma: float, T: float, strike: float) -> float:
    """The Black-Scholes call, s0 N(d1) - K exp(-rT) N(d2).

    Here d1, d2 = (log(s0 / K) + (r ± sigma^2 / 2) T) / (sigma sqrt(T)).

    Args:
        s0, sigma, T: the initial price, the volatility and the final time.
        r, q: the interest rate, and the dividend yield (by default 0).
        strike: the strike K.
    """
    d1, d2 = d1_d2(s0, r, sigma, T, strike)
    return float(s0 * ndtr(d1) - strike * exp(-r * T) * ndtr(d2))


@_with_yield
def gbm_put(*, s0: float, r: float, sigma: float, T: float, strike: float) -> float:
    """The Black-Scholes put, K exp(-rT) N(-d2) - s0 N(-d1), with d1, d2 as in `gbm_call`.

    Put-call parity would lose the digits of a put far out of the money.

    Args:
        s0, sigma, T: the initial price, the volatility and the final time.
        r, q: the interest rate, and the dividend yield (by default 0).
        strike: the strike K.
    """
    d1, d2 = d1_d2(s0, r, sigma, T, strike)
    return float(max(0, strike * exp(-r * T) * ndtr(-d2) - s0 * ndtr(-d1)))


@_with_yield
def gbm_digital(*, s0: float, r: float, sigma: float, T: float, strike: float) -> float:
    """The option that pays 1 if S(T) > K: exp(-rT) N(d2), with d2 as in `gbm_call`.

    Args:
        s0, sigma, T: the initial price, the volatility and the final time.
        r, q: the interest rate, and the dividend yield (by default 0).
        strike: the strike K.
    """
    _, d2 = d1_d2(s0, r, sigma, T, strike)
    return float(exp(-r * T) * ndtr(d2))


@_with_yield
def gbm_lookback(*, s0: float, r: float, sigma: float, T: float) -> float:
    """The option that pays S(T) - min S.

    With v = sigma sqrt(T), c = r T / v and d1, d2 = c ± v / 2, the minimum's distribution gives

        the call struck at s0  +  s0 v (exp(-rT) N(d2) - N(-d1)) / (2c),

    where the last quotient tends to N'(v / 2) - (v / 2) N(-v / 2) as r tends to 0.

    Args:
        s0, sigma, T: the initial price, the volatility and the final time.
        r, q: the interest rate, and the dividend yield (by default 0).
    """
    call = gbm_call(s0=s0, r=r, sigma=sigma, T=T, strike=s0)
    v = sigma * sqrt(T)
    if v < NEGLIGIBLE_SD:
        return call
    c = r * T / v
    if abs(c) > 1e-5:
        quotient = (exp(-r * T) * ndtr(c - v / 2) - ndtr(-c - v / 2)) / (2 * c)
    else:  # Avoid cancellation. exp(rT / 2) * quotient is even in c, so the error is O(c^2).
        quotient = exp(-r * T / 2) * (normal_density(v / 2) - v / 2 * ndtr(-v / 2))
    return float(call + s0 * v * quotient)


@_with_yield
def gbm_down_and_out(
    *, s0: float, r: float, sigma: float, T: float, strike: float, barrier: float
) -> float:
    """The call that pays nothing if S ever falls to the barrier B.

    Let u(s) be the value, from S(0) = s, of S(T) - K paid if S(T) > max(K, B). By the reflection
    principle the option is worth u(s0) - (B / s0)^(2r / sigma^2 - 1) u(B^2 / s0).

    Args:
        s0, sigma, T: the initial price, the volatility and the final time.
        r, q: the interest rate, and the dividend yield (by default 0).
        strike, barrier: K and B.
    """
    require_finite(barrier=barrier)
    call = gbm_call(s0=s0, r=r, sigma=sigma, T=T, strike=strike)
    if s0 <= barrier:
        return 0.0
    if barrier <= 0:
        return call
    if sigma * sqrt(T) == 0:
        return call if s0 * exp(r * T) > barrier else 0.0

    def u(s: float, log_weight: float) -> float:
        # Logarithms, because for small sigma the weight overflows while N underflows.
        d1, d2 = d1_d2(s, r, sigma, T, max(strike, barrier))
        return s * exp(log_weight + log_ndtr(d1)) - strike * exp(log_weight + log_ndtr(d2) - r * T)

    if sigma * sqrt(T) < NEGLIGIBLE_SD:
        return max(0.0, u(s0, 0))
    log_weight = (2 * r / sigma**2 - 1) * log(barrier / s0)
    return max(0.0, u(s0, 0) - u(barrier**2 / s0, log_weight))


@_with_yield
def gbm_asian(*, s0: float, r: float, sigma: float, T: float, strike: float) -> float:
    """The call on the arithmetic mean of S over [0, T].

    There is no elementary formula. The put on the trapezoidal mean of n steps is found by
    quadrature, to rounding error. Its bias is a series in 1 / n^2, which Richardson extrapolation
    removes. Put-call parity then gives the call.

    Args:
        s0, sigma, T: the initial price, the volatility and the final time.
        r, q: the interest rate, and the dividend yield (by default 0).
        strike: the strike K.
    """
    _check(s0, r, sigma, T, strike)
    mean = s0 * exprel(r * T)
    if sigma * sqrt(T) < NEGLIGIBLE_SD or s0 == 0 or strike <= 0:
        return float(exp(-r * T) * max(mean - strike, 0))

    steps = np.array([8, 12, 16, 24, 32, 48, 64, 96, 128, 192, 256, 384])
    puts, limits, error = [], [], inf
    for count, n in enumerate(steps, start=1):
        puts.append(_trapezoidal_put(r * T, sigma * sqrt(T), strike / mean, n))
        limits.append(_extrapolate(1 / steps[:count][-5:] ** 2, puts[-5:]))
        # Three limits must agree, since two can agree by chance. The steps must also resolve the
        # time 1 / sigma^2, in which S can fall to near 0. Otherwise a low strike's puts are all 0.
        if count >= 5 and n >= 4 * sigma**2 * T:
            error = np.ptp(limits[-3:]) * exprel(-r * T)
        if error < 5e-10:
            break
    require_accuracy(error, "reduce sigma^2 T or |r| T")
    return float(exp(-r * T) * max(0, mean * max(limits[-1], 0) + mean - strike))


def _extrapolate(x: NDArray[np.float64], y: list[float]) -> float:
    """The value at 0 of the polynomial through the points (x, y)."""
    return float(np.polynomial.polynomial.polyfit(x / x[0], y, len(y) - 1)[0])


def _trapezoidal_put(growth: float, sd: float, strike: float, n: int) -> float:
    """E max(K - A / E A, 0) for the trapezoidal sum A, with growth = rT and sd = sigma sqrt(T).

    In terms of the independent lognormal returns R of the steps, A is the nested product
    1/2 + R (1 + R (1 + ... R / 2)). The distribution of each bracket is computed from the one
    inside it, as weights on a grid.
    """
    s = sd / sqrt(n)
    drift = growth / n - s * s / 2
    bracket, weights = np.array([0.5]), np.array([1.0])
    for _ in range(n - 1):
        centres = np.log(bracket) + drift
        # On a Gaussian integrand, a uniform grid of this spacing is exact to about 1e-12.
        grid = np.arange(centres[0] - 8 * s, centres[-1] + 8 * s, 0.6 * s)
        distance = np.minimum(abs(grid[:, None] - centres) / s, 12)  # underflow is slow
        weights = np.exp(-(distance**2) / 2) @ weights * (0.6 / sqrt(2 * pi))
        kept = weights > 1e-17
        bracket, weights = 1 + np.exp(grid[kept]), weights[kept] / weights.sum()

    # Over the one remaining return, the expectation is a Black-Scholes put.
    mean = np.trapezoid(np.exp(np.linspace(0, growth, n + 1)))
    rest = strike * mean - 0.5
    puts = [gbm_put(s0=b, r=growth / n, sigma=s, T=1, strike=rest) for b in bracket]
    return float(exp(growth / n) * (weights @ puts) / mean)
