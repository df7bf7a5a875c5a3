"""An engine that runs a sampler once on symbols, and writes down what it did as Python source.

The arithmetic between two loop boundaries becomes one pass over the lanes, which the compiler
vectorises. Values that outlive their pass are kept in rows of a work array. Every number that the
sampler uses becomes an argument, so changing a parameter leaves the source as it was.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from mlmc_lab.sde.arithmetic import NotPlainArithmetic, Operand, State, Value, is_zero
from mlmc_lab.sde.compiled.generator import LANES, STATE, binomial_table
from mlmc_lab.sde.compiled.lookup import lookup_table
from mlmc_lab.sde.engine import Carry

_EXPRESSIONS = {
    "add": "{0} + {1}",
    "subtract": "{0} - {1}",
    "multiply": "{0} * {1}",
    "divide": "{0} / {1}",
    "negative": "-{0}",
    "absolute": "abs({0})",
    "power": "power({0}, {1})",
    "instant": "instant({0}, {1}, {2})",
    **{f: f"{f}({{0}})" for f in ["exp", "log", "tanh", "erfc", "ndtr"]},
    "arctan": "math.atan({0})",
    **{f: f"math.{f}({{0}})" for f in ["sqrt", "sin", "cos", "sinh", "cosh"]},
    **{f: f"math.{f}({{0}})" for f in ["expm1", "log1p"]},
}
# A zero in one of these is part of the formula, not a parameter. Like NumPy's, they keep NaNs.
_CHOICES = {
    "maximum": "select(({0} < {1}) | ({1} != {1}), {1}, {0})",
    "minimum": "select(({1} < {0}) | ({1} != {1}), {1}, {0})",
    "less": "select({0} < {1}, 1.0, 0.0)",
    "less_equal": "select({0} <= {1}, 1.0, 0.0)",
    "equal": "select({0} == {1}, 1.0, 0.0)",
    "where": "select({0} != 0.0, {1}, {2})",
}


@dataclass
class Pass:
    """Straight-line arithmetic, to be run on every lane."""

    depth: int
    draws: list[str] = field(default_factory=list)
    assignments: dict[str, tuple[str, list[str]]] = field(default_factory=dict)  # and its inputs
    stores: list[tuple[int | str, str]] = field(default_factory=list)

    def lines(self) -> list[str]:
        needed, kept = {name for _, name in self.stores}, []
        for name, (expression, inputs) in reversed(self.assignments.items()):
            if name in needed:
                needed.update(inputs)
                kept.append(f"    {name} = {expression}")
        body = [*kept[::-1], *(f"    {_cell(row)} = {name}" for row, name in self.stores)]
        loop = ["for i in range(LANES):", *body] if body else []
        return ["    " * self.depth + line for line in [*self.draws, *loop]]


class Symbol(Operand):
    """A value in a pass, or in a row of the work array, or both."""

    def __init__(self, tracer: "Tracer", home: Pass | None, row: int | None = None) -> None:
        self.tracer, self.home, self.row = tracer, home, row
        self.name = tracer.new_name()

    def _apply(self, function: Any, *operands: Value) -> "Symbol":
        if function.__name__ == "erf":
            y, slope = self.tracer.by_rows("fill_erf", self)
            y.slope = slope
            return y
        return self.tracer.apply(function.__name__, operands)

    def _look_up(self, knots: np.ndarray, columns: np.ndarray) -> State:
        return self.tracer.by_rows("look_up", self, lookup_table(knots, columns))


class Tracer:
    """Records a sampler, or gives up after the `longest` number of operations.

    The first `rows` of the work array are reserved for its results.
    """

    def __init__(self, rows: int, longest: float = math.inf) -> None:
        self.rows, self.replays = rows, 1
        self.numbers: list[float] = []
        self.counts: list[int] = []
        self.tables: dict[bytes, np.ndarray] = {}  # by content, so that each is held once
        self._names, self._longest, self._state = 0, longest, "state"
        self._pass = Pass(0)
        self._program: list[Pass | str] = [self._pass]

    def normal(self) -> Value:
        return self.draw(f"fill_normal({self._state}, {{row}})")

    def exponential(self) -> Value:
        return self.draw(f"fill_exponential({self._state}, {{row}})")

    def binomial(self, trials: int) -> Value:
        table = self._table(binomial_table(trials))
        return self.draw(f"fill_from_table({self._state}, {{row}}, {table})")

    def replay(self, walks: Sequence[Callable[[Any], Carry]]) -> list[Carry]:
        """Each has a copy of the generators to itself."""
        self.replays, results = len(walks), []
        for k, walk in enumerate(walks):
            self._state = f"state[{k * STATE}:]"
            results.append(walk(self))
        return results

    def by_rows(self, function: str, x: Symbol, *tables: np.ndarray) -> State:
        """Call a function that reads a table, and fills two rows.

        That is done between passes: within one, it would keep the rest from being vectorised.
        """
        where, *rows = (self._new_row() for _ in range(3))
        self.store(where, x)
        self._begin_pass(self._pass.depth)
        arguments = [_slice(where), *map(self._table, tables), f"work[{rows[0]} * LANES :]"]
        self._pass.draws.append(f"{function}({', '.join(arguments)})")
        return tuple(Symbol(self, None, row) for row in rows)

    def repeat(self, count: int, body: Callable[[Carry, Value], Carry], carry: Carry) -> Carry:
        rows = [self._new_row() for _ in _leaves(carry)]

        def keep(values: Carry) -> None:
            for row, value in zip(rows, _leaves(values), strict=True):
                self.store(row, value)

        def kept() -> Carry:
            return _rebuilt(carry, (Symbol(self, None, row) for row in rows))

        keep(carry)
        depth, index = self._pass.depth, self.new_name()
        self._program.append("    " * depth + f"for {index} in range({self._count(count)}):")
        self._begin_pass(depth + 1)
        keep(body(kept(), self._assign(f"float({index})", [])))
        self._begin_pass(depth)
        return kept()

    def scan(
        self,
        table: Sequence[State],
        body: Callable[[Carry, State], tuple[Carry, State]],
        carry: Carry,
    ) -> tuple[Carry, list[State]]:
        first, width, history = len(self.numbers), len(table[0]), []
        self.numbers += [number for row in table for number in row]

        def turn(carry: Carry, k: Symbol) -> Carry:
            index, depth = self._pass.assignments[k.name][0], self._pass.depth
            places = (f"{first + j} + {width} * int({index})" for j in range(width))
            row = tuple(self._assign(f"numbers[{place}]", []) for place in places)
            # Rows whose place is worked out at run time get passes of their own, to keep the
            # arithmetic between them vectorised.
            self._begin_pass(depth)
            carry, kept = body(carry, row)
            self._begin_pass(depth)
            for value in kept:
                rows = [self._new_row() for _ in table]
                self.store(f"({rows[0]} + int({index}))", value)
                history.append([Symbol(self, None, row) for row in rows])
            return carry

        return self.repeat(len(table), turn, carry), list(zip(*history, strict=True))

    def store(self, row: int | str, value: Value) -> None:
        self._pass.stores.append((row, self._name(value)))

    def apply(self, operation: str, operands: tuple[Value, ...]) -> Symbol:
        template = _EXPRESSIONS.get(operation) or _CHOICES.get(operation)
        if template is None:
            raise NotPlainArithmetic(f"{operation} is not supported")
        literal = operation in _CHOICES
        names = ["0.0" if literal and is_zero(v) else self._name(v) for v in operands]
        return self._assign(template.format(*names), names)

    def new_name(self) -> str:
        self._names += 1
        if self._names > self._longest:
            raise NotPlainArithmetic("it is too long to be worth compiling")
        return f"v{self._names}"

    def lines(self) -> list[str]:
        blocks = ([item] if isinstance(item, str) else item.lines() for item in self._program)
        return [line for block in blocks for line in block]

    def _name(self, value: Value) -> str:
        """The name of a value in the current pass."""
        if not isinstance(value, Symbol):
            self.numbers.append(float(value))
            return f"c{len(self.numbers) - 1}"
        if value.name not in self._pass.assignments:
            if value.row is None and value.home is not None:
                value.row = self._new_row()
                value.home.stores.append((value.row, value.name))
            self._pass.assignments[value.name] = _cell(value.row), []
        return value.name

    def _assign(self, expression: str, inputs: list[str]) -> Symbol:
        symbol = Symbol(self, self._pass)
        self._pass.assignments[symbol.name] = expression, inputs
        return symbol

    def draw(self, call: str) -> Symbol:
        row = self._new_row()
        self._pass.draws.append(call.format(row=_slice(row)))
        return Symbol(self, None, row)

    def _table(self, table: np.ndarray) -> str:
        self.tables.setdefault(key := table.tobytes(), table)
        start = sum(map(len, list(self.tables.values())[: list(self.tables).index(key)]))
        return f"tables[{self._count(start)} : {self._count(start + len(table))}]"

    def _count(self, count: int) -> str:
        self.counts.append(count)
        return f"counts[{len(self.counts) - 1}]"

    def _new_row(self) -> int:
        self.rows += 1
        return self.rows - 1

    def _begin_pass(self, depth: int) -> None:
        self._pass = Pass(depth)
        self._program.append(self._pass)


def _cell(row: int | str | None) -> str:
    return f"work[{row * LANES if isinstance(row, int) else f'{row} * LANES'} + i]"


def _slice(row: int) -> str:
    return f"work[{row * LANES} : {(row + 1) * LANES}]"


def _leaves(tree: Any) -> list[Value]:
    if isinstance(tree, tuple):
        return [leaf for branch in tree for leaf in _leaves(branch)]
    return [tree]


def _rebuilt(tree: Any, leaves: Iterator[Value]) -> Any:
    """Nested tuples of the same shape and types as `tree`, holding `leaves`."""
    if not isinstance(tree, tuple):
        return next(leaves)
    branches = [_rebuilt(branch, leaves) for branch in tree]
    return type(tree)(*branches) if hasattr(tree, "_fields") else tuple(branches)
