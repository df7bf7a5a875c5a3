"""Nested tuples, in which a sampler holds the values that it carries from step to step."""

from collections.abc import Callable
from typing import Any


def map_leaves(f: Callable[..., Any], *trees: Any) -> Any:
    """Apply f to the corresponding leaves of nested tuples that have the same structure.

    A leaf is anything that is not a tuple. The result has the structure of the first tree, and
    keeps the types of its named tuples.
    """
    if not isinstance(trees[0], tuple):
        return f(*trees)
    branches = [map_leaves(f, *parts) for parts in zip(*trees, strict=True)]
    return type(trees[0])(*branches) if hasattr(trees[0], "_fields") else tuple(branches)
