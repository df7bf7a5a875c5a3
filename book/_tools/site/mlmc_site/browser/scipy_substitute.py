"""The little of SciPy that answers use most, for a page that has NumPy alone."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from mlmc_lab._quadrature import by_bisection
from mlmc_lab._special import erf, erfc, ndtr, ndtri


class _Part:
    """A part of SciPy. To ask it for anything else is to need SciPy itself."""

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
    return by_bisection(f, a, b)


def _normal_density(x: Any, loc: Any = 0, scale: Any = 1) -> Any:
    return np.exp(-((np.subtract(x, loc) / scale) ** 2) / 2) / (scale * math.sqrt(2 * math.pi))


_NORM = _Part(
    pdf=_normal_density,
    cdf=lambda x, loc=0, scale=1: ndtr(np.subtract(x, loc) / scale),
    sf=lambda x, loc=0, scale=1: ndtr(np.subtract(loc, x) / scale),
    ppf=lambda q, loc=0, scale=1: loc + scale * ndtri(q),
)
_SCIPY = _Part(
    special=_Part(ndtr=ndtr, ndtri=ndtri, erf=erf, erfc=erfc),
    stats=_Part(norm=_NORM),
    integrate=_Part(quad=_quad),
)


def import_or_stand_in(
    name: str, globals: Any = None, locals: Any = None, fromlist: Any = (), level: int = 0
) -> Any:
    """An `__import__` for one namespace: the package itself must still find SciPy missing."""
    try:
        return __import__(name, globals, locals, fromlist, level)
    except ModuleNotFoundError as error:
        if error.name != "scipy":
            raise
    part = _SCIPY
    for inner in name.split(".")[1:]:
        part = getattr(part, inner)
    return part if fromlist else _SCIPY
