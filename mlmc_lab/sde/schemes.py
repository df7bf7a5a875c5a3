"""Time-stepping schemes. Each takes one step of length h from the state x at time t.

To add a scheme, write a function with the arguments of `euler`, and list it in `SCHEMES`. It gets
the drift from `system.a(x, t)`, and `b` is the diffusion at (x, t). It returns the new state.

Combine states with the functions of `arithmetic.py`, and write `np.where` in place of `if`. The
scheme then works for every model, on both engines.
"""

import math
from collections.abc import Callable
from functools import partial
from itertools import combinations
from typing import Any, NamedTuple

import numpy as np

from mlmc_lab import _checks
from mlmc_lab.sde.arithmetic import State, Value, dot, per_component, plus, times, total
from mlmc_lab.sde.dynamics.diffusion import Diffusion
from mlmc_lab.sde.dynamics.implicit import solve_implicit_step
from mlmc_lab.sde.dynamics.noise import Increment
from mlmc_lab.sde.dynamics.system import System
from mlmc_lab.sde.models import Model, is_inherited


def euler(system: System, x: State, t: Value, b: Diffusion, h: float, noise: Increment) -> State:
    """X + a h + b ΔW."""
    return _add_terms(system, x, system.a(x, t), h, b.times(noise.dW))


def tamed(system: System, x: State, t: Value, b: Diffusion, h: float, noise: Increment) -> State:
    """X + a h / (1 + |a| h) + b ΔW, after Hutzenthaler, Jentzen and Kloeden (2012).

    In the norm |a|, each component is divided by the distance that it typically covers, so the
    scheme does not depend on the units. In one step, the drift moves a path less than that
    distance.
    """
    a = system.a(x, t)
    relative = per_component(times, a, system.inverse_ranges)
    damping = 1.0 / (1.0 + h * np.sqrt(dot(relative, relative)))
    return _add_terms(system, x, per_component(partial(times, damping), a), h, b.times(noise.dW))


def implicit(system: System, x: State, t: Value, b: Diffusion, h: float, noise: Increment) -> State:
    """The solution Y of Y = X + a(Y) h + b ΔW. It is stable however fast the mean reversion is."""
    # The drift may jump at t + h, or be undefined at T, so it is evaluated just before.
    end = (t + h) * (1 - 1e-13)
    return solve_implicit_step(system, per_component(plus, x, b.times(noise.dW)), end, h)


def milstein(system: System, x: State, t: Value, b: Diffusion, h: float, noise: Increment) -> State:
    """Euler's step plus the next Itô-Taylor term, which is b b' (ΔW² - h) / 2 for a scalar SDE."""
    noise_term = b.milstein(noise.dW, partial(_iterated_integrals, system, h, noise))
    return _add_terms(system, x, system.a(x, t), h, noise_term)


def _add_terms(system: System, x: State, a: State, h: float, noise_term: State) -> State:
    return system.add_drift(per_component(plus, x, noise_term), a, h)


def _iterated_integrals(system: System, h: float, noise: Increment, k: int | None) -> State:
    """For each j, the integral of W_k dW_j over the step: (ΔW_j ΔW_k - Ω_jk h - A_jk) / 2.

    Ω is the correlation matrix, and A is the Lévy area. If k is None, each integral has k = j.
    """
    dW = noise.dW
    if k is None:
        return per_component(lambda dW_j: 0.5 * (dW_j * dW_j - h), dW)
    areas = dict(zip(combinations(range(system.m), 2), noise.area, strict=False))
    minus_A = [-areas[j, k] if (j, k) in areas else areas.get((k, j), 0) for j in range(system.m)]

    def integral(dW_j: Value, omega: Value, minus_area: Value) -> Value:
        return 0.5 * total([dW_j * dW[k], times(omega, -h), minus_area])

    return per_component(integral, dW, system.correlation[k], minus_A)


def exact(system: System, x: State, t: Value, b: Diffusion, h: float, noise: Increment) -> State:
    """The model's exact solution, for a model whose solution is a function of ΔW."""
    model: Any = system.model
    return (model.solution(x[0], h, noise.dW[0]),)


class Scheme(NamedTuple):
    """A step function, with all that the rest of the package needs to know about it."""

    step: Callable[[System, State, Value, Diffusion, float, Increment], State]
    strong_order: float  # with smooth coefficients and commutative noise
    takes_areas: bool = False  # whether the step uses the Lévy areas in `noise.area`
    is_stable: bool = False  # whether it stays stable for long steps, with h |a'| > 1

    @property
    def is_exact(self) -> bool:
        return self.strong_order == math.inf


SCHEMES = {
    "euler": Scheme(euler, strong_order=0.5),
    "milstein": Scheme(milstein, strong_order=1.0, takes_areas=True),
    "exact": Scheme(exact, strong_order=math.inf, is_stable=True),
    "tamed": Scheme(tamed, strong_order=0.5),
    "implicit": Scheme(implicit, strong_order=0.5, is_stable=True),
}


def find_scheme(name: str, model: Model) -> str:
    """Check that the scheme exists and suits `model`, and return its key in `SCHEMES`."""
    name = _checks.choice("scheme", name, SCHEMES)
    solved = hasattr(model, "solution") and is_inherited(model, "solution", "drift", "diffusion")
    if SCHEMES[name].is_exact and not solved:
        others = " or ".join(repr(other) for other, s in SCHEMES.items() if not s.is_exact)
        raise ValueError(f"scheme {name!r} is for GBM; for {type(model).__name__} choose {others}")
    return name
