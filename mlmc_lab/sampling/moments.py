"""Running moments, so that no sample has to be kept."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from functools import lru_cache
from typing import Any

import numpy as np


@dataclass(frozen=True)
class Moments:
    """The count and mean of some samples, and the sums of the powers of their deviations.

    Deviations from the mean are summed, not raw powers: the variance of 1e9 + N(0, 1) would
    otherwise be the difference of two numbers that agree in all 16 digits.
    """

    n: int = 0
    mean: float = 0.0
    m2: float = 0.0
    m3: float = 0.0
    m4: float = 0.0

    @classmethod
    def of(cls, samples: np.ndarray) -> "Moments":
        shift = float(samples[0])  # a constant sample then has a variance of exactly zero
        with np.errstate(all="ignore"):  # callers check `is_finite`
            d = samples - shift
            d2 = d * d
            sums = [float(power.sum()) for power in (d, d2, d2 * d, d2 * d2)]
        return cls.from_sums(len(samples), shift, *sums)

    @classmethod
    def from_sums(
        cls, n: int, shift: float, s1: float, s2: float, s3: float, s4: float
    ) -> "Moments":
        """From the sums of the first four powers of `samples - shift`."""
        _, m2, m3, m4 = _shifted(n, s1, s2, s3, s4, by=-s1 / n)
        return cls(n, shift + s1 / n, max(m2, 0.0), m3, max(m4, 0.0))

    def as_if_normal(self) -> "Moments":
        """A copy with the third and fourth moments of a normal distribution."""
        return Moments(self.n, self.mean, self.m2, 0.0, 3 * self.m2 * self.m2 / self.n)

    def __add__(self, other: "Moments") -> "Moments":
        """The moments of both sets of samples together."""
        if self.n == 0 or other.n == 0:
            return other if self.n == 0 else self
        n = self.n + other.n
        mean = self.mean + (other.mean - self.mean) * other.n / n
        a, b = (_shifted(p.n, 0.0, p.m2, p.m3, p.m4, by=p.mean - mean) for p in (self, other))
        return Moments(n, mean, a[1] + b[1], a[2] + b[2], a[3] + b[3])

    @property
    def variance(self) -> float:
        return self.m2 / (self.n - 1) if self.n > 1 else 0.0

    @property
    def kurtosis(self) -> float:
        """3 for a normal variable, about 1/p for an event of probability p, 0 for a constant."""
        return self.n * (self.m4 / self.m2) / self.m2 if self.m2 > 0 else 0.0

    @property
    def variance_error(self) -> float:
        """The standard error of `variance`."""
        return self.variance * math.sqrt(max(self.kurtosis - 1, 0) / max(self.n, 1))

    @property
    def is_finite(self) -> bool:
        return all(map(math.isfinite, (self.mean, self.m2, self.m4)))


def _shifted(
    n: int, s1: float, s2: float, s3: float, s4: float, by: float
) -> tuple[float, float, float, float]:
    """The power sums of `x + by` from those of `x`: the binomial theorem."""
    return (
        s1 + by * n,
        s2 + by * (2 * s1 + by * n),
        s3 + by * (3 * s2 + by * (3 * s1 + by * n)),
        s4 + by * (4 * s3 + by * (6 * s2 + by * (4 * s1 + by * n))),
    )


@dataclass(frozen=True)
class Tally:
    """The statistics of the samples on one level. The samples themselves are not kept."""

    correction: Moments = Moments()  # of Y = fine - coarse, or of fine alone on level 0
    fine: Moments = Moments()
    cost: float = 0.0
    batches: int = 0
    own_generator: bool = False  # whether the sampler draws from a generator other than `rng`
    repeats: bool = False  # whether different batches gave the same samples
    global_position: int | None = None  # a checksum of the global generators, if they were used
    exact: bool = False  # the mean is a sum over all n outcomes, so it has no sampling error
    cost_is_known: bool = False  # whether the sampler declared or reported its cost

    def __add__(self, other: "Tally") -> "Tally":
        if self.n == 0:  # the result must have the class of `other`, which may be a subclass
            return other
        return Tally(
            self.correction + other.correction,
            self.fine + other.fine,
            self.cost + other.cost,
            self.batches + other.batches,
            self.own_generator or other.own_generator,
            self.repeats or other.repeats,
            cost_is_known=self.cost_is_known,
        )

    @property
    def n(self) -> int:
        return self.correction.n

    @property
    def signed_moments(self) -> tuple[Moments, ...]:
        """The moments of the correction and of the payoff; for a curve, at each point."""
        return self.correction, self.fine

    @property
    def outputs(self) -> Sequence["Tally"]:
        return (self,)


@dataclass(frozen=True)
class MultiOutputTally(Tally):
    """The tallies of several outputs. Its own moments are those of the first output."""

    parts: tuple[Tally, ...] = ()

    @classmethod
    def of(cls, parts: Sequence[Tally]) -> "MultiOutputTally":
        return cls(parts[0].correction, parts[0].fine, parts[0].cost, parts=tuple(parts))

    def __add__(self, other: Any) -> "MultiOutputTally":
        parts = tuple(a + b for a, b in zip(self.parts, other.parts, strict=True))
        return MultiOutputTally(**vars(super().__add__(other)), parts=parts)

    @property
    def outputs(self) -> Sequence[Tally]:
        """A tally for each output. They all have the same cost and flags."""
        shared = {field.name: getattr(self, field.name) for field in fields(Tally)[2:]}
        return [replace(part, **shared) for part in self.parts]


@dataclass(frozen=True)
class ShiftTally(Tally):
    """A tally for quasi-Monte Carlo. It also keeps the mean correction for each random shift."""

    shift_means: tuple[float, ...] = ()

    @classmethod
    def of(cls, tally: Tally, corrections: np.ndarray) -> "ShiftTally":
        """From a row of corrections for each shift."""
        return cls(**vars(tally), shift_means=tuple(corrections.mean(axis=1).tolist()))

    def __add__(self, other: Any) -> "ShiftTally":
        ours, theirs = np.array(self.shift_means), np.array(other.shift_means)
        means = ours + (theirs - ours) * (other.n / (self.n + other.n))
        return ShiftTally(**vars(super().__add__(other)), shift_means=tuple(means.tolist()))

    @property
    def effective_variance(self) -> float:
        """The V for which V / n is the variance of the mean, as for independent samples."""
        return self.n * _variance(self.shift_means) / len(self.shift_means)


@lru_cache(maxsize=256)  # most levels do not change from one round to the next
def _variance(means: tuple[float, ...]) -> float:
    return float(np.var(np.array(means) - means[0], ddof=1))
