"""The call, and the distribution function of the log-return, in Heston's model.

dS = r S dt + sqrt(V) S dW1 and dV = kappa (theta - V) dt + xi sqrt(V) dW2, with correlation rho.
"""

import cmath
from math import exp, log, sqrt

from mlmc_lab._special import expm1, exprel, log1p, ndtr

from .checks import require_accuracy, require_finite, require_nonnegative
from .fourier import fourier_integral
from .gbm import gbm_call


def heston_call(
    *,
    s0: float,
    r: float,
    v0: float,
    kappa: float,
    theta: float,
    xi: float,
    rho: float,
    T: float,
    strike: float,
) -> float:
    """The call, by Fourier inversion.

    With X = log(S(T) / s0) - rT, M(u) = E exp((1/2 + iu) X) and k = log(s0 / K) + rT, it is

        s0 - sqrt(s0 K exp(-rT)) / pi * integral over u > 0 of Re(exp(iuk) M(u)) / (u^2 + 1/4).

    Args:
        s0, v0: the initial price and the initial variance.
        r, T: the interest rate and the final time.
        kappa, theta, xi: the variance's rate of mean reversion, long-run mean and volatility.
        rho: the correlation of the two Brownian motions.
        strike: the strike K.
    """
    _check(r, rho, s0=s0, v0=v0, kappa=kappa, theta=theta, xi=xi, T=T)
    require_finite(strike=strike)
    if xi * T < 1e-14 or s0 == 0 or strike <= 0:  # V is deterministic, or does not matter.
        mean_variance = theta + (v0 - theta) * exprel(-kappa * T)
        return gbm_call(s0=s0, r=r, sigma=sqrt(max(mean_variance, 0)), T=T, strike=strike)

    def integrand(u: float) -> complex:
        return _transform(u, v0, kappa, theta, xi, rho, T) / (u * u + 0.25)

    k = log(s0 / strike) + r * T
    integral, error = fourier_integral(integrand, k)
    require_accuracy(exp(-k / 2) * error, "move rho away from ±1, or the strike towards s0")
    return s0 * max(0.0, 1 - exp(-k / 2) * integral)


def heston_distribution(
    *, r: float, v0: float, kappa: float, theta: float, xi: float, rho: float, T: float, x: float
) -> float:
    """The probability that log(S(T) / s0) is at most x. It is not discounted.

    Differentiate the formula of `heston_call` in the strike. With k = rT - x, the result is

        1 - exp(k / 2) / pi * integral over u > 0 of Re(exp(iuk) M(u) / (1/2 + iu)).

    The other arguments are those of `heston_call`.
    """
    _check(r, rho, v0=v0, kappa=kappa, theta=theta, xi=xi, T=T)
    require_finite(x=x)
    k, variance = r * T - x, T * (theta + (v0 - theta) * exprel(-kappa * T))
    if variance <= 0:
        return float(k <= 0)
    if xi * T < 1e-14:  # V is deterministic, so the log-return is normal.
        return float(ndtr((variance / 2 - k) / sqrt(variance)))

    def integrand(u: float) -> complex:
        return _transform(u, v0, kappa, theta, xi, rho, T) / complex(0.5, u)

    integral, error = fourier_integral(integrand, k)
    require_accuracy(exp(k / 2) * error, "move rho away from ±1, or x towards 0")
    return min(max(1 - exp(k / 2) * integral, 0.0), 1.0)


def _check(r: float, rho: float, **non_negative: float) -> None:
    require_nonnegative(**non_negative)
    require_finite(r=r)
    if not -1 <= rho <= 1:
        raise ValueError(f"rho must lie in [-1, 1], got {rho}")


def _transform(
    u: float, v0: float, kappa: float, theta: float, xi: float, rho: float, T: float
) -> complex:
    """M(u) = exp(C + D v0), where D' = xi^2 D^2 / 2 - b D - p / 2 and C' = kappa theta D.

    Written with exp(-dT), the logarithm stays on its principal branch for long T. Nothing is
    divided by xi, so small xi loses no digits.
    """
    p = u * u + 0.25
    b = kappa - rho * xi * complex(0.5, u)
    # d^2 = b^2 + xi^2 p, expanded because the terms in u^2 cancel as |rho| tends to 1.
    d = cmath.sqrt(b.real * complex(b.real, 2 * b.imag) + xi**2 * (0.25 + (1 - rho**2) * u * u))
    root = -p / (b + d)  # the limit of D for long T
    tau = -complex(expm1(-d * T)) / d
    x = xi**2 * root * tau / 2
    D = -p * tau / (2 * (1 + x))
    C = kappa * theta * root * (T - tau * complex(log1p(x)) / x)
    return cmath.exp(C + D * v0)
