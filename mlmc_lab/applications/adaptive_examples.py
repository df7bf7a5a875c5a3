"""Four processes with a rule for the step, each with a known answer (chapter 22)."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from mlmc_lab import _checks
from mlmc_lab.applications.adaptive import AdaptiveSteps
from mlmc_lab.applications.reactions import ReactionNetwork, lone_counts, shared_counts
from mlmc_lab.sampling.contract import DefaultSteps
from mlmc_lab.sde.closed_forms._common import normal_call
from mlmc_lab.sde.closed_forms.cir import cir_call
from mlmc_lab.sde.models import CIR

_LONGEST = 0.999  # a bond that a step has overstretched is cut back to this length


@dataclass(frozen=True, kw_only=True)
class PolymerChain(AdaptiveSteps):
    """The mean square length of the bonds of a chain of beads, which starts in equilibrium.

    A bond q is a vector in space, with the FENE energy `-stiffness * log(1 - |q|^2)`. The state has
    the shape (bonds, 3, paths).
    """

    bonds: int = 4
    stiffness: float = 4.0
    T: float = 0.25
    steps: int = DefaultSteps(8)

    def __post_init__(self) -> None:
        super().__post_init__()
        expected = "a number above 1, or else the mean number of steps is infinite"
        stiffness = _checks.between("stiffness", self.stiffness, 1 + 1e-9, math.inf, expected)
        _checks.store(self, bonds=_checks.integer("bonds", self.bonds, 1), stiffness=stiffness)

    def start(self, n: int, rng: np.random.Generator) -> np.ndarray:
        directions = rng.standard_normal((self.bonds, 3, n))
        squares = rng.beta(1.5, self.stiffness + 1, (self.bonds, 1, n))
        return _cut_back(directions * np.sqrt(squares / _squares(directions)))

    def step(self, x: np.ndarray, h: float) -> np.ndarray:
        return h * (1 - np.sqrt(_squares(x).max(axis=(0, 1)))) ** 2

    def noise(
        self, states: Sequence[np.ndarray], dt: np.ndarray, rng: np.random.Generator
    ) -> Sequence[np.ndarray]:
        return [np.sqrt(dt) * rng.standard_normal((self.bonds + 1, 3, dt.size))] * len(states)

    def advance(self, x: np.ndarray, dt: np.ndarray, noise: np.ndarray) -> np.ndarray:
        pull = x * (2 * self.stiffness * dt / (1 - _squares(x)))
        moves = math.sqrt(2) * noise  # of the beads
        moves[:-1] += pull
        moves[1:] -= pull
        return _cut_back(x + moves[1:] - moves[:-1])

    def payoff(self, x: np.ndarray) -> np.ndarray:
        return _squares(x).mean(axis=(0, 1))

    @property
    def exact(self) -> float:
        """The mean of the beta law that each |q|^2 has in equilibrium."""
        return 3 / (2 * self.stiffness + 5)


def _squares(q: np.ndarray) -> np.ndarray:
    return np.einsum("bin,bin->bn", q, q)[:, None]


def _cut_back(q: np.ndarray) -> np.ndarray:
    return q * (_LONGEST / np.maximum(np.sqrt(_squares(q)), _LONGEST))


@dataclass(frozen=True)
class AdaptiveNetwork(AdaptiveSteps):
    """Tau-leaping for a `ReactionNetwork`, in shorter leaps while a species is being used up fast.

    The final time and the payoff are the network's own.
    """

    network: ReactionNetwork
    T: float = field(init=False)

    def __post_init__(self) -> None:
        if not isinstance(self.network, ReactionNetwork):
            raise TypeError(f"network must be a ReactionNetwork, got {self.network!r}")
        _checks.store(self, T=self.network.T)
        super().__post_init__()

    def draw_samples(self, level: int, n: int, rng: np.random.Generator) -> tuple[np.ndarray, ...]:
        current = replace(self, network=self.network.up_to_date())  # as its functions are now
        return AdaptiveSteps.draw_samples(current, level, n, rng)

    def start(self, n: int, rng: np.random.Generator) -> np.ndarray:
        return self.network._start(n)

    def step(self, x: np.ndarray, h: float) -> np.ndarray:
        removed = np.maximum(-self.network._changes, 0)
        used = np.einsum("ks,kn->sn", removed, self.network._rates(x))
        return h / np.maximum(1, self.T * (used / np.maximum(x, 1)).max(axis=0))

    def noise(
        self, states: Sequence[np.ndarray], dt: np.ndarray, rng: np.random.Generator
    ) -> Sequence[np.ndarray]:
        means = [self.network._rates(x) * dt for x in states]
        return shared_counts(means[0], means[1], rng) if means[1:] else [lone_counts(means[0], rng)]

    def advance(self, x: np.ndarray, dt: np.ndarray, noise: np.ndarray) -> np.ndarray:
        return self.network._fire(x, noise)

    def payoff(self, x: np.ndarray) -> np.ndarray:
        return self.network._payoff(x)

    @property
    def exact(self) -> float | None:
        """The network's true value, if its master equation is small enough to solve."""
        return self.network.exact


@dataclass(frozen=True, kw_only=True)
class ReflectedDiffusion(AdaptiveSteps):
    """E[X(T)] for dX = -X dt + dW from x0, reflected at zero. Euler steps are projected back."""

    x0: float = 0.5

    def __post_init__(self) -> None:
        super().__post_init__()
        _checks.store(self, x0=_checks.non_negative("x0", self.x0))

    def start(self, n: int, rng: np.random.Generator) -> np.ndarray:
        return np.full(n, self.x0)

    def step(self, x: np.ndarray, h: float) -> np.ndarray:
        return np.minimum(h, np.maximum(h**2, x**2 / (2 * math.log(1 + 1 / h))))

    def advance(self, x: np.ndarray, dt: np.ndarray, noise: np.ndarray) -> np.ndarray:
        return np.maximum(x - x * dt + noise, 0)

    def payoff(self, x: np.ndarray) -> np.ndarray:
        return x

    @property
    def exact(self) -> float:
        """The drift is odd, so X has the law of the absolute value of the free process."""
        mean, deviation = self.x0 * math.exp(-self.T), math.sqrt(-math.expm1(-2 * self.T) / 2)
        return normal_call(mean, deviation) + normal_call(-mean, deviation)


@dataclass(frozen=True)
class AdaptiveCIR(AdaptiveSteps):
    """A call on a `CIR` model, struck at its long-run mean, by Euler steps that shrink near zero.

    The final time is the model's own. The default model reaches zero.
    """

    model: CIR = field(default_factory=lambda: CIR(xi=1.0))
    T: float = field(init=False)

    def __post_init__(self) -> None:
        if not isinstance(self.model, CIR):
            raise TypeError(f"model must be a CIR model, got {self.model!r}")
        _checks.positive("the model's theta", self.model.theta)
        _checks.store(self, T=self.model.T)
        super().__post_init__()

    def start(self, n: int, rng: np.random.Generator) -> np.ndarray:
        return np.full(n, self.model.x0)

    def step(self, x: np.ndarray, h: float) -> np.ndarray:
        return h * np.minimum(1, np.maximum(h / self.T, x / self.model.theta))

    def advance(self, x: np.ndarray, dt: np.ndarray, noise: np.ndarray) -> np.ndarray:
        return x + self.model.drift(x, 0) * dt + self.model.diffusion(x, 0) * noise

    def payoff(self, x: np.ndarray) -> np.ndarray:
        return np.maximum(x - self.model.theta, 0)

    @property
    def exact(self) -> float:
        """From the noncentral chi-square law of X(T)."""
        m = self.model
        return cir_call(x0=m.x0, kappa=m.kappa, theta=m.theta, xi=m.xi, T=m.T, strike=m.theta)
