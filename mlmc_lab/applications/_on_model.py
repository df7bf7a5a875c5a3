"""What the techniques that take any model have in common."""

from collections.abc import Callable
from dataclasses import fields
from functools import partial
from typing import Any

import numpy as np

from mlmc_lab.sampling.contract import BuiltIn
from mlmc_lab.sde.problem import Problem


class OnModel(BuiltIn):
    """A sampler that steps as some plain problem does, on the NumPy engine."""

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


def each_array(change: Callable[..., Any], *trees: Any) -> Any:
    """Apply `change` to the corresponding values of some paths, or other nested tuples."""
    if not isinstance(trees[0], tuple):
        return change(*trees)
    branches = [each_array(change, *parts) for parts in zip(*trees, strict=True)]
    return type(trees[0])(*branches) if hasattr(trees[0], "_fields") else tuple(branches)


def copies_of(tree: Any, n: int) -> Any:
    return each_array(lambda value: np.full(n, value, dtype=float), tree)
