"""What an estimator must provide: a `Method`, which reads the tallies and plans the next round.

A tally holds the statistics of one level's samples. A new estimator needs only the methods `plan`
and `summary`. The other methods have defaults that suit levels 0, 1, ..., L.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, ClassVar, Self

from mlmc_lab import _checks
from mlmc_lab.estimators.run.diagnosis import diagnose
from mlmc_lab.estimators.run.goal import MIN_SAMPLES, Goal
from mlmc_lab.estimators.run.results import Result
from mlmc_lab.sampling import Hierarchy, Tally
from mlmc_lab.sampling.errors import Finding


@dataclass(frozen=True)
class Plan:
    """The next round of a run. Most plans set only `samples` and `cost`."""

    samples: Any  # N_l: the total number of samples that each level should have
    cost: float = 0.0  # the predicted cost of all the run's samples, or 0 if it is not known
    remedy: str = "Choose a larger {tolerance}"  # advice, if `cost` is above max_cost
    method: "Method | None" = None  # replaces the run's method, if the levels change
    tallies: Sequence[Tally] | None = None  # replace the run's tallies, if some are discarded
    overhead: float = 0.0  # the cost of discarded samples, and of other work that has no tally
    look_ahead: tuple[int, int] | None = None  # (level, n): sample only this finer level
    starts_later: bool = False  # whether `method` leaves out some of the present levels
    saw_instability: bool = False  # whether those levels are left out because they are unstable


@dataclass(frozen=True)
class Method(ABC):
    """The mathematics of one estimator. It keeps no state, and it draws no samples."""

    hierarchy: Hierarchy  # the sampler and its levels
    goal: Goal  # the accuracy or the budget, and the limits

    #: Its name in a saved run, which must never change. Without one it cannot resume from a file.
    saved_as: ClassVar[str | None] = None
    #: Whether a finished run can be resumed with a new goal. Such a run also keeps a history.
    accepts_new_goal: ClassVar[bool] = True
    #: Whether the run checks its bias on finer levels, and may skip its coarsest levels.
    looks_ahead: ClassVar[bool] = False
    #: Whether it cancels the bias, as `ml2r` does. It then needs about four levels from any start.
    cancels_bias: ClassVar[bool] = False

    @abstractmethod
    def plan(self, tallies: Sequence[Tally]) -> Plan | None:
        """What to draw next, or None if the goal is reached. At the start there are no tallies."""

    @abstractmethod
    def summary(self, tallies: Sequence[Tally]) -> Result:
        """The estimate and its error. After an interruption some tallies may be empty."""

    def findings(self, tallies: Sequence[Tally], tolerance: float) -> list[Finding]:
        """The reasons to distrust the summary."""
        found = diagnose(tallies, self.hierarchy.refinement, tolerance, self.hierarchy.coarsest)
        too_coarse = self.hierarchy.time_scales.too_coarse(len(tallies) - 1)
        return [too_coarse, *found] if too_coarse else found

    def extrapolated_change(self, tallies: Sequence[Tally]) -> float:
        """The distance between the estimate and the plain sum of the level means."""
        return 0.0

    def started_later(self, levels: int) -> Self:
        """The same method without the first `levels` levels."""
        goal = self.goal.started_later(levels, self.hierarchy.refinement)
        return replace(self, hierarchy=self.hierarchy.started_later(levels), goal=goal)

    def started_at(self, coarsest: int | None) -> Self:
        """The same method from the level `coarsest`, if the user gave one."""
        if coarsest is None:
            return self
        if (coarsest := _checks.integer("coarsest", coarsest)) > max(self.goal.max_level - 2, 0):
            raise ValueError(f"coarsest={coarsest} leaves fewer than three levels up to max_level")
        if coarsest and not self.looks_ahead:
            raise ValueError("coarsest must be 0 with finest, or when the levels depend on L")
        method = self.started_later(coarsest) if coarsest else self
        goal = replace(method.goal, keeps_levels=True, pilot=self.goal.pilot)
        return replace(method, goal=goal)

    def level_sequences(self, tallies: Sequence[Tally]) -> list[Sequence[Tally]]:
        """The sequences of ever finer levels. There is one, or for `mimc` one per direction."""
        return [tallies]

    def plan_extra_level(self, tallies: Sequence[Tally]) -> Plan:
        """A plan with one more level."""
        N = [tally.n for tally in tallies]
        return Plan([*N, min(MIN_SAMPLES, *N)])

    def for_output(self, k: int) -> "Method":
        """The method for the k-th of the sampler's outputs."""
        return self

    def may_add_level(self, tallies: Sequence[Tally]) -> bool:
        return len(tallies) <= self.goal.max_level
