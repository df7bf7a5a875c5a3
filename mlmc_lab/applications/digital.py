"""A digital option, smoothed over the last step in three ways (chapter 13)."""

import math
from dataclasses import KW_ONLY, dataclass, field
from functools import partial

import numpy as np
from scipy.special import ndtr

from mlmc_lab import _checks
from mlmc_lab.applications import _last_step
from mlmc_lab.applications._last_step import LastStep, Path
from mlmc_lab.sampling.contract import BuiltIn
from mlmc_lab.sampling.hierarchy import growth
from mlmc_lab.sde.closed_forms._common import normal_density
from mlmc_lab.sde.closed_forms.gbm import _d1_d2, gbm_digital
from mlmc_lab.sde.models import GBM

_SMOOTHINGS = "none", "conditional", "measure", "measure-uncentred", "splitting", "splitting-euler"


@dataclass(frozen=True)
class DigitalOption(BuiltIn):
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
        _last_step.check_model(self.model)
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

    def __call__(
        self, level: int, n: int, rng: np.random.Generator
    ) -> tuple[np.ndarray, np.ndarray]:
        """n fine and n coarse payoffs. On level 0 the coarse ones are zero."""
        level, n = _checks.integer("level", level), _checks.integer("n", n, 1)
        normals = partial(self._normals, rng, n)
        start = Path(self.model, np.full((self.assets, n), self.model.s0))
        steps = _last_step.last_steps(start, level, normals)
        if self.smoothing == "conditional":
            laws = [step.euler() for step in steps]
            payoffs = [ndtr((mean - self.strike) / spread)[0] for mean, spread in laws]
        elif self.smoothing.startswith("measure"):
            payoffs = self._change_measure(steps, normals())
        else:
            payoffs = _last_step.split(self._finish, steps, self._copies(level), normals)
        return _last_step.discounted(self.model, payoffs)

    def cost(self, level: int) -> float:
        """The fine steps of a sample, with every copy of the last one. A step moves all assets."""
        return self.standard_cost(level) - 1 + self._copies(level)

    def standard_cost(self, level: int) -> float:
        """The cost of a sample of standard Monte Carlo, which needs no copies."""
        return growth(2, level)

    @property
    def exact(self) -> float:
        """The true value. Given their common factor the assets are independent: one integral."""
        from scipy.integrate import quad

        m, rho = self.model, self.correlation
        if self.assets == 1:
            return gbm_digital(s0=m.s0, r=m.r, sigma=m.sigma, T=m.T, strike=self.strike)
        _, d2 = _d1_d2(m.s0, m.r, m.sigma, m.T, self.strike)

        def integrand(z: float) -> float:
            each = ndtr((d2 + math.sqrt(rho) * z) / math.sqrt(1 - rho))
            return each**self.assets * normal_density(z)

        return math.exp(-m.r * m.T) * quad(integrand, -10, 10, epsabs=1e-12)[0]

    def _payoff(self, s: np.ndarray) -> np.ndarray:
        return (s.min(axis=-2) > self.strike).astype(float)

    def _change_measure(self, steps: list[LastStep], Z: np.ndarray) -> list[np.ndarray]:
        means, spreads = zip(*(step.euler() for step in steps), strict=True)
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
            mean, spread = step.euler()
            return self._payoff(mean + spread * Z)
        return self._payoff(step.milstein(Z).s)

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
