"""Check a student's answer to a coding exercise."""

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
from mlmc_lab.course._student_code import StudentCode, is_stub
from mlmc_lab.course.expect import Hint, WrongForm
from mlmc_lab.sampling.errors import SamplerError

_OTHER_SETTINGS = "If you have changed the chapter's parameters: this check assumes the book's."
_CORRECT = "correct."

_Listener = Callable[[bool, Exception | None], None]
_LISTENER: ContextVar[_Listener | None] = ContextVar("listener", default=None)


class _Blank(Exception):
    """A function returned nothing but the `...` of the starter cell."""


def check(exercise: str, *answer: Any) -> None:
    """Print whether `answer` solves a coding exercise of the book, and if not, a hint.

    An error in the answer, a wrong shape or a part left blank gets a hint too, with its line.

    Args:
        exercise: its number as text, such as "4.3".
        answer: what the exercise's starter cell asks for. `...` stands for a part not yet written.
    """
    marker = _find(exercise)
    signature = inspect.signature(marker)
    try:
        signature.bind(*answer)
    except TypeError:
        parts = ", ".join(signature.parameters)
        raise TypeError(f"Exercise {exercise} needs {parts}; got {len(answer)} values") from None
    caller = sys._getframe(1)
    code = StudentCode(caller.f_code.co_filename, caller.f_lineno, exercise)
    verdict, place, error = _mark(marker, answer, code)
    if listener := _LISTENER.get():
        listener(verdict == _CORRECT, error)
    print(textwrap.fill(f"Exercise {exercise}: {verdict}", 100) + place)


@contextmanager
def _overheard(listener: _Listener) -> Iterator[None]:
    """Before it prints, `check` tells the listener if the answer is right, and what it raised."""
    token = _LISTENER.set(listener)
    try:
        yield
    finally:
        _LISTENER.reset(token)


def _mark(
    marker: Callable[..., None], answer: tuple[Any, ...], code: StudentCode
) -> tuple[str, str, Exception | None]:
    """The verdict, and the student's line and the error that it is about, if there are any."""
    blank = [k for k, part in enumerate(answer) if _blanks(part) or is_stub(part)]
    if all(map(_untouched, answer)):
        return "not attempted yet.", "", None
    if blank:
        verdict = "not yet. You have made a start, and a `...` is still to fill."
        return verdict, code.part(blank[0]), None
    called: list[int] = []  # the parts that the marker has called, in order
    try:
        marker(*(_watched(part, k, called) for k, part in enumerate(answer)))
    except _Blank:
        return "not yet. Your function still returns `...`.", code.part(called[-1]), None
    except Exception as error:
        return *_explain(error, answer, called[-1:], code), error
    return _CORRECT, "", None


def _explain(
    error: Exception, answer: tuple[Any, ...], suspects: list[int], code: StudentCode
) -> tuple[str, str]:
    fault = f"{type(error).__name__}: {str(error).rstrip('.')}"
    if place := code.raised(error):
        if "ellipsis" in fault:
            return "not yet. A `...` is still to fill, and this line uses it.", place
        return f"not yet. Your code raised {fault}.", place
    if isinstance(error, WrongForm):
        suspects = [k for k, part in enumerate(answer) if part is error.value] or suspects
    elif isinstance(error, Hint):
        return f"not yet. {error}" + f" ({_OTHER_SETTINGS})" * cells.any_check_has_failed(), ""
    place = code.part(suspects[0]) if suspects else code.part(0) * (len(answer) == 1)
    if isinstance(error, WrongForm | SamplerError):
        return f"not yet. {error}", place
    form = "Compare its arguments, and the type and shape of its result, with what is asked for."
    return f"not yet. The check could not use your answer ({fault}). {form}", place


def _find(exercise: str) -> Callable[..., None]:
    number = re.fullmatch(r"(\d+)\.(\d+)", exercise) if isinstance(exercise, str) else None
    if number is None:
        raise ValueError(f'exercise must be a number in quotes, such as "4.3"; got {exercise!r}')
    markers = _markers(int(number[1]))
    if exercise not in markers:
        known = ", ".join(markers) or "none"
        raise ValueError(f"Exercise {exercise} has no check. In chapter {number[1]}: {known}.")
    return markers[exercise]


def _markers(chapter: int) -> dict[str, Callable[..., None]]:
    name = f"chapter_{chapter:02}"
    if name not in {module.name for module in pkgutil.iter_modules(exercises.__path__)}:
        return {}
    members = vars(import_module(f"{exercises.__name__}.{name}"))
    prefix = "exercise_"
    return {f"{chapter}.{k[len(prefix) :]}": f for k, f in members.items() if k.startswith(prefix)}


def _watched(part: Any, position: int, called: list[int]) -> Any:
    if not inspect.isfunction(part):
        return part

    @functools.wraps(part)
    def watched(*args: Any, **kwargs: Any) -> Any:
        called.append(position)
        value = part(*args, **kwargs)
        if value is None:
            raise WrongForm(f"{part.__name__} returned nothing: it needs a `return`.", watched)
        if _untouched(value):
            raise _Blank
        if _blanks(value):
            raise WrongForm(f"A part of what {part.__name__} returns is still `...`.", watched)
        return value

    return watched


def _blanks(value: Any) -> int:
    return sum(item is ... for item in (value if isinstance(value, tuple | list) else [value]))


def _untouched(value: Any) -> bool:
    size = len(value) if isinstance(value, tuple | list) else 1
    return is_stub(value) or 0 < _blanks(value) == size
