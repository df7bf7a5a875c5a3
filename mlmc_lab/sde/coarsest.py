"""The coarsest level that is stable and worth having: what `steps="auto"` chooses."""

from collections.abc import Callable
from typing import Any

import numpy as np

from mlmc_lab.sampling.contract import refinement

_SAMPLES = 2000  # on each level
_LOOK_AHEAD = 3  # levels: unstable ones can get worse before they get better
_MOST_STEPS = 2**12  # on a level that is tried
_STRESS = 2.0  # noise that is this much larger meets, in a few paths, what millions would


class _Stressed(np.random.Generator):
    def standard_normal(self, *args: Any, **options: Any) -> Any:
        return _STRESS * super().standard_normal(*args, **options)


def choose_steps(sampler: Any, is_unstable: Callable[[int], bool]) -> int:
    """The steps for level 0, from trials of a NumPy `sampler` that has one step there.

    By Theorem 4.2 the root of a run's cost is proportional to the sum of the sqrt(V_l C_l). To
    start on level s puts the payoff's variance there in place of all the terms up to s.
    """
    M, first = refinement(sampler), next((l for l in range(30) if not is_unstable(l)), 0)
    alone, joined, sizes = [], [], []
    level = best = first
    while level <= best + _LOOK_AHEAD and M**level <= _MOST_STEPS:
        fine, coarse = sampler(level, _SAMPLES, np.random.default_rng(level))
        stressed, _ = sampler(level, _SAMPLES, _Stressed(np.random.PCG64(level)))
        with np.errstate(all="ignore"):
            root = np.sqrt(sampler.cost(level))
            alone.append(np.atleast_1d(root * fine.std(axis=0)))
            joined.append(np.atleast_1d(root * (fine - coarse).std(axis=0)))
            sizes.append(abs(stressed).max())
            best = first + max(_cheapest(alone, joined), _first_safe(np.array(sizes)))
        level += 1
    return M**best


def _cheapest(alone: list[np.ndarray], joined: list[np.ndarray]) -> int:
    """The best start for the output that wants the finest."""
    roots = np.array([alone[s] + sum(joined[s + 1 :]) for s in range(len(alone))])
    roots = np.where(np.isfinite(roots), roots, np.inf)
    return len(roots) - 1 if np.isinf(roots[-1]).any() else int(roots.argmin(axis=0).max())


def _first_safe(sizes: np.ndarray) -> int:
    """Past the last level whose largest payoff under stress dwarfs that of a finer level."""
    finer = np.fmin.accumulate(sizes[::-1])[::-1]
    unsafe = ~np.isfinite(sizes) | ((sizes > 100 * finer) & (finer > 0))
    return min(int(np.flatnonzero(unsafe).max(initial=-1)) + 1, len(sizes) - 1)
