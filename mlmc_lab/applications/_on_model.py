"""What the techniques that take any model have in common."""

from collections.abc import Callable
from dataclasses import fields, replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from mlmc_lab.sampling.contract import BuiltIn, TallyFunction
from mlmc_lab.sde.engine import NumpyEngine
from mlmc_lab.sde.one_step import Payoffs
from mlmc_lab.sde.problem import Problem
from mlmc_lab.sde.stepping import rows


class OnModel(BuiltIn):
    """A sampler that steps as some plain problem does."""

    @property
    def _problem(self) -> Problem:
        raise NotImplementedError

    @property
    def _draws_from_rng_alone(self) -> bool:
        return self._problem._is_built_in and not any(map(callable, self._arguments().values()))

    def _resolution(self) -> Callable[[int], str]:
        return self._problem._resolution()

    def __reduce__(self) -> tuple[Any, ...]:
        return partial(type(self), **self._arguments()), ()

    def _arguments(self: Any) -> dict[str, Any]:
        return {field.name: getattr(self, field.name) for field in fields(self)}


class OnEitherEngine(OnModel):
    """Estimators compile its `_payoffs` if they can. A direct call uses NumPy's numbers."""

    def batch_size(self, level: int) -> int:
        """The number of samples that estimators draw from one random stream."""
        return (self._compiled or self._problem).batch_size(level)

    def _payoffs(self, level: int, engine: Any) -> tuple[Payoffs, Payoffs]:
        raise NotImplementedError

    def _on_numpy(self, level: int, n: int, rng: np.random.Generator) -> Any:
        with np.errstate(all="ignore"):  # estimators report NaNs
            fine, coarse = self._payoffs(level, NumpyEngine(n, rng))
        return self._problem._shaped(rows(fine, n), rows(coarse, n))

    def _tally_function(self, level: int) -> TallyFunction:
        if not self._compiled:
            return super()._tally_function(level)
        return self._compiled._joined(self._compiled._kernel(level, self._payoffs).tallies)

    @cached_property
    def _compiled(self) -> Problem | None:
        problem = replace(self._problem, engine="auto")
        return problem if problem.compiled else None


def each_array(change: Callable[..., Any], *trees: Any) -> Any:
    """Apply `change` to the corresponding values of some paths, or other nested tuples."""
    if not isinstance(trees[0], tuple):
        return change(*trees)
    branches = [each_array(change, *parts) for parts in zip(*trees, strict=True)]
    return type(trees[0])(*branches) if hasattr(trees[0], "_fields") else tuple(branches)


def copies_of(tree: Any, n: int) -> Any:
    return each_array(lambda value: np.full(n, value, dtype=float), tree)
