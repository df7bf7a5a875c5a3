"""The multi-index contract: `sampler(index, n, rng) -> payoff`.

`index` is a tuple with a level for each direction. The sampler draws the random numbers of n
samples at that resolution, and returns a function. `payoff(i, j, ...)` gives the n payoffs on the
levels i, j, ... from those same numbers. It is asked only for the corners of `index`, whose levels
are equal to its own or one less, and never negative. A sampler may also carry

- `directions`: the length of an index (default 2);
- `cost(index)`: the cost of one sample (default `2**sum(index)`);
- `batch_size(index)`: the most samples to ask for in one call.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from itertools import product
from typing import Any

import numpy as np

from mlmc_lab.sampling import contract
from mlmc_lab.sampling.contract import TallyFunction
from mlmc_lab.sampling.errors import SamplerError
from mlmc_lab.sampling.hierarchy import (
    BATCH_COST,
    IndependentLevels,
    capped_power,
    numpy_batch_size,
)
from mlmc_lab.sampling.moments import Moments, Tally

Index = tuple[int, ...]
IndexSampler = Callable[[Index, int, np.random.Generator], Any]
IndexCost = Callable[[Index], float]

CONTRACT = (
    "A multi-index sampler is a function sampler(index, n, rng) that draws its random numbers and "
    "returns a function: payoff(i, j, ...) gives an array of n payoffs on the levels i, j, ..."
)


def corners(index: Index) -> list[Index]:
    """The indices that a mixed difference is made of, starting with `index` itself."""
    return list(product(*([level, level - 1] if level else [0] for level in index)))


def mixed_difference(payoff: Callable[..., Any], index: Index) -> Any:
    """The sum of the payoffs at the corners, with a factor -1 for each level that is lowered."""
    return sum((-1) ** (sum(index) - sum(c)) * payoff(*c) for c in corners(index))


def batch_size(index: Index) -> int:
    """A sampler holds all its random numbers at once, so on fine indices batches must be small."""
    steps = capped_power(2, sum(index))
    return min(numpy_batch_size(steps), max(1, int(BATCH_COST / steps)))


@dataclass(frozen=True)
class MultiIndexLevels(IndependentLevels):
    """Level k is the mixed difference at the k-th of `indices`."""

    indices: tuple[Index, ...] = ()
    saved_as = "corners"

    def label(self, level: int) -> Index:
        return self.indices[level]

    index = label

    def steps(self, level: int) -> float:
        return capped_power(2, sum(self.indices[level]))

    def batch_size(self, level: int) -> int:
        own = hasattr(self.sampler, "batch_size")
        return super().batch_size(level) if own else batch_size(self.indices[level])

    def cost_at(self, index: Index) -> float:
        """The cost of one sample at any index, in the set or not."""
        return replace(self, indices=(index,)).cost(0)

    def tally_function(self, level: int) -> TallyFunction:
        return partial(self._tally, self.indices[level])

    def _tally(self, index: Index, n: int, rng: np.random.Generator) -> Tally:
        try:
            payoff = self.sampler(index, n, rng)
        except TypeError as error:  # most likely a level sampler, which took the index for a number
            error.add_note(f"The sampler was called with the index {index}. {CONTRACT}")
            raise
        if not callable(payoff):
            raise SamplerError(
                f"At index {index} the sampler returned {contract.describe(payoff)}. {CONTRACT}"
            )
        position = _position(rng)
        values = {corner: _payoffs(corner, n, payoff(*corner)) for corner in corners(index)}
        if _position(rng) != position:
            raise SamplerError(
                f"At index {index} the payoff function drew random numbers, so the corners would "
                "not use the same ones. Draw them all in the sampler, before it returns."
            )
        with np.errstate(all="ignore"):  # inf - inf is reported with the other non-finite samples
            difference = Moments.of(mixed_difference(lambda *corner: values[corner], index))
        return Tally(difference, Moments.of(values[index]))


def _position(rng: np.random.Generator) -> bytes:
    return rng.bit_generator.state["state"]["state"].tobytes()


def _payoffs(corner: Index, n: int, values: Any) -> np.ndarray:
    try:
        return contract.payoffs(0, n, (values, None))[0].copy()  # the sampler may reuse its array
    except SamplerError:
        raise SamplerError(
            f"Asked for n={n} samples, payoff{corner} returned {contract.describe(values)}. "
            f"{CONTRACT}"
        ) from None
