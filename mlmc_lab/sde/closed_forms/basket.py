"""The call on the linear basket of Debrabant, Ghasemifard and Mattsson (2018, section 4).

    dX1 = r X1 dt + sigma1 X1 dW1 + sigma2 (X1 + X2) dW2
    dX2 = r X2 dt + sigma3 X2 dW1 + sigma4 X2 dW2

X2 is a geometric Brownian motion, and the ratio R = X1 / X2 is a diffusion in its own right.
So a moment of X1 + X2 = X2 (1 + R) needs a PDE in one variable only.
"""

from collections.abc import Callable
from math import exp, hypot, inf, log, sqrt

import numpy as np
from numpy.typing import NDArray

from mlmc_lab._special import exprel

from .checks import require_accuracy, require_finite, require_nonnegative
from .fourier import fourier_integral
from .gbm import gbm_call

Array = NDArray[np.float64]
Moment = Callable[[complex], complex]

REFINEMENT = 32
REMEDY = "reduce the volatilities or T, or move the strike towards x1 + x2"


def basket_call(
    *,
    x1: float,
    x2: float,
    r: float,
    sigma1: float,
    sigma2: float,
    sigma3: float,
    sigma4: float,
    T: float,
    strike: float,
) -> float:
    """exp(-rT) E max(X1(T) + X2(T) - K, 0), by Mellin inversion.

    Let S be the discounted sum, k the discounted strike and M(z) = E max(S, 0)^z. The call is

        the integral over u > 0 of Re(k^(1 - z) M(z) / (z (z - 1))) / pi,  where z = 2 + iu.

    M comes from a spectral solution of the PDE in R, on grids refined until two agree.

    Args:
        x1, x2: the initial values.
        r, T: the interest rate and the final time.
        sigma1, sigma2, sigma3, sigma4: the volatilities in the equations of `Basket`.
        strike: the strike K.
    """
    require_nonnegative(x1=x1, x2=x2, T=T)
    require_finite(r=r, sigma1=sigma1, sigma2=sigma2, sigma3=sigma3, sigma4=sigma4, strike=strike)
    total = x1 + x2
    if x2 == 0:
        return gbm_call(s0=x1, r=r, sigma=hypot(sigma1, sigma2), T=T, strike=strike)
    # With time in units of T, dX2 = X2 vol . dW and dR = (offset + slope R) . (dW - vol dt).
    vol, offset, slope = sqrt(T) * np.array(
        [[sigma3, sigma4], [0, sigma2], [sigma1 - sigma3, sigma2 - sigma4]]
    )
    if hypot(*(offset + slope * x1 / x2)) * x2 < 1e-10 * total:  # R is constant: S is lognormal.
        return gbm_call(s0=total, r=r, sigma=hypot(sigma3, sigma4), T=T, strike=strike)

    if max(hypot(*vol), hypot(*slope)) > 3:  # The grids are too coarse, and R could overflow.
        require_accuracy(inf, REMEDY)

    # X1 can turn negative, so a negative strike needs parity with the call on -S struck at -k.
    k = strike * exp(-r * T) / total
    sign, parity = (-1, 1 - k) if k < 0 else (1, 0)
    value = error = inf
    for n in (56, 72, 96, 144):
        moment = _moments(x1 / x2, vol, offset, slope, sign, n)
        previous, (value, error) = value, _invert(moment, abs(k), degree=2 * n // 3)
        error += abs(value - previous)
        if error < 5e-8 or 1e-2 < error < inf:  # converged, or too far from converging
            break
    require_accuracy(error, REMEDY)
    return float(total * max(parity + value, 0))


def _invert(moment: Moment, k: float, degree: int) -> tuple[float, float]:
    """The Mellin integral and its error. M is expensive but smooth, so it is interpolated."""
    if k == 0:
        return moment(1).real, 0.0
    end = 8.0
    while (tail := abs(moment(2 + 1j * end)) / (k * end)) > 1e-9 and end < 1e9:
        end *= 1.5
    M = np.polynomial.Chebyshev.interpolate(
        np.vectorize(lambda u: moment(2 + 1j * u)), degree, domain=[0, end]
    )
    value, error = fourier_integral(lambda u: M(u) / ((2 + 1j * u) * (1 + 1j * u)), -log(k), end)
    return value / k, error / k + tail


def _ratio(y: Array, start: float, offset: Array, slope: Array) -> Array:
    """R as a function of the coordinate y in which it has unit noise: R' = |offset + slope R|.

    Differentiating once more gives a linear equation, R'' = slope . (offset + slope R).
    """
    noise, a = offset + slope * start, hypot(*slope)
    up, down = exprel(a * y), exprel(-a * y)  # sinh and cosh, in a form that allows a = 0
    return start + hypot(*noise) * y * (up + down) / 2 + slope @ noise * y**2 * up * down / 2


def _sinc_matrices(n: int, spacing: float) -> tuple[Array, Array, Array]:
    """Matrices for the first and second derivative of n + 1 values, and for refining their grid.

    The interpolant is a sum of sinc functions, damped by a Gaussian so that the ends of the grid
    do not disturb its middle.
    """
    damping = (12 / n) ** 2
    gap = np.subtract.outer(np.arange(n + 1), np.arange(n + 1))
    inverse = np.divide(1, gap, out=np.zeros(gap.shape), where=gap != 0)
    first = (-1.0) ** gap * inverse * np.exp(-damping * gap**2 / 2)
    second = -2 * first * (inverse + damping * gap) - (np.pi**2 / 3 + damping) * np.eye(n + 1)
    fine_gap = np.subtract.outer(np.arange(n + 1), np.linspace(0, n, REFINEMENT * n + 1))
    refine = np.sinc(fine_gap) * np.exp(-damping * fine_gap**2 / 2)
    return first / spacing, second / spacing**2, refine / REFINEMENT


def _expm(matrix: NDArray[np.complex128]) -> NDArray[np.complex128]:
    """The matrix exponential, as a power of the Taylor polynomial of a small step.

    SciPy's expm is several times slower here, when its BLAS threads compete with NumPy's.
    """
    steps = 2 ** int(np.linalg.norm(matrix, 1) * 8 + 1).bit_length()
    result = identity = np.eye(len(matrix), dtype=complex)
    for order in range(6, 0, -1):
        result = identity + matrix @ result / (steps * order)
    return np.linalg.matrix_power(result, steps)


def _moments(start: float, vol: Array, offset: Array, slope: Array, sign: int, n: int) -> Moment:
    """The function M(z) = E max(sign S / S(0), 0)^z, from a grid of n + 1 points in y.

    Weighted by X2^z, and with e the unit vector along the noise of R, y has the generator

        D^2 / 2 + ((z - 1) vol - slope / 2) . e D + z (z - 1) |vol|^2 / 2.

    The middle row of its exponential is the weighted distribution of y at the final time.
    """
    half_width = 7.5 + hypot(*vol) + hypot(*slope)  # 7.5 standard deviations, plus the drift
    y, spacing = np.linspace(-half_width, half_width, n + 1, retstep=True)
    noise = offset + slope * _ratio(y, start, offset, slope)[:, None]
    e = noise / np.maximum(np.hypot(*noise.T), 1e-300)[:, None]
    first, second, refine = _sinc_matrices(n, float(spacing))
    identity = np.eye(n + 1)

    # The density is smooth but the payoff has a kink, so their product is summed on a finer grid.
    fine = np.linspace(-half_width, half_width, REFINEMENT * n + 1)
    sums = sign * (1 + _ratio(fine, start, offset, slope)) / (1 + start)
    positive = sums > 0
    fine, refine, log_sums = fine[positive], refine[:, positive], np.log(sums[positive])

    def moment(z: complex) -> complex:
        # The weighted density oscillates like exp(wave y). Factoring that out saves grid points.
        wave = 1j * z.imag * (e[n // 2] @ vol)
        D, D2 = first - wave * identity, second - 2 * wave * first + wave**2 * identity
        drift = e @ ((z - 1) * vol - slope / 2)
        generator = D2 / 2 + drift[:, None] * D + z * (z - 1) * (vol @ vol) / 2 * identity
        density = _expm(generator)[n // 2]
        fine_density = density.real @ refine + 1j * (density.imag @ refine)
        return complex(fine_density @ np.exp(z * log_sums + wave * fine))

    return moment
