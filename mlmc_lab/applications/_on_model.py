"""What the techniques that take any model have in common."""

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from mlmc_lab.sampling.contract import TallyFunction, TimeScales
from mlmc_lab.sde.current import CallsFunctions
from mlmc_lab.sde.engine import NumpyEngine
from mlmc_lab.sde.functions import PathFunction
from mlmc_lab.sde.one_step import Payoffs
from mlmc_lab.sde.problem import Problem
from mlmc_lab.sde.stepping import rows


class OnModel(CallsFunctions):
    """A sampler that steps as some plain problem does."""

    @property
    def _problem(self) -> Problem:
        raise NotImplementedError

    @property
    def _draws_from_rng_alone(self) -> bool:
        return not any(f.users for f in self._functions())

    @property
    def _time_scales(self) -> TimeScales:
        return self._problem._time_scales

    def _functions(self) -> Sequence[PathFunction]:
        return self._problem._functions()

    def _is_current(self, for_a_run: bool) -> bool:
        return self._problem._reads_the_same() and super()._is_current(for_a_run)

    def _description(self) -> dict[str, str]:
        return self._problem._description() | super()._description()

    def _started_later(self, levels: int) -> Any:
        return self._with_steps(self._problem._first_steps * self._problem.refinement**levels)


class OnEitherEngine(OnModel):
    """Estimators compile its `_payoffs` if they can. A direct call uses NumPy's numbers."""

    def batch_size(self, level: int) -> int:
        """The number of samples that estimators draw from one random stream."""
        problem = self._problem
        return problem._compiled_batch_size(level) if self._compiled else problem.batch_size(level)

    def _payoffs(self, level: int, engine: Any) -> tuple[Payoffs, Payoffs]:
        raise NotImplementedError

    def _sample(self, level: int, n: int, rng: np.random.Generator) -> Any:
        with np.errstate(all="ignore"):  # estimators report NaNs
            fine, coarse = self._payoffs(level, NumpyEngine(n, rng))
        return self._problem._shaped(rows(fine, n), rows(coarse, n))

    def _tally_function(self, level: int) -> TallyFunction:
        if not self._compiled:
            return super()._tally_function(level)
        return self._compiled._joined(self._compiled._kernel(level, self._payoffs).tallies)

    @cached_property
    def _compiled(self) -> Problem | None:
        return self._problem if self._problem._compiles(self._payoffs, "auto", walks=3) else None


def each_array(change: Callable[..., Any], *trees: Any) -> Any:
    """Apply `change` to the corresponding values of some paths, or other nested tuples."""
    if not isinstance(trees[0], tuple):
        return change(*trees)
    branches = [each_array(change, *parts) for parts in zip(*trees, strict=True)]
    return type(trees[0])(*branches) if hasattr(trees[0], "_fields") else tuple(branches)


def copies_of(tree: Any, n: int) -> Any:
    return each_array(lambda value: np.full(n, value, dtype=float), tree)
