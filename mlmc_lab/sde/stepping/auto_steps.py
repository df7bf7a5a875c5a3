"""`steps="auto"`: finds the coarsest level that is stable and worth its cost."""

from typing import Any

import numpy as np

from mlmc_lab.estimators.run.start import LEVELS_PAST_START, sqrt_cost_by_start
from mlmc_lab.sampling.contract import refinement

_SAMPLES = 2000  # on each level
_MAX_STEPS = 2**12  # no level with more steps is tried
# With the noise multiplied by this, a few paths show the overflows that are otherwise very rare.
_NOISE_FACTOR = 2.0


class _AmplifiedNoise(np.random.Generator):
    def standard_normal(self, *args: Any, **options: Any) -> Any:
        return _NOISE_FACTOR * super().standard_normal(*args, **options)


def choose_steps(sampler: Any) -> int:
    """Choose the number of steps for level 0, by trials of a `sampler` with `steps=1` on NumPy."""
    M = refinement(sampler)
    level = best = first = sampler.time_scales.first_stable(30)
    P, V, C, sizes = [], [], [], []
    while level <= best + LEVELS_PAST_START and M**level <= _MAX_STEPS:
        fine, coarse = sampler(level, _SAMPLES, np.random.default_rng(level))
        amplified, _ = sampler(level, _SAMPLES, _AmplifiedNoise(np.random.PCG64(level)))
        with np.errstate(all="ignore"):
            P.append(np.atleast_1d(fine.var(axis=0)))
            V.append(np.atleast_1d((fine - coarse).var(axis=0)))
            C.append(sampler.cost(level))
            sizes.append(abs(amplified).max())
            outputs = zip(np.transpose(P), np.transpose(V), strict=True)
            cheapest = max(_cheapest(sqrt_cost_by_start(*variances, C)) for variances in outputs)
            best = first + max(cheapest, _first_safe(np.array(sizes)))
        level += 1
    return int(M**best)


def _cheapest(roots: np.ndarray) -> int:
    return len(roots) - 1 if np.isinf(roots[-1]) else int(roots.argmin())


def _first_safe(sizes: np.ndarray) -> int:
    """The level after the last unsafe one, given the largest payoff of each with amplified noise.

    A level is unsafe if that payoff is not finite, or is over 100 times that of a finer level.
    """
    finer = np.fmin.accumulate(sizes[::-1])[::-1]
    unsafe = ~np.isfinite(sizes) | ((sizes > 100 * finer) & (finer > 0))
    return min(int(np.flatnonzero(unsafe).max(initial=-1)) + 1, len(sizes) - 1)
