"""A digital option, smoothed over the last step in three ways (chapter 13)."""

import math
from dataclasses import KW_ONLY, dataclass, field
from functools import cached_property, partial
from itertools import count

import numpy as np

from mlmc_lab import _checks
from mlmc_lab._quadrature import integral
from mlmc_lab._special import ndtr
from mlmc_lab.applications import _splitting
from mlmc_lab.applications._model_sampler import ModelSampler
from mlmc_lab.sampling.hierarchy import capped_power
from mlmc_lab.sde.closed_forms.gbm import d1_d2
from mlmc_lab.sde.closed_forms.normal import normal_density
from mlmc_lab.sde.dynamics.engine import PrescribedEngine
from mlmc_lab.sde.models import GBM
from mlmc_lab.sde.payoffs.named import Digital
from mlmc_lab.sde.problem import Problem
from mlmc_lab.sde.stepping.one_step import LastStep

_SMOOTHINGS = "none", "conditional", "measure", "measure-uncentred", "splitting", "splitting-euler"


@dataclass(frozen=True)
class DigitalOption(ModelSampler):
    """The level sampler for an option that pays 1 if every asset ends above the strike.

    Level l takes `2**l` Milstein steps. Each extra copy of the last step adds 1 to the cost.

    Args:
        model: the `GBM` that each asset follows.
        strike: the price that all the assets must exceed.
        smoothing: how the last step is taken. Each choice has beta = 1.5, unless it says otherwise.

            - "none": one Milstein step (beta = 1).
            - "splitting": the payoff is averaged over many copies of a Milstein step.
            - "splitting-euler": the same, with an Euler step.
            - "conditional": the payoff is integrated exactly over an Euler step. One asset only.
            - "measure": both paths take an Euler step to the same end point, and each payoff is
              weighted by a likelihood ratio. The payoff at the mean is subtracted first.
            - "measure-uncentred": the same, without that subtraction (beta = 1).
        assets: the number of assets.
        correlation: the correlation of any two assets' Brownian motions, from 0 to 0.99.
        split_power: splitting takes `2**(split_power * l)` copies on level l, rounded up.

    Example:
        >>> from mlmc_lab.applications import DigitalOption
        >>> option = DigitalOption(strike=1.0, assets=3, smoothing="measure")
        >>> print(f"{option.exact:.4f}")
        0.2925
        >>> print(f"{ml.mlmc(option, eps=0.005, seed=1).estimate:.1f}")
        0.3

    References:
        Chapter 13; Burgos and Giles (2012).
    """

    model: GBM = field(default_factory=GBM)
    strike: float = 1.0
    _: KW_ONLY
    smoothing: str = "splitting"
    assets: int = 1
    correlation: float = 0.5
    split_power: float = 1.0

    def __post_init__(self) -> None:
        if not isinstance(m := self.model, GBM):
            raise TypeError(
                f"model must be a GBM, got {m!r}. For another model, use Problem with a Digital."
            )
        # The last step's density needs a positive spread, and so a positive price before it.
        if m.sigma == 0 or (m.sigma**2 - 2 * (m.r - m.q)) * m.T >= 2:
            raise ValueError(
                "model must have sigma > 0, and (sigma**2 - 2 (r - q)) T < 2 so that Milstein "
                f"steps keep the price positive; got {m!r}"
            )
        _checks.set_fields(
            self,
            strike=_checks.positive("strike", self.strike),
            smoothing=_checks.choice("smoothing", self.smoothing, _SMOOTHINGS),
            assets=_checks.integer("assets", self.assets, 1),
            correlation=_checks.between("correlation", self.correlation, 0, 0.99),
            split_power=_checks.between("split_power", self.split_power, 0, 2),
        )
        if self.smoothing == "conditional" and self.assets > 1:
            raise ValueError(
                "smoothing='conditional' needs one asset; use 'splitting' or 'measure'"
            )

    def draw_samples(
        self, level: int, n: int, rng: np.random.Generator
    ) -> tuple[np.ndarray, np.ndarray]:
        normals = partial(self._normals, rng, n)
        stepper = self._problem.stepper
        noise = stepper.noise(PrescribedEngine(normals() for _ in count()))
        steps = stepper.last_steps(2 if level else 1, level, noise)
        first = _splitting.last_normals(steps[0])
        if self.smoothing == "conditional":
            ends = map(self._mean_and_spread, steps)
            payoffs = [ndtr((mean - self.strike) / spread)[0] for mean, spread in ends]
        elif self.smoothing.startswith("measure"):
            payoffs = self._change_measure(steps, first[0])
        else:
            payoffs = _splitting.average_over_copies(
                lambda Z: [self._payoff_after(step, Z[0]) for step in steps],
                first,
                self._copies(level),
                lambda copies: (normals(copies),),
            )
        return _splitting.fine_and_coarse([self.model.discount_factor * P for P in payoffs], n)

    def cost(self, level: int) -> float:
        """The number of fine steps, counting each copy of the last one. A step moves all assets."""
        return self.standard_cost(level) - 1 + self._copies(level)

    def standard_cost(self, level: int) -> float:
        """The cost of a sample of standard Monte Carlo, which needs no copies."""
        return capped_power(2, level)

    @property
    def exact(self) -> float:
        """The true value, by (13.9): given their common factor, the assets are independent."""
        m, rho = self.model, self.correlation
        if self.assets == 1:
            return self._problem.exact
        _, d2 = d1_d2(m.s0, m.r - m.q, m.sigma, m.T, self.strike)

        def integrand(z: float) -> float:
            each = ndtr((d2 + math.sqrt(rho) * z) / math.sqrt(1 - rho))
            return each**self.assets * normal_density(z)

        return m.discount_factor * integral(integrand, -10, 10)

    @cached_property
    def _problem(self) -> Problem:
        """The problem for one asset. It steps all the assets, which are an axis of the normals."""
        return Problem(self.model, Digital(self.strike), "milstein", engine="numpy")

    def _mean_and_spread(self, step: LastStep) -> tuple[np.ndarray, np.ndarray]:
        """The mean and the spread: an Euler step ends at `mean + spread * Z`."""
        end = self._problem.stepper.euler_end(step)
        dW = step.step.increment.dW[0]
        mean, spread, _ = np.broadcast_arrays(end.s, np.sqrt(end.variance), dW)
        return mean, spread

    def _payoff(self, s: np.ndarray) -> np.ndarray:
        return (s.min(axis=-2) > self.strike).astype(float)

    def _change_measure(self, steps: list[LastStep], Z: np.ndarray) -> list[np.ndarray]:
        """The payoffs of the coarse and the fine path, given the standard normals Z."""
        means, spreads = zip(*map(self._mean_and_spread, steps), strict=True)
        common_mean, common_spread = np.mean(means, axis=0), np.max(spreads, axis=0)  # mu*, nu*
        X = common_mean + common_spread * Z  # both paths end here
        log_common = self._log_density(X, common_mean, common_spread)
        base = self._payoff(common_mean) if self.smoothing == "measure" else 0.0
        payoffs = []
        for mean, spread in zip(means, spreads, strict=True):
            ratio = np.exp(self._log_density(X, mean, spread) - log_common)
            payoffs.append(base + (self._payoff(X) - base) * ratio)  # (13.6)
        return payoffs

    def _log_density(self, x: np.ndarray, mean: np.ndarray, spread: np.ndarray) -> np.ndarray:
        """The logarithm of the density of `mean + spread * Z` at x, up to a constant."""
        z, rho = (x - mean) / spread, self.correlation
        shared = rho * z.sum(axis=0) ** 2 / (1 + (self.assets - 1) * rho)
        return (shared - (z**2).sum(axis=0)) / (2 * (1 - rho)) - np.log(spread).sum(axis=0)

    def _payoff_after(self, step: LastStep, Z: np.ndarray) -> np.ndarray:
        if self.smoothing == "splitting-euler":
            mean, spread = self._mean_and_spread(step)
            return self._payoff(mean + spread * Z)
        return self._payoff(
            self._problem.stepper.take_last_step(step, (math.sqrt(step.h) * Z,)).x[0]
        )

    def _copies(self, level: int) -> int:
        splits = self.smoothing.startswith("splitting")
        return _splitting.count_copies(level, self.split_power) if splits else 1

    def _normals(self, rng: np.random.Generator, n: int, *copies: int) -> np.ndarray:
        """Standard normals with the assets' correlation, of shape (*copies, assets, n)."""
        Z, rho = rng.standard_normal((*copies, self.assets, n)), self.correlation
        if self.assets == 1:
            return Z
        # Multiply by the symmetric square root of the correlation matrix. This scales the mean
        # over the assets by `shared`, and the deviations from that mean by `own`.
        own, shared = math.sqrt(1 - rho), math.sqrt(1 + (self.assets - 1) * rho)
        return own * Z + (shared - own) * Z.mean(axis=-2, keepdims=True)
