"""`ml.check`: find the checker of a coding exercise, run it on an answer, and print a verdict."""

import functools
import inspect
import pkgutil
import re
import sys
import textwrap
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from importlib import import_module
from typing import Any

from mlmc_lab.course import cells, exercises
from mlmc_lab.course._student_code import StudentCode, is_stub, uses_blank
from mlmc_lab.course.expect import Hint, WrongForm
from mlmc_lab.sampling.errors import SamplerError

_OTHER_SETTINGS = "If you have changed the chapter's parameters: this check assumes the book's."
_CORRECT = "correct."

_Listener = Callable[[bool, Exception | None], None]
_LISTENER: ContextVar[_Listener | None] = ContextVar("listener", default=None)


class _ReturnedBlank(Exception):
    """A function returned nothing but the `...` of the starter cell."""


def check(exercise: str, *answer: Any) -> None:
    """Print whether `answer` solves a coding exercise of the book, and if not, a hint.

    If the answer raises an error, has the wrong shape or has a blank part, the hint also quotes
    the line of your code that is responsible.

    Args:
        exercise: the number of the exercise as text, such as "4.3".
        *answer: the values or functions that the exercise's starter cell asks for, in order.
            `...` stands for a part that is not yet written.

    Example:
        >>> ml.check("1.3", ...)
        Exercise 1.3: not attempted yet.
        >>> def rmse(estimates, exact):
        ...     return np.mean((estimates - exact) ** 2)
        >>> ml.check("1.3", rmse)
        Exercise 1.3: not yet. That is the mean square error...

    References:
        The first coding exercises are at the end of chapter 1.
    """
    checker = _find_checker(exercise)
    signature = inspect.signature(checker)
    try:
        signature.bind(*answer)
    except TypeError:
        parts = ", ".join(signature.parameters)
        raise TypeError(f"Exercise {exercise} needs {parts}; got {len(answer)} values") from None
    caller = sys._getframe(1)
    code = StudentCode(caller.f_code.co_filename, caller.f_lineno, exercise)
    verdict, quoted_line, error = _check_answer(checker, answer, code)
    if listener := _LISTENER.get():
        listener(verdict == _CORRECT, error)
    print(textwrap.fill(f"Exercise {exercise}: {verdict}", 100) + quoted_line)


@contextmanager
def report_verdicts_to(listener: _Listener) -> Iterator[None]:
    """Make `check` call `listener(is_correct, error)` before it prints. The website uses this."""
    token = _LISTENER.set(listener)
    try:
        yield
    finally:
        _LISTENER.reset(token)


def _check_answer(
    checker: Callable[..., None], answer: tuple[Any, ...], code: StudentCode
) -> tuple[str, str, Exception | None]:
    """Return the verdict, the line of code that it is about (or ""), and any error raised."""
    blank = [k for k, part in enumerate(answer) if _count_blanks(part) or is_stub(part)]
    if all(map(_is_all_blank, answer)):
        return "not attempted yet.", "", None
    if blank:
        verdict = "not yet. You have made a start, and a `...` is still to fill."
        return verdict, code.quote_answer(blank[0]), None
    called: list[int] = []  # the positions of the parts that the checker has called, in order
    try:
        checker(*(_wrap(part, k, called) for k, part in enumerate(answer)))
    except _ReturnedBlank:
        return "not yet. Your function still returns `...`.", code.quote_answer(called[-1]), None
    except Exception as error:
        return *_explain(error, answer, called[-1:], code), error
    return _CORRECT, "", None


def _explain(
    error: Exception, answer: tuple[Any, ...], suspects: list[int], code: StudentCode
) -> tuple[str, str]:
    """Return a hint and a line of code. `suspects` are positions of parts of the answer."""
    fault = f"{type(error).__name__}: {str(error).rstrip('.')}"
    if quoted_line := code.quote_error(error):
        if uses_blank(error):
            return "not yet. A `...` is still to fill, and this line uses it.", quoted_line
        return f"not yet. Your code raised {fault}.", quoted_line
    if isinstance(error, WrongForm):
        suspects = [k for k, part in enumerate(answer) if part is error.value] or suspects
    elif isinstance(error, Hint):
        return f"not yet. {error}" + f" ({_OTHER_SETTINGS})" * cells.any_check_has_failed(), ""
    quoted_line = (
        code.quote_answer(suspects[0]) if suspects else code.quote_answer(0) * (len(answer) == 1)
    )
    if isinstance(error, WrongForm | SamplerError):
        return f"not yet. {error}", quoted_line
    form = "Compare its arguments, and the type and shape of its result, with what is asked for."
    return f"not yet. The check could not use your answer ({fault}). {form}", quoted_line


def _find_checker(exercise: str) -> Callable[..., None]:
    number = re.fullmatch(r"(\d+)\.(\d+)", exercise) if isinstance(exercise, str) else None
    if number is None:
        raise ValueError(f'exercise must be a number in quotes, such as "4.3"; got {exercise!r}')
    checkers = find_checkers(int(number[1]))
    if exercise not in checkers:
        known = ", ".join(checkers) or "none"
        raise ValueError(f"Exercise {exercise} has no check. In chapter {number[1]}: {known}.")
    return checkers[exercise]


def find_checkers(chapter: int) -> dict[str, Callable[..., None]]:
    """Return the functions that check a chapter's exercises, by the number of the exercise."""
    name = f"chapter_{chapter:02}"
    if name not in {module.name for module in pkgutil.iter_modules(exercises.__path__)}:
        return {}
    members = vars(import_module(f"{exercises.__name__}.{name}"))
    prefix = "exercise_"
    return {f"{chapter}.{k[len(prefix) :]}": f for k, f in members.items() if k.startswith(prefix)}


def _wrap(part: Any, position: int, called: list[int]) -> Any:
    """Wrap a function of the answer, to record its calls and to catch a blank return value."""
    if not inspect.isfunction(part):
        return part

    @functools.wraps(part)
    def wrapper(*args: Any, **kwargs: Any) -> Any:
        called.append(position)
        value = part(*args, **kwargs)
        if value is None:
            raise WrongForm(f"{part.__name__} returned nothing: it needs a `return`.", wrapper)
        if _is_all_blank(value):
            raise _ReturnedBlank
        if _count_blanks(value):
            raise WrongForm(f"A part of what {part.__name__} returns is still `...`.", wrapper)
        return value

    return wrapper


def _count_blanks(value: Any) -> int:
    return sum(item is ... for item in (value if isinstance(value, tuple | list) else [value]))


def _is_all_blank(value: Any) -> bool:
    size = len(value) if isinstance(value, tuple | list) else 1
    return is_stub(value) or 0 < _count_blanks(value) == size
