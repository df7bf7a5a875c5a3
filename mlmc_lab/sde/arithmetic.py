"""Sums and products of values and states. They skip the terms that are known to be zero."""

from collections.abc import Callable
from functools import reduce
from typing import Any

import numpy as np

Value = Any  # one number for each path: a float, an array over the paths, or an Operand
# A state has a value for each component. On NumPy, a state with many components is a "stack"
# instead: one array, with a row for each component and a column for each path.
State = tuple[Value, ...]


def is_zero(value: Value) -> bool:
    """Whether `value` is the integer 0, which marks a term that need not be computed."""
    return type(value) is int and value == 0


def is_stack(values: Any) -> bool:
    return isinstance(values, np.ndarray)


def stack(values: Any) -> Any:
    """The values as one array, with a row for each value and a column for each path."""
    if is_stack(values):
        return values
    if any(isinstance(value, np.ndarray) for value in values):
        return np.array(np.broadcast_arrays(*map(np.atleast_1d, values)), dtype=float)
    return np.array(values, dtype=float)[:, np.newaxis]


def per_component(f: Callable[..., Value], *states: Any) -> State:
    """Apply f to each component of the states. For stacks, f is called only once."""
    if any(map(is_stack, states)):
        return f(*map(stack, states))
    return tuple(f(*components) for components in zip(*states, strict=True))


def plus(a: Value, b: Value) -> Value:
    return a if is_zero(b) else b if is_zero(a) else a + b


def times(a: Value, b: Value) -> Value:
    return 0 if is_zero(a) or is_zero(b) else a * b


def total(terms: Any) -> Value:
    return terms.sum(axis=0) if is_stack(terms) else reduce(plus, terms, 0)


def dot(u: Any, v: Any) -> Value:
    if is_stack(u) or is_stack(v):
        return np.einsum("i...,i...->...", stack(u), stack(v))
    return total([times(a, b) for a, b in zip(u, v, strict=True)])
