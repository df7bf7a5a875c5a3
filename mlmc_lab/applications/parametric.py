"""Heinrich's parametric integration, with a finer grid of parameters on each level (chapter 25)."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from mlmc_lab import _checks
from mlmc_lab.applications._array_functions import call_array_function
from mlmc_lab.applications._curve_points import clean_points
from mlmc_lab.sampling.contract import BuiltInSampler
from mlmc_lab.sampling.hierarchy import capped_power

# These avoid the nodes of every level, because the interpolation has no error at a node.
_POINTS = tuple((k + 0.5) / 25 + 0.003 for k in range(25))


def _cosine(nodes: np.ndarray, n: int, rng: np.random.Generator) -> np.ndarray:
    return np.cos(3 * nodes * rng.standard_normal((n, 1)))


@dataclass(frozen=True)
class ParametricIntegral(BuiltInSampler):
    """The level sampler, for `mlmc_curve`, of the curve u(p) = E[f(X, p)] for p in [0, 1].

    Level l evaluates f at `2**l + 1` equally spaced nodes, and interpolates linearly between them.
    The cost is the number of nodes. The default problem is E[cos(3 p Z)] for a standard normal Z.

    Args:
        f: `f(nodes, n, rng)` draws n values of X, and returns f(X, p) with a row for each X and a
            column for each node p.
        points: the values of p at which the curve is reported.

    References:
        Chapter 25; Heinrich (2001).
    """

    f: Callable[[np.ndarray, int, np.random.Generator], np.ndarray] = _cosine
    points: tuple[float, ...] = _POINTS

    def __post_init__(self) -> None:
        if not callable(self.f):
            raise TypeError(f"f must be a function, got {self.f!r}")
        _checks.set_fields(self, points=clean_points(self.points, 0, 1))

    def __call__(
        self, level: int, n: int, rng: np.random.Generator
    ) -> tuple[np.ndarray, np.ndarray]:
        """The fine and the coarse interpolant at the points. On level 0 the coarse one is zero."""
        level, n = _checks.integer("level", level), _checks.integer("n", n, 1)
        nodes = np.linspace(0, 1, 2**level + 1)
        values = np.asarray(call_array_function("f", self.f, nodes, n, rng), dtype=float)
        if values.shape != (n, len(nodes)):
            raise ValueError(f"f must return the shape {(n, len(nodes))} here, got {values.shape}")
        fine = self._interpolate(values)
        return fine, self._interpolate(values[:, ::2]) if level else np.zeros_like(fine)

    def cost(self, level: int) -> float:
        """The number of evaluations of f in one sample."""
        return capped_power(2, level) + 1

    @property
    def exact(self) -> np.ndarray | None:
        """The true curve of the default problem; None for your own function."""
        return np.exp(-((3 * np.array(self.points)) ** 2) / 2) if self.f is _cosine else None

    @property
    def draws_from_rng_alone(self) -> bool:
        return self.f is _cosine  # a user's function may draw from the global generator

    def _interpolate(self, values: np.ndarray) -> np.ndarray:
        cells = values.shape[1] - 1
        position = cells * np.array(self.points)
        left = np.minimum(position.astype(int), cells - 1)
        return values[:, left] + (position - left) * np.diff(values)[:, left]
