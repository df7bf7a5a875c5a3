"""Reaction networks by tau-leaping, with the coupling of Anderson and Higham (chapter 21)."""

import math
from collections.abc import Callable, Sequence
from dataclasses import KW_ONLY, dataclass
from functools import cached_property
from operator import itemgetter
from typing import Any

import numpy as np

from mlmc_lab import _checks
from mlmc_lab.applications import _exact_reactions
from mlmc_lab.sampling.contract import DefaultSteps
from mlmc_lab.sampling.errors import NonFiniteSamples
from mlmc_lab.sampling.hierarchy import capped_power
from mlmc_lab.sde.stepping.stepper import rows
from mlmc_lab.sde.user_functions.path_function import PathFunction
from mlmc_lab.sde.user_functions.sampler import (
    TRIAL_PATHS,
    UserFunctionSampler,
    check_on_trial_paths,
)

_MOST_STATES = 20_000  # for the master equation
_MOST_FIRINGS = 1e15  # in one step: beyond this a float no longer counts molecules exactly


def coupled_counts(
    a: np.ndarray, b: np.ndarray, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """Poisson counts with the means a and b. Their mean distance is |a - b|, the least possible."""
    common, extra = poisson_counts(np.minimum(a, b), rng), poisson_counts(abs(a - b), rng)
    return common + extra * (a > b), common + extra * (b > a)


def poisson_counts(means: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Independent Poisson counts with the given means."""
    if means.max() > _MOST_FIRINGS:
        error = NonFiniteSamples(
            f"A reaction is expected to fire {means.max():.1e} times in one step. If the network "
            "itself does not explode, the leaps are unstable: raise steps."
        )
        error.overflowed = True
        raise error
    return rng.poisson(means)


@dataclass(frozen=True)
class _DimerPropensities:
    """The propensities of dimerisation. This is a class so that equal networks compare equal."""

    c: float

    def __call__(self, x: np.ndarray) -> list[np.ndarray]:
        return [self.c * x[0] * (x[0] - 1), x[1]]


@dataclass(frozen=True)
class ReactionNetwork(UserFunctionSampler):
    """The level sampler for E[payoff(X(T))], where X counts the molecules of each species.

    Level l takes `steps * 2**l` steps of tau-leaping. The cost is the number of random numbers
    drawn. The method `gillespie` simulates exact paths, for comparison.

    Args:
        x0: the number of molecules of each species at the start.
        changes: a row for each reaction, with the number of molecules that it adds to each species.
        propensities: a function of the state x of one path, which returns a list with the rate of
            each reaction. `x[0]` is the count of the first species, and so on. If a leap makes a
            count negative, the function gets zero for that count. A reaction's rate is set to zero
            while there are fewer molecules than it would remove.
        T: the final time.
        payoff: a function of the final x; by default the count of the first species.
        steps: the number of leaps on level 0, as for a `Problem`.
        coupled: if true, the fine and the coarse path have as many firings in common as possible
            (beta = 1). If false, they are independent (beta = 0).

    References:
        Chapter 21; Anderson and Higham (2012).
    """

    x0: Any
    changes: Any
    propensities: Callable[[np.ndarray], Any]
    T: float = 1.0
    _: KW_ONLY
    payoff: Callable[[np.ndarray], np.ndarray] = itemgetter(0)
    steps: int = DefaultSteps(4)
    coupled: bool = True

    def __post_init__(self) -> None:
        for name in ("propensities", "payoff"):
            if not callable(getattr(self, name)):
                raise TypeError(f"{name} must be a function of x, got {getattr(self, name)!r}")
        x0 = tuple(_checks.integer("each count in x0", count) for count in _as_list("x0", self.x0))
        _checks.set_fields(
            self,
            x0=x0,
            changes=tuple(_clean_change(row, len(x0)) for row in _as_list("changes", self.changes)),
            T=_checks.positive("T", self.T),
            steps=_checks.integer("steps", self.steps, 1),
            coupled=_checks.flag("coupled", self.coupled),
        )
        level = max(5 - int(math.log2(self.steps)), 0)
        check_on_trial_paths(
            self.path_functions(),
            lambda rng: self._payoff(self._single_path(level, TRIAL_PATHS, rng)),
        )

    @classmethod
    def dimerisation(cls, size: int = 1000, binding: float = 1.0) -> "ReactionNetwork":
        """The network 2A -> B at the rate `binding * A (A - 1) / (2 size)`, and B -> 2A at rate B.

        It starts from `size` molecules of A, and the payoff is the number of A at time 1.
        """
        size = _checks.integer("size", size, 1)
        c = _checks.non_negative("binding", binding) / (2 * size)
        return cls([size, 0], [[-2, 1], [2, -1]], _DimerPropensities(c))

    def draw_samples(
        self, level: int, n: int, rng: np.random.Generator
    ) -> tuple[np.ndarray, np.ndarray]:
        if level == 0:
            return self._payoff(self._single_path(0, n, rng)), np.zeros(n)
        if self.coupled:
            fine, coarse = self._coupled_paths(level, n, rng)
        else:
            fine, coarse = self._single_path(level, n, rng), self._single_path(level - 1, n, rng)
        return self._payoff(fine), self._payoff(coarse)

    def _single_path(self, level: int, n: int, rng: np.random.Generator) -> np.ndarray:
        x, steps = self._start(n), self.steps * 2**level
        for _ in range(steps):
            x = self._fire(x, poisson_counts(self._rates(x) * (self.T / steps), rng))
        return x

    def _coupled_paths(
        self, level: int, n: int, rng: np.random.Generator
    ) -> tuple[np.ndarray, np.ndarray]:
        fine, coarse, steps = self._start(n), self._start(n), self.steps * 2**level
        h = self.T / steps
        for step in range(steps):
            if step % 2 == 0:  # the coarse path keeps its rates for two fine steps
                coarse_means = self._rates(coarse) * h
            fine_counts, coarse_counts = coupled_counts(self._rates(fine) * h, coarse_means, rng)
            fine, coarse = self._fire(fine, fine_counts), self._fire(coarse, coarse_counts)
        return fine, coarse

    def gillespie(self, n: int, rng: np.random.Generator) -> tuple[np.ndarray, int]:
        """The payoffs of n exact paths, and their total cost: two random numbers per reaction."""
        network, start = self.snapshot(), self._start(_checks.integer("n", n, 1))
        x, cost = _exact_reactions.gillespie(start, self._changes, network._rates, self.T, rng)
        return network._payoff(x), cost

    @property
    def exact(self) -> float | None:
        """The true value from the master equation; None if it has more than 20,000 states."""
        return self.snapshot()._master_mean

    @cached_property
    def _master_mean(self) -> float | None:
        x0 = self._start(1)[:, 0]
        return _exact_reactions.master_mean(
            x0, self._changes, self._rates, self.T, self._payoff, _MOST_STATES
        )

    def cost(self, level: int) -> float:
        """The number of Poisson counts. A coupled pair draws two per reaction and fine step."""
        return self.standard_cost(level) * (1 if level == 0 else 2 if self.coupled else 1.5)

    def standard_cost(self, level: int) -> float:
        """A single path draws one count for each reaction in each step."""
        return len(self.changes) * self.steps * capped_power(2, level)

    @cached_property
    def _changes(self) -> np.ndarray:
        return np.array(self.changes, dtype=float)

    @cached_property
    def _functions(self) -> tuple[PathFunction, PathFunction]:
        rates, payoff, x0 = self.propensities, self.payoff, tuple(map(float, self.x0))
        rate_function = PathFunction(
            "propensities(x)", lambda x, t: rates(x), x0, False, 1.0, batched=True
        )
        if math.prod(rate_function.shape) != len(self.changes):
            raise ValueError(
                f"propensities must return a list of {len(self.changes)} rates, one for each row "
                f"of changes, got the shape {rate_function.shape}"
            )
        name = "payoff(x)"
        return rate_function, PathFunction.scalar(
            name, lambda x, t: payoff(x), x0, False, 1.0, batched=True
        )

    def path_functions(self) -> Sequence[PathFunction]:
        return self._functions

    def may_start_later(self) -> bool:
        return self.coupled and super().may_start_later()

    def _start(self, n: int) -> np.ndarray:
        return np.outer(self.x0, np.ones(n))  # floats, because integer products could overflow

    def _fire(self, x: np.ndarray, counts: np.ndarray) -> np.ndarray:
        return x + np.einsum("ks,kn->sn", self._changes, counts.astype(float))

    def _rates(self, x: np.ndarray) -> np.ndarray:
        rates = rows(self._functions[0](tuple(np.maximum(x, 0)), 0.0), x.shape[1])
        if not 0 <= rates.min() <= rates.max() < np.inf:
            k, path = np.argwhere(~(np.isfinite(rates) & (rates >= 0)))[0]
            raise ValueError(
                f"propensities must be finite and not negative, but reaction {k} has the rate "
                f"{rates[k, path]:g} in the state {np.maximum(x[:, path], 0).tolist()}"
            )
        for k, s in zip(*np.nonzero(self._changes < 0), strict=True):
            rates[k] *= x[s] >= -self._changes[k, s]  # zero if there are too few molecules
        return rates

    def _payoff(self, x: np.ndarray) -> np.ndarray:
        return rows(self._functions[1](tuple(x), 0.0), x.shape[1])[0]


def _as_list(name: str, values: Any) -> list[Any]:
    if not (isinstance(values, list | tuple) or np.ndim(values) > 0) or len(values) == 0:
        raise TypeError(f"{name} must be a list that is not empty, got {values!r}")
    return list(values)


def _clean_change(row: Any, species: int) -> tuple[int, ...]:
    name = "each row of changes"
    entries = [_checks.number(name, entry, "whole numbers") for entry in _as_list(name, row)]
    if len(entries) != species or not all(entry.is_integer() for entry in entries):
        raise ValueError(f"{name} must be {species} whole numbers, one per species; got {row!r}")
    return tuple(map(int, entries))
