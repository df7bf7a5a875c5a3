"""A sampler that is fed points of the unit cube, under several random shifts."""

import inspect
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cache, cached_property, partial
from typing import Any

import numpy as np

from mlmc_lab import _checks
from mlmc_lab.estimators.quasi.points import FAMILIES, ShiftedPoints
from mlmc_lab.sampling import Tally, contract, streams
from mlmc_lab.sampling.contract import BuiltInSampler, CubeFunction, LevelCost
from mlmc_lab.sampling.hierarchy import (
    BATCH_COST,
    Batch,
    Hierarchy,
    IndependentLevels,
    numpy_batch_size,
)
from mlmc_lab.sampling.moments import ShiftTally

_FUSED_BATCH = (256, 2**15)  # samples
_CONTRACT = (
    "mlqmc needs a Problem, or a sampler with two attributes: dimension(level), the number of "
    "uniform numbers in one sample, and from_cube(level, points), which returns (fine, coarse) "
    "for an array with one point of the unit cube in each row."
)


@dataclass(frozen=True)
class QmcLevels(Hierarchy):
    """A batch is a range of consecutive points of a level's sequence, under every shift."""

    points: str = "sobol"
    shifts: int = 32
    options: dict[str, str] = field(default_factory=dict)  # for `from_cube`
    saved_as = "cubes"

    @classmethod
    def of(
        cls, sampler: Any, cost: LevelCost | None, points: str, shifts: int, construction: Any
    ) -> "QmcLevels":
        options = {} if construction is None else {"construction": construction}
        _check_sampler(sampler, options)
        points = _checks.choice("points", points, FAMILIES)
        shifts = _checks.integer("shifts", shifts, 8)  # fewer give a poor estimate of the error
        return cls(
            contract.snapshot(sampler), cost, contract.refinement(sampler), points, shifts, options
        )

    @cached_property
    def independent(self) -> IndependentLevels:
        return IndependentLevels(
            self.sampler, self.given_cost, self.refinement, coarsest=self.coarsest
        )

    def batch_size(self, level: int) -> int:
        dimension = self._dimension(level)
        size = numpy_batch_size(dimension)
        # A compiled kernel stores only payoffs, so its batches can be larger.
        if self._fused(level):
            size = min(max(BATCH_COST // dimension, _FUSED_BATCH[0]), _FUSED_BATCH[1])
        return self.shifts * max(1, size // self.shifts)

    def tally(self, batch: Batch) -> Tally:
        level, n, sequence = batch.level, batch.n, self._sequence(batch.seed, batch.level)
        if fused := self._fused(level):
            return fused(sequence, batch.start, n)
        u = sequence.take(batch.start // self.shifts, n // self.shifts)
        returned = self._from_cube(level)(u.reshape(-1, n).T, **self.options)
        return contract.tally_outputs(level, n, returned, self.sampler, self._tally)

    def _tally(self, level: int, n: int, returned: Any) -> ShiftTally:
        tally = contract.tally(level, n, returned)
        with np.errstate(all="ignore"):  # the workers report samples that are not finite
            corrections = np.subtract(*contract.payoffs(level, n, returned))
            return ShiftTally.of(tally, corrections.reshape(self.shifts, -1))

    @cached_property
    def _dimension(self) -> Callable[[int], int]:
        return cache(lambda l: _checks.integer(f"dimension({l})", self.sampler.dimension(l), 1))

    @cached_property
    def _sequence(self) -> Callable[[int, int], ShiftedPoints]:
        """The shifts and the scramble of a level come from the stream of its first batch."""
        family, R = FAMILIES[self.points], self.shifts
        return cache(lambda seed, l: family(self._dimension(l), R, streams.stream(seed, l, 0)))

    @cached_property
    def _from_cube(self) -> Callable[[int], CubeFunction]:
        if isinstance(self.sampler, BuiltInSampler):
            return cache(self.sampler.cube_function)
        return partial(partial, self.sampler.from_cube)

    @cached_property
    def _fused(self) -> Callable[[int], Any]:
        if isinstance(self.sampler, BuiltInSampler):
            return cache(lambda level: self.sampler.qmc_tally_function(level, **self.options))
        return lambda level: None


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
