"""Four examples of `AdaptiveSteps`, each with a known exact value (chapter 22)."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from mlmc_lab import _checks
from mlmc_lab.applications.adaptive import AdaptiveSteps
from mlmc_lab.applications.reactions import ReactionNetwork, coupled_counts, poisson_counts
from mlmc_lab.sampling.contract import DefaultSteps
from mlmc_lab.sde.closed_forms.cir import cir_call
from mlmc_lab.sde.closed_forms.normal import normal_call
from mlmc_lab.sde.models import CIR

_LONGEST_BOND = 0.999  # a bond that is longer after a step is shortened to this length


@dataclass(frozen=True, kw_only=True)
class PolymerChain(AdaptiveSteps):
    """The level sampler for the mean square length of the bonds in a chain of beads.

    A bond q is a vector in three dimensions, with the FENE energy `-stiffness * log(1 - |q|^2)`.
    The force grows without bound as `|q|` nears 1, so the steps shrink there. The chain starts in
    equilibrium. The state has the shape (bonds, 3, paths).

    Args:
        bonds: the number of bonds.
        stiffness: the strength of the bonds. It must be above 1.
        T: the final time.
        steps: level l has the nominal step `h = T / (steps * 2**l)`.
        adaptive: if false, every step has the nominal length.

    Example:
        >>> from mlmc_lab.applications import PolymerChain
        >>> chain = PolymerChain(bonds=2, stiffness=5, T=0.05, steps=2)
        >>> chain.exact
        0.2
        >>> print(f"{ml.mlmc(chain, eps=0.01, seed=1).estimate:.1f}")
        0.2

    References:
        Chapter 22; Giles, Lester and Whittle (2016).
    """

    bonds: int = 4
    stiffness: float = 4.0
    T: float = 0.25
    steps: int = DefaultSteps(8)

    def __post_init__(self) -> None:
        super().__post_init__()
        expected = "a number above 1, or else the mean number of steps is infinite"
        stiffness = _checks.between("stiffness", self.stiffness, 1 + 1e-9, math.inf, expected)
        _checks.set_fields(self, bonds=_checks.integer("bonds", self.bonds, 1), stiffness=stiffness)

    def start(self, n: int, rng: np.random.Generator) -> np.ndarray:
        directions = rng.standard_normal((self.bonds, 3, n))
        squares = rng.beta(1.5, self.stiffness + 1, (self.bonds, 1, n))
        return _limit_lengths(directions * np.sqrt(squares / _squared_lengths(directions)))

    def step(self, x: np.ndarray, h: float) -> np.ndarray:
        return h * (1 - np.sqrt(_squared_lengths(x).max(axis=(0, 1)))) ** 2

    def noise(
        self, states: Sequence[np.ndarray], dt: np.ndarray, rng: np.random.Generator
    ) -> Sequence[np.ndarray]:
        return [np.sqrt(dt) * rng.standard_normal((self.bonds + 1, 3, dt.size))] * len(states)

    def advance(self, x: np.ndarray, dt: np.ndarray, noise: np.ndarray) -> np.ndarray:
        force_dt = x * (2 * self.stiffness * dt / (1 - _squared_lengths(x)))
        bead_moves = math.sqrt(2) * noise
        bead_moves[:-1] += force_dt
        bead_moves[1:] -= force_dt
        return _limit_lengths(x + bead_moves[1:] - bead_moves[:-1])

    def payoff(self, x: np.ndarray) -> np.ndarray:
        return _squared_lengths(x).mean(axis=(0, 1))

    @property
    def exact(self) -> float:
        """The true value. In equilibrium each `|q|^2` has a beta distribution with this mean."""
        return 3 / (2 * self.stiffness + 5)


def _squared_lengths(q: np.ndarray) -> np.ndarray:
    return np.einsum("bin,bin->bn", q, q)[:, None]


def _limit_lengths(q: np.ndarray) -> np.ndarray:
    return q * (_LONGEST_BOND / np.maximum(np.sqrt(_squared_lengths(q)), _LONGEST_BOND))


@dataclass(frozen=True)
class AdaptiveNetwork(AdaptiveSteps):
    """Tau-leaping for a `ReactionNetwork`, with shorter leaps while a species is used up fast.

    Args:
        network: the network, which also gives the final time and the payoff.
        steps: level l has the nominal step `h = T / (steps * 2**l)`.
        adaptive: if false, every leap has the nominal length.

    References:
        Chapter 22; Lester, Yates, Giles and Baker (2015).
    """

    network: ReactionNetwork
    T: float = field(init=False)

    def __post_init__(self) -> None:
        if not isinstance(self.network, ReactionNetwork):
            raise TypeError(f"network must be a ReactionNetwork, got {self.network!r}")
        _checks.set_fields(self, T=self.network.T)
        super().__post_init__()

    def draw_samples(self, level: int, n: int, rng: np.random.Generator) -> tuple[np.ndarray, ...]:
        # Reads its functions again.
        current = replace(self, network=self.network.up_to_date_sampler())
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
        return (
            coupled_counts(means[0], means[1], rng)
            if means[1:]
            else [poisson_counts(means[0], rng)]
        )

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
    """The level sampler for E[X(T)], where dX = -X dt + dW and X is reflected at zero.

    An Euler step that ends below zero is moved to zero. The steps shrink near zero.

    Args:
        x0: the initial value, which must not be negative.
        T: the final time.
        steps: level l has the nominal step `h = T / (steps * 2**l)`.
        adaptive: if false, every step has the nominal length.

    References:
        Chapter 22.
    """

    x0: float = 0.5

    def __post_init__(self) -> None:
        super().__post_init__()
        _checks.set_fields(self, x0=_checks.non_negative("x0", self.x0))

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
        """The true value. The drift is odd, so it is `E|Y(T)|` for the unreflected process Y."""
        mean, deviation = self.x0 * math.exp(-self.T), math.sqrt(-math.expm1(-2 * self.T) / 2)
        return normal_call(mean, deviation) + normal_call(-mean, deviation)


@dataclass(frozen=True)
class AdaptiveCIR(AdaptiveSteps):
    """The level sampler for a call on a `CIR` model, with Euler steps that shrink near zero.

    Args:
        model: the model, which also gives the final time. The strike is its long-run mean,
            `theta`. The default model can reach zero.
        steps: level l has the nominal step `h = T / (steps * 2**l)`.
        adaptive: if false, every step has the nominal length.

    References:
        Chapter 22.
    """

    model: CIR = field(default_factory=lambda: CIR(xi=1.0))
    T: float = field(init=False)

    def __post_init__(self) -> None:
        if not isinstance(self.model, CIR):
            raise TypeError(f"model must be a CIR model, got {self.model!r}")
        _checks.positive("the model's theta", self.model.theta)
        _checks.set_fields(self, T=self.model.T)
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
        """The true value, from the noncentral chi-square distribution of X(T)."""
        m = self.model
        return cir_call(x0=m.x0, kappa=m.kappa, theta=m.theta, xi=m.xi, T=m.T, strike=m.theta)
