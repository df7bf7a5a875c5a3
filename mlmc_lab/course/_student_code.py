"""Find the line of a student's code that a hint is about."""

import ast
import dis
import inspect
import linecache
import re
import sysconfig
import traceback
from collections.abc import Iterator
from pathlib import Path
from types import FrameType
from typing import Any

import numpy as np

_LIBRARIES = (
    str(Path(__file__).parents[1]),
    *map(sysconfig.get_path, ["stdlib", "purelib", "platlib"]),
    # In a browser, sysconfig spells the standard library and site-packages differently.
    str(Path(inspect.__file__).parent),
    str(Path(np.__file__).parents[1]),
)
_BLANK_OPERAND = re.compile(r"\.\.\.(?![^\[]*\])")  # but not the `...` in an index, as in x[..., 0]


def is_stub(part: Any) -> bool:
    """Return whether this is a function that only returns `...`, or a tuple of them."""
    if not inspect.isfunction(part):
        return False
    steps = [s for s in dis.get_instructions(part) if s.opname not in ("RESUME", "NOP")]
    constant = steps[0].argval
    blanks = constant if isinstance(constant, tuple) else (constant,)
    return len(steps) <= 2 and bool(blanks) and all(item is ... for item in blanks)


def uses_blank(error: Exception) -> bool:
    """Return whether a line of the student's that led to the error uses a `...` as a value."""
    for frame, line in _student_frames(error):
        text = linecache.getline(frame.f_code.co_filename, line).partition("#")[0]
        variables = frame.f_globals | dict(frame.f_locals)
        values = [variables.get(name) for name in re.findall(r"\w+", text)]
        if _BLANK_OPERAND.search(text) or any(v is ... or is_stub(v) for v in values):
            return isinstance(error, TypeError | AttributeError)
    return False


class StudentCode:
    """The cell or file that calls `ml.check`. Each method quotes a line, or returns "" if none."""

    def __init__(self, file: str, line_of_check: int = 0, exercise: str = "") -> None:
        self._file, self._line, self._exercise = file, line_of_check, exercise

    def quote(self, line: int) -> str:
        return self._quote(self._file, line)

    def quote_error(self, error: BaseException | None) -> str:
        """Quote the innermost line of this cell that led to the error, or else of another cell."""
        lines = [(f.f_code.co_filename, n, f.f_code.co_name) for f, n in _student_frames(error)]
        lines = [line for line in lines if line[0] == self._file] or lines
        return self._quote(*lines[-1]) if lines else ""

    def quote_answer(self, position: int) -> str:
        """Quote the line that gives a part of the answer: an assignment, or a `return`."""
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
        definitions = [node for node in earlier if _name_bound(node) == ast.unparse(given)]
        node = max(definitions, key=lambda node: node.lineno, default=given)
        returns = (
            [n for n in getattr(node, "body", []) if isinstance(n, ast.Return)]
            if definitions
            else []
        )
        return self.quote((returns or [node])[-1].lineno)

    def _is_the_check(self, node: Any) -> bool:
        first = node.args[0] if isinstance(node, ast.Call) and node.args else None
        return isinstance(first, ast.Constant) and first.value == self._exercise

    def _quote(self, file: str, line: int, function: str = "") -> str:
        where = f"Line {line}" if file == self._file else f"In {function}, line {line}"
        text = linecache.getline(file, line).strip()
        return f"\n  {where}:  {text}" if text else f"\n  {where}"


def _student_frames(error: BaseException | None) -> Iterator[tuple[FrameType, int]]:
    """Yield the student's frames and line numbers, from the error and from those that caused it."""
    while error is not None:
        for frame, line in traceback.walk_tb(error.__traceback__):
            if _is_student_file(frame.f_code.co_filename):
                yield frame, line
        error = error.__cause__


def _is_student_file(file: str) -> bool:
    # Cython code reports relative file names, so its folder cannot identify it as a library.
    return not file.startswith((*_LIBRARIES, "<frozen")) and not file.endswith((".pyx", ".pxd"))


def _name_bound(node: ast.AST) -> str | None:
    if isinstance(node, ast.FunctionDef):
        return node.name
    return node.id if isinstance(node, ast.Name) and isinstance(node.ctx, ast.Store) else None
