"""Levels as the workers see them: a cost, a batch size, and the tally of a batch."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, field, fields, replace
from functools import cache, cached_property, partial
from typing import Any, NamedTuple

from mlmc_lab import _checks
from mlmc_lab.sampling import contract, shipping, streams
from mlmc_lab.sampling.contract import BuiltIn, Sampler, TallyFunction
from mlmc_lab.sampling.moments import Tally

BATCH_COST = 2**21  # steps: a few milliseconds compiled, a few dozen in NumPy
_NUMPY_BATCH = (128, 8192)  # enough samples to amortise Python, few enough to stay in cache


class Batch(NamedTuple):
    """The address of n samples. The same address always gives the same bits."""

    seed: int
    level: int
    number: int  # of the batches before it on its level
    start: int  # the number of samples in those
    n: int


@dataclass(frozen=True)
class Hierarchy(ABC):
    """A user's function with its levels. What it caches lasts for one run."""

    sampler: Any
    given_cost: Callable[[Any], float] | None = None
    refinement: int = 2

    @abstractmethod
    def tally(self, batch: Batch) -> Tally:
        """The moments of one batch, with its cost if that is not the declared one."""

    def cost(self, level: int) -> float:
        """The declared cost of one sample."""
        cost = getattr(self.sampler, "cost", None) if self.given_cost is None else self.given_cost
        if cost is None:
            return self.steps(level)
        if not callable(cost):
            raise TypeError(f"cost must be a function of the level, got {cost!r}")
        return _checks.positive(f"cost({self.label(level)})", cost(self.label(level)))

    def batch_size(self, level: int) -> int:
        if hasattr(self.sampler, "batch_size"):
            size = self.sampler.batch_size(self.label(level))
            return _checks.integer(f"batch_size({self.label(level)})", size, 1)
        # Not from `cost`, whose unit is the user's: a change of unit must not change the samples.
        return numpy_batch_size(self.steps(level))

    def steps(self, level: int) -> float:
        """How many times finer than level 0 it is."""
        return growth(self.refinement, level)

    def level_finer_by(self, factor: float, at_least: int = 2) -> int:
        return max(at_least, round(math.log(factor, self.refinement)))

    def label(self, level: int) -> Any:
        """What the user calls it."""
        return level

    @cached_property
    def thread_safe(self) -> bool:
        return isinstance(self.sampler, BuiltIn) and self.sampler._draws_from_rng_alone

    @cached_property
    def pickled(self) -> bytes:
        return shipping.pack(type(self), {f.name: getattr(self, f.name) for f in fields(self)})

    def __reduce__(self) -> tuple[Any, ...]:
        return shipping.unpack, (self.pickled,)


@dataclass(frozen=True)
class Samples(Hierarchy):
    """Independent samples: each batch has a random stream of its own."""

    edition: int = field(default=0, kw_only=True)  # each edition has other streams

    def tally_function(self, level: int) -> TallyFunction:
        if isinstance(self.sampler, BuiltIn):
            return self.sampler._tally_function(level)
        return partial(contract.sample, self.sampler, level)

    def tally(self, batch: Batch) -> Tally:
        address = batch.seed, batch.level, batch.number + (self.edition << 32)
        rng, draw = streams.stream(*address), self._tally_functions(batch.level)
        if self.thread_safe:
            return draw(batch.n, rng)
        # A level that has not used the global generators need not queue for them.
        wait = batch.level not in self._ignore_global_generators
        with streams.borrowed_global_generators(*address, wait) as where_now:
            tally = replace(draw(batch.n, rng), global_position=where_now())
        if tally.global_position is not None:
            self._ignore_global_generators.discard(batch.level)
        elif wait:
            self._ignore_global_generators.add(batch.level)
            tally = replace(tally, own_generator=_varies(tally) and not streams.was_used(rng))
        return tally

    @cached_property
    def _tally_functions(self) -> Callable[[int], TallyFunction]:
        return cache(self.tally_function)

    @cached_property
    def _ignore_global_generators(self) -> set[int]:
        return set()


def hierarchy_of(sampler: Sampler | Samples, cost: Callable[[int], float] | None) -> Samples:
    """The levels of a sampler, or of what `from_sums` returned."""
    if isinstance(sampler, Samples):
        return replace(sampler, given_cost=cost)
    return Samples(sampler, cost, contract.refinement(sampler))


def growth(refinement: int, level: int) -> float:
    """`refinement**level`, held below overflow so that an absurd level meets the cost limit."""
    return float(refinement) ** min(level, int(math.log(1e250, refinement)))


def numpy_batch_size(steps_each: float) -> int:
    return min(max(int(BATCH_COST / steps_each), _NUMPY_BATCH[0]), _NUMPY_BATCH[1])


def _varies(tally: Tally) -> bool:
    """By more than the rounding error of raw sums."""
    return math.sqrt(tally.correction.variance) > 1e-6 * abs(tally.correction.mean)
