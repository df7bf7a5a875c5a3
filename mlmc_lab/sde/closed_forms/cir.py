"""The call on the Cox-Ingersoll-Ross process, dX = kappa (theta - X) dt + xi sqrt(X) dW."""

from math import exp, expm1, sqrt

from mlmc_lab._special import exprel

from .checks import require_finite, require_nonnegative
from .normal import normal_call


def cir_call(*, x0: float, kappa: float, theta: float, xi: float, T: float, strike: float) -> float:
    """E max(X(T) - K, 0), undiscounted.

    With c = xi^2 (1 - exp(-kappa T)) / (4 kappa), X(T) / c is noncentral chi-square, with
    d = 4 kappa theta / xi^2 degrees of freedom and noncentrality l = x0 exp(-kappa T) / c. If Q(d)
    is the probability that it exceeds K / c, the call is c d Q(d+2) + c l Q(d+4) - K Q(d).

    Args:
        x0, T: the initial value and the final time.
        kappa, theta, xi: the rate of mean reversion, the long-run mean and the volatility.
        strike: the strike K.
    """
    from scipy.stats import ncx2

    require_nonnegative(x0=x0, kappa=kappa, theta=theta, xi=xi, T=T)
    require_finite(strike=strike)
    c = xi**2 * T * exprel(-kappa * T) / 4
    cd, cl = -theta * expm1(-kappa * T), x0 * exp(-kappa * T)
    mean = cd + cl
    if strike <= 0 or mean == 0:
        return float(max(mean - strike, 0))
    if c < 1e-8 * mean:  # The series is too long, and a normal approximation has error < c.
        return normal_call(mean - strike, sqrt(2 * c * (cd + 2 * cl)))

    k, d, l = strike / c, cd / c, cl / c
    q2, q4 = 1 - ncx2.cdf(k, [d + 2, d + 4], l)
    q0 = q2 - 2 * ncx2.pdf(k, d + 2, l)  # This recurrence also covers d = 0, which SciPy refuses.
    return float(max(cd * q2 + cl * q4 - strike * q0, 0))
