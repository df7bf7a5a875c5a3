"""The distribution function of Heston's log-return: raw, smoothed or weighted (chapter 20)."""

import math
from dataclasses import KW_ONLY, asdict, dataclass, field
from typing import Any, NamedTuple

import numpy as np

from mlmc_lab import _checks
from mlmc_lab.applications._curve_points import clean_points
from mlmc_lab.sampling.contract import BuiltInSampler
from mlmc_lab.sampling.hierarchy import capped_power, numpy_batch_size
from mlmc_lab.sde.closed_forms.heston import heston_distribution
from mlmc_lab.sde.models import Heston

_SMOOTHINGS = "none", "linear", "cubic", "malliavin"
_BLOCK = 2**15  # payoffs in a batch on level 0


class HestonState(NamedTuple):
    X: Any  # log(S / s0)
    y: Any  # the volatility, sqrt(v)
    weight: Any  # the Malliavin weight, summed over the steps so far


def heston_step(
    model: Heston, path: HestonState, h: float, dW: np.ndarray, dB: np.ndarray
) -> HestonState:
    """One step. W drives the variance, and B is the part of the price's noise independent of W."""
    X, y, weight = path
    rho_bar = math.sqrt(1 - model.rho**2)
    X = X + (model.r - y * y / 2) * h + y * (model.rho * dW + rho_bar * dB)
    weight = weight + dB / (rho_bar * model.T * y)
    # The drift of y is implicit, so the new y is the positive root of y^2 - 2 b y - c = 0.
    damping = 2 + model.kappa * h
    b = (y + model.xi / 2 * dW) / damping
    c = (model.kappa * model.theta - model.xi**2 / 4) * h / damping
    return HestonState(X, b + np.sqrt(b * b + c), weight)


@dataclass(frozen=True)
class HestonDistribution(BuiltInSampler):
    """The level sampler for the probability that log(S(T) / s0) is at most x, in Heston's model.

    Level l takes `2**l` steps. The log-price takes Euler steps. The volatility follows Alfonsi's
    drift-implicit square-root Euler scheme, which keeps it positive.

    Args:
        model: a `Heston` model with `v0 > 0`, `xi**2 < 4 * kappa * theta` and `abs(rho) < 1`.
        points: one x, for `mlmc`, or a sequence of them, for `mlmc_curve`.
        smoothing: what replaces the indicator function.

            - "none": the indicator itself (beta = 1/2).
            - "linear", "cubic": a ramp (beta = 1). This adds a bias of order `width**2` or
              `width**4`, which **no estimator detects**.
            - "malliavin": the linear ramp, plus a weighted term that cancels its bias. The weight
              divides by the volatility, so beta = 1 needs `xi**2 < kappa * theta`.
        width: the ramp runs from `x - width` to `x + width`.

    Example:
        >>> from mlmc_lab.applications import HestonDistribution
        >>> cdf = HestonDistribution(points=[-0.2, 0.05, 0.2])
        >>> cdf.exact.round(3)
        array([0.128, 0.52 , 0.799])
        >>> ml.mlmc_curve(cdf, eps=0.003, seed=1).curve.round(1)
        array([0.1, 0.5, 0.8])

    References:
        Chapter 20; Giles, Nagapetyan and Ritter (2015); Altmayer and Neuenkirch (2015).
    """

    model: Heston = field(default_factory=Heston)
    points: float | tuple[float, ...] = 0.0
    _: KW_ONLY
    smoothing: str = "malliavin"
    width: float = 0.2

    def __post_init__(self) -> None:
        m, points = self.model, self.points
        if not isinstance(m, Heston):
            raise TypeError(f"model must be a Heston, got {m!r}")
        if not (m.v0 > 0 and m.xi**2 < 4 * m.kappa * m.theta and abs(m.rho) < 1):
            raise ValueError(
                "model must have v0 > 0 and xi**2 < 4 kappa theta, so that the volatility stays "
                f"positive, and |rho| < 1, so that the price has independent noise; got {m!r}"
            )
        _checks.set_fields(
            self,
            points=clean_points(points) if np.ndim(points) else _checks.number("points", points),
            smoothing=_checks.choice("smoothing", self.smoothing, _SMOOTHINGS),
            width=_checks.positive("width", self.width),
        )

    def __call__(
        self, level: int, n: int, rng: np.random.Generator
    ) -> tuple[np.ndarray, np.ndarray]:
        """n fine and n coarse payoffs, with a column for each point if there are several."""
        level, n = _checks.integer("level", level), _checks.integer("n", n, 1)
        model, h = self.model, self.model.T / 2**level
        fine = coarse = HestonState(0.0, math.sqrt(model.v0), 0.0)
        if level == 0:
            payoffs = self._payoff(
                heston_step(model, fine, h, *rng.normal(0, math.sqrt(h), (2, n)))
            )
            return payoffs, np.zeros_like(payoffs)
        for _ in range(2 ** (level - 1)):
            first, second = rng.normal(0, math.sqrt(h), (2, 2, n))
            fine = heston_step(model, heston_step(model, fine, h, *first), h, *second)
            coarse = heston_step(model, coarse, 2 * h, *(first + second))
        return self._payoff(fine), self._payoff(coarse)

    def batch_size(self, level: int) -> int:
        """Smaller on coarse levels, so that the payoffs at all the points fit in the CPU cache."""
        steps = capped_power(2, level)
        return int(min(numpy_batch_size(steps), max(128, _BLOCK * steps / np.size(self.points))))

    @property
    def exact(self) -> Any:
        """The true distribution function at the points, by Fourier inversion, without smoothing."""
        parameters = {name: value for name, value in asdict(self.model).items() if name != "s0"}
        values = [
            heston_distribution(**parameters, x=x) for x in np.atleast_1d(self.points).tolist()
        ]
        return np.array(values) if np.ndim(self.points) else values[0]

    def _payoff(self, path: HestonState) -> np.ndarray:
        gap = path.X - np.asarray(self.points)[..., np.newaxis]  # a row for each point
        if self.smoothing == "none":
            return np.heaviside(-gap, 1).T  # unlike a comparison, this keeps a NaN
        u = np.clip(gap / self.width, -1, 1)
        if self.smoothing == "cubic":
            return (0.5 + u * (5 * u * u - 9) / 8).T
        ramp = (1 - u) / 2
        if self.smoothing == "linear":
            return ramp.T
        return (ramp + (1 - abs(u)) ** 2 * (self.width / 4 * path.weight)).T
