"""A sampler without its coarsest levels. Its new level 0 is the fine payoff of an old level."""

from typing import Any

import numpy as np

from mlmc_lab.sampling.contract import BuiltInSampler

_METHODS_OF_A_LEVEL = ("cost", "standard_cost", "batch_size", "dimension", "from_cube")


def started_later(sampler: Any, levels: int) -> Any:
    """The sampler without its first `levels` levels."""
    if not levels:
        return sampler
    # More steps on level 0 are cheaper than `LaterStart`, which computes an unused coarse path.
    if isinstance(sampler, BuiltInSampler) and hasattr(sampler, "steps"):
        return sampler.started_later(levels)
    if isinstance(sampler, LaterStart):
        return LaterStart(sampler.sampler, sampler.levels + levels)
    return LaterStart(sampler, levels)


class LaterStart:
    """Adds `levels` to each level. That is enough, because `coarse` is ignored on level 0."""

    def __init__(self, sampler: Any, levels: int) -> None:
        self.sampler, self.levels = sampler, levels

    def __call__(self, level: int, n: int, rng: np.random.Generator) -> Any:
        return self.sampler(level + self.levels, n, rng)

    def __getattr__(self, name: str) -> Any:
        if name not in _METHODS_OF_A_LEVEL:
            raise AttributeError(name)
        method = getattr(self.sampler, name)
        return lambda level, *args, **options: method(level + self.levels, *args, **options)


def original(sampler: Any) -> Any:
    return sampler.sampler if isinstance(sampler, LaterStart) else sampler
