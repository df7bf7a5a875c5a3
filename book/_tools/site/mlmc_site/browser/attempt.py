"""Run a student's answer to a coding exercise in the browser, where there is only NumPy."""

import ast
import builtins
import io
import sys
import textwrap
import traceback
import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager, redirect_stderr, redirect_stdout
from typing import Any

import numpy as np

from mlmc_lab.course import marking
from mlmc_lab.course._student_code import StudentCode

from . import wide_integers
from .dependencies import Statement, needed, statements
from .plot_substitute import Figure, plots_collected_in
from .scipy_substitute import import_or_substitute

_ANSWER = "<answer>"
_PRIVATE_CELLS = {"setup", "check", "solution", "exercise"}
# Each of these reasons ends a sentence such as "... needs the notebook, because the page ...".
_NO_FIGURES = "can draw no figure except ml.plot(report)"
_NO_EXPERIMENTS = "cannot run the chapter's experiments"
_MISSING_MODULES = {
    "scipy": "has only a few of SciPy's functions",
    "numba": "has no compiler",
    **dict.fromkeys(["matplotlib", "ipywidgets", "IPython"], _NO_FIGURES),
    **dict.fromkeys(["cloudpickle", "platformdirs", "tqdm"], _NO_EXPERIMENTS),
}
_MAX_PANELS = 12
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


def attempt(earlier: list[str], code: str, number: str) -> dict[str, Any]:
    """Run `code`, an answer to exercise `number`, as if it were the cell after the `earlier` cells.

    Only the earlier statements that `code` depends on are run. A statement that needs a missing
    library is skipped with a note, so that an answer with a plot is still checked. Any other error
    ends the run.

    Returns:
        A dict. Its "verdict" is "correct" or "not yet", from the last `ml.check` of this exercise,
        or "error" if the code failed before that check. Its "message" has the words of the check,
        any error, and any notes. Its "output" and "panels" are what the code printed and plotted.
    """
    run = _Run(number)
    with _captured(run.output), marking.report_verdicts_to(run.record_verdict):
        try:
            run.answer(earlier, code)
        except BaseException as error:  # SystemExit too
            run.problems.insert(0, _error_message(error))
    return {
        "verdict": run.verdict or ("error" if run.problems else "not yet"),
        "message": run.message(),
        "output": run.output.text(),
        "panels": run.panels[:_MAX_PANELS],
    }


class _Run:
    """The namespace and the results of one attempt."""

    def __init__(self, number: str) -> None:
        own = {"__import__": import_or_substitute, "input": _input, **wide_integers.HELPERS}
        self._names: dict[str, Any] = {"__name__": "__main__", "__builtins__": vars(builtins) | own}
        self._unavailable: dict[str, str] = {}  # for each name that could not be made, the reason
        self._number, self._words_of_check, self._other_exercise = number, "", ""
        self.verdict, self.output = "", _Output()
        self.problems: list[str] = []
        self.panels: list[Any] = []

    def answer(self, earlier: list[str], code: str) -> None:
        answer = statements(code, _ANSWER)
        with _captured(_Output()), plots_collected_in([]):
            self._run_dependencies(earlier, answer)
        with plots_collected_in(self.panels):
            self._run_answer(answer)

    def record_verdict(self, is_correct: bool, error: Exception | None) -> None:
        """`ml.check` calls this just before it prints its words."""
        if self._skip_reason(error):
            raise error  # type: ignore[misc]  # the answer may be right, so give no hint

        def record(words: str) -> None:
            exercise = words.partition(":")[0]
            if exercise == f"Exercise {self._number}":
                self.verdict, self._words_of_check = "correct" if is_correct else "not yet", words
            else:
                self._other_exercise = exercise.lower()

        self.output.divert_next_print(record)

    def message(self) -> str:
        parts = [self._words_of_check[:_KEPT_LENGTH], *self.problems]
        own_check = f'ml.check("{self._number}", ...)'
        if self._other_exercise:
            parts.append(
                f"Your code checks {self._other_exercise}, which has its own editor. "
                f"Only {own_check} counts here."
            )
        return "\n\n".join(filter(None, parts)) or f"Nothing was checked. End with {own_check}."

    def _run_dependencies(self, earlier: list[str], answer: list[Statement]) -> None:
        cells = (statements(source, f"<cell {k}>") for k, source in enumerate(earlier))
        for statement in needed([each for cell in cells for each in cell], answer):
            try:
                self._execute(statement)
            except Exception as error:  # reported only if the answer reads its names
                self._discard_names(statement, self._skip_reason(error) or _NO_EXPERIMENTS)
        # A name that is left over from drawing a figure is not meant for the exercises. If the
        # answer reads one, the student has forgotten to define it, and should get a NameError.
        self._unavailable = {k: why for k, why in self._unavailable.items() if why != _NO_FIGURES}

    def _run_answer(self, answer: list[Statement]) -> None:
        last_reason = None  # consecutive statements that are skipped for one reason get one note
        for statement in answer:
            try:
                self._execute(statement, shown=statement is answer[-1])
                last_reason = None
            except Exception as error:
                if not (reason := self._skip_reason(error)):
                    raise
                self._discard_names(statement, reason)
                if last_reason != reason:
                    self.problems.append(_note_on_skipping(error, reason))
                self.problems[-1] += StudentCode(_ANSWER).quote(statement.node.lineno)
                last_reason = reason

    def _execute(self, statement: Statement, shown: bool = False) -> None:
        node, file = wide_integers.rewritten(statement.node), statement.code.co_filename
        if not (shown and isinstance(node, ast.Expr)):
            exec(compile(ast.Module([node], []), file, "exec"), self._names)
            return
        value = eval(compile(ast.Expression(node.value), file, "eval"), self._names)
        if not isinstance(value, Figure | None):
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


def _note_on_skipping(error: Exception, reason: str) -> str:
    fault = "Some of your code needs the notebook"
    if isinstance(error, NameError):
        fault = f"`{error.name}` is not defined here"
    return f"{fault}, because the page {reason}. This was left out:"


def _input(prompt: object = "") -> str:
    raise EOFError("input() has no keyboard here, so put the value in the code")


def _error_message(error: BaseException) -> str:
    code = StudentCode(_ANSWER)
    if isinstance(error, _TooMuchOutput):
        return "Your code was stopped, as it kept on printing." + code.quote_error(error)
    if isinstance(error, SyntaxError) and error.filename == _ANSWER:
        return f"{type(error).__name__}: {error.msg.rstrip('.')}." + code.quote(error.lineno or 1)
    fault = f"{type(error).__name__}: {error}".rstrip(".: ")
    return f"Your code raised {fault[: _KEPT_LENGTH // 2]}." + code.quote_error(error)


class _TooMuchOutput(BaseException):
    """Not an `Exception`, so that neither `ml.check` nor the student's `except` catches it."""


class _Output(io.TextIOBase):
    """Keeps the start and the end of what is printed."""

    def __init__(self) -> None:
        self._start, self._end, self._length = "", "", 0
        self._receiver: Callable[[str], None] | None = None

    def divert_next_print(self, receiver: Callable[[str], None]) -> None:
        self._receiver = receiver

    def write(self, text: str) -> int:
        if receiver := self._receiver:  # `print` writes its text, and then a newline
            if text == "\n":
                self._receiver = None
            else:
                receiver(text)
            return len(text)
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

    def show(message: Any, category: type, *_: Any, **__: Any) -> None:
        stack = traceback.walk_stack(sys._getframe())
        lines = [n for frame, n in stack if frame.f_code.co_filename == _ANSWER]
        place = StudentCode(_ANSWER).quote(lines[0]) if lines else ""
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
