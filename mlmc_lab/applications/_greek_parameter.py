"""The parameter with respect to which a `Greek` differentiates, and the size of its bump."""

from dataclasses import fields, replace
from typing import Any

import numpy as np

from mlmc_lab import _checks
from mlmc_lab.sde.dynamics.engine import NumpyEngine
from mlmc_lab.sde.dynamics.system import System
from mlmc_lab.sde.models import SDE, Model
from mlmc_lab.sde.payoffs.rules import PathEndRule
from mlmc_lab.sde.problem import Problem

# Relative to the parameter's scale. With the same random numbers on both sides, a central
# difference with this bump gives the derivative of a sample to about nine digits.
BUMP = 1e-6
_TRIAL_PATHS = 200


class Parameter:
    """A field of the model, or a component of its initial state."""

    def __init__(self, problem: Problem, kind: Any) -> None:
        system, model, unit = problem.stepper.system, problem.model, 1.0
        self.kind = which = _clean_kind(kind, system)
        if which == "delta":  # the underlying must be a multiple of one component of the state
            which = int(np.flatnonzero(system.weights)[0])
            unit = float(system.weights[which])
        if isinstance(which, int) and not isinstance(model, SDE):
            which = model.initial_parameters[which]
        which = "sigma" if which == "vega" else which
        self._model: Any = model
        self._which = which
        self._value = system.x0[which] if isinstance(which, int) else getattr(model, which)
        self._size = abs(self._value) or 1.0
        trial = replace(problem, steps=min(problem.trial_steps(), 256))
        self._choose_size(trial)
        self.scale = self._size * unit  # the change in the parameter for a bump of 1
        if system.drift.is_user_code:
            self._check_user_sde(trial)

    def bumped_model(self, by: float) -> Model:
        """The model with the parameter increased by `by * self.scale`."""
        which, value = self._which, self._value + by * self._size
        x0, changes = self._model.x0, {str(which): value}
        if isinstance(which, int):
            changes = {"x0": (*x0[:which], value, *x0[which + 1 :]) if np.ndim(x0) else value}
        try:
            return replace(self._model, **changes)
        except ValueError as error:
            raise ValueError(f"{which} is at the edge of its range: {error}") from None

    def _choose_size(self, trial: Problem) -> None:
        """Rescale the size until a bump of 1 would move the outputs by roughly their spread.

        The parameter's value is only a first guess, as it may be near zero or have a large offset.
        """
        first_guess, here = self._size, _trial_outputs(trial)
        spreads = here.std(axis=1) + 1e-5 * abs(here).max(axis=1) + 1e-300
        for _ in range(20):
            try:
                moved = _trial_outputs(replace(trial, model=self.bumped_model(BUMP)))
            except ValueError:  # the bump takes the parameter out of its range
                break
            response = np.max(np.mean(abs(moved - here), axis=1) / spreads) / BUMP
            if 1e-3 < response < 1e3:
                return
            self._size /= np.clip(response, 1e-4, 1e4)
        self._size = first_guess  # no size gave a measurable response

    def _check_user_sde(self, trial: Problem) -> None:
        """Refuse "r" or "T" if a bump would capture only part of its effect on a user's SDE."""
        if self._which == "r":
            problems = (replace(trial, model=self.bumped_model(by)) for by in (0, 0.1))
            here, moved = (_trial_outputs(problem)[-1] for problem in problems)
            if np.allclose(here, moved, rtol=1e-12, atol=0):
                raise ValueError(
                    "kind='r' would move only the discount factor, because your drift does not "
                    "read the model's r. Make the rate a component of the state, with no drift and "
                    "no diffusion, discount by it in the payoff, and give its index as kind."
                )
        if self._which == "T" and trial.time_scales.jumps_in_time():
            raise ValueError(
                "kind='T' moves every time of the grid, so it would miss the effect of a "
                "coefficient that jumps at a fixed time. Replace the jump by a short ramp."
            )


def _trial_outputs(problem: Problem) -> np.ndarray:
    """The payoffs of a few paths, one row for each payoff. A last row has the final underlying."""
    stepper, engine = problem.stepper, NumpyEngine(_TRIAL_PATHS, np.random.default_rng(0))
    model = problem.model
    underlying = PathEndRule(lambda end: end.s / model.discount_factor)
    outcomes, _ = replace(stepper, rules=(*stepper.rules, underlying)).samples(
        0, _TRIAL_PATHS, engine
    )
    return np.nan_to_num(outcomes)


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
            "kind='delta' is ambiguous: the underlying depends on several components of the state, "
            "and each has a delta of its own. Give the index of one component as kind."
        )
    return kind
