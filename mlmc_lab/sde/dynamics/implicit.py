"""The equation of a drift-implicit step, y = start + h a(y, t), solved by Newton's method."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from mlmc_lab.sde.arithmetic import (
    State,
    Value,
    is_stack,
    is_zero,
    per_component,
    plus,
    stack,
    times,
    total,
)
from mlmc_lab.sde.dynamics.system import System
from mlmc_lab.sde.user_functions.operands import Operand

_MAX_ITERATIONS = 60  # reached only if there is no solution, as when the drift jumps
# The iteration stops when the next change is this small relative to y - start. Newton's method
# converges quadratically, so the error after that change is about the square of this.
_TOLERANCE = 1e-8


def solve_implicit_step(system: System, start: State, t: Value, h: Value) -> State:
    """Solve for y by damped Newton steps: a change that does not reduce the residual is halved."""

    def newton(y: State) -> tuple[State, State, State]:
        residual = per_component(lambda s, a, y: plus(s, times(a, h)) - y, start, system.a(y, t), y)
        return y, residual, _newton_change(system, y, residual, t, h)

    def improve(carry: Any) -> tuple[Any, Value]:
        (y, residual, change), fraction = carry
        tried = newton(per_component(lambda y, c: y + fraction * c, y, change))
        sizes = per_component(lambda y, c: abs(y) + abs(c), y, change)  # to remove the units
        is_better = _relative_norm(tried[1], sizes) < _relative_norm(residual, sizes)
        y, residual, change = (
            per_component(lambda new, old: np.where(is_better, new, old), *parts)
            for parts in zip(tried, carry[0], strict=True)
        )
        fraction = np.where(is_better, 1.0, fraction / 2)
        unconverged = per_component(
            lambda y, c, s: 1.0 * (abs(fraction * c) > _TOLERANCE * (abs(y - s) + 1e-6 * abs(y))),
            *(y, change, start),
        )
        return ((y, residual, change), fraction), total(unconverged)

    (y, _, change), fraction = _repeat_while_positive(improve, (newton(start), 1.0), (*start, t))
    return per_component(lambda y, c: y + fraction * c, y, change)


def _newton_change(system: System, y: State, residual: State, t: Value, h: Value) -> State:
    """The solution of (I - h a') change = residual."""
    # A finite difference needs a step on the scale of the component. An exact derivative does not.
    units = per_component(
        lambda y, r: np.where(abs(y) + abs(r) > 0, abs(y) + abs(r), 1.0), y, residual
    )
    columns = []
    for k, unit in enumerate([1.0] * system.d if system.drift.takes_operands else units):
        direction = tuple(unit if i == k else 0 for i in range(system.d))
        slopes = system.for_each_component(system.drift.derivative(y, t, direction))
        columns.append(
            per_component(
                lambda e, s, u=unit: plus(e, times(s, -h / u)), _unit_vector(system, k), slopes
            )
        )
    return _solve_stacked(columns, residual) if is_stack(y) else _gauss_jordan(columns, residual)


def _unit_vector(system: System, k: int) -> State:
    return tuple(1.0 if i == k else 0 for i in range(system.d))


def _gauss_jordan(columns: Sequence[State], right: State) -> State:
    """Solve a linear system in plain arithmetic, which can be compiled. Known zeros are skipped."""
    rows = [[*row, value] for row, value in zip(zip(*columns, strict=True), right, strict=True)]
    for k in range(len(rows)):
        pivot = np.divide(1.0, rows[k][k])
        rows[k] = [times(entry, pivot) for entry in rows[k]]
        for i, row in enumerate(rows):
            if i != k and not is_zero(factor := row[k]):
                rows[i] = [plus(a, times(b, -factor)) for a, b in zip(row, rows[k], strict=True)]
    return tuple(row[-1] for row in rows)


def _solve_stacked(columns: Sequence[Any], right: Any) -> Any:
    matrices = np.transpose(np.broadcast_arrays(*map(stack, columns)))  # path, row, column
    try:
        if len(matrices) == 1:  # a linear drift has one matrix for all the paths
            return np.linalg.solve(matrices[0], right)
        return np.linalg.solve(matrices, right.T[..., np.newaxis])[..., 0].T
    except np.linalg.LinAlgError:
        return np.full_like(right, np.nan)


def _relative_norm(change: State, sizes: State) -> Value:
    return total(per_component(lambda c, size: np.where(size > 0, abs(c) / size, 0), change, sizes))


def _repeat_while_positive(
    body: Callable[[Any], tuple[Any, Value]], carry: Any, inputs: State
) -> Any:
    """Repeat `body` until every path is done.

    `body` returns the next carry, and a value that is positive on each unfinished path. If one of
    the `inputs` is a symbol, the loop is recorded for the compiler.
    """
    for value in inputs:
        if isinstance(value, Operand):
            return value.repeat_while_positive(_MAX_ITERATIONS, body, carry)
    for _ in range(_MAX_ITERATIONS):
        carry, unfinished = body(carry)
        if not np.any(unfinished):
            break
    return carry
