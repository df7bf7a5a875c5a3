"""Samplers for which the distribution on every level depends on the finest level L (chapter 12)."""

from abc import ABC, abstractmethod
from dataclasses import replace
from typing import Any

from mlmc_lab.sampling.hierarchy import IndependentLevels


class RandomWalk(ABC):
    """A sampler whose levels are all driven by one random walk on the finest grid."""

    depth: int | None  # L, if it has been set
    enumerated: bool  # whether level 0 is to be summed over all its outcomes

    @abstractmethod
    def exact_level_zero(self) -> tuple[float, int]:
        """The exact mean of level 0, and the number of its outcomes."""

    @abstractmethod
    def lattice_bias(self) -> tuple[float, int]:
        """The bias that is common to all the levels, and the cost of computing it."""


def depends_on_depth(sampler: Any) -> bool:
    return hasattr(sampler, "at_depth") and sampler.at_depth(2) is not sampler


def check_independent_of_depth(sampler: Any, estimator: str, reason: str) -> None:
    if depends_on_depth(sampler):
        raise ValueError(
            f"{estimator} cannot be used when the levels depend on L, as with binomial noise: "
            f"{reason}. Use mlmc."
        )


def levels_at_depth(hierarchy: Any, L: int) -> IndependentLevels:
    """The levels with L as the finest. Each L has its own streams, so restarts are independent."""
    if not depends_on_depth(sampler := hierarchy.sampler):
        return hierarchy
    L = max(L, sampler.depth or 0) if isinstance(sampler, RandomWalk) else L
    return replace(hierarchy, sampler=sampler.at_depth(L), stream_offset=L)
