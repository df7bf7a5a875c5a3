"""The payoffs of a level as functions on the unit cube, for quasi-Monte Carlo."""

from collections.abc import Callable
from functools import cached_property, partial
from typing import Any

import numpy as np

from mlmc_lab import _checks
from mlmc_lab._special import ndtri
from mlmc_lab.sde.arithmetic import Value
from mlmc_lab.sde.constructions import CONSTRUCTIONS
from mlmc_lab.sde.dynamics.engine import Carry, PrescribedEngine
from mlmc_lab.sde.stepping.stepper import Stepper


class UnitCubePayoff:
    """The first coordinates drive the Brownian path, and the rest go to the payoff's rule."""

    def __init__(self, stepper: Stepper, level: int, compiled: bool) -> None:
        self.stepper, self._level = stepper, level
        path = _DrawCounter()
        rule = _DrawCounter(loops=path)
        with np.errstate(all="ignore"):
            stepper.payoffs(level, path, rule)
        self.dimension = path.draws + rule.draws
        self._path_draws = path.draws
        # The accumulators draw in the same order in every step, so the pattern repeats.
        self._is_exponential = np.resize(np.array(rule.exponentials, dtype=bool), rule.draws)
        self._compiled, self._fused_kernels = compiled, dict[str, Any]()
        # Smoothing rules do not use the last increment, so the construction leaves it out.
        self._constructed_steps = self._path_draws // stepper.system.m - all(
            r.smooths for r in stepper.rules
        )

    def fused_kernel(self, construction: str) -> Any:
        """A compiled kernel that also generates the points. None on NumPy, and None for PCA.

        PCA needs all the coordinates of a point at once.
        """
        if not self._compiled or _clean_construction(construction) == "pca":
            return None
        from mlmc_lab.sde.compiled.qmc_kernels import FusedKernel

        if construction not in self._fused_kernels:
            stepper, bridged = (
                self.stepper,
                self._constructed_steps * (_clean_construction(construction) == "bridge"),
            )
            payoffs, m = partial(stepper.payoffs, self._level), stepper.system.m
            self._fused_kernels[construction] = FusedKernel(
                payoffs, len(stepper.rules), self._path_draws, m, bridged
            )
        return self._fused_kernels[construction]

    def payoffs(
        self, points: np.ndarray, construction: str = "bridge"
    ) -> tuple[np.ndarray, np.ndarray]:
        """The fine and the coarse payoffs, with a row for each output."""
        build = CONSTRUCTIONS[_clean_construction(construction)]
        u, split = self._coordinates(points), self._path_draws
        draws = np.empty(u.shape)
        draws[:split], rest, exponential = ndtri(u[:split]), u[split:], self._is_exponential
        draws[split:][exponential] = -np.log(rest[exponential])
        draws[split:][~exponential] = ndtri(rest[~exponential])
        # Neighbouring coordinates go to different Brownian motions, so each gets some early ones.
        z = draws[:split].reshape(-1, self.stepper.system.m, len(points))
        if self._constructed_steps > 1:
            z[: self._constructed_steps] = build(z[: self._constructed_steps])
        return self._payoffs_of_draws(draws, split)

    @cached_property
    def _payoffs_of_draws(self) -> Callable[[np.ndarray, int], tuple[np.ndarray, np.ndarray]]:
        if not self._compiled:
            return self._on_numpy
        from mlmc_lab.sde.compiled.qmc_kernels import GivenDrawsKernel

        stepper = self.stepper
        return GivenDrawsKernel(partial(stepper.payoffs, self._level), len(stepper.rules)).payoffs

    def _on_numpy(self, draws: np.ndarray, split: int) -> tuple[np.ndarray, np.ndarray]:
        path, rule, n = (
            PrescribedEngine(draws[:split]),
            PrescribedEngine(draws[split:]),
            draws.shape[1],
        )
        return self.stepper.samples(self._level, n, path, rule)

    def _coordinates(self, points: np.ndarray) -> np.ndarray:
        u = np.asarray(points, dtype=float)
        if u.ndim != 2 or u.shape[1] != self.dimension or not len(u):
            raise ValueError(
                f"points must have the shape (n, {self.dimension}) on level {self._level}, "
                f"got {u.shape}"
            )
        if not (u.min() > 0 and u.max() < 1):
            raise ValueError("points must lie strictly between 0 and 1, or a normal is infinite")
        return u.T


def _clean_construction(construction: str) -> str:
    return _checks.choice("construction", construction, CONSTRUCTIONS)


class _DrawCounter(PrescribedEngine):
    """An engine that counts the draws of a sample. It runs the body of a loop only once."""

    def __init__(self, loops: "_DrawCounter | None" = None) -> None:
        self.draws, self.weight = 0, 1
        self.exponentials: list[bool] = []  # for each draw, whether it was exponential
        self._loops = loops or self  # the engine that runs the loops around these draws

    def normal(self, exponential: bool = False) -> Value:
        self.draws += self._loops.weight
        self.exponentials.append(exponential)
        return np.zeros(1)

    def exponential(self) -> Value:
        return self.normal(exponential=True)

    def repeat(self, count: int, body: Callable[[Carry, Value], Carry], carry: Carry) -> Carry:
        outer, self.weight = self.weight, self.weight * count
        carry, self.weight = body(carry, 0), outer
        return carry
