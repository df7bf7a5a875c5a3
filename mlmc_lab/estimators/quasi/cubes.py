"""A sampler that is fed points of the unit cube, and what is remembered of each shift."""

import inspect
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cache, cached_property, partial
from typing import Any

import numpy as np

from mlmc_lab import _checks
from mlmc_lab.estimators.quasi.points import FAMILIES, ShiftedPoints
from mlmc_lab.sampling import Tally, contract, streams
from mlmc_lab.sampling.contract import BuiltIn, CubeFunction, LevelCost
from mlmc_lab.sampling.hierarchy import Batch, Hierarchy, numpy_batch_size

_CONTRACT = (
    "mlqmc needs a Problem, or a sampler with two attributes: dimension(level), the number of "
    "uniform numbers in one sample, and from_cube(level, points), which returns (fine, coarse) "
    "for an array with one point of the unit cube in each row."
)


@dataclass(frozen=True)
class ShiftTally(Tally):
    """A tally that also keeps the mean correction under each shift."""

    shift_means: tuple[float, ...] = ()

    def __add__(self, other: Any) -> "ShiftTally":
        ours, theirs = np.array(self.shift_means), np.array(other.shift_means)
        means = ours + (theirs - ours) * (other.n / (self.n + other.n))
        return ShiftTally(**vars(super().__add__(other)), shift_means=tuple(means.tolist()))

    @property
    def effective_variance(self) -> float:
        """The variance with which n independent samples would give as accurate a mean."""
        deviations = np.array(self.shift_means) - self.shift_means[0]
        return self.n * float(np.var(deviations, ddof=1)) / len(deviations)


@dataclass(frozen=True)
class Cubes(Hierarchy):
    """A batch is a stretch of a level's sequence, under every shift."""

    points: str = "sobol"
    shifts: int = 32
    options: dict[str, str] = field(default_factory=dict)  # for `from_cube`

    @classmethod
    def of(
        cls, sampler: Any, cost: LevelCost | None, points: str, shifts: int, construction: Any
    ) -> "Cubes":
        options = {} if construction is None else {"construction": construction}
        _check_sampler(sampler, options)
        points = _checks.choice("points", points, FAMILIES)
        shifts = _checks.integer("shifts", shifts, 8)  # fewer say too little of the error
        return cls(sampler, cost, contract.refinement(sampler), points, shifts, options)

    def batch_size(self, level: int) -> int:
        return self.shifts * max(1, numpy_batch_size(self._dimension(level)) // self.shifts)

    def tally(self, batch: Batch) -> Tally:
        level, n = batch.level, batch.n
        sequence, from_cube = self._prepared(batch.seed, level)
        u = sequence.take(batch.start // self.shifts, n // self.shifts)
        returned = from_cube(u.reshape(-1, n).T, **self.options)
        return contract.tally_outputs(level, n, returned, self.sampler, self._tally)

    def _tally(self, level: int, n: int, returned: Any) -> ShiftTally:
        tally = contract.tally(level, n, returned)
        with np.errstate(all="ignore"):  # the workers report samples that are not finite
            corrections = np.subtract(*contract.payoffs(level, n, returned))
            means = corrections.reshape(self.shifts, -1).mean(axis=1)
        return ShiftTally(**vars(tally), shift_means=tuple(means.tolist()))

    @cached_property
    def _dimension(self) -> Callable[[int], int]:
        return cache(lambda l: _checks.integer(f"dimension({l})", self.sampler.dimension(l), 1))

    @cached_property
    def _prepared(self) -> Callable[[int, int], tuple[ShiftedPoints, CubeFunction]]:
        return cache(self._prepare)

    def _prepare(self, seed: int, level: int) -> tuple[ShiftedPoints, CubeFunction]:
        """The shifts and the scramble of a level come from the stream of its first batch."""
        family, rng = FAMILIES[self.points], streams.stream(seed, level, 0)
        sequence = family(self._dimension(level), self.shifts, rng)
        if isinstance(self.sampler, BuiltIn):
            return sequence, self.sampler._cube_function(level)
        return sequence, partial(self.sampler.from_cube, level)


def _check_sampler(sampler: Any, options: dict[str, str]) -> None:
    if isinstance(sampler, str):
        contract.check_sampler(sampler)  # which points to the catalogue
    for name in ("dimension", "from_cube"):
        if not callable(getattr(sampler, name, None)):
            raise TypeError(f"The sampler has no function {name}. {_CONTRACT} Otherwise use mlmc.")
    try:
        inspect.signature(sampler.from_cube).bind(0, None, **options)
    except TypeError as error:
        raise TypeError(f"from_cube cannot be called: {error}. {_CONTRACT}") from None
    except ValueError:
        pass  # some compiled functions have no signature to check
