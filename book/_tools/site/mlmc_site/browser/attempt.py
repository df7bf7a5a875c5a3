"""Run a student's answer to a coding exercise away from its notebook, with NumPy alone."""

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
from .scipy_substitute import import_or_stand_in

#: The exercises whose model answer cannot do without SciPy.
NEEDS_SCIPY: frozenset[str] = frozenset({"20.2"})

_ANSWER = "<answer>"
_PRIVATE_CELLS = {"setup", "check", "solution", "exercise"}
_NO_CHAPTER = "cannot draw figures or run the chapter's experiments"
_LACKS = {
    "scipy": "has no SciPy",
    "numba": "has no compiler",
    **dict.fromkeys(["matplotlib", "ipywidgets", "IPython"], _NO_CHAPTER),
    **dict.fromkeys(["cloudpickle", "platformdirs", "tqdm"], _NO_CHAPTER),
}
_KEPT = 5000  # characters, at each end of the output
_ENDLESS = 1_000_000  # characters


def earlier_code(cells: Iterable[Mapping[str, Any]]) -> list[str]:
    """The sources of those of a chapter's cells that an exercise may draw on."""
    return [
        "".join(cell["source"])
        for cell in cells
        if cell["cell_type"] == "code"
        and _PRIVATE_CELLS.isdisjoint(cell.get("metadata", {}).get("tags", []))
    ]


def attempt(earlier: list[str], code: str) -> dict[str, str]:
    """Run `code` as a cell that follows the `earlier` ones, of which it runs only what it needs.

    A statement that needs the notebook is left out, with a note, so that a plot does not stand
    between an answer and its check. Any other error ends the run.

    Returns:
        The "output", and the "verdict": that of the last `ml.check`, "correct" or "not yet", or
        "error" if the code failed before it had one.
    """
    output, run = _Output(), _Run()
    with _captured(output), marking._overheard(run.hear):
        try:
            run.answer(earlier, code)
        except BaseException as error:  # SystemExit too
            run.has_failed = True
            output.add(_described(error))
    if not (run.verdict or run.has_failed):
        output.add("Nothing was checked: end with the `ml.check` line of the starter code.")
    verdict = run.verdict or ("error" if run.has_failed else "not yet")
    return {"output": output.text(), "verdict": verdict}


class _Run:
    """The names of one attempt, and how it has gone."""

    def __init__(self) -> None:
        own = {"__import__": import_or_stand_in, "input": _input}
        self._names: dict[str, Any] = {"__name__": "__main__", "__builtins__": vars(builtins) | own}
        self._lost: dict[str, str] = {}  # names that cannot be had here, and what the page lacks
        self.verdict, self.has_failed = "", False

    def answer(self, earlier: list[str], code: str) -> None:
        answer = statements(code, _ANSWER)
        with _captured(_Output()):
            self._prepare(earlier, answer)
        said = None  # of the statement before, so that a run of them shares one note
        for statement in answer:
            try:
                self._execute(statement, shown=statement is answer[-1])
                said = None
            except Exception as error:
                if not (lack := self._lack(error)):
                    raise
                self._lose(statement, lack)
                self.has_failed = True
                if said != lack:
                    print(f"This needs the notebook, as the page {lack}. Left out:")
                print(StudentCode(_ANSWER).quote(statement.node.lineno).lstrip("\n"))
                said = lack

    def hear(self, is_correct: bool, error: Exception | None) -> None:
        if self._lack(error):
            raise error  # type: ignore[misc]  # no fault of the answer, so it earns no hint
        self.verdict = "correct" if is_correct else "not yet"

    def _prepare(self, earlier: list[str], answer: list[Statement]) -> None:
        cells = (statements(source, f"<cell {k}>") for k, source in enumerate(earlier))
        for statement in needed([each for cell in cells for each in cell], answer):
            try:
                self._execute(statement)
            except Exception as error:  # which matters only if the answer comes to read its names
                self._lose(statement, self._lack(error) or _NO_CHAPTER)

    def _execute(self, statement: Statement, shown: bool = False) -> None:
        if not (shown and isinstance(statement.node, ast.Expr)):
            exec(statement.code, self._names)
            return
        value = eval(compile(ast.Expression(statement.node.value), _ANSWER, "eval"), self._names)
        if value is not None:
            print(repr(value))

    def _lose(self, statement: Statement, lack: str) -> None:
        """An older or a half-made value must not pass for the one that the notebook has."""
        for name in statement.binds | statement.changes:
            self._names.pop(name, None)
            self._lost[name] = lack

    def _lack(self, error: BaseException | None) -> str | None:
        """What the page lacks, if that is why this was raised."""
        if isinstance(error, ModuleNotFoundError):
            return _LACKS.get(str(error.name).partition(".")[0])
        if isinstance(error, NameError):
            return self._lost.get(str(error.name))
        return self._lack(error.__cause__) if error else None


def _input(prompt: object = "") -> str:
    raise EOFError("input() has no keyboard here, so put the value in the code")


def _described(error: BaseException) -> str:
    code = StudentCode(_ANSWER)
    if isinstance(error, _TooMuchOutput):
        return "Your code was stopped, as it kept on printing." + code.raised(error)
    if isinstance(error, SyntaxError) and error.filename == _ANSWER:
        return f"{type(error).__name__}: {error.msg.rstrip('.')}." + code.quote(error.lineno or 1)
    fault = f"{type(error).__name__}: {error}".rstrip(".: ")
    return textwrap.fill(f"Your code raised {fault[: _KEPT // 2]}.", 100) + code.raised(error)


class _TooMuchOutput(BaseException):
    """Not an `Exception`, so that neither `ml.check` nor the student's `except` holds it back."""


class _Output(io.TextIOBase):
    """Keeps the start of what is printed, and the end, where the verdict is."""

    def __init__(self) -> None:
        self._start, self._end, self._length = "", "", 0

    def write(self, text: str) -> int:
        self._keep(text)
        if self._length > _ENDLESS + len(text):
            raise _TooMuchOutput
        return len(text)

    def add(self, message: str) -> None:
        """On a line of its own."""
        in_a_line = (self._end or self._start)[-1:] not in ("", "\n")
        self._keep("\n" * in_a_line + message + "\n")

    def text(self) -> str:
        cut = self._length - len(self._start) - len(self._end)
        return self._start + f"\n... {cut:,} characters left out ...\n" * (cut > 0) + self._end

    def _keep(self, text: str) -> None:
        room = _KEPT - len(self._start)
        self._start += text[:room]
        self._end = (self._end + text[room:])[-_KEPT:]
        self._length += len(text)


@contextmanager
def _captured(output: Any) -> Iterator[None]:
    """Send prints and warnings to `output`, and keep NumPy's settings for the next attempt."""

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
        keyboard, sys.stdin, warnings.showwarning = sys.stdin, io.StringIO(), show
        try:
            yield
        finally:
            sys.stdin = keyboard
