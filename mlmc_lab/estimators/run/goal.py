"""The accuracy or the budget that a run is given, and its limits."""

import math
from dataclasses import dataclass, replace
from typing import Any

from mlmc_lab import _checks
from mlmc_lab.estimators.run.results import Result
from mlmc_lab.sampling.errors import check_cost

BIAS_FRACTION = 0.25  # bias**2 should be at most this fraction of eps**2
MAX_BIAS_FRACTION = 0.4  # it may never be more, as the bias is only an extrapolation
MIN_SAMPLES = 100  # samples on a new level
_SMALLEST_PILOT = 250
_SIGNIFICANT_RMSES = 4  # an estimate this many RMSEs from zero can set a relative tolerance
_NEGLIGIBLE = 3e-4  # for a value near zero, stop when the RMSE is this fraction of a sample's size


@dataclass(frozen=True)
class Goal:
    """The arguments of `mlmc`, after they have been checked."""

    eps: float | None
    budget: float | None
    max_cost: float
    alpha: float | None = None
    pilot: int = 1000
    min_level: int = 2
    max_level: int = 1000
    rtol: float | None = None  # if it is given, `eps` is recomputed from each estimate
    atol: float | None = None  # with `rtol`, the `eps` that the user gave
    finest: int | None = None
    keeps_levels: bool = False  # whether the user has said which level is the first

    @classmethod
    def of(cls, eps: Any, budget: Any, rtol: Any, *limits: Any, **more: Any) -> "Goal":
        return cls(None, None, *limits, **more).with_target(eps, budget, rtol)

    def with_target(self, eps: Any, budget: Any, rtol: Any) -> "Goal":
        if (eps is None and rtol is None) == (budget is None):
            raise TypeError(
                "give either eps or rtol, an error to reach, or budget, a cost to spend"
            )
        goal = replace(self, eps=eps, budget=budget, rtol=rtol, atol=None)
        return goal if rtol is None else replace(goal, atol=goal.eps)

    def started_later(self, levels: int, refinement: int) -> "Goal":
        """The goal without the first `levels` levels. Samples cost more, so the pilot shrinks."""
        if not levels:
            return self
        max_level = self.max_level - levels
        min_level = min(max(self.min_level - levels, min(self.min_level, 3)), max(max_level, 2))
        pilot = min(self.pilot, max(self.pilot * 16 // refinement**levels, _SMALLEST_PILOT))
        return replace(self, min_level=min_level, max_level=max_level, pilot=pilot)

    @property
    def target(self) -> tuple[float | None, float | None, float | None]:
        return self.eps if self.rtol is None else self.atol, self.budget, self.rtol

    def with_eps_from_rtol(self, result: Result) -> "Goal":
        """Set eps = rtol * |estimate|. While the sign is unclear, aim at a third of the RMSE."""
        if self.rtol is None or not math.isfinite(result.rmse):
            return self
        if abs(result.estimate) > _SIGNIFICANT_RMSES * result.rmse:
            return replace(self, eps=max(self.rtol * abs(result.estimate), self.atol or 0.0))
        Y = [tally.correction for tally in result.tallies]
        floor = _NEGLIGIBLE * max(math.hypot(y.mean, y.variance**0.5) for y in Y)
        return replace(self, eps=max(result.rmse / 3, self.atol or floor or 1e-100))

    def is_too_near_zero(self, result: Result) -> bool:
        unclear = 0 < _SIGNIFICANT_RMSES * result.rmse >= abs(result.estimate)
        return unclear and self.rtol is not None and self.atol is None

    def __post_init__(self) -> None:
        for name in ("eps", "budget", "alpha"):
            if getattr(self, name) is not None:
                _checks.set_fields(self, **{name: _checks.positive(name, getattr(self, name))})
        if self.rtol is not None:
            expected = "a fraction between 0 and 1, such as 0.01"
            _checks.set_fields(
                self, rtol=_checks.between("rtol", self.rtol, 1e-15, 1 - 1e-9, expected)
            )
        if self.finest is not None:
            _checks.set_fields(self, finest=_checks.integer("finest", self.finest))
        _checks.set_fields(
            self,
            pilot=_checks.integer("pilot", self.pilot, 2),
            min_level=_checks.integer("min_level", self.min_level, 2),
            max_level=_checks.integer("max_level", self.max_level, 1),
            max_cost=_checks.positive_or_infinite("max_cost", self.max_cost),
        )
        if self.min_level > max(self.max_level, 2):
            raise ValueError(f"min_level={self.min_level} is above max_level={self.max_level}")
        check_cost(self.budget or 0.0, self.max_cost, "Lower the budget")
