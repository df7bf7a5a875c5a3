"""What a run is asked to reach, and the limits within which it must."""

from dataclasses import dataclass
from typing import Any

from mlmc_lab import _checks
from mlmc_lab.sampling.errors import check_cost

BIAS_SHARE = 0.25  # of the mean square error; the variance gets the rest
LARGEST_BIAS_SHARE = 0.4  # more would lean too hard on an extrapolated number
FEWEST = 100  # samples on a new level


@dataclass(frozen=True)
class Goal:
    """The arguments of `mlmc`, in their clean forms."""

    eps: float | None
    budget: float | None
    max_cost: float
    alpha: float | None = None
    pilot: int = 1000
    min_level: int = 2
    max_level: int = 1000

    @classmethod
    def of(cls, eps: float | None, budget: float | None, *limits: Any) -> "Goal":
        if (eps is None) == (budget is None):
            raise TypeError(
                "give either eps, a positive error to reach, or budget, a cost to spend"
            )
        return cls(eps, budget, *limits)

    def __post_init__(self) -> None:
        for name in ("eps", "budget", "alpha"):
            if getattr(self, name) is not None:
                _checks.store(self, **{name: _checks.positive(name, getattr(self, name))})
        _checks.store(
            self,
            pilot=_checks.integer("pilot", self.pilot, 2),
            min_level=_checks.integer("min_level", self.min_level, 2),
            max_level=_checks.integer("max_level", self.max_level, 1),
            max_cost=_checks.limit("max_cost", self.max_cost),
        )
        if self.min_level > max(self.max_level, 2):
            raise ValueError(f"min_level={self.min_level} is above max_level={self.max_level}")
        check_cost(self.budget or 0.0, self.max_cost, "Lower the budget")
