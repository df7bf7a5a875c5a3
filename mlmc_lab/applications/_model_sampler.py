"""Base classes for the samplers that work with any SDE model."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np

from mlmc_lab._nested_tuples import map_leaves
from mlmc_lab.sampling.contract import TallyFunction, TimeScales
from mlmc_lab.sde.dynamics.engine import NumpyEngine
from mlmc_lab.sde.problem import Problem
from mlmc_lab.sde.stepping.one_step import Payoffs
from mlmc_lab.sde.stepping.stepper import rows
from mlmc_lab.sde.user_functions.path_function import PathFunction
from mlmc_lab.sde.user_functions.sampler import UserFunctionSampler


class ModelSampler(UserFunctionSampler):
    """A sampler that takes its model, its time steps and its checks from a plain `Problem`."""

    @property
    def _problem(self) -> Problem:
        raise NotImplementedError

    @property
    def draws_from_rng_alone(self) -> bool:
        return not any(f.is_user_code for f in self.path_functions())

    @property
    def time_scales(self) -> TimeScales:
        return self._problem.time_scales

    def path_functions(self) -> Sequence[PathFunction]:
        return self._problem.path_functions()

    def is_up_to_date(self, snapshot: bool) -> bool:
        return self._problem.reads_same_features() and super().is_up_to_date(snapshot)

    def fingerprints(self) -> dict[str, str]:
        return self._problem.fingerprints() | super().fingerprints()

    def started_later(self, levels: int) -> Any:
        return self.with_steps(self._problem.coarsest_steps * self._problem.refinement**levels)


class CompilableSampler(ModelSampler):
    """A sampler that estimators compile if they can. A direct call always uses NumPy."""

    def batch_size(self, level: int) -> int:
        """The number of samples that estimators draw from one random stream."""
        problem = self._problem
        return problem.compiled_batch_size(level) if self._compiled else problem.batch_size(level)

    def level_payoffs(self, level: int, engine: Any) -> tuple[Payoffs, Payoffs]:
        """The fine and the coarse payoffs, computed with the engine's random numbers."""
        raise NotImplementedError

    def draw_samples(self, level: int, n: int, rng: np.random.Generator) -> Any:
        with np.errstate(all="ignore"):  # estimators report NaNs
            fine, coarse = self.level_payoffs(level, NumpyEngine(n, rng))
        return self._problem.shaped_outputs(rows(fine, n), rows(coarse, n))

    def tally_function(self, level: int) -> TallyFunction:
        if not self._compiled:
            return super().tally_function(level)
        return self._compiled.joined_outputs(
            self._compiled.kernel(level, self.level_payoffs).tallies
        )

    @cached_property
    def _compiled(self) -> Problem | None:
        """The problem that compiles this sampler's kernels, or None if they cannot be compiled."""
        can_compile = self._problem.can_compile(self.level_payoffs, "auto", simulations=3)
        return self._problem if can_compile else None


def broadcast_to_paths(tree: Any, n: int) -> Any:
    """Replace each number in nested tuples by an array of n copies of it."""
    return map_leaves(lambda value: np.full(n, value, dtype=float), tree)
