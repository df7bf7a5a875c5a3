"""Substitutes for the few SciPy functions that students' answers use most."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.polynomial import polynomial

from mlmc_lab._quadrature import adaptive_gauss
from mlmc_lab._special import erf, erfc, ndtr, ndtri, poisson_pmf


class _Substitute:
    """Imitates a SciPy module or object. Any other attribute raises ModuleNotFoundError."""

    def __init__(self, **members: Any) -> None:
        vars(self).update(members)

    def __getattr__(self, name: str) -> Any:
        raise AttributeError(name) if name.startswith("_") else _no_scipy()

    def __call__(self, *args: Any, **options: Any) -> Any:
        raise _no_scipy()


def _no_scipy() -> ModuleNotFoundError:
    return ModuleNotFoundError("No module named 'scipy'", name="scipy")


def _quad(f: Callable[[float], float], a: float, b: float, *more: Any, **options: Any) -> Any:
    if more or options or not math.isfinite(b - a):
        raise _no_scipy()
    return adaptive_gauss(f, a, b)


def _normal_density(x: Any, loc: Any = 0, scale: Any = 1) -> Any:
    return np.exp(-((np.subtract(x, loc) / scale) ** 2) / 2) / (scale * math.sqrt(2 * math.pi))


@np.vectorize(otypes=[float])
def _binomial_pmf(k: float, n: int, p: float) -> float:
    if k % 1 or not 0 <= k <= n:
        return 0.0
    if p in (0, 1):
        return float(k == n * p)
    ways = math.lgamma(n + 1) - math.lgamma(k + 1) - math.lgamma(n - k + 1)
    return math.exp(ways + k * math.log(p) + (n - k) * math.log1p(-p))


@np.vectorize(otypes=[float])
def _poisson_pmf(k: float, mu: float) -> float:
    return 0.0 if k % 1 or k < 0 else float(poisson_pmf(np.array([k]), mu)[0])


class _CubicSpline(_Substitute):
    """SciPy's default spline, which has the "not-a-knot" condition at both ends."""

    def __init__(self, x: Any, y: Any, *more: Any, **options: Any) -> None:
        x, y = np.asarray(x, float), np.asarray(y, float)
        if more or options or y.ndim != 1 or len(y) < 4:
            raise _no_scipy()
        h = np.diff(x)
        if np.any(h <= 0):
            raise ValueError("`x` must be a strictly increasing sequence")
        slopes, A = np.diff(y) / h, np.zeros((len(x), len(x)))
        for i in range(1, len(h)):
            A[i, i - 1 : i + 2] = h[i - 1], 2 * (h[i - 1] + h[i]), h[i]
        A[0, :3], A[-1, -3:] = (h[1], -h[0] - h[1], h[0]), (h[-1], -h[-2] - h[-1], h[-2])
        M = np.linalg.solve(A, np.r_[0, 6 * np.diff(slopes), 0])  # the second derivatives
        linear = slopes - h * (2 * M[:-1] + M[1:]) / 6
        # Each column is one piece, as a polynomial in the distance from its left node.
        self.x, self.c = x, np.array([np.diff(M) / (6 * h), M[:-1] / 2, linear, y[:-1]])

    def __call__(self, x: Any, nu: int = 0) -> Any:  # type: ignore[override]
        piece = np.searchsorted(self.x[1:-1], x, side="right")
        c = polynomial.polyder(self.c[::-1], nu)[:, piece]
        return polynomial.polyval(x - self.x[piece], c, tensor=False)

    def solve(self, y: float = 0, *, extrapolate: bool = True) -> np.ndarray:
        ends = np.r_[-np.inf, self.x[1:-1], np.inf] if extrapolate else self.x
        found: list[float] = []
        for i, c in enumerate(self.c.T):
            roots = self.x[i] + np.roots(c - [0, 0, 0, y])
            real, slack = roots[roots.imag == 0].real, 1e-9 * (self.x[i + 1] - self.x[i])
            for root in np.sort(real[(ends[i] - slack <= real) & (real <= ends[i + 1] + slack)]):
                if not found or root - found[-1] > slack:  # two pieces share a root at a node
                    found.append(root)
        return np.array(found)


_NORM = _Substitute(
    pdf=_normal_density,
    cdf=lambda x, loc=0, scale=1: ndtr(np.subtract(x, loc) / scale),
    sf=lambda x, loc=0, scale=1: ndtr(np.subtract(loc, x) / scale),
    ppf=lambda q, loc=0, scale=1: loc + scale * ndtri(q),
)
_SCIPY = _Substitute(
    special=_Substitute(ndtr=ndtr, ndtri=ndtri, erf=erf, erfc=erfc),
    stats=_Substitute(
        norm=_NORM, binom=_Substitute(pmf=_binomial_pmf), poisson=_Substitute(pmf=_poisson_pmf)
    ),
    interpolate=_Substitute(CubicSpline=_CubicSpline),
    integrate=_Substitute(quad=_quad),
)


def import_or_substitute(
    name: str, globals: Any = None, locals: Any = None, fromlist: Any = (), level: int = 0
) -> Any:
    """An `__import__` for the student's code only. `mlmc_lab` must still find SciPy absent."""
    try:
        return __import__(name, globals, locals, fromlist, level)
    except ModuleNotFoundError as error:
        if error.name != "scipy":
            raise
    part = _SCIPY
    for inner in name.split(".")[1:]:
        part = getattr(part, inner)
    return part if fromlist else _SCIPY
