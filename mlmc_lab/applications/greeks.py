"""Delta and vega of a call or a digital, by differentiating the path (chapter 18)."""

import math
from dataclasses import KW_ONLY, dataclass, field

import numpy as np
from scipy.special import ndtr

from mlmc_lab import _checks
from mlmc_lab.applications import _last_step
from mlmc_lab.applications._last_step import LastStep, Path
from mlmc_lab.sampling.contract import BuiltIn
from mlmc_lab.sampling.hierarchy import growth
from mlmc_lab.sde.closed_forms._common import normal_density
from mlmc_lab.sde.closed_forms.gbm import _d1_d2
from mlmc_lab.sde.models import GBM
from mlmc_lab.sde.payoffs import Call, Digital

_DIRECTIONS = {"delta": (1.0, 0.0), "vega": (0.0, 1.0)}  # the derivatives of s0 and of sigma
_SMOOTHINGS = "none", "conditional", "splitting"


@dataclass(frozen=True)
class Greek(BuiltIn):
    """The level sampler for a derivative of an option's price.

    Level l takes `2**l` Milstein steps, and carries the derivative of the path along with it.
    Each further copy of the last step adds 1 to the cost.

    Args:
        model: the law of the price.
        payoff: a `Call` or a `Digital`.
        kind: "delta", the derivative with respect to `s0`, or "vega", with respect to `sigma`.
        smoothing: "conditional" integrates over a last Euler step, and "splitting" averages over
            copies of the last step, with a likelihood-ratio weight for the digital. Both have
            beta = 1.5 for the call and 0.5 for the digital. "none" differentiates the payoff as
            it stands. That has beta = 1 for the call, and is **wrong** for the digital: every
            sample is zero.
        split_power: splitting takes `2**(split_power * l)` copies on level l, rounded up.
    """

    model: GBM = field(default_factory=GBM)
    payoff: Call | Digital = field(default_factory=lambda: Call(1.0))
    kind: str = "delta"
    _: KW_ONLY
    smoothing: str = "conditional"
    split_power: float = 1.0

    def __post_init__(self) -> None:
        _last_step.check_model(self.model)
        if not isinstance(self.payoff, Call | Digital):
            raise TypeError(f"payoff must be Call(strike) or Digital(strike), got {self.payoff!r}")
        _checks.positive("the strike", self.payoff.strike)
        _checks.store(
            self,
            kind=_checks.choice("kind", self.kind, _DIRECTIONS),
            smoothing=_checks.choice("smoothing", self.smoothing, _SMOOTHINGS),
            split_power=_checks.between("split_power", self.split_power, 0, 2),
        )

    def __call__(
        self, level: int, n: int, rng: np.random.Generator
    ) -> tuple[np.ndarray, np.ndarray]:
        """n fine and n coarse derivatives of the payoff. On level 0 the coarse ones are zero."""
        level, n = _checks.integer("level", level), _checks.integer("n", n, 1)

        def normals(*copies: int) -> np.ndarray:
            return rng.standard_normal((*copies, n))

        ds0, dsigma = _DIRECTIONS[self.kind]
        start = Path(self.model, np.full(n, self.model.s0), np.full(n, ds0), dsigma)
        steps = _last_step.last_steps(start, level, normals)
        if self.smoothing == "conditional":
            values = [self._conditional(step) for step in steps]
        else:
            weighted = self.smoothing == "splitting" and isinstance(self.payoff, Digital)
            finish = self._likelihood_ratio if weighted else self._pathwise
            values = _last_step.split(finish, steps, self._copies(level), normals)
        return _last_step.discounted(self.model, values)

    def cost(self, level: int) -> float:
        """The fine steps of a sample, with every copy of the last one."""
        return growth(2, level) - 1 + self._copies(level)

    def standard_cost(self, level: int) -> float:
        """The cost of a sample of standard Monte Carlo, which needs copies only for a digital."""
        return growth(2, level) if isinstance(self.payoff, Call) else self.cost(level)

    @property
    def exact(self) -> float:
        """The derivative of the Black-Scholes price."""
        m = self.model
        d1, d2 = _d1_d2(m.s0, m.r, m.sigma, m.T, self.payoff.strike)
        root, delta = math.sqrt(m.T), self.kind == "delta"
        if isinstance(self.payoff, Call):
            return float(ndtr(d1)) if delta else m.s0 * root * normal_density(d1)
        slope = 1 / (m.s0 * m.sigma * root) if delta else -d1 / m.sigma  # that of d2
        return math.exp(-m.r * m.T) * normal_density(d2) * slope

    def _pathwise(self, step: LastStep, Z: np.ndarray) -> np.ndarray:
        end = step.milstein(Z)
        slope = end.s > self.payoff.strike if isinstance(self.payoff, Call) else 0.0
        return slope * end.ds

    def _conditional(self, step: LastStep) -> np.ndarray:
        (mean, spread), (dmean, dspread) = step.euler(), step.euler_derivatives()
        u = (mean - self.payoff.strike) / spread
        density = np.exp(-(u**2) / 2) / math.sqrt(2 * math.pi)
        if isinstance(self.payoff, Call):
            return ndtr(u) * dmean + density * dspread
        return density * (dmean - u * dspread) / spread

    def _likelihood_ratio(self, step: LastStep, Z: np.ndarray) -> np.ndarray:
        (mean, spread), (dmean, dspread) = step.euler(), step.euler_derivatives()
        weight = (dmean * Z + dspread * (Z**2 - 1)) / spread
        base = (mean > self.payoff.strike).astype(float)
        return ((mean + spread * Z > self.payoff.strike) - base) * weight

    def _copies(self, level: int) -> int:
        splits = self.smoothing == "splitting"
        return _last_step.count_copies(level, self.split_power) if splits else 1
