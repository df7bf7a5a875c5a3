"""Options on x2 in the Clark-Cameron model, dx1 = dw1 and dx2 = x1 dw2.

Given w1, the process x2 is a time-changed Brownian motion, with the time A(t) = integral of x1^2.
So it obeys the reflection principle, and x2(T) - x2(0) has the characteristic function

    phi(u) = E exp(-u^2 A(T) / 2) = exp(-x1^2 u tanh(uT) / 2) / sqrt(cosh(uT)).

We invert only phi - g, where g is the characteristic function of the normal distribution with the
same variance. That difference is O(u^4), which removes the pole of the integrand at 0.
"""

from math import cos, exp, sqrt, tanh

from mlmc_lab._special import ndtr

from .checks import require_accuracy, require_finite, require_nonnegative
from .fourier import fourier_integral
from .normal import normal_call


def _check(T: float, **others: float) -> None:
    require_nonnegative(T=T)
    require_finite(**others)


def _sd(x1: float, T: float) -> float:
    """The standard deviation of x2(T), the root of E A(T)."""
    return sqrt(x1**2 * T + T**2 / 2)


def _phi(u: float, x1: float, T: float) -> float:
    decay = exp(-u * T)  # cosh itself would overflow
    return exp(-(x1**2) * u * tanh(u * T) / 2) * sqrt(2 * decay / (1 + decay**2))


def _correction(x1: float, T: float, distance: float, power: int) -> float:
    """The integral of Re(exp(iu distance) (phi - g) / (iu)^power) / pi, in units of the sd."""
    sd = _sd(x1, T)

    def integrand(u: float) -> complex:
        return (_phi(u / sd, x1, T) - exp(-u * u / 2)) / (1j * u) ** power if u > 0 else 0j

    # In these units phi decays at least as fast as exp(-u / 2).
    integral, error = fourier_integral(integrand, distance / sd, end=128)
    require_accuracy(error, "move the strike towards x2")
    return integral


def clark_cameron_call(*, x1: float, x2: float, T: float, strike: float) -> float:
    """E max(x2(T) - K, 0).

    It is the value for a normal x2(T), minus the integral over u > 0 of
    cos(u (x2 - K)) (phi - g) / (pi u^2).

    Args:
        x1, x2, T: the two initial values, and the final time.
        strike: the strike K.
    """
    _check(T, x1=x1, x2=x2, strike=strike)
    sd = _sd(x1, T)
    correction = sd * _correction(x1, T, x2 - strike, power=2) if sd > 0 else 0
    return max(0.0, normal_call(x2 - strike, sd) + correction)


def clark_cameron_digital(*, x1: float, x2: float, T: float, strike: float) -> float:
    """P(x2(T) > K).

    It is the value for a normal x2(T), plus the integral over u > 0 of
    sin(u (x2 - K)) (phi - g) / (pi u).

    Args:
        x1, x2, T: the two initial values, and the final time.
        strike: the strike K.
    """
    _check(T, x1=x1, x2=x2, strike=strike)
    sd = _sd(x1, T)
    if sd == 0:
        return float(x2 > strike)
    probability = ndtr((x2 - strike) / sd) + _correction(x1, T, x2 - strike, power=1)
    return float(min(max(probability, 0), 1))


def clark_cameron_lookback(*, x1: float, T: float) -> float:
    """E (x2(T) - min x2). By reflection, this is twice the value of the call struck at x2(0).

    Args:
        x1, T: the initial value of x1, and the final time.
    """
    return 2 * clark_cameron_call(x1=x1, x2=0, T=T, strike=0)


def clark_cameron_barrier(
    *, x1: float, x2: float, T: float, strike: float, barrier: float
) -> float:
    """The call on x2(T) that pays nothing if x2 ever falls to the barrier B.

    Let u(x) be the value, from x2(0) = x, of x2(T) - K paid if x2(T) > max(K, B). By reflection
    the option is worth u(x2) - u(2B - x2).

    Args:
        x1, x2, T: the two initial values, and the final time.
        strike, barrier: K and B.
    """
    _check(T, x1=x1, x2=x2, strike=strike, barrier=barrier)
    if x2 <= barrier:
        return 0.0
    level = max(strike, barrier)

    def u(x: float) -> float:
        call = clark_cameron_call(x1=x1, x2=x, T=T, strike=level)
        return call + (level - strike) * clark_cameron_digital(x1=x1, x2=x, T=T, strike=level)

    return max(0.0, u(x2) - u(2 * barrier - x2))


def clark_cameron_cosine(*, x1: float, x2: float, T: float) -> float:
    """E cos x2(T) = cos(x2) phi(1), since the distribution of x2(T) is symmetric about x2.

    Args:
        x1, x2, T: the two initial values, and the final time.
    """
    _check(T, x1=x1, x2=x2)
    return cos(x2) * _phi(1, x1, T)
