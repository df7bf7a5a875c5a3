"""The controls of a lab. Each has a method `validate`, which checks a value and returns it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from mlmc_lab import _checks


@dataclass(frozen=True)
class Slider:
    """A number from `low` to `high`, which is an integer if `step` is 1.

    If `log` is true, `step` is a step in log10 of the value, and values have two digits.
    """

    label: str
    low: float
    high: float
    start: float
    step: float = 0.025
    log: bool = False

    def validate(self, name: str, value: Any) -> float:
        number = _checks.between(name, value, self.low, self.high)
        return _checks.integer(name, value) if self.step == 1 else number


@dataclass(frozen=True)
class Menu:
    """A choice among `options`. Choosing one gives other controls the values `sets[option]`."""

    label: str
    options: Sequence[str]
    start: str
    sets: Mapping[str, Mapping[str, Any]] = field(default_factory=dict)

    def validate(self, name: str, value: Any) -> str:
        lowered = {option.lower(): option for option in self.options}
        return lowered[_checks.choice(name, value, lowered)]


@dataclass(frozen=True)
class Field:
    """A text field, in which the reader types one line of Python."""

    label: str
    start: str
    wide: bool = True

    def validate(self, name: str, value: Any) -> str:
        return str(value)


LabControl = Slider | Menu | Field
