"""Run a student's answer to a coding exercise in the browser, where there is only NumPy."""

import ast
import builtins
import io
import sys
import textwrap
import warnings
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager, redirect_stderr, redirect_stdout
from typing import Any

import numpy as np

from mlmc_lab.course import marking
from mlmc_lab.course._student_code import StudentCode

from .dependencies import Statement, needed, statements
from .scipy_substitute import import_or_substitute

#: The exercises whose model answer needs SciPy.
NEEDS_SCIPY: frozenset[str] = frozenset({"20.2"})

_ANSWER = "<answer>"
_PRIVATE_CELLS = {"setup", "check", "solution", "exercise"}
_NO_FIGURES = "cannot draw figures or run the chapter's experiments"
# For each missing module, the end of the sentence "This needs the notebook, as the page ...".
_MISSING_MODULES = {
    "scipy": "has no SciPy",
    "numba": "has no compiler",
    **dict.fromkeys(["matplotlib", "ipywidgets", "IPython"], _NO_FIGURES),
    **dict.fromkeys(["cloudpickle", "platformdirs", "tqdm"], _NO_FIGURES),
}
_KEPT_LENGTH = 5000  # characters, at each end of the output
_MAX_OUTPUT = 1_000_000  # characters


def earlier_code(cells: Iterable[Mapping[str, Any]]) -> list[str]:
    """Return the source of each of these cells whose names an exercise may use."""
    return [
        "".join(cell["source"])
        for cell in cells
        if cell["cell_type"] == "code"
        and _PRIVATE_CELLS.isdisjoint(cell.get("metadata", {}).get("tags", []))
    ]


def attempt(earlier: list[str], code: str) -> dict[str, str]:
    """Run `code` as if it were the cell after the `earlier` cells.

    Only the earlier statements that `code` depends on are run. A statement that needs a missing
    library is skipped with a note, so that an answer with a plot is still checked. Any other error
    ends the run.

    Returns:
        A dict with the printed "output" and a "verdict". The verdict is "correct" or "not yet" from
        the last `ml.check`, or "error" if the code failed before any check.
    """
    output, run = _Output(), _Run()
    with _captured(output), marking.report_verdicts_to(run.record_verdict):
        try:
            run.answer(earlier, code)
        except BaseException as error:  # SystemExit too
            run.has_failed = True
            output.add(_error_message(error))
    if not (run.verdict or run.has_failed):
        output.add("Nothing was checked: end with the `ml.check` line of the starter code.")
    verdict = run.verdict or ("error" if run.has_failed else "not yet")
    return {"output": output.text(), "verdict": verdict}


class _Run:
    """The namespace and the verdict of one attempt."""

    def __init__(self) -> None:
        own = {"__import__": import_or_substitute, "input": _input}
        self._names: dict[str, Any] = {"__name__": "__main__", "__builtins__": vars(builtins) | own}
        self._unavailable: dict[str, str] = {}  # for each name that could not be made, the reason
        self.verdict, self.has_failed = "", False

    def answer(self, earlier: list[str], code: str) -> None:
        answer = statements(code, _ANSWER)
        with _captured(_Output()):
            self._run_dependencies(earlier, answer)
        last_reason = None  # consecutive statements that are skipped for one reason get one note
        for statement in answer:
            try:
                self._execute(statement, shown=statement is answer[-1])
                last_reason = None
            except Exception as error:
                if not (reason := self._skip_reason(error)):
                    raise
                self._discard_names(statement, reason)
                self.has_failed = True
                if last_reason != reason:
                    print(f"This needs the notebook, as the page {reason}. Left out:")
                print(StudentCode(_ANSWER).quote(statement.node.lineno).lstrip("\n"))
                last_reason = reason

    def record_verdict(self, is_correct: bool, error: Exception | None) -> None:
        if self._skip_reason(error):
            raise error  # type: ignore[misc]  # the answer may be right, so give no hint
        self.verdict = "correct" if is_correct else "not yet"

    def _run_dependencies(self, earlier: list[str], answer: list[Statement]) -> None:
        cells = (statements(source, f"<cell {k}>") for k, source in enumerate(earlier))
        for statement in needed([each for cell in cells for each in cell], answer):
            try:
                self._execute(statement)
            except Exception as error:  # reported only if the answer reads its names
                self._discard_names(statement, self._skip_reason(error) or _NO_FIGURES)

    def _execute(self, statement: Statement, shown: bool = False) -> None:
        if not (shown and isinstance(statement.node, ast.Expr)):
            exec(statement.code, self._names)
            return
        value = eval(compile(ast.Expression(statement.node.value), _ANSWER, "eval"), self._names)
        if value is not None:
            print(repr(value))

    def _discard_names(self, statement: Statement, reason: str) -> None:
        """Delete the names that a failed statement sets, as their values are not the notebook's."""
        for name in statement.binds | statement.changes:
            self._names.pop(name, None)
            self._unavailable[name] = reason

    def _skip_reason(self, error: BaseException | None) -> str | None:
        """If a missing library caused the error, return the reason to give the student."""
        if isinstance(error, ModuleNotFoundError):
            return _MISSING_MODULES.get(str(error.name).partition(".")[0])
        if isinstance(error, NameError):
            return self._unavailable.get(str(error.name))
        return self._skip_reason(error.__cause__) if error else None


def _input(prompt: object = "") -> str:
    raise EOFError("input() has no keyboard here, so put the value in the code")


def _error_message(error: BaseException) -> str:
    code = StudentCode(_ANSWER)
    if isinstance(error, _TooMuchOutput):
        return "Your code was stopped, as it kept on printing." + code.quote_error(error)
    if isinstance(error, SyntaxError) and error.filename == _ANSWER:
        return f"{type(error).__name__}: {error.msg.rstrip('.')}." + code.quote(error.lineno or 1)
    fault = f"{type(error).__name__}: {error}".rstrip(".: ")
    return textwrap.fill(f"Your code raised {fault[: _KEPT_LENGTH // 2]}.", 100) + code.quote_error(
        error
    )


class _TooMuchOutput(BaseException):
    """Not an `Exception`, so that neither `ml.check` nor the student's `except` catches it."""


class _Output(io.TextIOBase):
    """Keeps the start of what is printed, and the end, where the verdict is."""

    def __init__(self) -> None:
        self._start, self._end, self._length = "", "", 0

    def write(self, text: str) -> int:
        self._keep(text)
        if self._length > _MAX_OUTPUT + len(text):
            raise _TooMuchOutput
        return len(text)

    def add(self, message: str) -> None:
        """Add a message on a line of its own."""
        in_a_line = (self._end or self._start)[-1:] not in ("", "\n")
        self._keep("\n" * in_a_line + message + "\n")

    def text(self) -> str:
        cut = self._length - len(self._start) - len(self._end)
        return self._start + f"\n... {cut:,} characters left out ...\n" * (cut > 0) + self._end

    def _keep(self, text: str) -> None:
        room = _KEPT_LENGTH - len(self._start)
        self._start += text[:room]
        self._end = (self._end + text[room:])[-_KEPT_LENGTH:]
        self._length += len(text)


@contextmanager
def _captured(output: Any) -> Iterator[None]:
    """Send prints and warnings to `output`, and afterwards restore NumPy's settings."""

    def show(message: Any, category: type, filename: str, lineno: int, *_: Any, **__: Any) -> None:
        place = StudentCode(_ANSWER).quote(lineno) if filename == _ANSWER else ""
        output.add(textwrap.fill(f"{category.__name__}: {message}", 100) + place)

    with (
        redirect_stdout(output),
        redirect_stderr(output),
        warnings.catch_warnings(action="default"),
        np.errstate(**np.geterr()),
        np.printoptions(),
    ):
        stdin, sys.stdin, warnings.showwarning = sys.stdin, io.StringIO(), show
        try:
            yield
        finally:
            sys.stdin = stdin
