"""Level functions in Giles's convention, which return sums instead of samples."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import cached_property, partial
from typing import Any, NamedTuple, Self

import numpy as np

from mlmc_lab import _checks
from mlmc_lab.sampling import streams
from mlmc_lab.sampling.contract import TallyFunction
from mlmc_lab.sampling.errors import Finding, SamplerError
from mlmc_lab.sampling.hierarchy import IndependentLevels
from mlmc_lab.sampling.moments import Moments, Tally

_CONVENTION = (
    "A level function f(l, N) returns (sums, cost) or sums alone. sums holds, in this order, the "
    "sums of Y, Y^2, Y^3, Y^4, Pf and Pf^2 over N samples, with Y = Pf - Pc; mlmc needs only the "
    "first two."
)
_TRIAL_SAMPLES = 100  # on level 0, to find out the format of the sums
_PIECES = 64  # calls per batch, if the variance must be estimated from the means of the calls


def from_sums(f: Callable[[int, int], Any], *, refinement: int = 2) -> "LevelsFromSums":
    """Wrap a level function `f(l, N)` in Giles's convention, so that an estimator can use it.

    Each run first calls `f` on level 0, where Y equals Pf, to find out the format of its sums.
    Those calls are not included in the cost.

    Args:
        f: returns the sums of Y, Y², Y³, Y⁴, Pf and Pf² over N samples, in one array or in two.
            Here Pf and Pc are the fine and coarse payoffs, and Y = Pf - Pc. The total cost of the N
            samples may come before or after the sums, or be the first of seven sums. Without it, a
            sample costs `refinement**l`. A dictionary with the keys "sums" and "cost" is also
            accepted. `mlmc` needs only the first two sums, and ignores any others that are not in
            this order. `f` may draw from `numpy.random`, which is seeded for each batch.
        refinement: the factor by which the step shrinks from one level to the next.

    Returns:
        An object to pass to an estimator in place of a sampler.

    Example:
        The corrections below have the means 1, 1/4, 1/16, ..., which add up to 4/3.

        >>> def f(l, N):
        ...     Y = 4.0**-l * (1 + np.random.randn(N))
        ...     return Y.sum(), (Y**2).sum()
        >>> round(ml.mlmc(ml.from_sums(f), eps=0.003, seed=1).estimate, 1)
        1.3

    References:
        Giles (2015), "Multilevel Monte Carlo methods".
    """
    if not callable(f):
        raise TypeError(f"f must be a function, got {f!r}. {_CONVENTION}")
    return LevelsFromSums(partial(f), None, _checks.integer("refinement", refinement, 2))


class _SumsFormat(NamedTuple):
    cost_first: bool  # the first of seven sums is the cost
    powers: int  # how many powers of Y are summed
    has_fine: bool
    unit_cost: float  # the cost of a sample on level 0
    lost_variance: bool  # on level 0, the mean is so large that the variance is lost to rounding


class LevelsFromSums(IndependentLevels):
    """The levels of a level function, which is kept in `sampler`."""

    def cost(self, level: int) -> float:
        return super().cost(level) * (self._format.unit_cost if self.given_cost is None else 1.0)

    def tally_function(self, level: int) -> TallyFunction:
        if self.label(level) == 0 and self._format.lost_variance:
            return self._tally_in_pieces
        tally = partial(self._tally, self.label(level), self._format)
        return partial(_fine_alone, tally) if self.coarsest and not level else tally

    def started_later(self, levels: int) -> Self:
        return replace(self, coarsest=self.coarsest + levels)

    @cached_property
    def may_start_later(self) -> bool:
        return self._format.has_fine and not self._format.lost_variance

    def extra_warnings(self, tallies: Sequence[Tally], suspect: bool) -> list[Finding]:
        """A level function is given no `rng`, so we do not warn if it has its own generator."""
        if not suspect or any(tally.repeats for tally in tallies):
            return []
        message = "If the level function has no other fault, check the order of its sums."
        return [Finding("order-of-sums", message, _CONVENTION)]

    def _tally(self, level: int, sums_format: _SumsFormat, n: int, _: Any = None) -> Tally:
        sums, cost = self._call(level, n)
        if sums_format.cost_first:
            cost, *sums = sums
        fine = Moments()
        if sums_format.has_fine:  # the variance is taken to be at least its rounding error
            fine = _moments(level, n, "Pf", sums[4:6])
            fine = replace(fine, m2=max(fine.m2, _precision(sums) * sums[5])).as_if_normal()
        return Tally(_moments(level, n, "Y", sums[: sums_format.powers]), fine, cost)

    def _tally_in_pieces(self, n: int, _: Any) -> Tally:
        """Estimate the variance from the means of several calls, not from the sum of squares."""
        sizes = np.array([len(piece) for piece in np.array_split(range(n), min(n, _PIECES))])
        pieces = [self._tally(0, self._format, size) for size in sizes.tolist()]
        means = np.array([piece.correction.mean for piece in pieces])
        mean = means[0] + float(sizes @ (means - means[0])) / n
        variance = float(sizes @ (means - mean) ** 2) / max(len(sizes) - 1, 1)
        Y = Moments(n, mean, (n - 1) * variance).as_if_normal()
        return Tally(Y, Y if self._format.has_fine else Moments(), sum(p.cost for p in pieces))

    @cached_property
    def _format(self) -> _SumsFormat:
        """On level 0, Y equals Pf. So we can find the sums of Pf by looking for equal pairs."""
        with streams.borrowed_global_generators(0, 0, 0, wait=True):
            sums, cost = self._call(0, _TRIAL_SAMPLES)
            if len(sums) == _TRIAL_SAMPLES:
                raise SamplerError(f"On level 0 f returned N samples, not sums. {_CONVENTION}")
            cost_first = (
                len(sums) == 7 and _equal(sums[1:3], sums[5:]) and not _has_repeated_pair(sums)
            )
            if cost_first:
                cost, *sums = sums
            elif 0 < sums[0] ** 2 <= sums[1] * (1 + 1e-9) and self._returns_means():
                raise SamplerError(f"On level 0 f returned means, not sums. {_CONVENTION}")
        has_fine = _equal(sums[:2], sums[4:6])
        powers = 4 if has_fine or (len(sums) == 4 and not _has_repeated_pair(sums)) else 2
        lost = sums[1] - sums[0] ** 2 / _TRIAL_SAMPLES < 100 * _precision(sums) * sums[1]
        return _SumsFormat(cost_first, powers, has_fine, cost / _TRIAL_SAMPLES or 1.0, lost)

    def _returns_means(self) -> bool:
        """A sum of squares grows with N. We test five times, as a rare event can hide that."""
        squares = (self._call(0, n)[0][1] for n in [_TRIAL_SAMPLES, 10 * _TRIAL_SAMPLES] * 5)
        return all(next(squares) < 3 * few for few in squares)

    def _call(self, level: int, n: int) -> tuple[list[float], float]:
        """The sums in one flat list, and the cost or 0."""
        returned = self.sampler(level, n)
        parts = returned
        if isinstance(parts, Mapping) and "sums" in parts:
            parts = [parts[key] for key in ("sums", "cost") if key in parts]
        try:
            arrays = [np.squeeze(np.asarray(part, dtype=float)) for part in parts]
        except (TypeError, ValueError):
            arrays = []
        lists, numbers = ([a.tolist() for a in arrays if a.ndim == k] for k in (1, 0))
        if not lists:
            lists, numbers = [numbers], []
        if len(lists) == 2 and [len(part) for part in lists] == [2, 2]:  # no third or fourth power
            lists.insert(1, [0.0, 0.0])
        sums = [value for part in lists for value in part]
        if len(sums) < 2 or len(numbers) > 1 or (len(lists) > 1 and len(sums) != 6):
            raise SamplerError(
                f"On level {level} f returned {' '.join(repr(returned).split()):.80}. {_CONVENTION}"
            )
        if level == 0 and len(lists) > 1 and not _equal(sums[:2], sums[4:]):
            raise SamplerError(f"On level 0 the sums of Y and of Pf differ. {_CONVENTION}")
        name = f"the cost that f returned on level {level}"
        return sums, _checks.positive(name, numbers[0]) if numbers else 0.0


def _fine_alone(tally_function: TallyFunction, n: int, rng: np.random.Generator) -> Tally:
    require_fine(tally := tally_function(n, rng), "coarsest")
    return replace(tally, correction=tally.fine)


def require_fine(tally: Tally, caller: str) -> None:
    if tally.fine.n < tally.n:
        raise SamplerError(
            f"{caller} needs all six sums from the level function, in their order: on level 0 the "
            f"fifth and sixth must equal the first two. {_CONVENTION}"
        )


def _equal(a: list[float], b: list[float]) -> bool:
    """Whether two pairs, each a sum and a sum of squares, agree in single precision."""
    scale = np.array([abs(a[0]) + abs(a[1]) ** 0.5, abs(a[1])])
    return len(b) == 2 and bool(np.all(np.abs(np.subtract(a, b)) <= 1e-5 * scale))


def _has_repeated_pair(sums: list[float]) -> bool:
    return _equal(sums[:2], sums[2:4]) or _equal(sums[:2], sums[4:6])


def _precision(sums: list[float]) -> float:
    """A few rounding errors, in single precision if the sums look as if they were made in it."""
    single = all(abs(s) < 1e38 and s == float(np.float32(s)) for s in sums)
    return 4e-7 if single else 1e-15


def _moments(level: int, n: int, name: str, sums: list[float]) -> Moments:
    s1, s2 = sums[:2]
    if s1 * s1 > n * s2 * (1 + 1e-5):  # Cauchy-Schwarz, with room for single precision
        raise SamplerError(
            f"On level {level} f returned {s1:g} and {s2:g} as the sums of {name} and {name}^2, "
            f"which is impossible for {n} numbers. {_CONVENTION}"
        )
    y = Moments.from_sums(n, 0.0, *[*sums, 0.0, 0.0][:4])
    # Use the fourth moment only if it is well above rounding error and gives a possible kurtosis.
    if (
        len(sums) == 4
        and y.m4 > 100 * _precision(sums) * sums[3] > 0
        and 0.99 <= y.kurtosis <= 1.01 * n
    ):
        return y
    return y.as_if_normal()
