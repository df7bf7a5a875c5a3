"""Schemes: one step of length h from the state x at time t, where the diffusion is b."""

import math
from collections.abc import Callable
from functools import partial
from itertools import combinations
from typing import Any, NamedTuple

import numpy as np

from mlmc_lab import _checks
from mlmc_lab.sde.arithmetic import State, Value, dot, each, plus, times, total
from mlmc_lab.sde.dynamics.diffusion import Diffusion
from mlmc_lab.sde.dynamics.implicit import solve_for_the_end
from mlmc_lab.sde.dynamics.noise import Increment
from mlmc_lab.sde.dynamics.system import System
from mlmc_lab.sde.models import Model, is_inherited


def euler(system: System, x: State, t: Value, b: Diffusion, h: float, noise: Increment) -> State:
    """X + a h + b ΔW."""
    return _step(system, x, system.a(x, t), h, b.times(noise.dW))


def tamed(system: System, x: State, t: Value, b: Diffusion, h: float, noise: Increment) -> State:
    """X + a h / (1 + |a| h) + b ΔW, after Hutzenthaler, Jentzen and Kloeden (2012).

    The size |a| is measured in the distances that the components typically cover, so the scheme
    is the same in any units. The drift moves a path by less than such a distance in one step.
    """
    a = system.a(x, t)
    relative = each(times, a, system.inverse_ranges)
    brake = 1.0 / (1.0 + h * np.sqrt(dot(relative, relative)))
    return _step(system, x, each(partial(times, brake), a), h, b.times(noise.dW))


def implicit(system: System, x: State, t: Value, b: Diffusion, h: float, noise: Increment) -> State:
    """The Y for which Y = X + a(Y) h + b ΔW. It is stable however fast the drift pulls back."""
    end = (t + h) * (1 - 1e-13)  # just short of it, as a drift may jump there, or be undefined at T
    return solve_for_the_end(system, each(plus, x, b.times(noise.dW)), end, h)


def milstein(system: System, x: State, t: Value, b: Diffusion, h: float, noise: Increment) -> State:
    """Euler plus the next term of the Itô-Taylor series: b b' (ΔW² - h) / 2 for a scalar SDE."""
    kick = b.milstein(noise.dW, partial(_iterated_integrals, system, h, noise))
    return _step(system, x, system.a(x, t), h, kick)


def _step(system: System, x: State, a: State, h: float, kick: State) -> State:
    return system.add_drift(each(plus, x, kick), a, h)


def _iterated_integrals(system: System, h: float, noise: Increment, k: int | None) -> State:
    """For each j, the integral of W_k dW_j over the step: (ΔW_j ΔW_k - Ω_jk h - A_jk) / 2.

    If k is None, it is j.
    """
    dW = noise.dW
    if k is None:
        return each(lambda dW_j: 0.5 * (dW_j * dW_j - h), dW)
    areas = dict(zip(combinations(range(system.m), 2), noise.area, strict=False))
    minus_A = [-areas[j, k] if (j, k) in areas else areas.get((k, j), 0) for j in range(system.m)]

    def integral(dW_j: Value, omega: Value, minus_area: Value) -> Value:
        return 0.5 * total([dW_j * dW[k], times(omega, -h), minus_area])

    return each(integral, dW, system.correlation[k], minus_A)


def exact(system: System, x: State, t: Value, b: Diffusion, h: float, noise: Increment) -> State:
    """The model's own solution, where it is a function of ΔW."""
    model: Any = system.model
    return (model.solution(x[0], h, noise.dW[0]),)


class Scheme(NamedTuple):
    """A step, and its orders for smooth coefficients and commutative noise.

    All that the rest of the package knows of a scheme is here. To add one, list it in `SCHEMES`.
    """

    step: Callable[[System, State, Value, Diffusion, float, Increment], State]
    strong_order: float
    weak_order: float
    takes_areas: bool = False  # whether its step uses the Lévy areas, if it is given them
    is_stable: bool = False  # whether a step may be longer than the time in which the drift acts

    @property
    def is_exact(self) -> bool:
        return self.strong_order == math.inf


SCHEMES = {
    "euler": Scheme(euler, strong_order=0.5, weak_order=1.0),
    "milstein": Scheme(milstein, strong_order=1.0, weak_order=1.0, takes_areas=True),
    "exact": Scheme(exact, strong_order=math.inf, weak_order=math.inf, is_stable=True),
    "tamed": Scheme(tamed, strong_order=0.5, weak_order=1.0),
    "implicit": Scheme(implicit, strong_order=0.5, weak_order=1.0, is_stable=True),
}


def find_scheme(name: str, model: Model) -> str:
    """The clean name of a scheme that can step `model`."""
    name = _checks.choice("scheme", name, SCHEMES)
    solved = hasattr(model, "solution") and is_inherited(model, "solution", "drift", "diffusion")
    if SCHEMES[name].is_exact and not solved:
        others = " or ".join(repr(other) for other, s in SCHEMES.items() if not s.is_exact)
        raise ValueError(f"scheme {name!r} is for GBM; for {type(model).__name__} choose {others}")
    return name
