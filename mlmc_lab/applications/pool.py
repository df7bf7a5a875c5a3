"""A large pool of correlated prices, refined in both its time steps and its size (chapter 25)."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache

import numpy as np

from mlmc_lab import _checks
from mlmc_lab._special import exprel
from mlmc_lab.sampling.contract import BuiltInSampler
from mlmc_lab.sampling.hierarchy import capped_power
from mlmc_lab.sampling.multi_index_levels import Index, batch_size


@dataclass(frozen=True)
class Pool(BuiltInSampler):
    """The multi-index sampler for the variance of the average price in an infinite pool.

    Each price starts at 1 and follows dX = kappa (1 - X) dt + sigma X dW. The payoff is
    `(average at T - 1)**2`. Index (i, j) takes `2**i` Euler steps for `2**j` members, and costs
    `2**(i + j)`. Pass the pool to `mimc`, or its `diagonal` to `mlmc`.

    Args:
        kappa: the rate at which each price reverts to 1.
        sigma: the volatility of each price.
        rho: the correlation of any two members' Brownian motions, from 0 to 1.
        T: the final time.

    References:
        Chapter 25; Haji-Ali, Nobile and Tempone (2016); Haji-Ali and Tempone (2018).
    """

    kappa: float = 1.0
    sigma: float = 0.5
    rho: float = 0.75
    T: float = 1.0

    def __post_init__(self) -> None:
        _checks.set_fields(
            self,
            kappa=_checks.non_negative("kappa", self.kappa),
            sigma=_checks.non_negative("sigma", self.sigma),
            rho=_checks.between("rho", self.rho, 0, 1),
            T=_checks.positive("T", self.T),
        )

    def __call__(
        self, index: Index, n: int, rng: np.random.Generator
    ) -> Callable[[int, int], np.ndarray]:
        """The function that gives n payoffs at `index`, or at any coarser one."""
        if np.shape(index) != (2,):
            raise TypeError(
                f"index must be a pair of levels, got {index!r}. Pass a Pool to mimc, "
                "or its .diagonal to mlmc."
            )
        steps, members = (2 ** _checks.integer("each level", level) for level in index)
        n, h = _checks.integer("n", n, 1), self.T / steps
        common = rng.normal(0, math.sqrt(self.rho * h), (steps, 1, n))
        dW = rng.normal(0, math.sqrt((1 - self.rho) * h), (steps, members, n))
        dW += common

        @cache  # payoff(i, j) and payoff(i, j - 1) use the same paths
        def ends(i: int) -> np.ndarray:
            return self._euler(
                dW if 2**i == steps else dW.reshape(2**i, -1, members, n).sum(axis=1)
            )

        def payoff(i: int, j: int) -> np.ndarray:
            averages = ends(i).reshape(-1, 2**j, n).mean(axis=1)  # of each pool of 2**j members
            return np.mean((averages - 1) ** 2, axis=0)

        return payoff

    @property
    def exact(self) -> float:
        """The true value: the covariance of two prices."""
        c = self.rho * self.sigma**2
        return c * self.T * float(exprel((c - 2 * self.kappa) * self.T))

    @property
    def diagonal(self) -> "_DiagonalSampler":
        """The level sampler that doubles the steps and the members together, for `mlmc`."""
        return _DiagonalSampler(self)

    def mean(self, i: int, j: int) -> float:
        """The exact mean of the payoff at index (i, j)."""
        steps, members = 2 ** _checks.integer("i", i), 2 ** _checks.integer("j", j)
        h = self.T / steps

        def covariance(c: float) -> float:
            factor = (1 - self.kappa * h) ** 2 + c * h
            return c * h * (steps if factor == 1 else (1 - factor**steps) / (1 - factor))

        shared = covariance(self.rho * self.sigma**2)
        return shared + (covariance(self.sigma**2) - shared) / members

    def _euler(self, dW: np.ndarray) -> np.ndarray:
        x, pull = np.ones(dW.shape[1:]), self.kappa * self.T / len(dW)
        with np.errstate(all="ignore"):  # estimators report a blow-up, with a remedy
            for increment in dW:
                x = pull + x * (1 - pull + self.sigma * increment)
        return x


@dataclass(frozen=True)
class _DiagonalSampler(BuiltInSampler):
    pool: Pool

    def __call__(
        self, level: int, n: int, rng: np.random.Generator
    ) -> tuple[np.ndarray, np.ndarray]:
        payoff = self.pool((level, level), n, rng)
        return payoff(level, level), payoff(level - 1, level - 1) if level else np.zeros(n)

    def cost(self, level: int) -> float:
        return capped_power(4, level)

    def batch_size(self, level: int) -> int:
        return batch_size((level, level))

    @property
    def exact(self) -> float:
        return self.pool.exact
