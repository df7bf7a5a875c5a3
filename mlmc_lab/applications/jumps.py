"""A call on a price that jumps: jump-adapted Milstein steps, thinning and a change of measure."""

import math
from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass, field
from typing import Any

import numpy as np
from scipy.special import gammaln, xlogy

from mlmc_lab import _checks
from mlmc_lab.sampling.contract import BuiltIn
from mlmc_lab.sde.closed_forms import gbm_call
from mlmc_lab.sde.models import GBM


@dataclass(frozen=True)
class JumpCall(BuiltIn):
    """A call on geometric Brownian motion with lognormal jumps; by default, Merton's model.

    The drift is compensated, so that the discounted price is a martingale. Level l takes Milstein
    steps on a grid of 2**l intervals, to which the candidate jump times are added.

    Args:
        model: the motion between the jumps.
        strike: the strike of the call.
        rate: the rate of jumps: a number, or a function from an array of prices to their rates.
        max_rate: the rate of the candidates that are thinned to give the jumps. It must bound
            `rate`, and may be left out if that is a number.
        jump_mean: the mean of the logarithm of the factor by which a jump multiplies the price.
        jump_variance: the variance of that logarithm.
        change_measure: whether the fine and the coarse path accept the same candidates, each with
            probability 1/2, and weight their payoffs to make up for it. Where the rate depends on
            the price, this raises beta from 1 to 2. Keep `max_rate * T` small: the variance of
            the weights grows exponentially with it. The `savings` of a cost study are then too
            high, because they charge standard Monte Carlo for that variance too.
    """

    model: GBM = field(default_factory=GBM)
    strike: float = 1.0
    _: KW_ONLY
    rate: float | Callable[[np.ndarray], np.ndarray] = 1.0
    max_rate: float | None = None
    jump_mean: float = 0.1
    jump_variance: float = 0.2
    change_measure: bool = False

    def __post_init__(self) -> None:
        if not isinstance(self.model, GBM):
            raise TypeError(f"model must be a GBM, got {self.model!r}")
        if not callable(self.rate):
            _checks.store(self, rate=_checks.non_negative("rate", self.rate))
        if self.max_rate is not None or callable(self.rate):
            least = 0.0 if callable(self.rate) else self.rate
            bound = _checks.between("max_rate", self.max_rate, least, math.inf, "a bound on rate")
            _checks.store(self, max_rate=bound)
        _checks.store(
            self,
            strike=_checks.non_negative("strike", self.strike),
            jump_mean=_checks.number("jump_mean", self.jump_mean),
            jump_variance=_checks.non_negative("jump_variance", self.jump_variance),
            change_measure=_checks.flag("change_measure", self.change_measure),
        )

    def __call__(
        self, level: int, n: int, rng: np.random.Generator
    ) -> tuple[np.ndarray, np.ndarray, int]:
        """The fine and the coarse payoffs, and the number of fine steps taken."""
        weighted = self.change_measure and level > 0  # level 0 has no pair to keep together
        paths = [_Path(self, n, weighted) for _ in range(2 if level else 1)]
        fine, coarse, W, steps = paths[0], paths[-1], np.zeros(n), n * 2**level
        wait = 1 / self._bound if self._bound else math.inf
        candidate = rng.exponential(wait, n)
        for k in range(1, 2**level + 1):
            t = self.model.T * k / 2**level
            while (i := np.flatnonzero(candidate < t)).size:
                W[i] += np.sqrt(candidate[i] - fine.t[i]) * rng.standard_normal(i.size)
                U = rng.random(i.size)
                J = rng.lognormal(self.jump_mean, math.sqrt(self.jump_variance), i.size)
                for path in paths:
                    path.diffuse(i, candidate[i], W[i])
                    path.jump(i, U, J)
                candidate[i] += rng.exponential(wait, i.size)
                steps += i.size
            W += np.sqrt(t - fine.t) * rng.standard_normal(n)
            for path in [fine] if k % 2 else paths:
                path.diffuse(slice(None), t, W)
        return fine.payoff(), coarse.payoff() if level else np.zeros(n), steps

    def cost(self, level: int) -> float:
        """The expected number of fine steps: one for each interval and one for each candidate."""
        return 2.0**level + self._bound * self.model.T

    @property
    def exact(self) -> float | None:
        """Merton's series for a constant rate. Otherwise only a strike of 0 has a known value."""
        m = self.model
        if callable(self.rate):
            return m.s0 if self.strike == 0 else None
        # Each count of jumps has its own interest rate; the weights undo the extra discounting.
        mean = self.rate * m.T * self._mean_factor
        counts = np.arange(math.ceil(mean + 10 * math.sqrt(mean)) + 20)
        weights = np.exp(xlogy(counts, mean) - mean - gammaln(counts + 1))
        rates = m.r - self.rate * (self._mean_factor - 1) + counts * np.log(self._mean_factor) / m.T
        sigmas = np.sqrt(m.sigma**2 + counts * self.jump_variance / m.T)
        calls = [
            gbm_call(s0=m.s0, r=r, sigma=sigma, T=m.T, strike=self.strike)
            for r, sigma in zip(rates, sigmas, strict=True)
        ]
        return float(weights @ calls)

    @property
    def _mean_factor(self) -> float:
        return math.exp(self.jump_mean + self.jump_variance / 2)

    @property
    def _bound(self) -> Any:
        return self.rate if self.max_rate is None else self.max_rate

    def _rate_at(self, s: np.ndarray) -> Any:
        if not callable(self.rate):
            return self.rate
        rates = self.rate(s)
        low, high = np.min(rates), np.max(rates)
        if not 0 <= low <= high <= self._bound:
            raise ValueError(
                f"rate must stay between 0 and max_rate = {self._bound:g}, "
                f"but gave values from {low:g} to {high:g}"
            )
        return rates


class _Path:
    """n prices on one grid, with their weights, and the time and W at which each last moved."""

    def __init__(self, call: JumpCall, n: int, weighted: bool) -> None:
        self.call, self.weighted = call, weighted
        self.s, self.weight = np.full(n, call.model.s0), np.ones(n)
        self.t, self.W = np.zeros(n), np.zeros(n)

    def diffuse(self, i: np.ndarray | slice, t: np.ndarray | float, W: np.ndarray) -> None:
        """One Milstein step of the paths i, to the time t, where the Brownian motion is W."""
        call, sigma = self.call, self.call.model.sigma
        h, noise = t - self.t[i], sigma * (W - self.W[i])
        growth = call.model.r - call._rate_at(self.s[i]) * (call._mean_factor - 1)
        self.s[i] *= 1 + (growth - sigma**2 / 2) * h + noise * (1 + noise / 2)
        self.t[i], self.W[i] = t, W

    def jump(self, i: np.ndarray, U: np.ndarray, J: np.ndarray) -> None:
        """Accept or reject a candidate on the paths i."""
        p = self.call._rate_at(self.s[i]) / self.call._bound
        chance = 0.5 if self.weighted else p
        accepted = chance > U
        if self.weighted:
            self.weight[i] *= 2 * np.where(accepted, p, 1 - p)
        self.s[i] *= np.where(accepted, J, 1)

    def payoff(self) -> np.ndarray:
        discount = math.exp(-self.call.model.r * self.call.model.T)
        return discount * np.maximum(self.s - self.call.strike, 0) * self.weight
