"""Flow through rock of random permeability, in one dimension (chapter 17)."""

from dataclasses import KW_ONLY, dataclass

import numpy as np

from mlmc_lab import _checks
from mlmc_lab._optional import optional_import
from mlmc_lab.sampling.contract import BuiltInSampler

_BATCH_CELLS = 2**15  # the total cells in a batch, which bounds the memory on fine levels


@dataclass(frozen=True)
class EllipticPDE(BuiltInSampler):
    """The level sampler for (k p')' = 0 on (0, 1), with p(0) = 1 and p(1) = 0.

    The logarithm of the permeability k is `sigma` times a Brownian bridge. Level l has
    `cells * 2**l` cells, and the same number of terms of the bridge's Karhunen-Loève expansion.
    The cost counts the cells of every solve: fine, antithetic and coarse.

    Args:
        sigma: the scale of log k, whose variance at x is `sigma**2 * x * (1 - x)`.
        quantity: the "flux" -k p', or the pressure "gradient" -p' at x = 1/2.
        cells: the number of cells on level 0.
        antithetic: whether the fine payoff is averaged with the payoff of an antithetic field. In
            that field, the terms that the coarse field lacks have the opposite sign. This saves
            work for the gradient, but not for the flux.

    References:
        Chapter 17; Cliffe, Giles, Scheichl and Teckentrup (2011).
    """

    sigma: float = 2.0
    quantity: str = "flux"
    _: KW_ONLY
    cells: int = 4
    antithetic: bool = False

    def __post_init__(self) -> None:
        _checks.set_fields(
            self,
            sigma=_checks.non_negative("sigma", self.sigma),
            quantity=_checks.choice("quantity", self.quantity, ("flux", "gradient")),
            cells=_checks.integer("cells", self.cells, 1),
            antithetic=_checks.flag("antithetic", self.antithetic),
        )

    def __call__(
        self, level: int, n: int, rng: np.random.Generator
    ) -> tuple[np.ndarray, np.ndarray]:
        """n fine and n coarse payoffs. On level 0 the coarse ones are zero."""
        level, n = _checks.integer("level", level), _checks.integer("n", n, 1)
        terms = self.standard_cost(level)
        xi = rng.standard_normal((n, terms))
        fine = self._solve(xi)
        if level == 0:
            return fine, np.zeros(n)
        if self.antithetic:
            xi[:, terms // 2 :] *= -1
            fine = (fine + self._solve(xi)) / 2
        return fine, self._solve(xi[:, : terms // 2])

    @property
    def exact(self) -> float:
        """The true value: 1 for both quantities and every sigma, by the bridge's symmetry."""
        return 1.0

    def standard_cost(self, level: int) -> int:
        """The number of cells in one solve."""
        return int(self.cells * 2**level)

    def cost(self, level: int) -> float:
        """The number of cells in all the solves of one sample."""
        solves = 1 if level == 0 else 2.5 if self.antithetic else 1.5
        return solves * self.standard_cost(level)

    def batch_size(self, level: int) -> int:
        """The most samples to draw at once."""
        return max(1, _BATCH_CELLS // self.standard_cost(level))

    def _solve(self, xi: np.ndarray) -> np.ndarray:
        """The quantity for each row of normal numbers, with one cell for each term."""
        j = np.arange(1, xi.shape[1] + 1)
        amplitudes = xi * (self.sigma * np.sqrt(2) / (np.pi * j))
        # With k constant on each cell, the flux is the harmonic mean of k.
        flux = 1 / np.exp(-sine_series(amplitudes)).mean(axis=1)
        if self.quantity == "flux":
            return flux
        return flux * np.exp(-(amplitudes * np.sin(j * np.pi / 2)).sum(axis=1))


def sine_series(amplitudes: np.ndarray) -> np.ndarray:
    """The sum of a_j sin(j pi x) over j = 1 to K, at the midpoints of K cells."""
    if not (fft := optional_import("scipy.fft")):
        from_zero = np.pad(amplitudes, [(0, 0), (1, 0)])
        return -np.fft.rfft(from_zero, 4 * amplitudes.shape[1]).imag[:, 1::2]
    halved = amplitudes / 2
    halved[:, -1] *= 2  # the transform doubles every term but the last
    return np.asarray(fft.dst(halved, type=3, overwrite_x=True))
