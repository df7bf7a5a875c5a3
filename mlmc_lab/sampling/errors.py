"""What can go wrong in a run."""

import sys
import warnings
from collections.abc import Callable, Sequence
from contextvars import ContextVar
from typing import Any, NamedTuple

MAX_COST = 1e12  # steps: about an hour of one compiled thread
#: Takes the warnings of this thread's runs. `warnings.catch_warnings` would take every thread's.
WARN_TO: ContextVar[Callable[[Warning], None] | None] = ContextVar("WARN_TO", default=None)


class Finding(NamedTuple):
    """A reason to distrust an estimate, and the extra work that might settle the doubt."""

    code: str  # a short name for programs to test; book/api.md lists them all
    message: str  # what was seen
    remedy: str = ""  # what the user can do about it
    more_on: int | None = None  # a level that needs more samples
    deeper: bool = False  # whether another level is needed
    serious: bool = True  # if not, it is worth some extra work, but no warning

    def __str__(self) -> str:
        return f"{self.message} {self.remedy}".rstrip()


class MLMCWarning(UserWarning):
    """A result that should not be taken at face value.

    Attributes:
        code: a short name for what was found, such as "max-level", which a program can test.
    """

    finding = Finding("", "")

    @property
    def code(self) -> str:
        return self.finding.code


class SlowFunctionWarning(UserWarning):
    """A function of yours could be written to run far faster. The answer is right regardless."""


class _Resumable:
    result: Any = None
    """What the run had found when it stopped, or None. Its `resume` method goes on from there."""


class SamplerError(_Resumable, ValueError):
    """A sampler broke the contract, or returned samples that cannot be averaged."""


class NonFiniteSamples(SamplerError):
    """Samples that are NaN or too large, which is what steps that are too long lead to."""

    level = 0
    overflowed = False  # whether they were seen to be too large, and not only to be NaN


class CostLimitError(_Resumable, ValueError):
    """A run was refused because it would cost more than `max_cost`."""


class Interrupted(_Resumable, KeyboardInterrupt):
    """Ctrl-C stopped a run. Its samples are kept in `result`."""


class WorkerLost(_Resumable, RuntimeError):
    """An executor broke down in mid-run. The samples it delivered are kept in `result`."""


def warn_of(finding: Finding) -> None:
    warning = MLMCWarning(str(finding))
    warning.finding = finding
    warn(warning)


def warn(warning: Warning) -> None:
    """Issue a warning that points at the line that called the package."""
    if take := WARN_TO.get():
        return take(warning)
    frame, depth = sys._getframe(), 1
    while frame.f_back and frame.f_globals.get("__name__", "").startswith("mlmc_lab."):
        frame, depth = frame.f_back, depth + 1
    warnings.warn(warning, stacklevel=depth)


def check_cost(predicted: float, max_cost: float, remedy: str, causes: Sequence[str] = ()) -> None:
    if predicted > max_cost:
        first = f"{' '.join(causes)} Failing that: " if causes else ""
        raise CostLimitError(
            f"This run would cost at least {predicted:.2g} steps, more than "
            f"max_cost={max_cost:.2g}. {first}{remedy}, or raise the limit with "
            f"max_cost={10 * predicted:.0e}."
        )


def non_finite_error(level: int | tuple[int, ...], symptom: str) -> NonFiniteSamples:
    return NonFiniteSamples(
        f"Level {level} {symptom}. Samples are never dropped, as that would bias the estimate. "
        "If the scheme is unstable at this step size (Euler is, when the drift grows faster than "
        "linearly), start from a smaller step, as with Problem(..., steps=64) or steps='auto', "
        "or use scheme='tamed' or 'implicit'. "
        "Otherwise look for a root or logarithm of a negative number, or a division by zero."
    )


def attach(stop: Any, result: Any) -> None:
    """Let any exception carry the partial `result`, unless it uses that name for something else."""
    if isinstance(getattr(stop, "result", None), type(result) | None):
        stop.result = result
        if result.cost:
            stop.add_note(
                "Its samples are kept: this exception's .result.resume() goes on from them. "
                "At a prompt or in a notebook, that is sys.last_value.result.resume()."
            )
