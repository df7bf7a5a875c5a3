"""Sums and products of values and states, which skip whatever is known to be zero."""

from collections.abc import Callable
from functools import reduce
from typing import Any

import numpy as np

Value = Any  # one number for each path: a float, an array over the paths, or an Operand
State = tuple[Value, ...]  # or, if it is long, a stack: an array with a row for each value


def is_zero(value: Value) -> bool:
    """The integer 0 marks a term that is absent, which saves computing it."""
    return type(value) is int and value == 0


def is_stack(values: Any) -> bool:
    return isinstance(values, np.ndarray)


def stack(values: Any) -> Any:
    if is_stack(values):
        return values
    if any(isinstance(value, np.ndarray) for value in values):
        return np.array(np.broadcast_arrays(*map(np.atleast_1d, values)), dtype=float)
    return np.array(values, dtype=float)[:, np.newaxis]


def each(f: Callable[..., Value], *states: Any) -> State:
    """f of each component, which for stacks is a single call."""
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
