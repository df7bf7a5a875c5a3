"""The integral in a Fourier inversion."""

import cmath
from collections.abc import Callable
from itertools import pairwise
from math import pi
from typing import Any

from mlmc_lab._optional import optional_import
from mlmc_lab._quadrature import adaptive_gauss


def fourier_integral(
    f: Callable[[float], complex], k: float, end: float = 2.0**40
) -> tuple[float, float]:
    """The integral of Re(exp(iuk) f(u)) / pi over 0 < u < end, and an estimate of its error.

    The panels double in length, so they resolve f whatever its scale. SciPy's rule treats exp(iuk)
    exactly, so a large k costs no more than a small one. Without SciPy, the cost grows with k.
    """
    edges = [0.0, *(2.0**j for j in range(40) if 2.0**j < end), end]
    panels = [part for a, b in pairwise(edges) for part in _on_a_panel(f, k, a, b)]
    return sum(panel[0] for panel in panels) / pi, sum(panel[1] for panel in panels) / pi


def _on_a_panel(f: Callable[[float], complex], k: float, a: float, b: float) -> list[Any]:
    """The parts of the integral from a to b, each with its error."""
    if not (integrate := optional_import("scipy.integrate")):
        return [adaptive_gauss(lambda u: (cmath.exp(1j * u * k) * f(u)).real, a, b)]
    parts = {"cos": lambda u: f(u).real, "sin": lambda u: -f(u).imag}
    # full_output turns quad's warnings off: the caller judges the summed error instead.
    options = {"wvar": k, "epsabs": 1e-12, "epsrel": 0, "limit": 100, "full_output": 1}
    return [integrate.quad(part, a, b, weight=weight, **options) for weight, part in parts.items()]
