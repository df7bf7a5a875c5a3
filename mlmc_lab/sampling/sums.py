"""Level functions in Giles's convention, which return sums instead of samples."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from mlmc_lab import _checks
from mlmc_lab.sampling.contract import TallyFunction
from mlmc_lab.sampling.errors import SamplerError
from mlmc_lab.sampling.hierarchy import Samples
from mlmc_lab.sampling.moments import Moments, Tally

_CONVENTION = (
    "A level function f(l, N) returns (sums, cost) or sums alone. sums holds the sums of Y, Y^2, "
    "Y^3, Y^4, Pf and Pf^2 over N samples, with Y = Pf - Pc; mlmc needs only the first two."
)


class Sums(Samples):
    """Its `sampler` is the level function."""

    def tally_function(self, level: int) -> TallyFunction:
        return partial(self._tally, level)

    def _tally(self, level: int, n: int, rng: np.random.Generator) -> Tally:
        sums, cost = _unpack(level, self.sampler(level, n))
        # Older code with four sums has those of Pf where Y^3 and Y^4 now stand.
        correction = _moments(level, n, "Y", sums[: 4 if len(sums) >= 6 else 2])
        fine = _moments(level, n, "Pf", sums[4:6]) if len(sums) >= 6 else Moments()
        return Tally(correction, fine, cost)


def from_sums(f: Callable[[int, int], Any], *, refinement: int = 2) -> Sums:
    """Wrap a level function `f(l, N)` in Giles's convention, for any estimator.

    Args:
        f: returns `(sums, cost)`, or `sums` alone. `sums` holds the sums of Y, Y², Y³, Y⁴, Pf and
            Pf² over N samples, with Y = Pf - Pc. `mlmc` needs only the first two. `cost` is the
            total for the N samples; without it a sample costs `refinement**l`. The function may
            draw from the global `numpy.random`, which is seeded for each batch.
        refinement: the factor by which the step shrinks from one level to the next.

    Raw sums lose the variance to rounding once the mean of Y is some 1e7 standard deviations
    from zero. A sampler that returns its samples has no such limit.
    """
    if not callable(f):
        raise TypeError(f"f must be a function, got {f!r}. {_CONVENTION}")
    return Sums(f, None, _checks.integer("refinement", refinement, 2))


def require_fine(tally: Tally, user: str) -> None:
    if tally.fine.n < tally.n:
        raise SamplerError(f"{user} needs all six sums from the level function. {_CONVENTION}")


def _unpack(level: int, returned: Any) -> tuple[list[float], float]:
    sums, cost = returned, 0.0
    if isinstance(returned, tuple | list) and len(returned) == 2 and np.ndim(returned[0]) > 0:
        sums = returned[0]
        cost = _checks.positive(f"the cost that f returned on level {level}", returned[1])
    try:
        array = np.squeeze(np.asarray(sums, dtype=float))
    except (TypeError, ValueError):
        array = np.empty(0)
    if array.ndim != 1 or len(array) < 2:
        raise SamplerError(f"On level {level} f returned {returned!r:.80}. {_CONVENTION}")
    return array.tolist(), cost


def _moments(level: int, n: int, name: str, sums: list[float]) -> Moments:
    s1, s2 = sums[:2]
    if s1 * s1 > n * s2 * (1 + 1e-5):  # Cauchy-Schwarz, with room for single precision
        raise SamplerError(
            f"On level {level} f returned {s1:g} and {s2:g} as the sums of {name} and {name}^2, "
            f"which no {n} numbers have. {_CONVENTION}"
        )
    if len(sums) >= 4:
        return Moments.from_sums(n, 0.0, *sums)
    return Moments.from_sums(n, 0.0, s1, s2, 0.0, 0.0).as_if_normal()
