"""An engine that runs a sampler once on symbols, and writes down what it did.

The arithmetic between two loop boundaries becomes one pass over the lanes, which the compiler
vectorises. Values that outlive their pass are kept in rows of a work array. Every number that the
sampler uses becomes an argument, so changing a parameter leaves the source as it was.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from mlmc_lab._nested_tuples import map_leaves
from mlmc_lab.sde.arithmetic import State, Value, is_zero
from mlmc_lab.sde.compiled.generator import LANES, STATE, binomial_table
from mlmc_lab.sde.compiled.lanes import CHOICES, OPERATIONS
from mlmc_lab.sde.compiled.lookup import lookup_table
from mlmc_lab.sde.dynamics.engine import Carry
from mlmc_lab.sde.user_functions.operands import NotPlainArithmetic, Operand


@dataclass
class Pass:
    """Straight-line arithmetic, to be run on every lane after some calls that fill rows."""

    loops: tuple[str, ...]  # the variables of those that it stands in
    draws: list[str] = field(default_factory=list)
    assignments: dict[str, tuple[Any, ...]] = field(default_factory=dict)  # an operation, on what
    stores: list[tuple[Any, ...]] = field(default_factory=list)  # a name, and where

    def program(self) -> str:
        """For `on_lanes`, without what no store needs."""
        needed = {name for name, *_ in self.stores}
        lines = [("_", "store", *store) for store in self.stores]
        for name, (operation, *inputs) in reversed(self.assignments.items()):
            if name in needed:
                needed.update(inputs)
                lines.insert(0, (name, operation, *inputs))
        return "\n".join(" ".join(map(str, line)) for line in lines)


class Symbol(Operand):
    """A value in a pass, or in a row of the work array, or both."""

    def __init__(self, tracer: "Tracer", home: Pass | None, row: int | None = None) -> None:
        self.tracer, self.home, self.row = tracer, home, row
        self.name = tracer.new_name()

    def apply_operation(self, function: Any, *operands: Value) -> "Symbol":
        if function.__name__ == "erf":
            y, slope = self.tracer.by_rows("fill_erf", self)
            y.slope = slope
            return y
        return self.tracer.apply(function.__name__, operands)

    def look_up(self, knots: np.ndarray, columns: np.ndarray) -> State:
        return self.tracer.by_rows("look_up", self, lookup_table(knots, columns))

    def repeat_while_positive(self, most: int, body: Callable[..., Any], carry: Any) -> Any:
        return self.tracer.repeat_while_positive(most, body, carry)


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
        self._pass = Pass(())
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
        self._begin_pass(self._pass.loops)
        arguments = [_slice(where), *map(self._table, tables), _slice(rows[0])]
        self._pass.draws.append(f"{function}({', '.join(arguments)})")
        return tuple(Symbol(self, None, row) for row in rows)

    def repeat(self, count: int, body: Callable[[Carry, Value], Carry], carry: Carry) -> Carry:
        rows = map_leaves(lambda _: self._new_row(), carry)

        def load_carry() -> Carry:
            return map_leaves(lambda row: Symbol(self, None, row), rows)

        map_leaves(self.store, rows, carry)
        loops, index = self._pass.loops, self.new_name()
        self._program.append("    " * len(loops) + f"for {index} in range({self._count(count)}):")
        self._begin_pass((*loops, index))
        map_leaves(self.store, rows, body(load_carry(), self._assign("turn")))
        self._begin_pass(loops)
        return load_carry()

    def repeat_while_positive(self, most: int, body: Callable[..., Any], carry: Carry) -> Carry:
        flag = self._new_row()

        def turn(carry: Carry, _: Value) -> Carry:
            carry, unfinished = body(carry)
            self.store(flag, unfinished)
            return carry

        carry = self.repeat(most, turn, carry)
        indent = "    " * (len(self._pass.loops) + 1)  # the last line of the loop that has ended
        self._program.insert(-1, f"{indent}if not any_positive({_slice(flag)}): break")
        return carry

    def scan(
        self,
        table: Sequence[State],
        body: Callable[[Carry, State], tuple[Carry, State]],
        carry: Carry,
    ) -> tuple[Carry, list[State]]:
        first, width, history = len(self.numbers), len(table[0]), []
        self.numbers += [number for row in table for number in row]

        def turn(carry: Carry, _: Symbol) -> Carry:
            row = tuple(self._assign("number", first + j, width) for j in range(width))
            carry, kept = body(carry, row)
            # Rows whose place is worked out at run time get a pass of their own, to keep the
            # arithmetic before them vectorised.
            self._begin_pass(self._pass.loops)
            for value in kept:
                rows = [self._new_row() for _ in table]
                self._pass.stores.append((self._name(value), rows[0], 1))
                history.append([Symbol(self, None, row) for row in rows])
            return carry

        return self.repeat(len(table), turn, carry), list(zip(*history, strict=True))

    def store(self, row: int, value: Value) -> None:
        self._pass.stores.append((self._name(value), row))

    def apply(self, operation: str, operands: tuple[Value, ...]) -> Symbol:
        if operation not in OPERATIONS:
            raise NotPlainArithmetic(f"{operation} is not supported")
        names = ["0" if operation in CHOICES and is_zero(v) else self._name(v) for v in operands]
        return self._assign(operation, *names)

    def new_name(self) -> str:
        self._names += 1
        if self._names > self._longest:
            raise NotPlainArithmetic("it is too long to be worth compiling")
        return f"v{self._names}"

    def written_out(self) -> tuple[list[str], list[str]]:
        """The definitions of the passes, and the lines of Python that call them."""
        passes, lines = list[str](), []
        for item in self._program:
            if isinstance(item, str):
                lines.append(item)
                continue
            calls, name = list(item.draws), f"pass_{len(passes)}"
            if item.stores:
                passes.append(f'{name} = on_lanes("""\n{item.program()}\n""")')
                calls.append(f"{name}(work, numbers, {item.loops[-1] if item.loops else 0})")
            lines += ["    " * len(item.loops) + call for call in calls]
        return passes, lines

    def _name(self, value: Value) -> str:
        """The name of a value in the current pass."""
        if not isinstance(value, Symbol):
            self.numbers.append(float(value))
            return f"c{len(self.numbers) - 1}"
        if value.name not in self._pass.assignments:
            if value.row is None and value.home is not None:
                value.row = self._new_row()
                value.home.stores.append((value.name, value.row))
            self._pass.assignments[value.name] = "load", value.row
        return value.name

    def _assign(self, operation: str, *inputs: Any) -> Symbol:
        symbol = Symbol(self, self._pass)
        self._pass.assignments[symbol.name] = operation, *inputs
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

    def _begin_pass(self, loops: tuple[str, ...]) -> None:
        self._pass = Pass(loops)
        self._program.append(self._pass)


def _slice(row: int) -> str:
    return f"work[{row * LANES}:]"
