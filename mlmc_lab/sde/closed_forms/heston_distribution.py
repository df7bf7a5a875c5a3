"""The distribution function of the log-return in Heston's model."""

from math import exp, sqrt

from mlmc_lab._special import exprel, ndtr

from ._common import fourier_integral, require_accuracy, require_finite, require_nonnegative
from .heston import _transform


def heston_distribution(
    *, r: float, v0: float, kappa: float, theta: float, xi: float, rho: float, T: float, x: float
) -> float:
    """The probability that log(S(T) / s0) is at most x. It is not discounted.

    Differentiate the formula of `heston_call` in the strike. With k = rT - x, the result is

        1 - exp(k / 2) / pi * integral over u > 0 of Re(exp(iuk) M(u) / (1/2 + iu)).
    """
    require_nonnegative(v0=v0, kappa=kappa, theta=theta, xi=xi, T=T)
    require_finite(r=r, x=x)
    if not -1 <= rho <= 1:
        raise ValueError(f"rho must lie in [-1, 1], got {rho}")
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
