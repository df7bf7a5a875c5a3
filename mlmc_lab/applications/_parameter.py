"""The parameter that a Greek differentiates by, and whether a payoff jumps as it moves."""

from collections.abc import Callable
from dataclasses import fields, replace
from typing import Any

import numpy as np

from mlmc_lab import _checks
from mlmc_lab.sde.models import SDE, Model
from mlmc_lab.sde.problem import Problem
from mlmc_lab.sde.system import System

# Relative to the parameter. On the same random numbers, a central difference over so short a
# distance is the derivative of the sample to about nine digits.
BUMP = 1e-6


class Parameter:
    """A field of the model, or a component of its initial state."""

    def __init__(self, model: Model, kind: Any) -> None:
        system, unit = System(model), 1.0
        self.kind = which = _clean_kind(kind, system)
        if which == "delta":  # by the underlying, which is a multiple of one component
            which = int(np.flatnonzero(system.weights)[0])
            unit = float(system.weights[which])
        if isinstance(which, int) and not isinstance(model, SDE):
            which = model._initial[which]
        which = "sigma" if which == "vega" else which
        self._model: Any = model
        self._which = which
        self._value = system.x0[which] if isinstance(which, int) else getattr(model, which)
        self.scale = (abs(self._value) or 1.0) * unit  # what moving it by 1 amounts to

    def moved(self, by: float) -> Model:
        which, value = self._which, self._value + by * (abs(self._value) or 1.0)
        x0, changes = self._model.x0, {str(which): value}
        if isinstance(which, int):
            changes = {"x0": (*x0[:which], value, *x0[which + 1 :]) if np.ndim(x0) else value}
        try:
            return replace(self._model, **changes)
        except ValueError as error:
            raise ValueError(f"{which} is at the edge of its range: {error}") from None


def _clean_kind(kind: Any, system: System) -> str | int:
    model: Any = system.model
    if not isinstance(kind, str):
        return int(_checks.between("kind", _checks.integer("kind", kind), 0, system.d - 1))
    names = ["r", "T"] if isinstance(model, SDE) else [field.name for field in fields(model)]
    if kind in names:
        return kind
    if kind == "gamma":
        raise ValueError("kind must name a first derivative. For gamma, see Exercise 18.3.")
    kind = _checks.choice("kind", kind, ["delta", "vega", *names])
    if kind == "vega" and "sigma" not in names:
        raise ValueError(
            f"kind='vega' needs one volatility, sigma, and {type(model).__name__} has none. "
            + (
                "Make the parameter a component of the state, with no drift and no diffusion, "
                "and give its index as kind."
                if isinstance(model, SDE)
                else f"Name the parameter: kind may be any of {', '.join(names)}."
            )
        )
    if kind == "delta" and np.count_nonzero(system.weights) != 1:
        raise ValueError(
            "kind='delta' needs an underlying with one component, as each has a delta of its own. "
            "Give the index of the component as kind."
        )
    return kind


def jumps(problem: Callable[[float], Problem]) -> bool:
    """Find the path that bends most within 1% of the parameter, and close in on the bend."""
    u = np.random.default_rng(0).random((4000, problem(0.0).dimension(0)))

    def payoffs(bumps: np.ndarray, paths: np.ndarray) -> np.ndarray:
        each = [problem(by).from_cube(0, paths, "sequential")[0] for by in bumps.tolist()]
        return np.nan_to_num(np.reshape(each, (len(bumps), len(paths), -1)))

    wide = payoffs(np.array([-0.01, 0.0, 0.01]), u)
    for k, bends in enumerate(abs(np.diff(wide, 2, axis=0))[0].T):
        worst, low, high = int(bends.argmax()), -0.01, 0.01
        while bends[worst] > 1e-9 * abs(wide[..., k]).max():
            bumps = np.linspace(low, high, 5)
            rises = np.diff(payoffs(bumps, u[[worst]])[:, 0, k])
            odd = abs(rises - np.median(rises))
            if odd.max() < 0.05 * bends[worst]:  # a kink or a curve flattens out, and a jump stays
                break
            if high - low < 10 * BUMP:
                return True
            low, high = bumps[odd.argmax()], bumps[odd.argmax() + 1]
    return False
