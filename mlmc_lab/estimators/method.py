"""What the loop asks of a method: tallies go in, and a plan or a summary comes out."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

from mlmc_lab.estimators import diagnosis
from mlmc_lab.estimators.goal import Goal
from mlmc_lab.estimators.results import Result
from mlmc_lab.sampling.hierarchy import Hierarchy
from mlmc_lab.sampling.moments import Tally


@dataclass(frozen=True)
class Plan:
    """The next round of a run."""

    samples: Any  # N_l: bring each level up to this many
    cost: float = 0.0  # a forecast for all the samples that the run will end with, if there is one
    remedy: str = ""  # if that is more than max_cost
    method: "Method | None" = None  # to go on with, if the sampler changes
    tallies: Sequence[Tally] | None = None  # to go on from, if some are to be discarded
    overhead: float = 0.0  # the cost of those, and of any other work that leaves no tally


@dataclass(frozen=True)
class Method(ABC):
    hierarchy: Hierarchy
    goal: Goal

    #: Whether it may sample on towards any goal. Such a run keeps a history, and can be resumed.
    open_ended: ClassVar[bool] = True

    @abstractmethod
    def plan(self, tallies: Sequence[Tally]) -> Plan | None:
        """What to draw next, or None if the goal is reached. At the start there are no tallies."""

    @abstractmethod
    def summary(self, tallies: Sequence[Tally]) -> Result:
        """The estimate and its error. After an interruption some tallies may be empty."""

    def findings(self, tallies: Sequence[Tally], result: Result) -> list[str]:
        """The reasons to distrust a finished run."""
        return diagnosis.only_zeros(tallies) or diagnosis.too_shallow(result, self.goal)
