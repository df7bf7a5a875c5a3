"""A sampler's levels: the cost of a sample, the size of a batch, and how to draw a batch."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, fields, replace
from functools import cache, cached_property, partial
from typing import Any, ClassVar, NamedTuple, Self

from mlmc_lab import _checks
from mlmc_lab.sampling import contract, later_start, streams
from mlmc_lab.sampling.contract import BuiltInSampler, Sampler, TallyFunction, TimeScales
from mlmc_lab.sampling.errors import Finding
from mlmc_lab.sampling.moments import Tally

BATCH_COST = 2**21  # steps: a few milliseconds compiled, a few dozen in NumPy
_NUMPY_BATCH = (128, 8192)  # samples: enough to hide Python's overhead, but within the CPU cache


class Batch(NamedTuple):
    """Identifies n samples. The same batch always gives exactly the same numbers."""

    seed: int
    level: int
    number: int  # how many batches come before it on its level
    start: int  # how many samples come before it on its level
    n: int


@dataclass(frozen=True)
class Hierarchy(ABC):
    """A sampler with its levels. Each run makes a new one, so nothing is cached between runs."""

    sampler: Any
    given_cost: Callable[[Any], float] | None = None
    refinement: int = 2
    coarsest: int = field(default=0, kw_only=True)  # how many coarse levels are left out

    saved_as: ClassVar[str]  # its name in a saved run, which must never change

    @abstractmethod
    def tally(self, batch: Batch) -> Tally:
        """Draw one batch. The tally has a cost only if the sampler reports one."""

    def cost(self, level: int) -> float:
        """The declared cost of one sample."""
        cost = getattr(self.sampler, "cost", None) if self.given_cost is None else self.given_cost
        if cost is None:
            return self.steps(level)
        if not callable(cost):
            raise TypeError(f"cost must be a function of the level, got {cost!r}")
        asked = self.index(level) if self.given_cost is None else self.label(level)
        return _checks.positive(f"cost({self.label(level)})", cost(asked))

    def batch_size(self, level: int) -> int:
        if hasattr(self.sampler, "batch_size"):
            size = self.sampler.batch_size(self.index(level))
            return _checks.integer(f"batch_size({self.label(level)})", size, 1)
        # We do not use `cost` here, because a change of its unit must not change the samples.
        return numpy_batch_size(self.steps(level))

    def steps(self, level: int) -> float:
        """How many times finer this level is than the user's level 0."""
        return capped_power(self.refinement, level + self.coarsest)

    def level_finer_by(self, factor: float, at_least: int = 2) -> int:
        return max(at_least, round(math.log(factor, self.refinement)))

    def label(self, level: int) -> Any:
        """The number by which the user knows this level."""
        return level + self.coarsest

    def index(self, level: int) -> Any:
        """The argument that selects this level in `self.sampler`."""
        return level

    def started_later(self, levels: int) -> Self:
        if not levels:
            return self
        sampler = later_start.started_later(self.sampler, levels)
        return replace(self, sampler=sampler, coarsest=self.coarsest + levels)

    def with_current_functions(self) -> Self:
        """A copy that reads the user's functions again, and has nothing cached."""
        return replace(self, sampler=contract.snapshot(self.sampler))

    @property
    def independent(self) -> "Hierarchy":
        """The same levels, with independent samples."""
        return self

    @cached_property
    def may_start_later(self) -> bool:
        if isinstance(self.sampler, BuiltInSampler):
            return self.sampler.may_start_later()
        return contract.has_default_steps(self.sampler)

    @property
    def is_built_in(self) -> bool:
        return isinstance(later_start.original(self.sampler), BuiltInSampler)

    @cached_property
    def declares_cost(self) -> bool:
        return self.is_built_in or self.given_cost is not None or hasattr(self.sampler, "cost")

    @cached_property
    def fingerprints(self) -> dict[str, str]:
        return self.sampler.fingerprints() if isinstance(self.sampler, BuiltInSampler) else {}

    def extra_warnings(self, tallies: Sequence[Tally], suspect: bool) -> list[Finding]:
        """Warnings about the sampler itself. `suspect` says whether the run found a fault."""
        if not any(tally.own_generator and not tally.repeats for tally in tallies):
            return []
        message = (
            "The sampler draws from a generator of its own, so a seed will not repeat this run."
        )
        return [Finding("own-generator", message, "Draw from the rng argument.")]

    @cached_property
    def time_scales(self) -> TimeScales:
        return (
            self.sampler.time_scales if isinstance(self.sampler, BuiltInSampler) else TimeScales()
        )

    @cached_property
    def thread_safe(self) -> bool:
        return self.is_built_in and later_start.original(self.sampler).draws_from_rng_alone

    @cached_property
    def pickled(self) -> bytes:
        from mlmc_lab.sampling import pickling

        return pickling.pack(type(self), {f.name: getattr(self, f.name) for f in fields(self)})

    def __reduce__(self) -> tuple[Any, ...]:
        from mlmc_lab.sampling import pickling

        return pickling.unpack, (self.pickled,)


@dataclass(frozen=True)
class IndependentLevels(Hierarchy):
    """Independent samples: each batch has a random stream of its own."""

    stream_offset: int = field(default=0, kw_only=True)  # selects another set of random streams
    saved_as = "samples"

    def tally_function(self, level: int) -> TallyFunction:
        if isinstance(self.sampler, BuiltInSampler):
            return self.sampler.tally_function(level)
        return partial(contract.sample, self.sampler, level)

    def tally(self, batch: Batch) -> Tally:
        tally, ignores_rng = self._draw(batch)
        # Only the first batch of level 0 is tested for repeats. If the sampler has its own
        # generator, level 1 is tested too, because level 0 may be constant.
        if ignores_rng and batch.number == 0 and batch.level <= int(tally.own_generator):
            return replace(tally, repeats=self._repeats(batch, tally))
        return tally

    def _repeats(self, batch: Batch, tally: Tally) -> bool:
        """Whether 8 other streams all give the same samples. One might do so by chance."""
        for k in range(8):
            other, _ = self._draw(batch._replace(number=2**31 + k))
            contract.check_independent_batches(self.label(batch.level), tally, other)
            if any(
                a.correction != b.correction
                for a, b in zip(other.outputs, tally.outputs, strict=False)
            ):
                return False
        return True

    def _draw(self, batch: Batch) -> tuple[Tally, bool]:
        """The tally, and whether the samples vary although the sampler did not use `rng`."""
        address = batch.seed, batch.level, batch.number + (self.stream_offset << 32)
        rng, draw = streams.stream(*address), self._tally_functions(batch.level)
        if self.thread_safe:
            return draw(batch.n, rng), False
        # A level that has not used the global generators need not wait for them.
        wait = batch.level not in self._ignore_global_generators
        with streams.borrowed_global_generators(*address, wait) as where_now:
            tally, position = draw(batch.n, rng), where_now()
        if position is not None:
            self._ignore_global_generators.discard(batch.level)
        elif wait:
            self._ignore_global_generators.add(batch.level)
        ignores_rng = wait and _varies(tally) and not streams.was_used(rng)
        own = ignores_rng and position is None
        return replace(tally, global_position=position, own_generator=own), ignores_rng

    @cached_property
    def _tally_functions(self) -> Callable[[int], TallyFunction]:
        return cache(self.tally_function)

    @cached_property
    def _ignore_global_generators(self) -> set[int]:
        return set()


def hierarchy_of(
    sampler: Sampler | IndependentLevels, cost: Callable[[int], float] | None
) -> IndependentLevels:
    """The levels of a sampler, or of what `from_sums` returned."""
    if isinstance(sampler, IndependentLevels):
        return replace(sampler, given_cost=cost)
    return IndependentLevels(contract.snapshot(sampler), cost, contract.refinement(sampler))


def capped_power(refinement: int, level: int) -> float:
    """`refinement**level`, capped so that a huge level gives a cost error, not an overflow."""
    return float(refinement) ** min(level, int(math.log(1e250, refinement)))


def numpy_batch_size(steps_each: float) -> int:
    return min(max(int(BATCH_COST / steps_each), _NUMPY_BATCH[0]), _NUMPY_BATCH[1])


def _varies(tally: Tally) -> bool:
    """Whether the samples vary by more than the rounding error of a sum of squares."""
    Y = (output.correction for output in tally.outputs)
    return any(math.sqrt(y.variance) > 1e-6 * abs(y.mean) for y in Y)
