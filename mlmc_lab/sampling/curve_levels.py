"""A sampler with a column of payoffs for each point of a curve."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from mlmc_lab.sampling import contract
from mlmc_lab.sampling.contract import TallyFunction
from mlmc_lab.sampling.errors import SamplerError
from mlmc_lab.sampling.hierarchy import IndependentLevels
from mlmc_lab.sampling.moments import Moments, Tally

_CONTRACT = (
    "A curve's sampler returns (fine, coarse): two arrays with a row for each of the n samples "
    "and a column for each point, the same points on every level. On level 0 coarse is ignored."
)


@dataclass(frozen=True)
class CurveTally(Tally):
    """The tally of a curve. Its `correction` and `fine` are averages over the points."""

    points: tuple[Moments, ...] = ()  # of the correction and of the payoff, at each point

    @classmethod
    def of(cls, plain: Tally, *points: Moments) -> "CurveTally":
        correction, fine = map(_averaged, points)
        return replace(cls(**vars(plain)), correction=correction, fine=fine, points=points)

    def __add__(self, other: Any) -> "CurveTally":
        check_widths([self, other])
        merged = (a + b for a, b in zip(self.points, other.points, strict=True))
        return self.of(super().__add__(other), *merged)

    @property
    def signed_moments(self) -> tuple[Moments, ...]:
        return self.points


class CurveLevels(IndependentLevels):
    saved_as = "columns"

    def tally_function(self, level: int) -> TallyFunction:
        return partial(self._tally, level)

    def _tally(self, level: int, n: int, rng: np.random.Generator) -> Tally:
        returned = self.sampler(level, n, rng)
        if not isinstance(returned, tuple | list) or len(returned) != 2:
            raise SamplerError(
                f"On level {level} the sampler returned {contract.describe(returned)}. {_CONTRACT}"
            )
        fine = np.asarray(returned[0])
        coarse = np.asarray(returned[1]) if level else fine
        for array in (fine, coarse):
            shaped = array.ndim == 2 and array.shape == (n, fine.shape[-1]) and array.size
            if not shaped or array.dtype.kind not in "biuf":
                raise SamplerError(
                    f"On level {level}, asked for n={n} samples, the sampler returned "
                    f"{contract.describe(array)}. {_CONTRACT}"
                )
        with np.errstate(all="ignore"):  # the workers report samples that are not finite
            of_fine = _moments(fine := fine.astype(float, copy=False))
            return CurveTally.of(Tally(), _moments(fine - coarse) if level else of_fine, of_fine)


def check_widths(tallies: Sequence[CurveTally]) -> None:
    if len(widths := sorted({np.size(tally.points[0].mean) for tally in tallies})) > 1:
        raise SamplerError(f"The sampler returned {widths} columns in different calls. {_CONTRACT}")


def _moments(samples: np.ndarray) -> Moments:
    """Moments whose fields are arrays, with an entry for each column."""
    d = samples - samples[0]  # a constant column then has a variance of exactly zero
    d -= (shift := d.mean(axis=0))
    d2 = d * d
    sums = (np.einsum("ij,ij->j", a, b) for a, b in [(d, d), (d2, d), (d2, d2)])
    return Moments(len(samples), samples[0] + shift, *sums)


def _averaged(points: Moments) -> Moments:
    """The moments averaged over the points. The mean becomes a root mean square."""
    # Sampling error adds V / N to the square of a mean, so we subtract that.
    square = float(np.mean(points.mean**2 - points.variance / points.n))
    m2, m4 = float(np.mean(points.m2)), float(np.mean(points.m4))
    return Moments(points.n, math.sqrt(max(square, 0.0)), m2, 0.0, m4)
