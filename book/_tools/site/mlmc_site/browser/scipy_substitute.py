"""Substitutes for the few SciPy functions that students' answers use most."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from mlmc_lab._quadrature import adaptive_gauss
from mlmc_lab._special import erf, erfc, ndtr, ndtri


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


_NORM = _Substitute(
    pdf=_normal_density,
    cdf=lambda x, loc=0, scale=1: ndtr(np.subtract(x, loc) / scale),
    sf=lambda x, loc=0, scale=1: ndtr(np.subtract(loc, x) / scale),
    ppf=lambda q, loc=0, scale=1: loc + scale * ndtri(q),
)
_SCIPY = _Substitute(
    special=_Substitute(ndtr=ndtr, ndtri=ndtri, erf=erf, erfc=erfc),
    stats=_Substitute(norm=_NORM),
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
