"""What the exact values share: argument checks, the normal law and Fourier inversion."""

import cmath
from collections.abc import Callable
from itertools import pairwise
from math import exp, isfinite, pi, sqrt
from typing import Any

from mlmc_lab._optional import library
from mlmc_lab._quadrature import by_bisection
from mlmc_lab._special import ndtr

TOLERANCE = 1e-7


def require_finite(**arguments: float) -> None:
    for name, value in arguments.items():
        if not isfinite(value):
            raise ValueError(f"{name} must be finite, got {value}")


def require_nonnegative(**arguments: float) -> None:
    require_finite(**arguments)
    for name, value in arguments.items():
        if value < 0:
            raise ValueError(f"{name} must not be negative, got {value}")


def require_accuracy(error: float, remedy: str) -> None:
    """Refuse a value whose estimated relative error is too large, or is NaN."""
    if not error <= TOLERANCE:
        raise ValueError(
            f"the exact value cannot be computed to {TOLERANCE:g} for these parameters "
            f"(estimated error {error:.1g}); {remedy}"
        )


def normal_density(x: float) -> float:
    return exp(-x * x / 2) / sqrt(2 * pi)


def normal_call(mean: float, sd: float) -> float:
    """E max(X, 0) for a normal X: Bachelier's formula."""
    if sd == 0:
        return float(max(mean, 0))
    return float(mean * ndtr(mean / sd) + sd * normal_density(mean / sd))


def fourier_integral(
    f: Callable[[float], complex], k: float, end: float = 2.0**40
) -> tuple[float, float]:
    """The integral of Re(exp(iuk) f(u)) / pi over 0 < u < end, and an estimate of its error.

    Panels that double in length find f whatever its scale. SciPy's rule on each panel treats
    exp(iuk) exactly, so a distant strike costs no more than a near one. Ours must follow each wave.
    """
    edges = [0.0, *(2.0**j for j in range(40) if 2.0**j < end), end]
    panels = [part for a, b in pairwise(edges) for part in _on_a_panel(f, k, a, b)]
    return sum(panel[0] for panel in panels) / pi, sum(panel[1] for panel in panels) / pi


def _on_a_panel(f: Callable[[float], complex], k: float, a: float, b: float) -> list[Any]:
    """The parts of the integral from a to b, each with its error."""
    if not (scipys := library("scipy.integrate")):
        return [by_bisection(lambda u: (cmath.exp(1j * u * k) * f(u)).real, a, b)]
    parts = {"cos": lambda u: f(u).real, "sin": lambda u: -f(u).imag}
    # full_output turns quad's warnings off: the caller judges the summed error instead.
    options = {"wvar": k, "epsabs": 1e-12, "epsrel": 0, "limit": 100, "full_output": 1}
    return [scipys.quad(part, a, b, weight=weight, **options) for weight, part in parts.items()]
