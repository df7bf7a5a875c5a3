"""A lab: a function from controls to a `View`, written once for the site and the kernel."""

from collections.abc import Callable, Mapping, Sequence
from contextvars import copy_context
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from mlmc_lab import _checks, _mode
from mlmc_lab.sampling.errors import WARN_TO
from mlmc_lab.sampling.progress import REPORT_TO

from .view import View

_FIRST_SEED = 1


@dataclass(frozen=True)
class Slider:
    """On a `log` scale the step is in powers of ten, and a value has two digits."""

    label: str
    low: float
    high: float
    start: float
    step: float = 0.025
    log: bool = False

    def clean(self, name: str, value: Any) -> float:
        number = _checks.between(name, value, self.low, self.high)
        return _checks.integer(name, value) if self.step == 1 else number


@dataclass(frozen=True)
class Menu:
    """A choice may set other controls, to the values in its entry of `sets`."""

    label: str
    options: Sequence[str]
    start: str
    sets: Mapping[str, Mapping[str, Any]] = field(default_factory=dict)

    def clean(self, name: str, value: Any) -> str:
        lowered = {option.lower(): option for option in self.options}
        return lowered[_checks.choice(name, value, lowered)]


@dataclass(frozen=True)
class Field:
    """A line of the reader's own Python."""

    label: str
    start: str
    wide: bool = True

    def clean(self, name: str, value: Any) -> str:
        return str(value)


class Mistake(ValueError):
    """What is wrong with what the reader typed, by the name of each control."""

    def __init__(self, **messages: str) -> None:
        super().__init__(" ".join(f"{name}: {text}" for name, text in messages.items()))
        self.messages = messages


class Stopped(BaseException):
    """Nobody is waiting for this answer any more."""


@dataclass(frozen=True)
class Lab:
    """Call it with values for any of its controls and a `seed`, or `show` it.

    `stills` are the values of the first control for which the site keeps pictures.
    """

    compute: Callable[..., View]
    alt: str
    stills: Sequence[Any]
    controls: dict[str, Slider | Menu | Field]

    @property
    def name(self) -> str:
        return self.compute.__name__

    def settings(self, /, **values: Any) -> dict[str, Any]:
        """A value for every control, and the seed."""
        if unknown := values.keys() - {*self.controls, "seed"}:
            known = ", ".join([*self.controls, "seed"])
            raise TypeError(f"the lab {self.name} takes {known}; got {', '.join(sorted(unknown))}")
        chosen: dict[str, Any] = {}
        for name, control in self.controls.items():
            chosen[name] = control.clean(name, values.get(name, control.start))
            values = {**getattr(control, "sets", {}).get(chosen[name], {}), **values}
        return chosen | {"seed": _checks.integer("seed", values.get("seed", _FIRST_SEED))}

    def __call__(self, /, **values: Any) -> View:
        return self.answer(values, lambda done, total: None)

    def answer(self, values: Mapping[str, Any], progress: Callable[[float, float], None]) -> View:
        """The package's warnings become notes. `progress` may raise `Stopped`."""
        warned: list[str] = []

        def compute() -> View:
            REPORT_TO.set(progress)
            WARN_TO.set(lambda warning: warned.append(str(warning)))
            with np.errstate(all="ignore"):
                return self.compute(**self.settings(**values))

        view = copy_context().run(compute)
        return replace(view, notes=list(dict.fromkeys([*view.notes, *warned])))

    def show(self, /, **values: Any) -> None:
        """Display the lab, with its controls at their starting values or at those given."""
        from . import page, widgets

        (page if _mode.building_site() else widgets).show(self, self.settings(**values))


def lab(
    alt: str, stills: Sequence[Any], **controls: Slider | Menu | Field
) -> Callable[[Callable[..., View]], Lab]:
    """Make a `Lab` of a function that takes a value for each control, and a seed."""
    return lambda compute: Lab(compute, alt, stills, controls)
