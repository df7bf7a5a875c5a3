"""Options far out of the money, by importance sampling (chapter 23)."""

import math
from dataclasses import KW_ONLY, dataclass, field
from functools import cached_property

import numpy as np

from mlmc_lab import _checks
from mlmc_lab.applications._last_step import Path, check_model, discounted
from mlmc_lab.sampling.contract import BuiltIn
from mlmc_lab.sampling.hierarchy import growth
from mlmc_lab.sde.exact import exact_value
from mlmc_lab.sde.models import GBM
from mlmc_lab.sde.payoffs import Call, Put

# In standard deviations. Further out, the fourth powers of the weights underflow.
_LARGEST_SHIFT = 18.0


@dataclass(frozen=True)
class RareOption(BuiltIn):
    """The level sampler for an option that seldom pays.

    The Brownian path is given a drift that takes it into the money, and both payoffs are
    multiplied by the likelihood ratio. Level l takes `steps * 2**l` Milstein steps.

    Args:
        model: the law of the price.
        payoff: a `Put` or a `Call`.
        shift: the mean of W(T) / sqrt(T). By default it is where the payoff times the normal
            density is largest; 0 is plain sampling. One that overshoots by several units gives
            estimates that are too low, with error bars that do not show it.
        steps: the number of steps on level 0. A single long step cannot reach a remote strike.
    """

    model: GBM = field(default_factory=GBM)
    payoff: Put | Call = field(default_factory=lambda: Put(0.5))
    _: KW_ONLY
    shift: float | None = None
    steps: int = 4

    def __post_init__(self) -> None:
        check_model(self.model)
        if not isinstance(self.payoff, Put | Call):
            raise TypeError(f"payoff must be Put(strike) or Call(strike), got {self.payoff!r}")
        _checks.positive("the strike", self.payoff.strike)
        _checks.store(self, steps=_checks.integer("steps", self.steps, 1))
        _ = self.theta  # a bad shift is refused now

    def __call__(
        self, level: int, n: int, rng: np.random.Generator
    ) -> tuple[np.ndarray, np.ndarray]:
        """n fine and n coarse weighted payoffs. On level 0 the coarse ones are zero."""
        level, n = _checks.integer("level", level), _checks.integer("n", n, 1)
        theta, root, per_coarse = self.theta, math.sqrt(self.model.T), 2 if level else 1
        h = self.model.T / (self.steps * 2**level)
        fine = coarse = Path(self.model, np.full(n, self.model.s0))
        W = np.zeros(n)
        for _ in range(self.steps * 2**level // per_coarse):
            increments = rng.normal(theta * h / root, math.sqrt(h), (per_coarse, n))
            for dW in increments:
                fine = fine.step(h, dW)
                W += dW
            if level:
                coarse = coarse.step(2 * h, increments.sum(axis=0))
        weight = np.exp(theta * (theta / 2 - W / root))
        paths = [fine, coarse] if level else [fine]
        gains = [np.maximum(self._side * (path.s - self.payoff.strike), 0) for path in paths]
        return discounted(self.model, [weight * gain for gain in gains])

    def cost(self, level: int) -> float:
        """The fine steps of a sample."""
        return self.steps * growth(2, level)

    @property
    def exact(self) -> float | None:
        """The Black-Scholes price."""
        return exact_value(self.model, self.payoff)

    @cached_property
    def theta(self) -> float:
        """The shift in use."""
        if self.shift is not None:
            return _checks.between("shift", self.shift, -_LARGEST_SHIFT, _LARGEST_SHIFT)
        from scipy.optimize import brentq  # slow to import, and seldom needed

        m, root = self.model, math.sqrt(self.model.T)

        def slope(z: float) -> float:
            """That of log(payoff) - z**2 / 2, times (s - strike) so that it has no pole."""
            s = m.solution(m.s0, m.T, root * z)
            return float(m.sigma * root * s - z * (s - self.payoff.strike))

        far = self._side * _LARGEST_SHIFT
        if slope(far) > 0:
            raise ValueError(
                f"The strike {self.payoff.strike:g} is about {_LARGEST_SHIFT:g} standard "
                "deviations or more out of the money: the price is too small to be averaged."
            )
        return float(brentq(slope, 0.0, far))

    @property
    def _side(self) -> int:
        return 1 if isinstance(self.payoff, Call) else -1
