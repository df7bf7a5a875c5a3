"""Schemes: one step of length h from the state x at time t, where the diffusion is b."""

import math
from collections.abc import Callable
from itertools import combinations, product
from typing import Any, NamedTuple

import numpy as np

from mlmc_lab import _checks
from mlmc_lab.sde.arithmetic import State, Value, dot, total
from mlmc_lab.sde.models import Model
from mlmc_lab.sde.noise import Increment
from mlmc_lab.sde.system import Matrix, System


def euler(system: System, x: State, t: Value, b: Matrix, h: float, noise: Increment) -> State:
    """X + a h + b ΔW."""
    return _step(system, x, system.a(x, t), h, [dot(row, noise.dW) for row in b])


def tamed(system: System, x: State, t: Value, b: Matrix, h: float, noise: Increment) -> State:
    """X + a h / (1 + |a| h) + b ΔW, after Hutzenthaler, Jentzen and Kloeden (2012).

    The drift moves a path by less than 1 in a step, however fast it grows.
    """
    a = system.a(x, t)
    brake = 1.0 / (1.0 + h * np.sqrt(dot(a, a)))
    return _step(system, x, [dot([ai], [brake]) for ai in a], h, [dot(r, noise.dW) for r in b])


def milstein(system: System, x: State, t: Value, b: Matrix, h: float, noise: Increment) -> State:
    """Euler plus the next term of the Itô-Taylor series: b b' (ΔW² - h) / 2 for a scalar SDE."""
    slopes = system.b_slopes(x, t, b)
    pairs = list(product(range(system.m), repeat=2))
    integrals = [_iterated_integral(system, h, noise, j, k) for j, k in pairs]
    kicks = [
        dot([*row, *(slopes[k][i][j] for j, k in pairs)], [*noise.dW, *integrals])
        for i, row in enumerate(b)
    ]
    return _step(system, x, system.a(x, t), h, kicks)


def _step(system: System, x: State, a: list[Value], h: float, kicks: list[Value]) -> State:
    kicked = tuple(map(total, zip(x, kicks, strict=True)))
    return system.model._add_drift(kicked, a, h)


def _iterated_integral(system: System, h: float, noise: Increment, j: int, k: int) -> Value:
    """The integral of W_k dW_j over the step: (ΔW_j ΔW_k - Ω_jk h - A_jk) / 2."""
    areas = dict(zip(combinations(range(system.m), 2), noise.area, strict=False))
    minus_area = -areas[j, k] if (j, k) in areas else areas.get((k, j), 0)
    minus_mean = dot([system.correlation[j][k]], [-h])
    return 0.5 * total([noise.dW[j] * noise.dW[k], minus_mean, minus_area])


def exact(system: System, x: State, t: Value, b: Matrix, h: float, noise: Increment) -> State:
    """The model's own solution, where it is a function of ΔW."""
    model: Any = system.model
    return (model.solution(x[0], h, noise.dW[0]),)


class Scheme(NamedTuple):
    """A step, and its orders for smooth coefficients and commutative noise.

    All that the rest of the package knows of a scheme is here. To add one, list it in `SCHEMES`.
    """

    step: Callable[[System, State, Value, Matrix, float, Increment], State]
    strong_order: float
    weak_order: float
    takes_areas: bool = False  # whether its step uses the Lévy areas, if it is given them

    @property
    def is_exact(self) -> bool:
        return self.strong_order == math.inf


SCHEMES = {
    "euler": Scheme(euler, strong_order=0.5, weak_order=1.0),
    "milstein": Scheme(milstein, strong_order=1.0, weak_order=1.0, takes_areas=True),
    "exact": Scheme(exact, strong_order=math.inf, weak_order=math.inf),
    "tamed": Scheme(tamed, strong_order=0.5, weak_order=1.0),
}


def find_scheme(name: str, model: Model) -> str:
    """The clean name of a scheme that can step `model`."""
    name = _checks.choice("scheme", name, SCHEMES)
    if SCHEMES[name].is_exact and not hasattr(model, "solution"):
        others = " or ".join(repr(other) for other, s in SCHEMES.items() if not s.is_exact)
        raise ValueError(f"scheme {name!r} is for GBM; for {type(model).__name__} choose {others}")
    return name
