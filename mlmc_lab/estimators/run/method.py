"""What an estimator is to the loop: a `Method`, which turns tallies into plans and summaries."""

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
    """The next round of a run."""

    samples: Any  # N_l: bring each level up to this many
    cost: float = 0.0  # a forecast for all the samples that the run will end with, if there is one
    remedy: str = "Choose a larger {tolerance}"  # advice, if that is more than max_cost
    method: "Method | None" = None  # to go on with, if the sampler changes
    tallies: Sequence[Tally] | None = None  # to go on from, if some are to be discarded
    overhead: float = 0.0  # the cost of those, and of any other work that leaves no tally
    look_ahead: tuple[int, int] | None = (
        None  # in place of all that: a finer level, and its samples
    )
    starts_later: bool = False  # whether `method` leaves out some of the present levels
    saw_instability: bool = False  # and whether it does so because they are unstable


@dataclass(frozen=True)
class Method(ABC):
    """Tallies go in, and a plan or a summary comes out."""

    hierarchy: Hierarchy
    goal: Goal

    #: Its name in a saved run, which must never change. Without one it cannot resume from a file.
    saved_as: ClassVar[str | None] = None
    #: Whether it may sample on towards any goal. Such a run keeps a history, and can be resumed.
    accepts_new_goal: ClassVar[bool] = True
    #: Whether it extrapolates a bias. Such a run looks at finer levels, and may start on them.
    looks_ahead: ClassVar[bool] = False
    #: Whether it cancels the bias. Then it needs about four levels, wherever they start.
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
        """How far beyond the sum of the level means it has already placed its estimate."""
        return 0.0

    def started_later(self, levels: int) -> Self:
        """Without so many of the coarsest levels."""
        goal = self.goal.started_later(levels, self.hierarchy.refinement)
        return replace(self, hierarchy=self.hierarchy.started_later(levels), goal=goal)

    def started_at(self, coarsest: int | None) -> Self:
        """From the level that the user chose, if they chose one."""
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
        """The sequences of tallies in which each refines the one before."""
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
