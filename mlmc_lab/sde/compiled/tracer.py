"""An engine that runs a sampler once on symbols, and records its operations.

The arithmetic between two loop boundaries becomes one pass over the lanes, which the compiler
vectorises. Values that a later pass needs are kept in rows of a work array. Every number that the
sampler uses becomes an argument, so changing a parameter leaves the source as it was.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from mlmc_lab._nested_tuples import map_leaves
from mlmc_lab.sde.arithmetic import State, Value, is_zero
from mlmc_lab.sde.compiled.generator import LANES, STATE_SIZE, binomial_table
from mlmc_lab.sde.compiled.lanes import OPERATIONS, SELECTIONS
from mlmc_lab.sde.compiled.lookup import lookup_table
from mlmc_lab.sde.dynamics.engine import Carry
from mlmc_lab.sde.user_functions.operands import NotTraceableError, Operand


@dataclass
class Pass:
    """Straight-line arithmetic, to be run on every lane after some calls that fill rows."""

    loops: tuple[str, ...]  # the index variables of the enclosing loops
    calls: list[str] = field(default_factory=list)
    assignments: dict[str, tuple[Any, ...]] = field(default_factory=dict)  # by result's name
    stores: list[tuple[Any, ...]] = field(default_factory=list)  # a name, a row and maybe a stride

    def program(self) -> str:
        """Return the text for `compile_pass`, leaving out the values that no store depends on."""
        needed = {name for name, *_ in self.stores}
        lines = [("_", "store", *store) for store in self.stores]
        for name, (operation, *inputs) in reversed(self.assignments.items()):
            if name in needed:
                needed.update(inputs)
                lines.insert(0, (name, operation, *inputs))
        return "\n".join(" ".join(map(str, line)) for line in lines)


class Symbol(Operand):
    """An operand that is computed in a pass, or stored in a row of the work array, or both."""

    def __init__(self, tracer: "Tracer", defined_in: Pass | None, row: int | None = None) -> None:
        self.tracer, self.defined_in, self.row = tracer, defined_in, row
        self.name = tracer.new_name()

    def apply_operation(self, function: Any, *operands: Value) -> "Symbol":
        if function.__name__ == "erf":
            y, slope = self.tracer.call_between_passes("fill_erf", self)
            y.slope = slope
            return y
        return self.tracer.apply(function.__name__, operands)

    def look_up(self, knots: np.ndarray, columns: np.ndarray) -> State:
        return self.tracer.call_between_passes("look_up", self, lookup_table(knots, columns))

    def repeat_while_positive(
        self, max_iterations: int, body: Callable[..., Any], carry: Any
    ) -> Any:
        return self.tracer.repeat_while_positive(max_iterations, body, carry)


class Tracer:
    """Records a sampler, and raises an error if it needs more than `max_operations` operations.

    The first `rows` of the work array are reserved for its results.
    """

    def __init__(self, rows: int, max_operations: float = math.inf) -> None:
        self.rows, self.generator_copies = rows, 1
        self.numbers: list[float] = []
        self.counts: list[int] = []
        self.tables: dict[bytes, np.ndarray] = {}  # by content, so that each is held once
        self._name_count, self._max_operations, self._state = 0, max_operations, "state"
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
        """Run each of the `walks` on the same random numbers, from its own copy of the state."""
        self.generator_copies, results = len(walks), []
        for k, walk in enumerate(walks):
            self._state = f"state[{k * STATE_SIZE}:]"
            results.append(walk(self))
        return results

    def call_between_passes(self, function: str, x: Symbol, *tables: np.ndarray) -> State:
        """Call a function that reads a table, and fills two rows.

        The call is made between two passes, because it would stop a pass from being vectorised.
        """
        where, *rows = (self._new_row() for _ in range(3))
        self.store(where, x)
        self._begin_pass(self._pass.loops)
        arguments = [_slice(where), *map(self._table, tables), _slice(rows[0])]
        self._pass.calls.append(f"{function}({', '.join(arguments)})")
        return tuple(Symbol(self, None, row) for row in rows)

    def repeat(self, count: int, body: Callable[[Carry, Value], Carry], carry: Carry) -> Carry:
        rows = map_leaves(lambda _: self._new_row(), carry)

        def load_carry() -> Carry:
            return map_leaves(lambda row: Symbol(self, None, row), rows)

        map_leaves(self.store, rows, carry)
        loops, index = self._pass.loops, self.new_name()
        self._program.append("    " * len(loops) + f"for {index} in range({self._count(count)}):")
        self._begin_pass((*loops, index))
        map_leaves(self.store, rows, body(load_carry(), self._assign("iteration")))
        self._begin_pass(loops)
        return load_carry()

    def repeat_while_positive(
        self, max_iterations: int, body: Callable[..., Any], carry: Carry
    ) -> Carry:
        flag = self._new_row()

        def iteration(carry: Carry, _: Value) -> Carry:
            carry, unfinished = body(carry)
            self.store(flag, unfinished)
            return carry

        carry = self.repeat(max_iterations, iteration, carry)
        indent = "    " * (len(self._pass.loops) + 1)  # the test goes at the end of the loop's body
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

        def iteration(carry: Carry, _: Symbol) -> Carry:
            row = tuple(self._assign("number", first + j, width) for j in range(width))
            carry, kept = body(carry, row)
            # Stores to a row that depends on the iteration get a pass of their own, so that the
            # arithmetic before them can still be vectorised.
            self._begin_pass(self._pass.loops)
            for value in kept:
                rows = [self._new_row() for _ in table]
                self._pass.stores.append((self._name(value), rows[0], 1))
                history.append([Symbol(self, None, row) for row in rows])
            return carry

        return self.repeat(len(table), iteration, carry), list(zip(*history, strict=True))

    def store(self, row: int, value: Value) -> None:
        self._pass.stores.append((self._name(value), row))

    def apply(self, operation: str, operands: tuple[Value, ...]) -> Symbol:
        if operation not in OPERATIONS:
            raise NotTraceableError(f"{operation} is not supported")
        names = ["0" if operation in SELECTIONS and is_zero(v) else self._name(v) for v in operands]
        return self._assign(operation, *names)

    def new_name(self) -> str:
        self._name_count += 1
        if self._name_count > self._max_operations:
            raise NotTraceableError("it is too long to be worth compiling")
        return f"v{self._name_count}"

    def source_lines(self) -> tuple[list[str], list[str]]:
        """Return the definitions of the passes, and the lines of Python that call them."""
        passes, lines = list[str](), []
        for item in self._program:
            if isinstance(item, str):
                lines.append(item)
                continue
            calls, name = list(item.calls), f"pass_{len(passes)}"
            if item.stores:
                passes.append(f'{name} = compile_pass("""\n{item.program()}\n""")')
                calls.append(f"{name}(work, numbers, {item.loops[-1] if item.loops else 0})")
            lines += ["    " * len(item.loops) + call for call in calls]
        return passes, lines

    def _name(self, value: Value) -> str:
        """Return the name of a value in the current pass, and load it from a row if needed."""
        if not isinstance(value, Symbol):
            self.numbers.append(float(value))
            return f"c{len(self.numbers) - 1}"
        if value.name not in self._pass.assignments:
            if value.row is None and value.defined_in is not None:
                value.row = self._new_row()
                value.defined_in.stores.append((value.name, value.row))
            self._pass.assignments[value.name] = "load", value.row
        return value.name

    def _assign(self, operation: str, *inputs: Any) -> Symbol:
        symbol = Symbol(self, self._pass)
        self._pass.assignments[symbol.name] = operation, *inputs
        return symbol

    def draw(self, call: str) -> Symbol:
        row = self._new_row()
        self._pass.calls.append(call.format(row=_slice(row)))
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
