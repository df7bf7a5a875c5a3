"""Nested expectations, with more inner samples on each level (chapter 16)."""

import math
from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass

import numpy as np

from mlmc_lab import _checks
from mlmc_lab.applications._array_functions import call_array_function, require_samples_not_mixed
from mlmc_lab.sampling.contract import BuiltInSampler

_BLOCK = 2**14  # inner samples in one call: this bounds the memory on fine levels
_CHECKED_ROWS = 500  # of each call of f, to see that f does not mix the samples


def _normal(n: int, rng: np.random.Generator) -> np.ndarray:
    return rng.standard_normal(n)


def _add_normal(z: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    return z + rng.standard_normal(z.shape)


@dataclass(frozen=True)
class NestedExpectation(BuiltInSampler):
    """The level sampler for E[f(E[g(X, Z) | Z])].

    Level l averages `2**l` inner samples for each Z, and that is its cost. The default problem
    is E[cos(E[X + Z | Z])], for independent standard normal X and Z.

    Args:
        f: the outer function. It maps n inner averages to an array of n numbers.
        outer: `outer(n, rng)` draws n values of Z, as an array with n rows.
        inner: `inner(z, rng)` draws a new X for each row of `z`, and returns g(X, Z) with the same
            number of rows. Z and g may be vectors, and the distribution of X may depend on Z.
        antithetic: if true, the coarse payoff applies f to each half of the inner samples, and
            averages the two values. If false, it uses only the first half. Using both raises beta
            from 1 to 2 if f is smooth, and to 1.5 if f has a kink.

    Example:
        With the default X and Z, the inner expectation is Z. So this is E[max(Z, 0)] = 0.3989.

        >>> from mlmc_lab.applications import NestedExpectation
        >>> nested = NestedExpectation(f=lambda mean: np.maximum(mean, 0))
        >>> print(f"{ml.mlmc(nested, eps=0.01, seed=1).estimate:.1f}")
        0.4

    References:
        Chapter 16; Bujok, Hambly and Reisinger (2015); Giles and Goda (2019).
    """

    f: Callable[[np.ndarray], np.ndarray] = np.cos
    outer: Callable[[int, np.random.Generator], np.ndarray] = _normal
    inner: Callable[[np.ndarray, np.random.Generator], np.ndarray] = _add_normal
    _: KW_ONLY
    antithetic: bool = True

    def __post_init__(self) -> None:
        for name in ("f", "outer", "inner"):
            if not callable(getattr(self, name)):
                raise TypeError(f"{name} must be a function, got {getattr(self, name)!r}")
        _checks.set_fields(self, antithetic=_checks.flag("antithetic", self.antithetic))

    def __call__(
        self, level: int, n: int, rng: np.random.Generator
    ) -> tuple[np.ndarray, np.ndarray]:
        """n fine and n coarse payoffs. On level 0 the coarse ones are zero."""
        level, n = _checks.integer("level", level), _checks.integer("n", n, 1)
        z = _with_rows("outer(n, rng)", call_array_function("outer", self.outer, n, rng), n)
        if level == 0:
            return self._payoff(self._average(z, 1, rng)), np.zeros(n)
        first, second = (self._average(z, 2 ** (level - 1), rng) for _ in range(2))
        fine, coarse = self._payoff((first + second) / 2), self._payoff(first)
        return fine, (coarse + self._payoff(second)) / 2 if self.antithetic else coarse

    @property
    def exact(self) -> float | None:
        """The true value of the default problem, E[cos Z]; None for your own functions."""
        return math.exp(-1 / 2) if self._is_default else None

    @property
    def _is_default(self) -> bool:
        return (self.f, self.outer, self.inner) == (np.cos, _normal, _add_normal)

    @property
    def draws_from_rng_alone(self) -> bool:
        return self._is_default  # a user's functions may draw from the global generator

    def _average(self, z: np.ndarray, count: int, rng: np.random.Generator) -> np.ndarray:
        """The mean of `count` inner samples for each row of z."""
        n = len(z)
        block = max(1, _BLOCK // n)

        def total(copies: int) -> np.ndarray:
            repeated = np.tile(z, (copies,) + (1,) * (z.ndim - 1))
            g = _with_rows(
                "inner(z, rng)", call_array_function("inner", self.inner, repeated, rng), copies * n
            )
            return g.reshape(copies, n, *g.shape[1:]).sum(axis=0, dtype=float)

        totals = (total(min(block, count - done)) for done in range(0, count, block))
        return np.asarray(sum(totals)) / count

    def _payoff(self, averages: np.ndarray) -> np.ndarray:
        values = np.asarray(call_array_function("f", self.f, averages), dtype=float)
        if values.shape != (len(averages),):
            raise ValueError(
                f"f must return one number for each of its {len(averages)} rows, "
                f"got the shape {values.shape}"
            )
        if not isinstance(self.f, np.ufunc):
            require_samples_not_mixed("f", self.f, averages[:_CHECKED_ROWS], axis=0)
        return values


def _with_rows(call: str, values: np.ndarray, rows: int) -> np.ndarray:
    array = np.asarray(values)
    if array.shape[:1] != (rows,):
        raise ValueError(f"{call} must return {rows} rows here, got the shape {array.shape}")
    return array
