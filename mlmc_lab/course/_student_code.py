"""Find the line of a student's code that a hint is about."""

import ast
import dis
import inspect
import linecache
import sysconfig
import traceback
from pathlib import Path
from typing import Any

import numpy as np

_LIBRARIES = (
    str(Path(__file__).parents[1]),
    *map(sysconfig.get_path, ["stdlib", "purelib", "platlib"]),
    # In a browser these two are elsewhere.
    str(Path(inspect.__file__).parent),
    str(Path(np.__file__).parent),
)


def is_stub(part: Any) -> bool:
    """Whether this is a function that does nothing but return `...`, once or several times."""
    if not inspect.isfunction(part):
        return False
    steps = [s for s in dis.get_instructions(part) if s.opname not in ("RESUME", "NOP")]
    constant = steps[0].argval
    blanks = constant if isinstance(constant, tuple) else (constant,)
    return len(steps) <= 2 and bool(blanks) and all(item is ... for item in blanks)


class StudentCode:
    """The cell, or the file, that calls `ml.check`. Its methods give "" for an unknown line."""

    def __init__(self, file: str, line_of_check: int = 0, exercise: str = "") -> None:
        self._file, self._line, self._exercise = file, line_of_check, exercise

    def quote(self, line: int) -> str:
        return self._quote(self._file, line)

    def raised(self, error: BaseException | None) -> str:
        """The innermost line of this cell that led to the error, or else of any other cell."""
        lines = []
        while error is not None:
            frames = traceback.extract_tb(error.__traceback__)
            lines += [frame for frame in frames if _is_students(frame.filename)]
            error = error.__cause__
        lines = [frame for frame in lines if frame.filename == self._file] or lines
        return (
            self._quote(lines[-1].filename, lines[-1].lineno or 0, lines[-1].name) if lines else ""
        )

    def part(self, position: int) -> str:
        """Where this cell makes a part of the answer: an assignment, or a function's `return`."""
        try:
            cell = ast.parse("".join(linecache.getlines(self._file)))
        except SyntaxError:
            return ""
        nodes: list[Any] = list(ast.walk(cell))
        earlier = [node for node in nodes if 0 < getattr(node, "lineno", 0) <= self._line]
        calls = [node for node in earlier if self._is_the_check(node)]
        if not calls or len(calls[-1].args) < position + 2:
            return ""
        given = calls[-1].args[position + 1]
        makers = [node for node in earlier if _name_bound(node) == ast.unparse(given)]
        node = max(makers, key=lambda node: node.lineno, default=given)
        returns = (
            [n for n in getattr(node, "body", []) if isinstance(n, ast.Return)] if makers else []
        )
        return self.quote((returns or [node])[-1].lineno)

    def _is_the_check(self, node: Any) -> bool:
        first = node.args[0] if isinstance(node, ast.Call) and node.args else None
        return isinstance(first, ast.Constant) and first.value == self._exercise

    def _quote(self, file: str, line: int, function: str = "") -> str:
        where = f"Line {line}" if file == self._file else f"In {function}, line {line}"
        return f"\n  {where}:  {linecache.getline(file, line).strip()}".rstrip(": ")


def _is_students(file: str) -> bool:
    # Compiled libraries name their sources by relative paths, which lead nowhere.
    return not file.startswith((*_LIBRARIES, "<frozen")) and not file.endswith((".pyx", ".pxd"))


def _name_bound(node: ast.AST) -> str | None:
    if isinstance(node, ast.FunctionDef):
        return node.name
    return node.id if isinstance(node, ast.Name) and isinstance(node.ctx, ast.Store) else None
