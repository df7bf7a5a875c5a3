"""The equation of a drift-implicit step, y = start + h a(y, t), solved by Newton's method."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from mlmc_lab.sde.arithmetic import State, Value, each, is_stack, is_zero, plus, stack, times, total
from mlmc_lab.sde.dynamics.system import System
from mlmc_lab.sde.user_functions.operands import Operand

_MOST_ITERATIONS = 60  # reached only where the equation has no root, as when the drift jumps
_TOLERANCE = 1e-8  # of the last change, against the whole move: Newton's method then squares it


def solve_for_the_end(system: System, start: State, t: Value, h: Value) -> State:
    """A change that does not reduce the residual has overshot, and is halved."""

    def newton(y: State) -> tuple[State, State, State]:
        residual = each(lambda s, a, y: plus(s, times(a, h)) - y, start, system.a(y, t), y)
        return y, residual, _newton_change(system, y, residual, t, h)

    def improve(carry: Any) -> tuple[Any, Value]:
        (y, residual, change), fraction = carry
        tried = newton(each(lambda y, c: y + fraction * c, y, change))
        sizes = each(lambda y, c: abs(y) + abs(c), y, change)  # to compare across units
        is_better = _length(tried[1], sizes) < _length(residual, sizes)
        y, residual, change = (
            each(lambda new, old: np.where(is_better, new, old), *parts)
            for parts in zip(tried, carry[0], strict=True)
        )
        fraction = np.where(is_better, 1.0, fraction / 2)
        excess = each(
            lambda y, c, s: 1.0 * (abs(fraction * c) > _TOLERANCE * (abs(y - s) + 1e-6 * abs(y))),
            *(y, change, start),
        )
        return ((y, residual, change), fraction), total(excess)

    (y, _, change), fraction = _repeat_while_positive(improve, (newton(start), 1.0), (*start, t))
    return each(lambda y, c: y + fraction * c, y, change)


def _newton_change(system: System, y: State, residual: State, t: Value, h: Value) -> State:
    """The solution of (I - h a') change = residual."""
    # A difference quotient needs a step in the component's own unit. An exact derivative does not.
    units = each(lambda y, r: np.where(abs(y) + abs(r) > 0, abs(y) + abs(r), 1.0), y, residual)
    columns = []
    for k, unit in enumerate([1.0] * system.d if system.drift.is_plain else units):
        direction = tuple(unit if i == k else 0 for i in range(system.d))
        slopes = system.for_each_component(system.drift.derivative(y, t, direction))
        columns.append(
            each(lambda e, s, u=unit: plus(e, times(s, -h / u)), _unit(system, k), slopes)
        )
    return _solve_stacked(columns, residual) if is_stack(y) else _eliminate(columns, residual)


def _unit(system: System, k: int) -> State:
    return tuple(1.0 if i == k else 0 for i in range(system.d))


def _eliminate(columns: Sequence[State], right: State) -> State:
    """Gaussian elimination in plain arithmetic, which compiles. It skips the known zeros."""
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


def _length(change: State, sizes: State) -> Value:
    return total(each(lambda c, size: np.where(size > 0, abs(c) / size, 0), change, sizes))


def _repeat_while_positive(body: Callable[[Any], tuple[Any, Value]], carry: Any, of: State) -> Any:
    """`body` gives the next carry, and a value that is positive on each unfinished path."""
    for value in of:
        if isinstance(value, Operand):
            return value.repeat_while_positive(_MOST_ITERATIONS, body, carry)
    for _ in range(_MOST_ITERATIONS):
        carry, unfinished = body(carry)
        if not np.any(unfinished):
            break
    return carry
