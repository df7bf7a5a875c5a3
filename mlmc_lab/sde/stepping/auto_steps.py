"""The coarsest level that is stable and worth having: what `steps="auto"` chooses."""

from typing import Any

import numpy as np

from mlmc_lab.estimators.run.start import LOOK_AHEAD, root_costs
from mlmc_lab.sampling.contract import refinement

_SAMPLES = 2000  # on each level
_MOST_STEPS = 2**12  # on a level that is tried
_STRESS = 2.0  # noise that is this much larger meets, in a few paths, what millions would


class _Stressed(np.random.Generator):
    def standard_normal(self, *args: Any, **options: Any) -> Any:
        return _STRESS * super().standard_normal(*args, **options)


def choose_steps(sampler: Any) -> int:
    """The steps for level 0, from trials of a NumPy `sampler` that has one step there."""
    M = refinement(sampler)
    level = best = first = sampler.time_scales.first_stable(30)
    P, V, C, sizes = [], [], [], []
    while level <= best + LOOK_AHEAD and M**level <= _MOST_STEPS:
        fine, coarse = sampler(level, _SAMPLES, np.random.default_rng(level))
        stressed, _ = sampler(level, _SAMPLES, _Stressed(np.random.PCG64(level)))
        with np.errstate(all="ignore"):
            P.append(np.atleast_1d(fine.var(axis=0)))
            V.append(np.atleast_1d((fine - coarse).var(axis=0)))
            C.append(sampler.cost(level))
            sizes.append(abs(stressed).max())
            outputs = zip(np.transpose(P), np.transpose(V), strict=True)
            cheapest = max(_cheapest(root_costs(*variances, C)) for variances in outputs)
            best = first + max(cheapest, _first_safe(np.array(sizes)))
        level += 1
    return int(M**best)


def _cheapest(roots: np.ndarray) -> int:
    return len(roots) - 1 if np.isinf(roots[-1]) else int(roots.argmin())


def _first_safe(sizes: np.ndarray) -> int:
    """Past the last level whose largest payoff under stress dwarfs that of a finer level."""
    finer = np.fmin.accumulate(sizes[::-1])[::-1]
    unsafe = ~np.isfinite(sizes) | ((sizes > 100 * finer) & (finer > 0))
    return min(int(np.flatnonzero(unsafe).max(initial=-1)) + 1, len(sizes) - 1)
