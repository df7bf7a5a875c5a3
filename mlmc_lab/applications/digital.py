"""A digital option, smoothed over the last step in three ways (chapter 13)."""

import math
from dataclasses import KW_ONLY, dataclass, field
from functools import cached_property, partial
from itertools import count

import numpy as np

from mlmc_lab import _checks
from mlmc_lab._quadrature import integral
from mlmc_lab._special import ndtr
from mlmc_lab.applications import _last_step
from mlmc_lab.applications._on_model import OnModel
from mlmc_lab.sampling.hierarchy import growth
from mlmc_lab.sde.closed_forms._common import normal_density
from mlmc_lab.sde.closed_forms.gbm import _d1_d2
from mlmc_lab.sde.dynamics.engine import Given
from mlmc_lab.sde.models import GBM
from mlmc_lab.sde.payoffs.named import Digital
from mlmc_lab.sde.problem import Problem
from mlmc_lab.sde.stepping.one_step import LastStep

_SMOOTHINGS = "none", "conditional", "measure", "measure-uncentred", "splitting", "splitting-euler"


@dataclass(frozen=True)
class DigitalOption(OnModel):
    """The level sampler for an option that pays 1 if every asset ends above the strike.

    Level l takes `2**l` Milstein steps. Each further copy of the last step adds 1 to the cost.

    Args:
        model: the law of each asset.
        strike: the level that all the assets must exceed.
        smoothing: what is done with the last step. "none" takes it once (beta = 1), and
            "splitting" many times. The others make it an Euler step: "conditional" integrates
            over it, for one asset only; "measure" draws one end point for both paths and weights
            it; "splitting-euler" takes it many times. These four have beta = 1.5.
            "measure-uncentred" does not first subtract the payoff at the mean, and has beta = 1.
        assets: the number of assets.
        correlation: that of any two of their Brownian motions, from 0 to 0.99.
        split_power: splitting takes `2**(split_power * l)` copies on level l, rounded up.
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
                f"model must be a GBM, got {m!r}. Problem takes a Digital on any model."
            )
        # The last step's density needs a positive spread, and so a positive price before it.
        if m.sigma == 0 or (m.sigma**2 - 2 * (m.r - m.q)) * m.T >= 2:
            raise ValueError(
                "model must have sigma > 0, and (sigma**2 - 2 (r - q)) T < 2 so that Milstein "
                f"steps keep the price positive; got {m!r}"
            )
        _checks.store(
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
        noise = stepper.noise(Given(normals() for _ in count()))
        steps = stepper.last_steps(2 if level else 1, level, noise)
        first = _last_step.last_normals(steps[0])
        if self.smoothing == "conditional":
            payoffs = [
                ndtr((mean - self.strike) / spread)[0] for mean, spread in map(self._euler, steps)
            ]
        elif self.smoothing.startswith("measure"):
            payoffs = self._change_measure(steps, first[0])
        else:
            payoffs = _last_step.split(
                lambda Z: [self._finish(step, Z[0]) for step in steps],
                first,
                self._copies(level),
                lambda copies: (normals(copies),),
            )
        return _last_step.fine_and_coarse([self.model.discount_factor * P for P in payoffs], n)

    def cost(self, level: int) -> float:
        """The fine steps of a sample, with every copy of the last one. A step moves all assets."""
        return self.standard_cost(level) - 1 + self._copies(level)

    def standard_cost(self, level: int) -> float:
        """The cost of a sample of standard Monte Carlo, which needs no copies."""
        return growth(2, level)

    @property
    def exact(self) -> float:
        """The true value. Given their common factor the assets are independent: one integral."""
        m, rho = self.model, self.correlation
        if self.assets == 1:
            return self._problem.exact
        _, d2 = _d1_d2(m.s0, m.r - m.q, m.sigma, m.T, self.strike)

        def integrand(z: float) -> float:
            each = ndtr((d2 + math.sqrt(rho) * z) / math.sqrt(1 - rho))
            return each**self.assets * normal_density(z)

        return m.discount_factor * integral(integrand, -10, 10)

    @cached_property
    def _problem(self) -> Problem:
        """One asset. It serves them all, with the assets along an axis of the normals."""
        return Problem(self.model, Digital(self.strike), "milstein", engine="numpy")

    def _euler(self, step: LastStep) -> tuple[np.ndarray, np.ndarray]:
        """The mean and the spread: an Euler step ends at `mean + spread * Z`."""
        end = self._problem.stepper.euler_end(step)
        mean, spread = np.broadcast_arrays(end.s, np.sqrt(end.variance), step.step.increment.dW[0])[
            :2
        ]
        return mean, spread

    def _payoff(self, s: np.ndarray) -> np.ndarray:
        return (s.min(axis=-2) > self.strike).astype(float)

    def _change_measure(self, steps: list[LastStep], Z: np.ndarray) -> list[np.ndarray]:
        means, spreads = zip(*map(self._euler, steps), strict=True)
        centre, width = np.mean(means, axis=0), np.max(spreads, axis=0)
        end = centre + width * Z
        base = self._payoff(centre) if self.smoothing == "measure" else 0.0
        common = self._log_density(end, centre, width)
        return [
            base + (self._payoff(end) - base) * np.exp(self._log_density(end, *law) - common)
            for law in zip(means, spreads, strict=True)
        ]

    def _log_density(self, x: np.ndarray, mean: np.ndarray, spread: np.ndarray) -> np.ndarray:
        """That of `mean + spread * Z` at x, up to a constant."""
        z, rho = (x - mean) / spread, self.correlation
        shared = rho * z.sum(axis=0) ** 2 / (1 + (self.assets - 1) * rho)
        return (shared - (z**2).sum(axis=0)) / (2 * (1 - rho)) - np.log(spread).sum(axis=0)

    def _finish(self, step: LastStep, Z: np.ndarray) -> np.ndarray:
        if self.smoothing == "splitting-euler":
            mean, spread = self._euler(step)
            return self._payoff(mean + spread * Z)
        return self._payoff(self._problem.stepper.finish(step, (math.sqrt(step.h) * Z,)).x[0])

    def _copies(self, level: int) -> int:
        splits = self.smoothing.startswith("splitting")
        return _last_step.count_copies(level, self.split_power) if splits else 1

    def _normals(self, rng: np.random.Generator, n: int, *copies: int) -> np.ndarray:
        """Standard normals with the assets' correlation, of shape (*copies, assets, n)."""
        Z, rho = rng.standard_normal((*copies, self.assets, n)), self.correlation
        if self.assets == 1:
            return Z
        # The symmetric root of the correlation matrix scales the mean and the rest separately.
        own, shared = math.sqrt(1 - rho), math.sqrt(1 + (self.assets - 1) * rho)
        return own * Z + (shared - own) * Z.mean(axis=-2, keepdims=True)
